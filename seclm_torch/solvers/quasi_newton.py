"""The default method: preconditioned L-BFGS on the power limit, with the worst leakage smoothed less and less.

`backends/fused/ascent.py` is the same method for the fused back end, and reads its constants from here.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.duals import Duals, Smoothing
from ..model.options import BOTH_LIMITS, FAIRNESS, THREATS
from ..model.power import MANY_POOLS
from ..model.problem import Problem
from ..model.utility import Utility
from ..support.tensors import inner, select
from .geometry import BeamGeometry, Geometry, Iterate
from .lbfgs import Memory
from .preconditioner import uses_row_space
from .protocol import ProblemT, Solver, State, or_silence

ROUND = 5  # steps between updates of the temperature and the preconditioner, and tests for convergence
LINEAR_TAU = 0.06  # nat, the most for a linear utility. The multipliers of the others need a warmer start
FIRST_TAU, LAST_TAU = 0.3, 1e-15  # nat; the first is lower where the mean rate is under 1 nat
COOLING = 0.2  # the temperature's factor, applied when ...
COOLING_GAP = 0.3  # ... the smoothing costs more than this share of what a round gained
SHRINK, GROW = 0.3, 2.0  # the step size's factors after a failure and a success
RESOLUTION = 256  # in eps. Duals need finer steps than values resolve, so below it the slopes judge a step
LEVELLINGS, LEVEL_COOLING = 3, 0.5  # per round, for max-min, whose shares need time at each temperature
IDLE_ROUNDS, NEARLY = 3, 5.0  # it also stops after so many rounds without a record, each within so many tolerances
UNSETTLED_SHARE = 0.25  # of the duals' bound, which is loose
SMALL_OBJECTIVE = 0.01  # the tolerance is relative to at least this share of the start's mean rate


def first_temperature(first_tau: float, utility: Utility) -> float:
    return min(first_tau, LINEAR_TAU) if utility.is_linear else first_tau


def memory_pairs(pools: int, fairness: str) -> int:
    """The preconditioner knows nothing of a few per-AP limits or a soft minimum, so L-BFGS needs more pairs."""
    return 8 if 1 < pools <= MANY_POOLS or fairness == "max-min" else 3


@dataclass(frozen=True, kw_only=True)
class _State(State):
    here: Iterate
    inverse: Any  # the geometry's preconditioner
    round_start: Tensor  # [B] the smoothed objective when the round began
    tau: Tensor
    duals: Duals | None
    record: Tensor  # [B] the best value at the end of a round
    idle: Tensor  # [B] rounds since it rose
    step_size: Tensor
    was_settled: Tensor  # [B] whether the round before met the tolerance
    start_rate: Tensor
    memory: Memory


@dataclass(frozen=True, kw_only=True)
class SmoothedAscent(Solver[ProblemT, Any]):
    """The method in any geometry."""

    geometry: ClassVar[Geometry[Any]]
    options: ClassVar[frozenset[str]] = frozenset(
        {"ap_power", BOTH_LIMITS, "weights", "streams", "eavesdroppers", "leakage_weight", *THREATS, *FAIRNESS}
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
        intended, leakage = plain.rates(full)
        rate, duals = plain.utility.mean(lambda k: intended[k]), None
        if not plain.utility.is_linear:
            duals = Smoothing(plain.utility, plain.duals or Duals.first(plain.utility)).advanced(
                intended, leakage, plain.streams
            )
        warmest = first_temperature(self.first_tau, plain.utility)
        tau = (warmest * rate).clamp(LAST_TAU, warmest)
        here, site = self.geometry.examine(problem, self.geometry.with_beamformers(problem, V, full), tau, duals)
        return _State(
            V=V,
            value=value,
            converged=converged,
            here=here,
            inverse=self.geometry.factorise(site),
            round_start=here.smooth,
            tau=tau,
            duals=duals,
            record=value,
            idle=torch.zeros_like(value),
            step_size=torch.ones_like(value),
            was_settled=converged,
            start_rate=rate,
            memory=Memory.empty(here.slope, memory_pairs(len(plain.limits), plain.utility.fairness)),
        )

    def step(self, problem: ProblemT, state: _State, iteration: int) -> _State:
        geometry = self.geometry
        if iteration and iteration % ROUND == 0:
            if state.duals is not None:
                plain, beams = geometry.beamforming(problem, state.here.position)
                state = replace(
                    state, duals=Smoothing(plain.utility, state.duals).advanced(*plain.rates(beams), plain.streams)
                )
            here, site = geometry.examine(problem, state.here.position, state.tau, state.duals)
            state = replace(state, here=here, inverse=geometry.factorise(site), round_start=here.smooth)
        here = state.here
        precondition = partial(geometry.precondition, problem, state.inverse, here)
        direction = state.memory.direction(iteration, here.slope, precondition)
        position, taken = geometry.move(problem, here, direction, state.step_size)
        trial, _ = geometry.examine(problem, position, state.tau, state.duals)
        state.memory.remember(iteration, taken, here.slope - trial.slope)
        better = trial.smooth > here.smooth
        if state.duals is not None:
            unresolved = (trial.smooth - here.smooth).abs() <= RESOLUTION * torch.finfo(
                taken.dtype
            ).eps * here.smooth.abs()
            better = torch.where(unresolved, inner(taken, here.slope + trial.slope) > 0, better)
        here = select(better, trial, here)
        step_size = torch.where(better, (state.step_size * GROW).clamp(max=1), state.step_size * SHRINK)
        state = replace(state, V=here.position, value=here.value, here=here, step_size=step_size)
        return state if (iteration + 1) % ROUND else self._end_round(problem, state)

    def _end_round(self, problem: ProblemT, state: _State) -> _State:
        here = state.here
        gain = here.smooth - state.round_start
        plain, beams = self.geometry.beamforming(problem, here.position)
        value, scale, gap = here.value, here.value, here.gap
        if state.duals is not None and here.unsettled is not None:
            if plain.utility.levels:
                levelled = _levelled(plain, beams, here.held, state.duals)
                beams, value = select((better := plain.value(levelled)) > value, (levelled, better), (beams, value))
            scale, gap = here.smooth, gap + UNSETTLED_SHARE * (here.unsettled - (value - here.value)).abs()
        beams, value = or_silence(plain.utility, beams, value)
        allowed = self.tolerance * scale.abs().maximum(SMALL_OBJECTIVE * state.start_rate)
        settled, cooling = gain + gap <= allowed, COOLING
        # A round that ends on a shortened step may have gained little for that reason, so it needs a second.
        converged = settled & ((state.step_size >= 1) | state.was_settled)
        if plain.utility.levels:
            rose = (value > state.record + allowed) | (gain + here.gap > NEARLY * allowed)
            state = replace(state, record=state.record.maximum(value), idle=torch.where(rose, 0, state.idle + 1))
            converged, cooling = converged | (state.idle >= IDLE_ROUNDS), LEVEL_COOLING
        return replace(
            state,
            converged=converged,
            was_settled=settled,
            step_size=torch.where(gain > 0, 1, state.step_size),  # the next preconditioner deserves a full step
            tau=torch.where(here.gap > COOLING_GAP * gain, (state.tau * cooling).clamp(min=LAST_TAU), state.tau),
            V=self.geometry.with_beamformers(problem, here.position, beams),
            value=value,
        )


def _levelled(problem: Problem, V: Tensor, held: Tensor, duals: Duals) -> Tensor:
    for _ in range(LEVELLINGS):
        factors = Smoothing(problem.utility, duals).levelling(*problem.rates(V), problem.streams)
        V = problem.limits.project(
            V * pad(factors, (0, problem.senders - problem.users), value=1)[..., None, None], held
        )
    return V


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
