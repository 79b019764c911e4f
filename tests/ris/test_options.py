import math

import pytest
import torch

import seclm_torch as seclm
from seclm_torch import Status

close = torch.testing.assert_close
pytestmark = pytest.mark.filterwarnings("error")


def test_per_ap_limits_are_met_and_optimised_for(hops):
    limits = torch.tensor([0.1, 0.9], dtype=torch.float64)

    def used(V):
        return torch.stack([part.abs().square().sum((1, 2, 3)) for part in V.split([4, 2], 2)], 1)

    solution = seclm.solve_ris(*hops, group_size=2, ap_power=limits, ap_antennas=[4, 2])
    assert (used(solution.beamformers) <= limits).all()
    pooled = seclm.solve_ris(*hops, group_size=2)
    rescaled = pooled.beamformers * (limits / used(pooled.beamformers)).amin(1).sqrt()[:, None, None, None]
    assert (solution.objective > 1.05 * seclm.rates(pooled.channel, rescaled).secrecy_sum).all()


@pytest.mark.parametrize("method", ["joint", "fp-ccp"])
def test_weights_streams_noise_and_eavesdroppers_are_designed_for(hops, draw, dense_channel, method):
    outside, outside_rx = draw(3, 2, 3, 6), draw(3, 2, 3, 8)
    scoring = {"weights": [4, 1, 2], "noise": [[1, 0.1, 3]], "eavesdropper_noise": 2.0}
    settings = {"group_size": 4, "streams": 1, "method": method, "max_iterations": 40 if method == "joint" else 3}

    def score(solution):
        listeners = dense_channel(outside, hops[1], outside_rx, solution.scattering)
        channel = dense_channel(*hops, solution.scattering)
        return seclm.rates(channel, solution.beamformers, eavesdroppers=listeners, **scoring)

    solution = seclm.solve_ris(
        *hops, eavesdroppers=outside, eavesdroppers_rx=outside_rx, history=True, **scoring, **settings
    )
    assert solution.beamformers.shape == (3, 3, 6, 1)
    close(solution.rates.pair_leakage, score(solution).pair_leakage)
    for figure in (solution.objective, solution.history[:, -1], solution.secrecy_history[:, -1]):
        close(figure, score(solution).secrecy_sum)
    close(solution.sum_rate_history[:, -1], solution.rates.intended.sum(1))
    assert (solution.objective > score(seclm.solve_ris(*hops, **settings)).secrecy_sum).all()


def test_leakage_weight_zero_maximises_the_sum_rate(hops):
    secure, fast = (seclm.solve_ris(*hops, leakage_weight=weight) for weight in (1, 0))
    close(fast.objective, fast.rates.intended.sum(1))
    assert fast.objective.mean() > secure.rates.intended.sum(1).mean()


@pytest.mark.parametrize("method", ["joint", "quasi-newton"])
@pytest.mark.parametrize(("transmit", "size"), [(2, 1), (2, 12), (16, 3)])  # plain, large blocks, many antennas
def test_a_given_start_is_returned_or_improved(draw, method, transmit, size):
    hops = draw(2, 2, 1, transmit), draw(2, 12, transmit), 0.3 * draw(2, 2, 1, 12)
    Q = torch.linalg.qr(draw(2, 12 // size, size, size)).Q
    start = {"init": 0.1 * draw(2, 2, transmit, 1), "init_scattering": Q @ Q.mT, "group_size": size, "method": method}
    first = seclm.solve_ris(*hops, max_iterations=0, **start)
    close(first.scattering, start["init_scattering"])
    close(first.beamformers, start["init"])
    solution = seclm.solve_ris(*hops, max_iterations=5, history=True, **start)
    close(solution.history[:, 0], first.objective)
    close(solution.history[:, -1], solution.objective)
    assert (solution.objective > first.objective).all()


@pytest.mark.parametrize("init", ["mmse", "learned", lambda H: H.mH])
def test_named_starts_see_the_equivalent_channel(hops, init):
    start = seclm.solve_ris(*hops, init=init, max_iterations=0)
    direct = seclm.solve(start.channel, init=init, max_iterations=0, backend="torch")
    close(start.objective, direct.objective, atol=1e-3, rtol=0)


def test_more_starts_never_lose_and_their_history_is_what_stopping_would_give(hops):
    one = seclm.solve_ris(*hops, starts=1, max_iterations=10)
    many = seclm.solve_ris(*hops, starts=4, max_iterations=20, history=True)
    early = seclm.solve_ris(*hops, starts=4, max_iterations=10)
    assert (early.objective >= one.objective - 1e-9).all()
    assert (early.objective > one.objective + 1e-3).any()
    close(many.history[:, 10], early.objective)
    close(many.sum_rate_history[:, 10], early.rates.intended.sum(1))


def test_status_tells_convergence_from_the_iteration_limit(hops):
    assert (seclm.solve_ris(*hops).status == Status.CONVERGED).all()
    stopped = seclm.solve_ris(*hops, max_iterations=3)
    assert (stopped.status == Status.MAX_ITERATIONS).all()
    assert (stopped.iterations == 3).all()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(("first", "second"), [(1e-6, 1e-3), (1e-30, 1e21)])
def test_physical_units_give_the_same_rates(hops, dtype, first, second):
    plain = seclm.solve_ris(*hops, group_size=4)
    physical = [(hop * gain).to(dtype) for hop, gain in zip(hops, (1e-9, first, second), strict=True)]
    solution = seclm.solve_ris(*physical, group_size=4, power=0.2, noise=0.2e-18)
    assert solution.scattering.dtype == solution.channel.dtype == solution.beamformers.dtype == dtype
    close(solution.objective.double(), plain.objective, rtol=2e-3, atol=0)


def test_the_units_warning_counts_the_reflected_path(hops):
    H, H_tx, H_rx = hops
    seclm.solve_ris(1e-8 * H, H_tx, H_rx, max_iterations=0)
    with pytest.warns(seclm.UnitsWarning) as caught:
        seclm.solve_ris(1e-8 * H, 1e-8 * H_tx, H_rx, max_iterations=0)
    assert caught[0].filename == __file__


def test_batch_axes_broadcast_and_may_be_absent_or_empty(hops):
    H, H_tx, H_rx = hops
    options = {"group_size": 2, "max_iterations": 5, "history": True}
    grid = seclm.solve_ris(H[:2, None].numpy(), H_tx[0].numpy(), H_rx.numpy(), **options)
    assert grid.scattering.shape == (2, 3, 4, 2, 2)
    assert grid.secrecy_history.shape == (2, 3, 6)
    alone = seclm.solve_ris(H[1], H_tx[0], H_rx[2], **options)
    close(alone.scattering, grid.scattering[1, 2])
    for method in ("joint", "fp-ccp"):
        empty = seclm.solve_ris(H[:0], H_tx[:0], H_rx[:0], method=method, **options)
        assert empty.scattering.shape == (0, 4, 2, 2)
        assert empty.sum_rate_history.shape == (0, 1)


def test_chunks_change_nothing_and_report_progress(hops, monkeypatch):
    whole = seclm.solve_ris(*hops, group_size=2, history=True, max_iterations=10)
    monkeypatch.setattr("seclm_torch.engines.cost.CHUNK_BYTES", 1)
    finished = []
    chunked = seclm.solve_ris(*hops, group_size=2, history=True, max_iterations=10, progress=finished.append)
    assert finished == [1, 1, 1]
    close(chunked.scattering, whole.scattering)
    close(chunked.secrecy_history, whole.secrecy_history)


@pytest.mark.parametrize("method", ["joint", "fp-ccp"])
def test_results_stay_on_the_device_of_the_inputs(draw, method):
    hops = draw(2, 2, 1, 20).requires_grad_(), draw(2, 8, 20), draw(2, 2, 1, 8)
    few = hops[0][..., :1], hops[1][..., :1], hops[2]
    with torch.device("meta"):
        for each in (hops, few):
            solution = seclm.solve_ris(*each, group_size=8, method=method, max_iterations=1, starts=3, history=True)
            assert solution.scattering.is_cpu
            assert not solution.beamformers.requires_grad


DEGENERATE = {
    "plain": lambda H, H_tx, H_rx: (H, H_tx, H_rx),
    "blocked": lambda H, H_tx, H_rx: (0 * H, H_tx, H_rx),
    "nothing": lambda H, H_tx, H_rx: (0 * H, 0 * H_tx, H_rx),
    "identical users": lambda H, H_tx, H_rx: (H[:1].expand_as(H), H_tx, H_rx[:1].expand_as(H_rx)),
    "rank one": lambda H, H_tx, H_rx: (0 * H, H_tx[:, :1] * H_tx[:1], H_rx),
    "dead elements": lambda H, H_tx, H_rx: (H, H_tx * (torch.arange(len(H_tx)) > 2)[:, None], H_rx),
    "faint surface": lambda H, H_tx, H_rx: (H, 1e-12 * H_tx, 1e-12 * H_rx),
}


@pytest.mark.filterwarnings("ignore::seclm_torch.errors.UnitsWarning")
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(
    ("shape", "size", "options"),
    [
        ((1, 1, 1, 4), 4, {}),
        ((3, 2, 4, 6), 3, {}),
        ((2, 1, 12, 4), 1, {"ap_power": [1 / 3] * 3}),
        ((2, 1, 2, 10), 10, {}),
        ((3, 2, 6, 4), 2, {"method": "fp-ccp", "max_iterations": 2}),
    ],
)
def test_hard_channels_give_feasible_results_no_worse_than_their_start(
    draw, dtype, shape, size, options, assert_reciprocal
):
    K, M, N, R = shape
    kinds = [make(draw(K, M, N), draw(R, N), 0.3 * draw(K, M, R)) for make in DEGENERATE.values()]
    hops = [torch.stack(each).to(dtype)[:, None].expand(-1, 4, *each[0].shape) for each in zip(*kinds, strict=True)]
    noise = 10 ** (-torch.tensor([-30.0, 10, 45, 80])[None, :, None] / 10)
    options = {"group_size": size, "noise": noise, "max_iterations": 30, **options}
    solution = seclm.solve_ris(*hops, **options)
    start = seclm.solve_ris(*hops, **{**options, "max_iterations": 0})
    assert (solution.status <= Status.MAX_ITERATIONS).all()
    assert_reciprocal(solution.scattering)
    assert (solution.beamformers.to(torch.complex128).abs().square().sum((2, 3, 4)) <= 1).all()
    assert (solution.objective >= start.objective - 1e-5 * start.objective.abs() - 1e-6).all()


@pytest.mark.parametrize("method", ["joint", "quasi-newton"])
@pytest.mark.parametrize("name", ["H", "H_tx", "H_rx", "eavesdroppers_rx", "init_scattering"])
def test_an_invalid_instance_does_not_touch_the_others(hops, draw, name, method, assert_reciprocal):
    arrays = dict(zip(("H", "H_tx", "H_rx"), hops, strict=True))
    arrays |= {"eavesdroppers": draw(3, 1, 1, 6), "eavesdroppers_rx": draw(3, 1, 1, 8)}
    arrays["init_scattering"] = draw(3, 4, 2, 2)
    options = {"group_size": 2, "method": method, "max_iterations": 2, "history": True}
    others = seclm.solve_ris(**{key: array[::2] for key, array in arrays.items()}, **options)
    arrays[name][1].view(-1)[-1] = math.inf if name == "H_rx" else math.nan
    solution = seclm.solve_ris(**arrays, **options)
    assert solution.status[1] == Status.INVALID_INPUT
    assert not solution.beamformers[1].any()
    assert solution.rates.secrecy[1].isnan().all()
    assert solution.secrecy_history[1].isnan().all()
    assert_reciprocal(solution.scattering)
    close(solution.scattering[::2], others.scattering)
    close(solution.history[::2], others.history)
