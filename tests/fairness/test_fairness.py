"""Fair utilities, minimum rates and the least power."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from evaluation.cone import ConeProgram
from seclm_torch import Status
from tests import referee
from tests.channel_samples import gaussian

H = gaussian(4, 3, 1, 6, snr_db=10) * torch.tensor([3, 1, 0.5])[:, None, None]
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def solve(channels=H, **options):
    return seclm.solve(channels, **options)


@pytest.mark.parametrize("aps", [1, 3])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_max_min_is_the_cone_programs_global_optimum(aps, dtype):
    program, limits = ConeProgram(3, 6, aps), {"ap_power": [1 / aps] * aps}
    best = [program.max_min(each[:, 0].numpy(), 1 / aps) for each in H]
    np.testing.assert_allclose(
        solve(H.to(dtype), fairness="max-min", leakage_weight=0, **limits).objective, best, rtol=1e-3
    )


def test_the_least_power_is_the_cone_programs_in_any_units():
    rates, program = np.array([0.5, 2, 3]), ConeProgram(3, 6)
    solution = seclm.minimise_power(H * 1e-6, rates, 2e-13, leakage_weight=0)
    np.testing.assert_allclose(
        solution.objective, [0.2 * program.least_power(each[:, 0].numpy(), rates) for each in H], rtol=1e-3
    )
    assert (referee.rates(H * 1e-6, solution.beamformers, 2e-13)[0] >= rates).all()
    torch.testing.assert_close(solution.power, solution.objective)


def test_the_least_power_flags_what_no_power_or_no_allowed_power_reaches():
    channels, rates = H.clone(), torch.tensor([[1.0], [1], [0], [9]]).expand(4, 3)
    channels[1] = torch.nan
    capped = seclm.minimise_power(channels, rates, ap_power=[0.3, 0.3], backend="torch", starts=1)
    assert capped.status.tolist() == [0, Status.INVALID_INPUT, 0, Status.INFEASIBLE] and capped.objective[2] == 0
    assert 0 < capped.objective[0] < 0.3 < capped.objective[3] <= 0.6 and (capped.rates.secrecy[0] >= 1).all()
    one_antenna = seclm.minimise_power(H[0, :, :, :1], 1.0, leakage_weight=0, backend="torch", starts=1)
    assert one_antenna.status == Status.INFEASIBLE
    torch.testing.assert_close(
        one_antenna.rates.intended, torch.full((3,), np.log2(1.5), dtype=torch.float64), rtol=0.01, atol=0
    )
    with pytest.raises(seclm.InputError, match="minimise_power doesn't support fairness"):
        seclm.minimise_power(H, 1.0, fairness="max-min")


def test_each_utility_is_best_at_its_own_measure():
    weights = np.array([1.0, 2, 0.5])
    measures = {
        "sum": lambda rates: rates @ weights,
        "proportional": lambda rates: (rates.clip(0) ** (weights / weights.sum())).prod(1),
        "max-min": lambda rates: (rates * weights).min(1),
    }
    solutions = {name: solve(fairness=name, weights=weights, history=True) for name in measures}
    rates = {name: np.subtract(*referee.rates(H, each.beamformers)) for name, each in solutions.items()}
    for name, measure in measures.items():
        np.testing.assert_allclose(solutions[name].objective, measure(rates[name]))
        np.testing.assert_allclose(solutions[name].history[:, -1], solutions[name].objective)
        assert all((measure(rates[name]) >= measure(other)).all() for other in rates.values())


@pytest.mark.parametrize("fairness", ["proportional", "max-min"])
def test_users_who_can_get_no_rate_do_not_silence_the_others(fairness):
    channels = gaussian(2, 4, 1, 6, snr_db=10)
    channels[0, 0], channels[1, 0] = 0, channels[1, 1]
    options = {"fairness": fairness, "starts": 1, "max_iterations": 60}
    solution, without = solve(channels, **options), solve(channels, weights=[[0, 1, 1, 1], [0, 0, 1, 1]], **options)
    assert solution.objective.tolist() == [0, 0] and (without.objective > 2).all()
    torch.testing.assert_close(solution.rates.secrecy[:, 2:], without.rates.secrecy[:, 2:], rtol=0.02, atol=0)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_minimum_rates_are_met_up_to_the_max_min_rate_and_flagged_past_it(dtype):
    most, plain = solve(fairness="max-min").objective, solve().objective
    wanted = (most * torch.tensor([0, 0.97, 1.1, 0.99]))[:, None]
    solution = solve(H.to(dtype), min_rate=wanted, starts=1, max_iterations=150)
    assert (solution.status == Status.INFEASIBLE).tolist() == [False, False, True, False]
    assert (solution.rates.secrecy >= wanted)[[0, 1, 3]].all() and (
        solution.objective[[1, 3]] > 2.999 * most[[1, 3]]
    ).all()
    assert solution.objective[0].item() == pytest.approx(plain[0].item(), rel=1e-3)
    assert (wanted[2] - solution.rates.secrecy[2]).clamp(min=0).sum() < 3 * 0.1 * most[2]


def test_fairness_in_a_network_of_many_aps():
    channels = gaussian(2, 4, 1, 24, snr_db=5) * torch.logspace(0, -1, 4)[:, None, None]
    options = {"ap_power": [0.1] * 12, "serving": torch.eye(4, 12) == 0, "fairness": "max-min", "leakage_weight": 0}
    solution = solve(channels, max_iterations=100, **options)
    assert (solution.rates.intended.amax(1) < 1.01 * solution.objective).all()
    assert (
        solution.objective
        > 0.995 * solve(channels, init=solution, tolerance=1e-7, max_iterations=100, **options).objective
    ).all()


def test_a_surface_serves_fairness_and_the_least_power():
    hops, options = (gaussian(4, 6, seed=1), gaussian(3, 1, 4, seed=2)), {"starts": 1, "max_iterations": 80}
    fair = seclm.solve_ris(H[0], *hops, fairness="max-min", **options)
    assert fair.objective > solve(H[0], fairness="max-min").objective
    np.testing.assert_allclose(
        np.subtract(*referee.rates(fair.channel[None], fair.beamformers[None])), fair.objective.item(), rtol=2e-3
    )
    least = seclm.minimise_power(H[0], fair.objective, H_tx=hops[0], H_rx=hops[1], **options)
    assert least.objective.item() == pytest.approx(1, rel=0.01) and least.scattering.shape == (4, 1, 1)
    with pytest.raises(seclm.InputError, match="'fp-ccp' doesn't support fairness"):
        seclm.solve_ris(H[0], *hops, fairness="max-min", method="fp-ccp")


def test_max_min_does_not_stop_with_a_strong_user_far_above_the_level():
    channels = seclm.Scenario().sample(128, snr_db=15, seed=5).H[90]
    assert (
        solve(channels, fairness="max-min").objective > 0.99 * solve(channels, fairness="max-min", starts=16).objective
    )
