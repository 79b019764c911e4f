"""The shared loop and the L-BFGS memory."""

from dataclasses import dataclass
from typing import ClassVar

import pytest
import torch

import seclm_torch as seclm
from evaluation.measure import count_operations
from seclm_torch import Status
from seclm_torch.solvers.lbfgs import Memory
from seclm_torch.solvers.loop import run
from seclm_torch.solvers.protocol import Solver, State
from tests.channel_samples import gaussian


@dataclass(frozen=True)
class Script:
    """Stands in for a problem: the values [B, T] that the solver reports, and the step [B] at which it converges."""

    values: torch.Tensor
    last: torch.Tensor


@dataclass(frozen=True, kw_only=True)
class Scripted(Solver):
    max_iterations: int = 4
    tolerance: float = 0.0
    name: ClassVar[str] = "scripted"
    check_every: ClassVar[int] = 2

    def init(self, script, V):
        return self.step(script, None, -1)

    def step(self, script, state, iteration):
        value = script.values[:, iteration + 1]
        return State(V=value[:, None], value=value, converged=script.last == iteration + 1)


def test_each_instance_ends_on_its_own_with_its_best_point():
    values = torch.tensor([[0, 1, 9, 9, 9], [0, 3, 2, 4, 1], [0, 2, torch.nan, 9, 9], [5, 1, 1, 1, 9]])
    outcome = run(Scripted(), Script(values, torch.tensor([1, 99, 99, 3])), torch.zeros(4, 1), history=True)
    assert outcome.status.tolist() == [Status.CONVERGED, Status.MAX_ITERATIONS, Status.SOLVER_FAILED, Status.CONVERGED]
    assert outcome.iterations.tolist() == [1, 4, 2, 3]
    assert outcome.V[:, 0].tolist() == [1, 4, 2, 5]
    assert outcome.history.tolist() == [[0, 1, 1, 1, 1], [0, 3, 3, 4, 4], [0, 2, 2, 2, 2], [5, 5, 5, 5, 5]]


@pytest.mark.parametrize("options", [{}, {"ap_power": [1, 1], "history": True}])
def test_the_host_waits_once_in_five_steps(options):
    H = gaussian(8, 4, 2, 8, snr_db=10)
    short, long = (
        count_operations(lambda n=n: seclm.solve(H, backend="torch", tolerance=0, max_iterations=n, **options))
        for n in (5, 15)
    )
    assert long.synchronisations - short.synchronisations == 2


@pytest.mark.parametrize("steps_taken", [2, 3, 7])
def test_the_memory_equals_dense_bfgs_updates_with_its_last_usable_pairs(steps_taken):
    root = gaussian(6, 6).real
    hessian, scales = root @ root.T + torch.eye(6), torch.arange(1.0, 7, dtype=torch.float64)
    steps = gaussian(steps_taken, 6, seed=1).real
    changes = steps @ hessian
    changes[-2] *= -1
    memory, inverse = Memory.empty(steps[:1], 3), torch.diag(scales)
    for i in range(steps_taken):
        memory.remember(i, steps[i : i + 1], changes[i : i + 1])
    for s, y in zip(steps[-3:], changes[-3:], strict=True):
        if s @ y > 0:
            left = torch.eye(6) - torch.outer(s, y) / (s @ y)
            inverse = left @ inverse @ left.T + torch.outer(s, s) / (s @ y)
    gradient = gaussian(1, 6, seed=2).real
    torch.testing.assert_close(memory.direction(steps_taken, gradient, lambda g: g * scales), gradient @ inverse)


def test_routes_share_one_loop_and_get_what_they_would_alone(monkeypatch):
    H = gaussian(3, 3, 1, 3, snr_db=0) * torch.tensor([1, 30, 1])[:, None, None, None]
    H[2, 1] = H[2, 0] + H[2, 1] / 10  # two users alike
    alone = [seclm.solve(each, backend="torch", history=True) for each in H]
    jobs = []
    monkeypatch.setattr("seclm_torch.solvers.loop.run", lambda *given: jobs.append(len(given[2])) or run(*given))
    together = seclm.solve(H, backend="torch", history=True)
    assert jobs == [1 + 3 + 2]
    for found, expected in zip(together, alone, strict=True):
        torch.testing.assert_close(found.beamformers, expected.beamformers)
        torch.testing.assert_close(found.history[: len(expected.history)], expected.history)
        assert found.iterations == expected.iterations


@pytest.mark.parametrize("limit", [3, 12, 300])
def test_a_history_changes_nothing_else(limit):
    H = gaussian(6, 2, 1, 3, snr_db=10)
    plain, observed = (seclm.solve(H, backend="torch", max_iterations=limit, history=each) for each in (False, True))
    for name in ("beamformers", "iterations", "status"):
        assert torch.equal(getattr(plain, name), getattr(observed, name))


def test_a_method_of_the_callers_own_may_use_autograd_even_inside_one_of_ours():
    slopes = []

    class Watching(seclm.SRM):
        def step(self, problem, state, iteration):
            with torch.enable_grad():
                V = state.V.clone().requires_grad_()
                slopes.append(torch.autograd.grad(problem.value(V).sum(), V)[0])
            return super().step(problem, state, iteration)

    H, method = gaussian(1, 2, 1, 3), Watching(max_iterations=1)
    seclm.solve(H, method=method)
    wrapped = seclm.Alternating(beamformer=method, max_iterations=1)
    seclm.solve_ris(H, gaussian(1, 2, 3, seed=1), gaussian(1, 2, 1, 2, seed=2), method=wrapped)
    assert len(slopes) == 2 and all(each.any() for each in slopes)
