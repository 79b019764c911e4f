"""Under "auto", every failure of the GPU's kernel ends in torch's answer and one warning."""

import threading
import warnings
from types import SimpleNamespace

import pytest
import torch

import seclm_torch as seclm
from evaluation.emulator.emulated_gpu import EmulatedGpu, emulation
from seclm_torch import driver
from seclm_torch.engines.choice import Engines
from seclm_torch.engines.fused import cache
from seclm_torch.engines.gpu import gpu_cost, self_check
from seclm_torch.model.options import OPTIONS
from seclm_torch.planning.calls import checked_call
from seclm_torch.planning.routing import Route
from tests.channel_samples import gaussian
from tests.gpu import failing_gpus

H = gaussian(3, 2, 1, 3, snr_db=10, dtype=torch.complex64)
BRIEF = {"max_iterations": 1, "starts": 1}


@pytest.fixture
def first_use(monkeypatch):
    """Any batch pays for a kernel, and no check is remembered from another test or run."""
    kept = {}
    monkeypatch.setattr(gpu_cost, "compile_seconds", lambda workload: 0.0)
    monkeypatch.setattr(driver, "_warned", threading.Lock())
    monkeypatch.setattr(self_check, "_verdicts", {})
    monkeypatch.setattr(
        self_check, "disk", SimpleNamespace(**vars(cache) | {"read": kept.get, "write": kept.__setitem__})
    )
    return kept


def assert_falls_back(gpu, reason):
    with emulation(gpu), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        expected, *found = (seclm.solve(H.to(gpu.device), backend=b, **BRIEF) for b in ("torch", "auto", "auto"))
        assert all(each.backend == "torch" and torch.equal(each.beamformers, expected.beamformers) for each in found)
        with pytest.raises(seclm.InputError, match=reason):
            seclm.solve(H.to(gpu.device), backend="fused", **BRIEF)
    assert len(caught) == 1 and reason in str(caught[0].message) and not gpu.stand_in.contexts


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (failing_gpus.NoDriver, "driver can't be loaded"),
        (failing_gpus.OldDriver, "CUDA 10.2"),
        (failing_gpus.OldGpu, "compute capability 6.1"),
        (failing_gpus.Full, "too little free memory"),
        (failing_gpus.FullAtTheLaunch, "CUDA_ERROR_OUT_OF_MEMORY"),
    ],
)
def test_an_unfit_gpu_or_driver(kind, reason, first_use, unchecked):
    assert_falls_back(kind(), reason)


def test_a_wrong_result_in_the_self_check(first_use):
    assert_falls_back(gpu := failing_gpus.Wrong(), "differed from the CPU")
    assert not gpu.stand_in.modules and not first_use


def test_a_crash_of_the_self_check(first_use, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import signal; signal.raise_signal(signal.SIGKILL)")
    monkeypatch.syspath_prepend(tmp_path)  # the child inherits the path, and dies without a word
    assert_falls_back(gpu := EmulatedGpu(), "ended with status -9")
    assert not gpu.stand_in.modules and not first_use


def test_a_passed_self_check_is_remembered_for_that_driver(first_use, monkeypatch):
    def backend(version):
        with emulation() as gpu:
            gpu.stand_in.version = version
            return seclm.solve(H.to(gpu.device), **BRIEF).backend

    assert backend(13_000) == "fused-gpu"
    self_check._verdicts.clear()
    monkeypatch.setattr(self_check, "_failure", lambda *arguments: "it was checked again")
    assert backend(13_000) == "fused-gpu"
    with pytest.warns(RuntimeWarning, match="checked again"):
        assert backend(13_010) == "torch"


@pytest.mark.parametrize(("count", "name"), [(64, "torch"), (65_536, "fused-gpu")])
def test_auto_takes_the_kernel_only_for_a_batch_that_pays(count, name):
    given = dict.fromkeys(OPTIONS) | {"method": "quasi-newton", "backend": "auto", "noise": 1.0}
    with emulation() as gpu:
        task, _ = checked_call(gaussian(1, 4, 2, 8).to(gpu.device).expand(count, -1, -1, -1), None, given)
        route = Route(torch.complex64, task.plan, torch.arange(1).numpy())
        assert Engines(task.inputs, task.plan).choose(task.inputs, route).name == name
