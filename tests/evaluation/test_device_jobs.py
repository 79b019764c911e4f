"""Each job of the device check makes its tensors on the device of its channels, whatever the default is."""

import pytest
import torch

from evaluation.device import SCORE_TOLERANCE, Job, jobs
from seclm_torch.support import decompositions
from seclm_torch.support.tensors import take
from tests.other_device import DEVICE, Literals, Operations

JOBS = jobs(32)
BRIEF = {"backend": "torch", "max_iterations": 1, "starts": 1}


def first_of(*names):
    """One instance, with the options of all these jobs."""
    arrays = {key: value for name in names for key, value in JOBS[name].arrays.items()}
    return Job(take(arrays, slice(1)), {key: value for name in names for key, value in JOBS[name].options.items()})


@pytest.mark.parametrize("name", JOBS)
def test_a_job_is_solved_and_scored_while_the_default_device_is_meta(name):
    job = first_of(name)
    with torch.device("meta"):
        found = job.solve(**BRIEF)
        rescored = job.secrecy_of(found)
    torch.testing.assert_close(rescored, found.rates.secrecy, rtol=0, atol=SCORE_TOLERANCE)


# Emulation is slow, so jobs share a call.
@pytest.mark.parametrize(
    "names",
    [
        ("reduction", "proportional"),
        ("reduced BD-RIS",),
        ("serving", "both limits", "colluding", "artificial noise", "uncertainty"),
    ],
    ids=" + ".join,
)
def test_another_device_agrees_with_the_cpu(names, monkeypatch):
    monkeypatch.setattr(decompositions, "QR_BATCH_PER_COLUMN", 0)
    job = first_of(*reversed(names))
    with Literals(), Operations():
        found = job.to(DEVICE).solve(**BRIEF).objective.cpu()
    torch.testing.assert_close(found, job.solve(**BRIEF).objective, rtol=2e-3, atol=1e-4)


def test_the_emulated_device_refuses_what_a_gpu_would():
    with Literals(), Operations():
        remote = torch.ones(2).to(DEVICE)
        with pytest.raises(AssertionError, match="mixes devices"):
            remote + torch.ones(2)
        assert (remote + torch.ones(2, device=DEVICE)).cpu().tolist() == [2, 2]
