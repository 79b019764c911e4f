"""What stays from call to call: remembered checks, threads and scratch memory."""

import gc
import multiprocessing
import os
import weakref

import pytest
import torch

import seclm_torch as seclm
from evaluation.measure import threads
from seclm_torch.model.options import METHODS
from seclm_torch.starts.likeness import overlaps
from seclm_torch.support.threads import shared_out
from tests.channel_samples import gaussian

H = gaussian(70, 4, 2, 8, dtype=torch.complex64)


def test_a_remembered_call_takes_new_channels_and_tells_equal_values_of_other_types_apart():
    options = {"method": "mmse", "power": 2.0, "streams": 1}
    seclm.solve(H[:4], **options)
    assert torch.equal(seclm.solve(H[4:8], **options).objective, seclm.solve(H[4:8].numpy(), **options).objective)
    with pytest.raises(seclm.InputError, match="streams"):
        seclm.solve(H[:4], **options | {"streams": True})


@pytest.mark.parametrize("options", [{}, {"starts": 1, "max_iterations": 3}, {"init": "learned"}, {"noise": 0.1}])
def test_a_remembered_call_judges_each_batch_anew(options):
    """Validity, precision and effort depend on the entries. An array as `power` keeps a call from being remembered."""
    other = H.clone()
    other[3], other[5], other[7], other[9] = torch.nan, 1e3 * H[5], H[7, :1] + 0.1 * H[7], 0
    for channels in (H, other, H):
        first, second = (seclm.solve(channels, power=power, **options) for power in (2.0, torch.tensor(2.0)))
        assert torch.equal(first.beamformers, second.beamformers) and torch.equal(first.status, second.status)
        assert (first.status == seclm.Status.INVALID_INPUT).sum() == (channels is other)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_can_be_remembered(method):
    first, second = (seclm.solve(H[:2], method=method, max_iterations=0) for _ in range(2))
    assert torch.equal(first.beamformers, second.beamformers)


def test_a_remembered_call_keeps_neither_channels_nor_results():
    channels = H.numpy().copy()
    with threads(1):
        kept = [weakref.ref(channels), weakref.ref(seclm.solve(torch.from_numpy(channels), power=5.0).beamformers)]
    del channels
    gc.collect()
    assert [each() for each in kept] == [None, None]


def test_the_kernel_reads_options_of_any_layout():
    wide = torch.rand(2, 4, 2 * len(H), dtype=torch.float64, generator=torch.Generator().manual_seed(0)) + 0.5
    options = {"noise": wide[0, :, ::2].T, "weights": wide[1, :, 0], "power": wide[1, 0, 1::2]}
    strided = seclm.solve(H, backend="fused", **options)
    copies = {name: each.expand(len(H), *each.shape[name != "weights" :]).clone() for name, each in options.items()}
    assert torch.equal(strided.beamformers, seclm.solve(H, backend="fused", **copies).beamformers)
    rates = seclm.rates(H, strided.beamformers, options["noise"], weights=options["weights"])
    torch.testing.assert_close(strided.rates.secrecy_sum, rates.secrecy_sum)
    torch.testing.assert_close(strided.power.double(), options["power"], rtol=1e-4, atol=0)


@pytest.mark.parametrize("shape", [(5, 4, 2, 8), (5, 3, 1, 4), (2, 6, 3, 200)])
def test_overlaps_follow_their_definition_in_physical_units(shape):
    """The last shape is large enough for torch to take over from NumPy."""
    channels = gaussian(*shape, dtype=torch.complex128)
    unit = channels / channels.abs().square().sum((2, 3), keepdim=True).sqrt()
    pairs = torch.einsum("bkmn,bjpn->bkjmp", unit, unit.conj()).abs().square().sum((3, 4))
    same = torch.eye(shape[1], dtype=torch.bool)
    own, others = pairs[:, same].mean(1), pairs[:, ~same]
    found = overlaps((1e-8 * channels).to(torch.complex64))
    for ours, expected in zip(found, (others.mean(1) / own, others.amax(1) / own), strict=True):
        assert ours == pytest.approx(expected.numpy(), rel=1e-4)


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
        list(shared_out(lambda item: 1 / item, range(-20, 20), 3))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_shares_work_too():
    list(shared_out(abs, range(8), 2))
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(sum(shared_out(abs, range(8), 2))))
    child.start()
    child.join(30)
    assert child.exitcode == 28
