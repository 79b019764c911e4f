"""Each job of the device check makes its tensors on the device of its channels, whatever the default is."""

import pytest
import torch

from evaluation.device import SCORE_TOLERANCE, Job, jobs
from seclm_torch.support import decompositions
from seclm_torch.support.tensors import map_tensors, take
from tests.other_device import DEVICE, Literals, Operations

JOBS = jobs(32)
# These have a test with a meta default beside their own code, and emulation is slow.
COVERED_BY_OTHERS = {"quasi-newton", "complex128", "per-AP power", "fp-ccp-cdm", "srm", "BD-RIS", "alternating RIS"}


@pytest.mark.parametrize("name", [name for name in JOBS if name not in COVERED_BY_OTHERS])
def test_another_device_agrees_with_the_cpu_under_a_meta_default(name, monkeypatch):
    monkeypatch.setattr(decompositions, "QR_BATCH_PER_COLUMN", 0)
    job = Job(take(JOBS[name].arrays, slice(1)), JOBS[name].options)
    brief = {"backend": "torch", "max_iterations": 1, "starts": None if name == "reduction" else 1}
    with torch.device("meta"):
        expected = job.solve(**brief)
    with Literals(), Operations():
        found = map_tensors(torch.Tensor.cpu, job.to(DEVICE).solve(**brief))
    torch.testing.assert_close(found.objective, expected.objective, rtol=2e-3, atol=1e-4)
    torch.testing.assert_close(job.secrecy_of(found), found.rates.secrecy, rtol=0, atol=SCORE_TOLERANCE)


def test_the_emulated_device_refuses_what_a_gpu_would():
    with Literals(), Operations():
        remote = torch.ones(2).to(DEVICE)
        with pytest.raises(AssertionError, match="mixes devices"):
            remote + torch.ones(2)
        assert (remote + torch.ones(2, device=DEVICE)).cpu().tolist() == [2, 2]
