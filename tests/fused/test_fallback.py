"""Machines that can't make kernels."""

import subprocess
import sys
import threading
import warnings

import llvmlite
import pytest
import torch

import seclm_torch as seclm
from seclm_torch import driver
from seclm_torch.engines.fused import compiler
from seclm_torch.planning import calls
from tests.channel_samples import gaussian
from tests.shared_data import ROOT

H = gaussian(3, 2, 1, 2, dtype=torch.complex64)
KERNELS = {"whole": {"max_iterations": 2}, "bare": {"max_iterations": 2, "power": 1, "ap_power": [0.7, 0.7]}}


def raising(error):
    def fail(*arguments):
        raise error

    return fail


FAULTS = {
    "llvmlite can't be loaded": lambda patch: patch.setitem(sys.modules, "llvmlite.binding", None),
    "needs llvmlite 0.44": lambda patch: patch.setattr(llvmlite, "__version__", "0.43.0"),
    "compiling failed": lambda patch: patch.setattr(compiler, "machine_code", raising(RuntimeError("bad\nIR"))),
    "know this processor": lambda patch: (
        patch.setattr(compiler, "vector_bits", compiler.vector_bits.__wrapped__)
        or patch.setattr(compiler, "_processor", raising(RuntimeError("no target")))
    ),
    "executable memory": lambda patch: patch.setattr(compiler.llvm, "check_jit_execution", raising(OSError(13, "no"))),
}


@pytest.fixture(autouse=True)
def new_process(monkeypatch, tmp_path):
    monkeypatch.setenv("SECLM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "_loaded", {})
    monkeypatch.setattr(compiler, "_failed", {})
    monkeypatch.setattr(driver, "_warned", threading.Lock())
    calls._remembered.cache_clear()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("fault", FAULTS)
def test_auto_warns_once_and_gives_torchs_result_and_fused_refuses(monkeypatch, fault, kernel):
    FAULTS[fault](monkeypatch)
    with pytest.warns(RuntimeWarning, match=fault) as caught:
        solutions = [seclm.solve(H, **KERNELS[kernel]) for _ in range(2)]
    assert [each.filename for each in caught] == [__file__]
    expected = seclm.solve(H, backend="torch", **KERNELS[kernel]).beamformers
    assert all(each.backend == "torch" and torch.equal(each.beamformers, expected) for each in solutions)
    with pytest.raises(seclm.InputError, match=f"fused back end can't run here.*{fault}.*use backend 'torch'"):
        seclm.solve(H, backend="fused", **KERNELS[kernel])


def test_a_failed_kernel_is_not_compiled_again_and_progress_counts_each_instance_once(monkeypatch):
    attempts, finished = [], []
    monkeypatch.setattr(compiler, "machine_code", lambda *code: attempts.append(code) or 1 / 0)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(2):  # the invalid instance is reported before any kernel is asked for
            seclm.solve(torch.cat([H, H[:1] * torch.nan]), max_iterations=2, progress=finished.append)
    assert len(attempts) == 1 and sum(finished) == 2 * 4


FORBIDDING = """
import ctypes, sys
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, from Linux 6.3: no memory may become executable
    sys.exit(77)
import seclm_torch
print(seclm_torch.solve([[[1.0, 2.0]], [[2.0, 1.0]]], max_iterations=2).backend)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it asks Linux to forbid executable memory")
def test_a_process_that_may_not_execute_memory_still_solves():
    done = subprocess.run([sys.executable, "-c", FORBIDDING], capture_output=True, text=True, cwd=ROOT)
    if done.returncode == 77:
        pytest.skip("this kernel can't forbid executable memory")
    assert (done.returncode, done.stdout) == (0, "torch\n") and "forbids executable memory" in done.stderr
