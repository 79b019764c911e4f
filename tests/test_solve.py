"""What `solve` promises on either back end."""

import numpy as np
import pytest
import scipy.linalg
import torch

import seclm_torch as seclm
from seclm_torch import Status
from tests.channel_samples import BACKENDS, PRECISIONS, gaussian, power, unitary, water_filling

pytestmark = pytest.mark.parametrize("backend", BACKENDS)
H = gaussian(6, 4, 2, 8, snr_db=10)


def assert_near(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_results_keep_batch_axes_and_precision_and_are_those_of_the_beamformers(backend, dtype):
    channels = H.to(dtype).view(2, 3, 4, 2, 8)
    solution = seclm.solve(channels, power=[[1.0], [4.0]], noise=0.5, backend=backend)
    assert (solution.method, solution.backend) == ("quasi-newton", backend)
    assert solution.beamformers.shape == (2, 3, 4, 8, 2) and solution.combiners.shape == (2, 3, 4, 2, 2)
    assert solution.beamformers.dtype == dtype and solution.rates.secrecy.dtype == dtype.to_real()
    assert (solution.status == Status.CONVERGED).all() and solution.history is None
    torch.testing.assert_close(vars(solution.rates), vars(seclm.rates(channels, solution.beamformers, 0.5)))
    torch.testing.assert_close(solution.objective, solution.rates.secrecy_sum)
    spent = power(solution.beamformers) / torch.tensor([[1.0], [4.0]])
    assert spent.min() > 0.9999 and spent.max() <= 1
    assert seclm.solve(channels[0, 0], backend=backend).status.shape == ()


def test_mmse_is_the_papers_formula(backend):
    rows = H.flatten(1, 2)
    V = torch.linalg.inv(rows.mH @ rows + 0.5 * torch.eye(8))[:, None] @ H.mH
    V = V / torch.linalg.matrix_norm(V, keepdim=True) / 2
    solution = seclm.solve(H, noise=0.5, method="mmse", backend=backend)
    torch.testing.assert_close(solution.beamformers, V)
    assert (solution.status == Status.CONVERGED).all() and not solution.iterations.any()
    torch.testing.assert_close(seclm.solve(H, noise=0.5, max_iterations=0, backend=backend).beamformers, V)


@pytest.mark.parametrize("snr_db", [-20, 0, 30])
def test_one_user_gets_the_water_filling_capacity(backend, snr_db):
    channels = gaussian(16, 1, 3, 5, snr_db=snr_db)
    solution = seclm.solve(channels, backend=backend)
    np.testing.assert_allclose(solution.objective, [water_filling(each[0]) for each in channels], rtol=1e-5)


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("snr_db", [-10, 10, 40])
@pytest.mark.parametrize("listener_antennas", [1, 4])
def test_one_user_and_one_outsider_get_the_secrecy_capacity(backend, dtype, snr_db, listener_antennas):
    h = gaussian(32, 1, 1, 3, snr_db=snr_db, dtype=dtype)
    G = gaussian(32, 1, listener_antennas, 3, snr_db=snr_db, seed=1, dtype=dtype)
    pencils = [torch.eye(3) + x[:, 0].cdouble().mH @ x[:, 0].cdouble() for x in (h, G)]
    largest = [scipy.linalg.eigvalsh(a.numpy(), b.numpy())[-1] for a, b in zip(*pencils, strict=True)]
    assert_near(seclm.solve(h, eavesdroppers=G, backend=backend).objective, np.log2(largest).clip(0), 1e-4)


@pytest.mark.parametrize("antennas", [4, 8])
def test_order_of_users_and_rotations_change_nothing(backend, antennas):
    channels, order = H[..., :antennas], [2, 0, 3, 1]
    moved = (unitary(6, 4, 2, seed=1) @ channels @ unitary(6, 1, antennas, seed=2))[:, order]
    before, after = (seclm.solve(each, backend=backend, max_iterations=15) for each in (channels, moved))
    assert_near(after.rates.secrecy, before.rates.secrecy[:, order], 1e-6)


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), 1e200])
def test_a_bad_instance_is_marked_and_leaves_the_others_unchanged(backend, bad):
    spoilt, good = H.clone(), [0, 1, 3, 4, 5]
    spoilt[2, 1, 0, 3] = bad
    clean, solution = (seclm.solve(each, backend=backend, history=True) for each in (H, spoilt))
    assert solution.status[2] == Status.INVALID_INPUT
    assert not solution.beamformers[2].any() and solution.rates.secrecy[2].isnan().all()
    assert_near(solution.beamformers[good], clean.beamformers[good], 0 if backend == "fused" else 1e-6)
    assert solution.history[good].isfinite().all()
    assert seclm.solve(spoilt[2], backend=backend, history=True).status == Status.INVALID_INPUT


def test_degenerate_channels_get_their_known_answers(backend):
    channels = torch.zeros_like(H[:3])
    channels[1, 2] = H[0, 2]
    channels[2] = H[0, 0]
    solution = seclm.solve(channels, backend=backend)
    assert_near(solution.objective, [0, water_filling(H[0, 2]), 0], 1e-4)
    assert (solution.status == Status.CONVERGED).all()
    assert solution.beamformers.isfinite().all() and solution.combiners.isfinite().all()


@pytest.mark.parametrize("snr_db", [10, 80])
def test_one_antenna_serves_the_strongest_user_against_the_second(backend, snr_db):
    channels = gaussian(32, 3, 1, 1, snr_db=snr_db)
    gains = channels.abs().square().flatten(1).sort(descending=True).values
    assert_near(
        seclm.solve(channels, backend=backend).objective, torch.log2((1 + gains[:, 0]) / (1 + gains[:, 1])), 1e-3
    )


def test_an_empty_batch_gives_empty_results(backend):
    solution = seclm.solve(H[:0], backend=backend, history=True)
    assert solution.beamformers.shape == (0, 4, 8, 2) and solution.history.shape == (0, 1)


@pytest.mark.parametrize("dtype, result", [(torch.float32, torch.complex64), (torch.int64, torch.complex128)])
def test_real_channels_are_complex_channels_with_no_imaginary_part(backend, dtype, result):
    real = H.real.to(dtype)
    expected = seclm.solve(real.to(result), backend=backend).beamformers
    torch.testing.assert_close(seclm.solve(real, backend=backend).beamformers, expected)


@pytest.mark.parametrize("starts", [1, 3])
def test_history_is_what_stopping_early_would_give(backend, starts):
    options = {"backend": backend, "starts": starts, "weights": [4, 2, 2, 1]}
    solution = seclm.solve(H, history=True, **options)
    assert solution.history.shape == (6, solution.iterations.max() + 1)
    assert (solution.history.diff() >= 0).all()
    assert_near(solution.history[:, -1], solution.objective, 1e-8)
    for limit in (0, 3, 7):
        stopped = seclm.solve(H, max_iterations=limit, **options)
        assert_near(stopped.objective, solution.history[:, limit], 1e-8)
        assert (stopped.iterations == limit).all() and (stopped.status == Status.MAX_ITERATIONS).all()


def test_a_tighter_tolerance_runs_longer_and_gains(backend):
    loose, tight = (seclm.solve(H, tolerance=tolerance, backend=backend) for tolerance in (1e-2, 1e-6))
    assert (tight.iterations > loose.iterations).all() and (tight.objective >= loose.objective).all()


def test_more_starts_never_lose_and_the_search_nears_many_when_overloaded(backend):
    channels = gaussian(32, 4, 2, 4, snr_db=30)
    two, many, default = (seclm.solve(channels, starts=starts, backend=backend).objective for starts in (2, 32, None))
    assert (many >= two - 1e-2).all() and default.mean() > 0.998 * many.mean() > two.mean()


def test_each_instance_gets_the_search_that_it_would_get_alone(backend):
    channels = gaussian(32, 4, 2, 8, snr_db=30)
    channels[::2] /= 30
    one, default = (seclm.solve(channels, init=init, backend=backend).objective for init in ("mmse", None))
    assert_near(default[::2], seclm.solve(channels[::2], backend=backend).objective, 1e-6)
    assert default[::2].mean() > 0.999 * one[::2].mean() and default[1::2].mean() > 1.01 * one[1::2].mean()


def test_nearly_collinear_users_get_more_starts_in_any_units(backend):
    spread = gaussian(16, 4, 2, 32, snr_db=25, dtype=torch.complex64)
    close = seclm.Scenario(ap_antennas=8, cluster_radius=5, user_correlation=0.99).sample(16, snr_db=30).H
    channels, options = 1e-9 * torch.cat([spread, close]), {"noise": 1e-18, "backend": backend}
    one, default = (seclm.solve(channels, init=init, **options).objective for init in ("mmse", None))
    assert_near(default[:16], one[:16], 1e-3)
    assert default[16:].mean() > 1.005 * one[16:].mean()


def test_a_given_start_is_in_the_callers_units_and_is_never_lost(backend):
    options = {"power": 9.0, "backend": backend}
    best = seclm.solve(H, tolerance=1e-7, **options)
    torch.testing.assert_close(
        seclm.solve(H, init=best.beamformers, max_iterations=0, **options).beamformers, best.beamformers
    )
    for init in (best.beamformers, 5 * best.beamformers, lambda _: best.beamformers / 3):
        again = seclm.solve(H, init=init, max_iterations=4, **options)
        assert (again.objective >= best.objective - 1e-9).all() and power(again.beamformers).max() <= 9


@pytest.mark.filterwarnings("ignore:init gave NaN")
def test_a_start_that_holds_nan_costs_only_its_instance(backend):
    init = gaussian(6, 4, 8, 2) / 10
    init[1] = float("nan")
    assert (seclm.solve(H, init=init, backend=backend).status == Status.INVALID_INPUT).tolist() == [0, 1, 0, 0, 0, 0]
    assert seclm.solve(H, init=lambda _: init, backend=backend).objective.min() > 0


def test_leakage_weight_trades_sum_rate_for_secrecy(backend):
    open_, secure = (seclm.solve(H, leakage_weight=weight, backend=backend) for weight in (0, 1))
    assert_near(open_.objective, open_.rates.intended.sum(1), 1e-10)
    assert open_.objective.mean() > secure.rates.intended.sum(1).mean()
    assert open_.rates.secrecy_sum.mean() < secure.objective.mean()


def test_weights_follow_weighted_water_filling_on_orthogonal_users(backend):
    channels, weights = 3 * torch.eye(3, dtype=torch.complex128)[:, None], np.array([1.0, 2.0, 3.0]) * 1e-9
    solution = seclm.solve(channels, weights=weights, backend=backend, tolerance=1e-8)
    assert_near(power(solution.beamformers[:, None]), weights / weights.sum() * (1 + 3 / 9) - 1 / 9, 1e-4)


def test_one_stream_of_one_user_takes_the_strongest_direction(backend):
    channels = gaussian(4, 1, 3, 5, snr_db=20)
    solution = seclm.solve(channels, streams=1, backend=backend)
    assert solution.beamformers.shape == (4, 1, 5, 1) and solution.combiners.shape == (4, 1, 1, 3)
    assert_near(solution.objective, torch.log2(1 + torch.linalg.matrix_norm(channels[:, 0], 2) ** 2), 1e-8)


def test_per_ap_limits_give_coherent_combining_for_one_user(backend):
    h, limits, sizes = gaussian(8, 1, 1, 7), [0.1, 2.0, 0.5], [1, 4, 2]
    solution = seclm.solve(h, ap_power=limits, ap_antennas=sizes, backend=backend)
    amplitude = sum(
        limit**0.5 * part.norm(dim=1) for limit, part in zip(limits, h.flatten(1).split(sizes, 1), strict=True)
    )
    assert_near(solution.objective, torch.log2(1 + amplitude**2), 1e-5)


def test_eavesdroppers_and_starts_may_have_another_precision_than_the_channels(backend):
    options = {"eavesdroppers": gaussian(1, 2, 8, seed=1), "init": gaussian(4, 8, 2, seed=2), "max_iterations": 5}
    mixed, double = (seclm.solve(H.to(dtype), backend=backend, **options) for dtype in PRECISIONS)
    assert mixed.beamformers.dtype == torch.complex64
    assert_near(mixed.objective, double.objective, 1e-3)


def test_an_ap_that_only_helps_the_eavesdropper_stays_below_its_limit(backend):
    h, G = torch.tensor([[[3.0, 1.0]]], dtype=torch.float64), torch.tensor([[[0.0, 5.0]]], dtype=torch.float64)
    solution = seclm.solve(h, eavesdroppers=G, ap_power=[1.0, 1.0], backend=backend)
    second = torch.linspace(0, 1, 100_001, dtype=torch.float64)
    scan = torch.log2((1 + (3 + second) ** 2) / (1 + 25 * second**2))
    assert_near(solution.objective, scan.max(), 1e-5)
    assert_near(solution.beamformers.abs().flatten(), [1, second[scan.argmax()]], 1e-3)


def test_chunks_and_threads_change_nothing_and_report_progress(backend, monkeypatch):
    channels = gaussian(70, 4, 2, 8, snr_db=10)
    channels[[5, 40]] = float("nan")
    options, finished = {"backend": backend, "max_iterations": 12, "history": True}, []
    whole = seclm.solve(channels, **options)
    monkeypatch.setattr("seclm_torch.engines.fused.whole_solve._CHUNK", 4)
    monkeypatch.setattr("seclm_torch.engines.cost._PIECE", 16)
    monkeypatch.setattr("seclm_torch.engines.cost._CPU_CHUNK", 16)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    chunked = seclm.solve(channels, progress=finished.append, **options)
    assert_near(chunked.beamformers, whole.beamformers, 0 if backend == "fused" else 1e-9)
    assert_near(chunked.history, whole.history, 1e-9)
    assert sum(finished) == 70 and max(finished) == 16


@pytest.mark.parametrize("options", [{}, {"ap_power": [1, 2], "weights": [1, 2, 3, 4], "streams": 1, "starts": 2}])
def test_cpu_inputs_are_solved_while_the_default_device_is_meta(backend, options):
    options = options | {"backend": backend, "history": True, "max_iterations": 12}
    expected = seclm.solve(H, **options)
    with torch.device("meta"):
        solution = seclm.solve(H.numpy(), **options)
        rates = seclm.rates(H, solution.beamformers)
    torch.testing.assert_close(solution.beamformers, expected.beamformers)
    torch.testing.assert_close(rates.secrecy, expected.rates.secrecy)
