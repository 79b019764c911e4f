"""What stays from call to call: remembered checks, threads and scratch memory."""

import multiprocessing
import os

import pytest
import torch

import seclm_torch as seclm
from evaluation.measure import threads
from seclm_torch.support.threads import shared_out
from tests.channel_samples import gaussian

H = gaussian(70, 4, 2, 8, dtype=torch.complex64)


def test_a_remembered_call_takes_new_channels_and_tells_equal_values_of_other_types_apart():
    options = {"method": "mmse", "power": 2.0, "streams": 1}
    seclm.solve(H[:4], **options)
    assert torch.equal(seclm.solve(H[4:8], **options).objective, seclm.solve(H[4:8].numpy(), **options).objective)
    with pytest.raises(seclm.InputError, match="streams"):
        seclm.solve(H[:4], **options | {"streams": True})


def test_a_call_first_made_in_inference_mode_works_outside_it():
    with torch.inference_mode():
        inside = seclm.solve(H[:3], power=3.0, backend="torch", max_iterations=2)
    assert torch.equal(seclm.solve(H[:3], power=3.0, backend="torch", max_iterations=2).objective, inside.objective)


def test_whole_blocks_and_single_lanes_give_the_same_results():
    """Lanes change jobs together when all stop together, and one by one otherwise."""
    options = {"starts": 1, "backend": "fused"}
    for limit in (3, 22):
        with threads(2):
            together = seclm.solve(H, max_iterations=limit, **options).beamformers
        alone = [seclm.solve(H[row : row + 1], max_iterations=limit, **options).beamformers for row in (0, 17, 69)]
        assert torch.equal(together[[0, 17, 69]], torch.cat(alone))


def test_a_brief_search_is_near_the_default_after_three_steps():
    drops = seclm.Scenario().sample(256, snr_db=15, seed=1).H
    brief, mmse = (
        seclm.solve(drops, starts=1, init=init, max_iterations=3, backend="fused") for init in (None, "mmse")
    )
    assert brief.objective.mean() > 0.994 * seclm.solve(drops).objective.mean() > 1.05 * mmse.objective.mean()


def test_shared_work_keeps_its_order_and_passes_on_errors():
    assert list(shared_out(lambda item: item**2, range(50), 3)) == [item**2 for item in range(50)]
    with pytest.raises(ZeroDivisionError):
        shared_out(lambda item: 1 / item, range(-20, 20), 3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_shares_work_too():
    list(shared_out(abs, range(8), 2))
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(sum(shared_out(abs, range(8), 2))))
    child.start()
    child.join(30)
    assert child.exitcode == 28
