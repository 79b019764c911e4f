"""The default method: preconditioned L-BFGS on the power limit, with the worst leakage smoothed less and less.

`fused/ascent.py` is the same method for the fused back end, and reads its constants from here.
`ris/joint.py` extends it with a surface.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from .. import objective
from ..batched import as_real, select
from ..inputs import Inputs
from ..problem import Problem
from . import preconditioner
from .base import OPTIONS, Solver, State, or_silence
from .lbfgs import Memory

ROUND = 5  # steps between updates of the temperature and the preconditioner, and tests for convergence
FIRST_TAU, LAST_TAU = 0.3, 1e-15  # nat; the first is lower where the mean rate is under 1 nat
COOLING = 0.2  # the temperature's factor, applied when ...
COOLING_GAP = 0.3  # ... the smoothing costs more than this share of what a round gained
SHRINK, GROW = 0.3, 2.0  # the step size's factors after a failure and a success
MAX_MOVE = 0.4  # the longest step, relative to beamformers at full power
AT_LIMIT = 0.9999  # the power from which a group counts as at its limit
SMALL_OBJECTIVE = 0.01  # the tolerance is relative to at least this share of the start's mean rate


def memory_pairs(groups: int) -> int:
    """The preconditioner knows nothing of per-AP limits, so L-BFGS needs more pairs to learn them."""
    return 3 if groups == 1 else 8


@dataclass(frozen=True)
class Point:
    V: Tensor  # [B, K, N, d]
    value: Tensor  # [B] exact
    smooth: Tensor  # [B]
    gap: Tensor  # [B] see Evaluation.gap
    held: Tensor  # [B, L] the groups that stay at their limit
    slope: Tensor  # [B, K, N, d] the gradient along those limits


@dataclass(frozen=True, kw_only=True)
class _State(State):
    point: Point
    inverse: preconditioner.Preconditioner
    round_start: Tensor  # [B] the smoothed objective when the round began
    tau: Tensor
    step: Tensor
    was_settled: Tensor  # [B] whether the round before met the tolerance
    start_rate: Tensor
    memory: Memory


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(Solver):
    """Preconditioned L-BFGS on the smoothed objective, with one evaluation per iteration.

    Attributes:
        max_iterations: the limit per start.
        tolerance: stop when the gain of five iterations plus the cost of the smoothing is below this share of the
            objective.
    """

    max_iterations: int = 300
    tolerance: float = 1e-4

    name: ClassVar[str] = "quasi-newton"
    options: ClassVar[frozenset[str]] = OPTIONS
    collinear_starts: ClassVar[int] = 16
    check_every: ClassVar[int] = ROUND

    def _default_starts(self, inputs: Inputs) -> tuple[int, float]:
        """Which streams to serve is a discrete choice. It matters once antennas, rather than power, are scarce."""
        _, users, _, transmit = inputs.H.shape
        outside = 0 if inputs.eavesdroppers is None else inputs.eavesdroppers.shape[1] * inputs.eavesdroppers.shape[2]
        load = (users * inputs.streams + outside) / transmit
        if inputs.receiver_shape[0] == 1 or users * inputs.streams == 1 or load <= 0.75:
            return 1, 0.0
        return (8, 10**0.3) if load > 1 else (4, 10**1.8)

    def _init(self, problem: Problem, V: Tensor) -> State:
        value, full = objective.value(problem, V), problem.full_power(V)
        converged = torch.zeros_like(value, dtype=torch.bool)
        if self.max_iterations == 0:  # the problem is then not reduced, and an N x N preconditioner may be vast
            return State(V=V, value=value, converged=converged)
        rate = objective.value(replace(problem, leakage_weight=0.0), full) / problem.weights.sum(1)
        tau = (FIRST_TAU * rate).clamp(LAST_TAU, FIRST_TAU)
        point, inverse = _begin_round(problem, full, tau)
        return _State(
            V=V,
            value=value,
            converged=converged,
            point=point,
            inverse=inverse,
            round_start=point.smooth,
            tau=tau,
            step=torch.ones_like(value),
            was_settled=converged,
            start_rate=rate,
            memory=Memory.empty(as_real(V), memory_pairs(len(problem.groups))),
        )

    def _step(self, problem: Problem, state: _State, iteration: int) -> _State:
        if iteration and iteration % ROUND == 0:
            point, inverse = _begin_round(problem, state.point.V, state.tau)
            state = replace(state, point=point, inverse=inverse, round_start=point.smooth)
        here = state.point
        trial, _, _ = visit(problem, _propose(problem, state, iteration), state.tau)
        state.memory.remember(iteration, as_real(trial.V - here.V), as_real(here.slope - trial.slope))
        better = trial.smooth > here.smooth
        point = select(better, trial, here)
        step = torch.where(better, (state.step * GROW).clamp(max=1), state.step * SHRINK)
        state = replace(state, V=point.V, value=point.value, point=point, step=step)
        return state if (iteration + 1) % ROUND else self._end_round(state)

    def _end_round(self, state: _State) -> _State:
        point = state.point
        gain = point.smooth - state.round_start
        allowed = self.tolerance * point.value.abs().maximum(SMALL_OBJECTIVE * state.start_rate)
        V, value = or_silence(point.V, point.value)
        settled = gain + point.gap <= allowed
        return replace(
            state,
            # A round that ends on a shortened step may have gained little for that reason, so it needs a second.
            converged=settled & ((state.step >= 1) | state.was_settled),
            was_settled=settled,
            step=torch.where(gain > 0, 1, state.step),  # the next preconditioner deserves a full step
            tau=torch.where(point.gap > COOLING_GAP * gain, (state.tau * COOLING).clamp(min=LAST_TAU), state.tau),
            V=V,
            value=value,
        )


def _begin_round(problem: Problem, V: Tensor, tau: Tensor) -> tuple[Point, preconditioner.Preconditioner]:
    point, at, multipliers = visit(problem, V, tau)
    return point, preconditioner.build(problem, at, multipliers)


def _propose(problem: Problem, state: _State, iteration: int) -> Tensor:
    """The next point to try: a quasi-Newton step, brought back to the power limits."""
    here = state.point

    def shaped(vector: Tensor) -> Tensor:
        return torch.view_as_complex(vector.view(*here.V.shape, 2))

    direction = state.memory.direction(iteration, as_real(here.slope), lambda g: as_real(state.inverse(shaped(g))))
    longest = MAX_MOVE * len(problem.groups) ** 0.5 / torch.linalg.vector_norm(direction, dim=1)
    V = shaped(torch.addcmul(as_real(here.V), direction, state.step.minimum(longest)[:, None]))
    power = problem.group_inner(V, V)
    if len(problem.groups) > 1:
        power = torch.where(here.held, power, power.clamp(min=1))
    return V * problem.spread(power.rsqrt())


def visit(problem: Problem, V: Tensor, tau: Tensor) -> tuple[Point, objective.Evaluation, Tensor]:
    """The point V, its evaluation and its power multipliers [B, L].

    A group at its limit is held there while the gradient pushes outward. One group is always held: otherwise a
    start that leaks too much would shrink to zero, which is stationary, rather than turn.
    """
    at = objective.evaluate(problem, V, tau)
    gradient = at.gradient(problem)
    push = problem.group_inner(V, gradient)
    held = problem.group_inner(V, V) > AT_LIMIT
    if len(problem.groups) > 1:
        held &= push >= torch.where(held, push, -torch.inf).amax(1, keepdim=True).clamp(max=0)
    multipliers = push * held
    slope = torch.addcmul(gradient, problem.spread(multipliers), V, value=-1)
    return Point(V, at.value, at.smooth, at.gap, held, slope), at, multipliers
