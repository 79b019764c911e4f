"""The default method: one preconditioned L-BFGS over the beamformers and the symmetric unitary surface."""

from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from .. import objective
from ..batched import as_real, per_instance, select
from ..inputs import Inputs
from ..solvers.base import OPTIONS, Solver, State
from ..solvers.lbfgs import Memory
from ..solvers.quasi_newton import QuasiNewton
from ..solvers.update import stack
from . import coupling, manifolds
from .cascade import Cascade

ROUND = 5
PAIRS = 8
FIRST_TAU = 0.3
COOLING = 0.3
SHRINK, GROW = 0.3, 2.0
AT_LIMIT = 0.9999
GAP = 0.1


@dataclass(frozen=True)
class _Point:
    V: Tensor
    Q: Tensor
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
    inverse: coupling.Coupling | None
    round_start: Tensor


@dataclass(frozen=True, kw_only=True)
class Joint(Solver):
    max_iterations: int = 400
    tolerance: float = 1e-4

    name: ClassVar[str] = "joint"
    options: ClassVar[frozenset[str]] = OPTIONS
    check_every: ClassVar[int] = ROUND

    def _default_starts(self, inputs: Inputs) -> int:
        return QuasiNewton()._default_starts(inputs)

    def _init(self, cascade, start):
        V, Q = cascade.unpack(start)
        problem = cascade.at_factor(Q)
        value = objective.value(problem, V)
        full = problem.full_power(V)
        rate = objective.value(replace(problem, leakage_weight=0.0), full) / problem.weights.sum(1)
        tau = FIRST_TAU * rate.clamp(1e-12, 1)
        point = _visit(cascade, full, Q, tau)[0]
        return _State(
            V=start,
            value=value,
            converged=torch.zeros_like(value, dtype=torch.bool),
            point=point,
            tau=tau,
            floor=1e-2 * rate,
            step=torch.ones_like(value),
            memory=Memory.empty(point.slope, PAIRS),
            inverse=None,
            round_start=point.smooth,
        )

    def _step(self, cascade, state, iteration):
        if iteration % ROUND == 0:
            point, problem, at, signals = _visit(cascade, state.point.V, state.point.Q, state.tau)
            inverse = coupling.build(problem, at, point.multipliers, signals, cascade.group_size)
            state = replace(state, point=point, inverse=inverse, round_start=point.smooth)
        here = state.point

        def shaped(vector):
            V, S = vector.tensor_split([2 * here.V[0].numel()], 1)
            return torch.view_as_complex(V.reshape(*here.V.shape, 2).clone()), S.view(here.Q.shape)

        direction = state.memory.direction(iteration, here.slope, lambda g: _flat(*state.inverse(*shaped(g))))
        dV, S = shaped(direction * state.step[:, None])
        V = here.V + dV
        power = cascade.group_inner(V, V)
        V = V * cascade.spread(torch.where(here.held, power, power.clamp(min=1)).clamp(min=1e-30).rsqrt())
        trial = _visit(cascade, V, manifolds.turn(here.Q, S), state.tau)[0]
        better = trial.smooth > here.smooth
        state.memory.remember(iteration, _flat(V - here.V, S), here.slope - trial.slope)
        point = select(better, trial, here)
        step = torch.where(better, (state.step * GROW).clamp(max=1), state.step * SHRINK)
        state = replace(
            state,
            V=cascade.pack(point.V * per_instance(point.value >= 0, V), point.Q),
            value=point.value.clamp(min=0),
            point=point,
            step=step,
        )
        if (iteration + 1) % ROUND:
            return state
        gain = point.smooth - state.round_start
        allowed = self.tolerance * point.value.abs().maximum(state.floor)
        converged = (gain + point.gap <= allowed) & ((gain > 0) | (step < 1e-4))
        tau = torch.where(point.gap > GAP * gain, state.tau * COOLING, state.tau)
        return replace(state, converged=converged, tau=tau.clamp(min=1e-15))


def _flat(V, S):
    return torch.cat([as_real(V), S.flatten(1)], 1)


def _visit(cascade, V, Q, tau):
    rx, tx = cascade.turned(Q)
    problem = cascade.joined(rx, tx)
    at = objective.evaluate(problem, V, tau)
    gradient = at.gradient(problem)
    push = problem.group_inner(V, gradient)
    full = problem.group_inner(V, V) > AT_LIMIT
    push_at_limit = torch.where(full, push, -torch.inf)
    held = full & (push_at_limit >= push_at_limit.amax(1, keepdim=True).clamp(max=0))
    multipliers = push * held
    signals = coupling.Linearisation(rx, tx @ stack(V))
    slope = _flat(
        gradient - problem.spread(multipliers) * V, signals.pull_back(at.received_gradient, cascade.group_size).imag
    )
    return _Point(V, Q, at.value, at.smooth, at.smoothing_gap(problem), multipliers, held, slope), problem, at, signals
