"""The default method: preconditioned L-BFGS on the power limit, with the worst leakage smoothed less and less.

`backends/fused/ascent.py` is the same method for the fused back end, and reads its constants from here.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..model.options import BOTH_LIMITS, THREATS
from ..model.power import MANY_POOLS
from ..model.problem import Problem
from ..support.tensors import select
from .geometry import BeamGeometry, Geometry, Iterate
from .lbfgs import Memory
from .preconditioner import uses_row_space
from .protocol import ProblemT, Solver, State, or_silence

ROUND = 5  # steps between updates of the temperature and the preconditioner, and tests for convergence
FIRST_TAU, LAST_TAU = 0.3, 1e-15  # nat; the first is lower where the mean rate is under 1 nat
COOLING = 0.2  # the temperature's factor, applied when ...
COOLING_GAP = 0.3  # ... the smoothing costs more than this share of what a round gained
SHRINK, GROW = 0.3, 2.0  # the step size's factors after a failure and a success
SMALL_OBJECTIVE = 0.01  # the tolerance is relative to at least this share of the start's mean rate


def memory_pairs(pools: int) -> int:
    """The preconditioner knows nothing of per-AP limits, so L-BFGS needs more pairs to learn a few."""
    return 8 if 1 < pools <= MANY_POOLS else 3


@dataclass(frozen=True, kw_only=True)
class _State(State):
    here: Iterate
    inverse: Any  # the geometry's preconditioner
    round_start: Tensor  # [B] the smoothed objective when the round began
    tau: Tensor
    step_size: Tensor
    was_settled: Tensor  # [B] whether the round before met the tolerance
    start_rate: Tensor
    memory: Memory


@dataclass(frozen=True, kw_only=True)
class SmoothedAscent(Solver[ProblemT, Any]):
    """The method in any geometry."""

    geometry: ClassVar[Geometry[Any]]
    options: ClassVar[frozenset[str]] = frozenset(
        {"ap_power", BOTH_LIMITS, "weights", "streams", "eavesdroppers", "leakage_weight", *THREATS}
    )
    first_tau: ClassVar[float] = FIRST_TAU
    searches: ClassVar[bool] = True
    check_every: ClassVar[int] = ROUND

    @property
    def _reduces(self) -> bool:
        return True

    def _working_entries(self, slots: int, rows: int, dimensions: int) -> int:
        factored = rows if uses_row_space(rows, dimensions) else dimensions
        return 12 * slots + 48 * rows * dimensions + 8 * factored**2

    def init(self, problem: ProblemT, V: Tensor) -> State:
        plain, beams = self.geometry.beamforming(problem, V)
        value, full = plain.value(beams), plain.limits.full_power(beams)
        converged = torch.zeros_like(value, dtype=torch.bool)
        if self.max_iterations == 0:  # the problem is then not reduced, and an N x N preconditioner may be vast
            return State(V=V, value=value, converged=converged)
        rate = plain.utility.mean_rate(plain.rates(full)[0])
        tau = (self.first_tau * rate).clamp(LAST_TAU, self.first_tau)
        here, site = self.geometry.examine(problem, self.geometry.with_beamformers(problem, V, full), tau)
        return _State(
            V=V,
            value=value,
            converged=converged,
            here=here,
            inverse=self.geometry.factorise(site),
            round_start=here.smooth,
            tau=tau,
            step_size=torch.ones_like(value),
            was_settled=converged,
            start_rate=rate,
            memory=Memory.empty(here.slope, memory_pairs(len(plain.limits))),
        )

    def step(self, problem: ProblemT, state: _State, iteration: int) -> _State:
        geometry = self.geometry
        if iteration and iteration % ROUND == 0:
            here, site = geometry.examine(problem, state.here.position, state.tau)
            state = replace(state, here=here, inverse=geometry.factorise(site), round_start=here.smooth)
        here = state.here
        precondition = partial(geometry.precondition, problem, state.inverse, here)
        direction = state.memory.direction(iteration, here.slope, precondition)
        position, taken = geometry.move(problem, here, direction, state.step_size)
        trial, _ = geometry.examine(problem, position, state.tau)
        state.memory.remember(iteration, taken, here.slope - trial.slope)
        better = trial.smooth > here.smooth
        here = select(better, trial, here)
        step_size = torch.where(better, (state.step_size * GROW).clamp(max=1), state.step_size * SHRINK)
        state = replace(state, V=here.position, value=here.value, here=here, step_size=step_size)
        return state if (iteration + 1) % ROUND else self._end_round(problem, state)

    def _end_round(self, problem: ProblemT, state: _State) -> _State:
        here = state.here
        gain = here.smooth - state.round_start
        allowed = self.tolerance * here.value.abs().maximum(SMALL_OBJECTIVE * state.start_rate)
        plain, beams = self.geometry.beamforming(problem, here.position)
        beams, value = or_silence(plain.utility, beams, here.value)
        settled = gain + here.gap <= allowed
        return replace(
            state,
            # A round that ends on a shortened step may have gained little for that reason, so it needs a second.
            converged=settled & ((state.step_size >= 1) | state.was_settled),
            was_settled=settled,
            step_size=torch.where(gain > 0, 1, state.step_size),  # the next preconditioner deserves a full step
            tau=torch.where(here.gap > COOLING_GAP * gain, (state.tau * COOLING).clamp(min=LAST_TAU), state.tau),
            V=self.geometry.with_beamformers(problem, here.position, beams),
            value=value,
        )


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(SmoothedAscent[Problem]):
    """Preconditioned L-BFGS on the smoothed objective, with one evaluation per iteration.

    Attributes:
        max_iterations: the limit per start.
        tolerance: stop when the gain of five iterations plus the cost of the smoothing is below this share of the
            objective.
    """

    max_iterations: int = 300
    tolerance: float = 1e-4

    name: ClassVar[str] = "quasi-newton"
    geometry: ClassVar[Geometry[Problem]] = BeamGeometry()
    options: ClassVar[frozenset[str]] = SmoothedAscent.options | {"serving", "uncertainty"}
    folds: ClassVar[bool] = True
