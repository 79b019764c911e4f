"""The default method: preconditioned L-BFGS on the power limit, with the worst leakage smoothed less and less."""

from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from .. import objective
from ..batched import as_real, per_instance, select
from ..inputs import Inputs
from ..problem import Problem
from . import preconditioner
from .base import OPTIONS, Solver, State
from .lbfgs import Memory

ROUND = 5  # steps between updates of the temperature and the preconditioner, and tests for convergence
PAIRS = 6
FIRST_TAU = 0.3  # nat
COOLING = 0.3
SHRINK, GROW = 0.3, 2.0
AT_LIMIT = 0.9999


@dataclass(frozen=True)
class _Point:
    V: Tensor
    value: Tensor
    smooth: Tensor
    gap: Tensor
    multipliers: Tensor
    held: Tensor
    slope: Tensor


@dataclass(frozen=True, kw_only=True)
class _State(State):
    point: _Point
    tau: Tensor
    floor: Tensor
    step: Tensor
    memory: Memory
    inverse: preconditioner.Preconditioner
    round_start: Tensor


@dataclass(frozen=True, kw_only=True)
class QuasiNewton(Solver):
    """Preconditioned L-BFGS."""

    max_iterations: int = 200
    tolerance: float = 1e-4

    name: ClassVar[str] = "quasi-newton"
    options: ClassVar[frozenset[str]] = OPTIONS
    check_every: ClassVar[int] = ROUND

    def _default_starts(self, inputs: Inputs) -> int:
        _, users, _, transmit = inputs.H.shape
        return 4 if users * inputs.streams > transmit else 1

    def _init(self, problem: Problem, V: Tensor) -> _State:
        value = objective.value(problem, V)
        full = problem.full_power(V)
        rate = objective.value(replace(problem, leakage_weight=0.0), full) / problem.weights.sum(1)
        tau = FIRST_TAU * rate.clamp(1e-12, 1)
        point, at = _visit(problem, full, tau)
        return _State(
            V=V,
            value=value,
            converged=torch.zeros_like(value, dtype=torch.bool),
            point=point,
            tau=tau,
            floor=1e-2 * rate,
            step=torch.ones_like(value),
            memory=Memory.empty(as_real(V), PAIRS),
            inverse=preconditioner.build(problem, at, point.multipliers),
            round_start=point.smooth,
        )

    def _step(self, problem: Problem, state: _State, iteration: int) -> _State:
        if iteration and iteration % ROUND == 0:
            point, at = _visit(problem, state.point.V, state.tau)
            inverse = preconditioner.build(problem, at, point.multipliers)
            state = replace(state, point=point, inverse=inverse, round_start=point.smooth)
        here = state.point

        def shaped(vector: Tensor) -> Tensor:
            return torch.view_as_complex(vector.view(*here.V.shape, 2))

        direction = state.memory.direction(iteration, as_real(here.slope), lambda g: as_real(state.inverse(shaped(g))))
        V = here.V + shaped(direction * state.step[:, None])
        power = problem.group_inner(V, V)
        V = V * problem.spread(torch.where(here.held, power, power.clamp(min=1)).clamp(min=1e-30).rsqrt())
        trial, _ = _visit(problem, V, state.tau)
        better = trial.smooth > here.smooth
        state.memory.remember(iteration, as_real(trial.V - here.V), as_real(here.slope - trial.slope))
        point = select(better, trial, here)
        step = torch.where(better, (state.step * GROW).clamp(max=1), state.step * SHRINK)
        state = replace(state, V=point.V, value=point.value, point=point, step=step)
        if (iteration + 1) % ROUND:
            return state
        gain = point.smooth - state.round_start
        allowed = self.tolerance * point.value.abs().maximum(state.floor)
        converged = (gain + point.gap <= allowed) & ((gain > 0) | (step < 1e-4))
        tau = torch.where(point.gap > 0.1 * gain, state.tau * COOLING, state.tau)
        return replace(
            state,
            converged=converged,
            tau=tau.clamp(min=1e-15),
            V=point.V * per_instance(point.value >= 0, V),
            value=point.value.clamp(min=0),
        )


def _visit(problem: Problem, V: Tensor, tau: Tensor) -> tuple[_Point, objective.Evaluation]:
    at = objective.evaluate(problem, V, tau)
    gradient = at.gradient(problem)
    push = problem.group_inner(V, gradient)
    full = problem.group_inner(V, V) > AT_LIMIT
    push_at_limit = torch.where(full, push, -torch.inf)
    held = full & (push_at_limit >= push_at_limit.amax(1, keepdim=True).clamp(max=0))
    multipliers = push * held
    slope = gradient - problem.spread(multipliers) * V
    return _Point(V, at.value, at.smooth, at.smoothing_gap(problem), multipliers, held, slope), at
