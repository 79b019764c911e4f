"""The PTX, run through the real launcher on the emulated GPU, gives what the CPU's kernel gives."""

import pytest
import torch

import seclm_torch as seclm
from evaluation.emulator import assembler
from evaluation.emulator.emulated_gpu import EmulatedGpu, emulation
from seclm_torch.engines.fused.whole_solve import strided_options
from seclm_torch.engines.gpu import launches
from seclm_torch.engines.gpu.entry_points import ENTRIES
from seclm_torch.model.options import OPTIONS
from seclm_torch.planning.calls import checked_call
from seclm_torch.support.tensors import map_tensors
from tests.channel_samples import gaussian

pytestmark = pytest.mark.usefixtures("unchecked")
H = gaussian(150, 2, 1, 3, snr_db=10, dtype=torch.complex64)  # more than the emulated GPU has threads
H[5] = torch.nan


def assert_agrees(H, gpu=None, **options):
    expected = seclm.solve(H, backend="fused", **options)
    with emulation(gpu) as gpu:
        found = seclm.solve(H.to(gpu.device), backend="fused", **options)
        assert found.backend == "fused-gpu" and found.beamformers.device == gpu.device and not gpu.stand_in.contexts
        found = map_tensors(torch.Tensor.cpu, found)
    for name in ("beamformers", "combiners", "objective", "status", "iterations", "history", "multipliers"):
        torch.testing.assert_close(getattr(found, name), getattr(expected, name), equal_nan=True)
    torch.testing.assert_close(vars(found.rates), vars(expected.rates), equal_nan=True)
    return gpu


@pytest.mark.parametrize(
    "options",
    [{}, {"history": True, "starts": 3}, {"weights": [2.0, 1.0], "noise": torch.linspace(1, 2, 150), "power": 3}],
    ids=["default", "history of given starts", "levels"],
)
def test_it_agrees_with_the_cpu(options):
    assert_agrees(H, **options)


def test_it_agrees_in_double_precision_with_limits_per_ap_and_an_eavesdropper():
    H = gaussian(5, 1, 2, 10, snr_db=10).conj()
    assert_agrees(H, ap_power=[0.5, 0.2], eavesdroppers=gaussian(1, 1, 10, seed=1), max_iterations=10)


def test_it_agrees_under_a_leakage_cap_and_limits_on_received_power():
    near, far = gaussian(2, 1, 3, snr_db=10, seed=2).split(1)
    limits = [seclm.ReceivedPower(near, at_least=2.0), seclm.ReceivedPower(far, at_most=0.5)]
    assert_agrees(H[3:7], max_leakage=0.1, constraints=limits, max_iterations=12)


def test_jobs_go_on_from_launch_to_launch(monkeypatch):
    whole = assert_agrees(H[:40]).stand_in.launches
    monkeypatch.setattr(launches, "LAUNCH_CYCLES", 1)
    assert assert_agrees(H[:40]).stand_in.launches > whole


def test_little_memory_means_more_chunks():
    small = EmulatedGpu()
    small.memory = 5 * 2**20
    repeated = H.repeat(16, 1, 1, 1)
    assert assert_agrees(repeated, small, max_iterations=1, history=True).stand_in.launches > 3


def test_progress_counts_every_instance():
    counts = []
    assert_agrees(H[:9], progress=counts.append)
    assert sum(counts) == 2 * 9


@pytest.mark.parametrize("options", [{"serving": torch.eye(2, 3) == 0, "ap_power": 1.0}, {"method": "fp-ccp"}])
def test_what_the_kernel_lacks_is_refused_by_name(options):
    with emulation() as gpu, pytest.raises(seclm.InputError, match=r"serving|fp-ccp"):
        seclm.solve(H.to(gpu.device), backend="fused", **options)


@pytest.mark.parametrize("architecture", assembler.ARCHITECTURES)
def test_ptxas_accepts_the_kernel(architecture):
    if not assembler.ptxas():
        pytest.skip("there is no ptxas")
    (ptx,) = assert_agrees(H[:1], max_iterations=1).stand_in.modules
    assert set(assembler.resources(ptx, architecture, "--opt-level", "0")) == set(ENTRIES)


def test_levels_that_are_not_set_survive_the_copy_for_a_self_check():
    task, _ = checked_call(H, None, dict.fromkeys(OPTIONS) | {"method": "quasi-newton", "noise": 1.0})
    assert strided_options(task.inputs)["min_rate"].shape == H.shape[:2]
