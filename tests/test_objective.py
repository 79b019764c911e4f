from dataclasses import replace

import pytest
import torch

from seclm_torch.model import objective
from seclm_torch.model.power import PowerLimits
from seclm_torch.model.problem import Problem
from seclm_torch.model.utility import Utility
from seclm_torch.transforms.row_space import reduce
from tests.channel_samples import gaussian, power


def smoothed_by_definition(problem, V, tau):
    H, K = problem.H, problem.users
    heard = [[H[:, e] @ V[:, k] @ (H[:, e] @ V[:, k]).mH for k in range(K)] for e in range(H.shape[1])]

    def rate(k, e):
        clutter = torch.eye(H.shape[2]) + sum(S for j, S in enumerate(heard[e]) if j not in (k, e))
        return ((clutter + heard[e][k]).logdet() - clutter.to(H.dtype).logdet()).real

    total = 0
    for k in range(K):
        leaks = [rate(k, e) for e in range(H.shape[1]) if e != k]
        worst = tau * (torch.stack(leaks) / tau).logsumexp(0) if leaks else 0
        total = total + problem.utility.weights[:, k] * (rate(k, k) - problem.utility.leakage_weight * worst)
    return total


@pytest.mark.parametrize("K, E, M, d", [(4, 0, 2, 2), (1, 0, 2, 2), (1, 1, 1, 1), (3, 2, 3, 2), (2, 0, 5, 5)])
def test_smoothed_value_and_gradient_match_autograd_of_the_definition(K, E, M, d):
    utility = Utility(weights=gaussian(3, K, seed=2).abs(), leakage_weight=0.7)
    problem = Problem(H=gaussian(3, K + E, M, 5, snr_db=10), streams=d, limits=PowerLimits((5,)), utility=utility)
    V, tau = gaussian(3, K, 5, d, seed=1).requires_grad_(), torch.tensor([0.3, 0.1, 1.0], dtype=torch.float64)
    expected = smoothed_by_definition(problem, V, tau)
    at = objective.evaluate(problem, V.detach(), tau)
    torch.testing.assert_close(at.smoothed.value, expected)
    torch.testing.assert_close(2 * at.gradient(), torch.autograd.grad(expected.sum(), V)[0])
    torch.testing.assert_close(at.value, smoothed_by_definition(problem, V, 1e-10))


@pytest.mark.parametrize("groups, reduced_groups", [((20,), (4,)), ((9, 3, 8), (4, 3, 4))])
def test_the_reduction_keeps_the_objective_and_spends_no_more_power(groups, reduced_groups):
    problem = replace(Problem.plain(gaussian(3, 2, 2, 20)), limits=PowerLimits(groups))
    reduced, reduction = reduce(problem)
    V = gaussian(3, 2, 20, 2, seed=1)
    W = reduction.compress(V)
    assert reduced.limits.groups == reduced_groups
    torch.testing.assert_close(reduced.value(W), problem.value(V))
    torch.testing.assert_close(problem.limits.spent(reduction.expand(W)), reduced.limits.spent(W))
    assert (power(W) < power(V)).all()


def test_the_gradient_is_the_formula_in_the_docs():
    H, V, tau, weight = gaussian(1, 3, 2, 5, snr_db=5), gaussian(1, 3, 5, 2, snr_db=-15, seed=1), 0.2, 0.7
    a = torch.tensor([[1.0, 0.5, 0.8]], dtype=torch.float64)
    problem = replace(Problem.plain(H), utility=Utility(weights=a, leakage_weight=weight))
    found = objective.evaluate(problem, V, torch.tensor([tau], dtype=torch.float64)).gradient()[0]
    H, V, a, users, inv = H[0], V[0], a[0], range(3), torch.linalg.inv
    S = [[H[e] @ V[k] @ (H[e] @ V[k]).mH for k in users] for e in users]
    E = [torch.eye(2) + sum(S[e][j] for j in users if j != e) for e in users]
    T = [E[e] + S[e][e] for e in users]
    leak = [[(E[e].det() / (E[e] - S[e][k]).det()).real.log() if e != k else -torch.inf for k in users] for e in users]
    p = weight * a * (torch.tensor(leak, dtype=torch.float64) / tau).softmax(0)

    def B(e, k):
        hiding = sum(p[e, j] * inv(E[e] - S[e][j]) for j in users if j not in (e, k))
        return a[e] * (inv(E[e]) - inv(T[e])) + p[e].sum() * inv(E[e]) - hiding

    for k in users:
        matrix = a[k] * H[k].mH @ inv(T[k]) @ H[k] - sum(H[e].mH @ B(e, k) @ H[e] for e in users if e != k)
        torch.testing.assert_close(found[k], matrix @ V[k])
