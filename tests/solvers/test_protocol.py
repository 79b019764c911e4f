"""Solvers that users write, from nothing or from one of ours."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests import referee
from tests.channel_samples import gaussian, power
from tests.manual_pages import blocks_of, text_of

H = gaussian(6, 4, 2, 8, snr_db=5)


@pytest.fixture
def ascent():
    """The example in the docs."""
    names = {"seclm": seclm, "torch": torch}
    (example,) = (block for block in blocks_of(text_of("docs/how-to/own-method.md")) if "class " in block.code)
    exec(example.code, names)
    return names["GradientAscent"]


def test_a_users_solver_gets_units_starts_history_and_a_name(ascent):
    solution = seclm.solve(H * 1e-4, 4.0, 4e-8, method=ascent(), starts=2, history=True)
    assert (solution.method, solution.backend) == ("gradient ascent", "torch")
    assert power(solution.beamformers).max() <= 4
    np.testing.assert_allclose(solution.objective, referee.secrecy_sum(H * 1e-4, solution.beamformers, 4e-8))
    np.testing.assert_allclose(solution.history[:, -1], solution.objective)
    assert solution.objective.mean() > 0.95 * seclm.solve(H).objective.mean()


def test_it_is_refused_what_it_does_not_declare(ascent):
    with pytest.raises(seclm.InputError, match="'gradient ascent' doesn't support ap_power"):
        seclm.solve(H, method=ascent(), ap_power=[1, 1])


@dataclass(frozen=True, kw_only=True)
class Stuck(seclm.QuasiNewton):
    def step(self, problem, state, iteration):
        return replace(state, converged=torch.ones_like(state.converged))


@dataclass(frozen=True, kw_only=True)
class Brief(seclm.QuasiNewton):
    max_iterations: int = 3


def test_a_subclass_that_overrides_a_step_runs_it():
    solution = seclm.solve(H.repeat(400, 1, 1, 1), method=Stuck(), starts=1)
    assert solution.backend == "torch" and (solution.iterations == 1).all()
    with pytest.raises(seclm.InputError, match="Stuck, which overrides step"):
        seclm.solve(H, method=Stuck(), backend="fused")


def test_a_subclass_that_changes_only_settings_is_still_fused():
    assert (seclm.solve(H, method=Brief(), backend="fused").iterations == 3).all()


@pytest.mark.filterwarnings("ignore:Dynamo detected a call")
@pytest.mark.parametrize("iteration", [4, 5])  # a round's last step and its first
def test_a_step_of_the_default_method_compiles_to_one_graph(iteration):
    problem, solver = seclm.Problem.plain(gaussian(4, 3, 2, 6)), seclm.QuasiNewton()
    compiled = torch.compile(solver.step, fullgraph=True, backend="eager", dynamic=False)
    with torch.no_grad():
        V = problem.feasible(problem.H.mH.resolve_conj().contiguous())
        states = [step(problem, solver.init(problem, V), iteration) for step in (compiled, solver.step)]
    torch.testing.assert_close(states[0].V, states[1].V)
    assert (states[0].value > problem.value(V)).any()
