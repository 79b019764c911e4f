"""The bisection and the two ways to solve (Q + mu I) V = C."""

from functools import partial

import pytest
import torch
from scipy.optimize import brentq

from seclm_torch.solvers import cdm, update

ALL = torch.ones(6, dtype=torch.bool)


def limited_step(method, V, gradient, tolerance, active):
    stride = torch.full((len(V),), torch.inf, dtype=torch.float64)
    return update.limited_step(method, V, gradient, tolerance, active, stride)[::2]


def factoring(Q):
    return partial(update.FactorTrials, Q)


@pytest.fixture
def system():
    """Q, C and a start. The first instances' solutions are inside the power limit, and the last far outside."""
    torch.manual_seed(0)
    root, C, V = (torch.randn(6, 5, columns, dtype=torch.complex128) for columns in (20, 4, 4))
    return root @ root.mH, C * torch.logspace(-1, 3, 6)[:, None, None], 0.1 * V


def sweeping(Q, max_sweeps=500, tolerance=1e-11):
    return lambda V, gradient: cdm.SweepTrials(Q, V, gradient, max_sweeps, tolerance)


def exact(Q, C):
    def solution(mu):
        return torch.linalg.solve(Q + mu * torch.eye(len(Q)), C)

    return solution(0 if solution(0).norm() <= 1 else brentq(lambda mu: solution(mu).norm().item() - 1, 0, 1e6))


def test_batched_sweep_equals_the_row_by_row_loop(system):
    Q, C, V = system
    batched = cdm.System(Q, Q.triu(1), V.clone(), Q @ V - C, torch.zeros(6))
    R = Q @ V - C
    for _ in range(3):
        cdm.sweep(batched, ALL)
        for instance in range(6):
            for j in range(5):
                delta = -R[instance, j] / Q[instance, j, j]
                V[instance, j] += delta
                R[instance] += torch.outer(Q[instance, :, j], delta)
        torch.testing.assert_close(batched.V, V)
        torch.testing.assert_close(batched.residual, R)


def test_converged_sweeps_equal_the_direct_solve_across_warm_started_trials(system):
    Q, C, V = system
    trials = sweeping(Q)(V, C - Q @ V)
    for mu in (3.0, 0.0, 40.0):
        multiplier = torch.full((6,), mu, dtype=torch.float64)
        trials.power(multiplier, ALL)
        torch.testing.assert_close(trials.beamformers(multiplier), torch.linalg.solve(Q + mu * torch.eye(5), C))
    before = trials.sweeps.clone()
    trials.power(multiplier, ALL)
    assert (trials.sweeps - before == 1).all()


def test_single_precision_sweeps_stop_at_rounding_error(system):
    Q, C, V = (tensor.to(torch.complex64) for tensor in system)
    trials = sweeping(Q, 50, 0.0)(V, C - Q @ V)
    trials.power(torch.ones(6), ALL)
    assert trials.sweeps.max() < 25


@pytest.mark.parametrize("method", [update.by_inverse, factoring, sweeping])
def test_step_finds_the_constrained_optimum_with_a_slack_or_tight_limit(system, method):
    Q, C, V = system
    stepped, _ = limited_step(method(Q), V, C - Q @ V, 1e-10, ALL)
    torch.testing.assert_close(stepped, torch.stack([exact(*pair) for pair in zip(Q, C, strict=True)]))
    assert stepped[0].norm() < 0.1 and stepped[-1].norm() == pytest.approx(1)


@pytest.mark.parametrize("method", [update.by_inverse, factoring, sweeping])
def test_each_instance_stops_on_its_own(system, method):
    Q, C, V = system
    active = torch.arange(6) != 2
    together, counts = limited_step(method(Q), V, C - Q @ V, 1e-3, active)
    assert torch.equal(together[2], V[2]) and all(count[2] == 0 for count in counts.values())
    for index in active.nonzero():
        alone, own = limited_step(method(Q[index]), V[index], (C - Q @ V)[index], 1e-3, ALL[:1])
        torch.testing.assert_close(alone, together[index])
        assert all(own[name] == counts[name][index] for name in counts)


def test_a_carried_bracket_saves_trials_near_a_stationary_point(system):
    Q, C, V = (each[3:] for each in system)
    V = torch.stack([exact(*pair) for pair in zip(Q, C, strict=True)]) + 1e-3 * V
    V = V / V.norm(dim=(1, 2), keepdim=True)
    arguments = update.by_inverse(Q), V, C - Q @ V, 1e-8, ALL[3:]
    first, stride, cold = update.limited_step(*arguments, torch.full((3,), torch.inf, dtype=torch.float64))
    second, _, warm = update.limited_step(*arguments, stride)
    torch.testing.assert_close(first, second, atol=1e-6, rtol=0)
    assert warm["bisection"].sum() < 0.75 * cold["bisection"].sum()


def test_sweeps_that_stop_early_still_meet_the_limit(system):
    Q, C, V = system
    stepped, counts = limited_step(sweeping(Q, 1), V, C - Q @ V, 0.5, ALL)
    assert (stepped.norm(dim=(1, 2)) <= 1 + 1e-12).all()
    assert torch.equal(counts["cdm"], counts["bisection"])


def test_a_matrix_that_is_not_finite_spares_the_others(system):
    Q, C, V = system
    Q[0] = torch.nan
    stepped, _ = limited_step(update.by_inverse(Q), V, C - Q @ V, 1e-10, ALL)
    assert stepped[0].isnan().all()
    torch.testing.assert_close(stepped[-1], exact(Q[-1], C[-1]))
