"""The default method: the quasi-Newton method of `solve`, over the beamformers and the surface at once.

A step is a real vector of dV and then S, which turns each block to Q exp(i S) Q^T. So the surface is symmetric and
unitary at every step. Where a hop is zero, S is too, and the steps are those of `solve`.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..batched import as_real, select, stack
from ..inputs import Inputs
from ..solvers import quasi_newton
from ..solvers.base import State
from ..solvers.lbfgs import Memory
from ..solvers.quasi_newton import GROW, MAX_MOVE, ROUND, SHRINK, QuasiNewton, memory_pairs
from . import coupling, manifolds
from .cascade import Cascade

MAX_TURN = 0.5  # the longest step of the surface, in radians, as a root mean square over its elements


@dataclass(frozen=True)
class _Point(quasi_newton.Point):
    """Its slope is a real vector [B, D], laid out like a step."""

    Q: Tensor  # [B, G, n, n]


@dataclass(frozen=True, kw_only=True)
class Joint(QuasiNewton):
    """The settings of method "joint"."""

    max_iterations: int = 500

    name: ClassVar[str] = "joint"
    needs_surface: ClassVar[bool] = True
    collinear_starts: ClassVar[int] = 0  # the direct channels say little about the equivalent ones

    def _default_starts(self, inputs: Inputs) -> tuple[int, float]:
        """Never just one, because the surface has local optima of its own."""
        _, users, _, transmit = inputs.H.shape
        return 5 if users * inputs.streams > transmit else 2, 0.0

    def _init(self, cascade: Cascade, start: Tensor) -> State:  # type: ignore[override]
        V, Q = cascade.unpack(start)
        state: Any = super()._init(cascade.at_factor(Q), V)
        if self.max_iterations == 0:
            return replace(state, V=start)
        point, _ = _visit(cascade, state.point.V, Q, state.tau)
        return replace(state, V=start, point=point, memory=Memory.empty(point.slope, memory_pairs(len(cascade.groups))))

    def _step(self, cascade: Cascade, state: Any, iteration: int) -> State:  # type: ignore[override]
        if iteration % ROUND == 0:
            here, site = _visit(cascade, state.point.V, state.point.Q, state.tau)
            state = replace(state, point=here, inverse=coupling.build(site), round_start=here.smooth)
        here = state.point
        V, S = _propose(cascade, state, iteration)
        trial, _ = _visit(cascade, V, manifolds.turn(here.Q, S), state.tau)
        state.memory.remember(iteration, _join(V - here.V, S), here.slope - trial.slope)
        rose = trial.smooth > here.smooth
        here = select(rose, trial, here)
        step = (state.step * torch.where(rose, GROW, SHRINK)).clamp(max=1)
        state = replace(state, V=here.V, value=here.value, point=here, step=step)
        if (iteration + 1) % ROUND == 0:
            state = self._end_round(state)
        return replace(state, V=cascade.pack(state.V, here.Q))


def _propose(cascade: Cascade, state: Any, iteration: int) -> tuple[Tensor, Tensor]:
    """The next beamformers to try, within the power limits, and the step S of the surface that goes with them."""
    here = state.point
    direction = state.memory.direction(iteration, here.slope, lambda g: _join(*state.inverse(*_split(g, here))))
    move, turn = (torch.linalg.vector_norm(as_real(part), dim=1) for part in _split(direction, here))
    longest = torch.minimum(MAX_MOVE * len(cascade.groups) ** 0.5 / move, MAX_TURN * cascade.elements**0.5 / turn)
    dV, S = _split(direction * state.step.minimum(longest)[:, None], here)
    V = here.V + dV
    power = cascade.group_inner(V, V)
    return V * cascade.spread(torch.where(here.held, power, power.clamp(min=1)).rsqrt()), S


def _visit(cascade: Cascade, V: Tensor, Q: Tensor, tau: Tensor) -> tuple[_Point, coupling.Site]:
    rx, tx = cascade.turned(Q)
    problem = cascade.joined(rx, tx)
    point, at, multipliers = quasi_newton.visit(problem, V, tau)
    signals = coupling.Linearisation(rx, tx @ stack(V), cascade.group_size)
    pulled = signals.pull_back(at.received_gradient)
    point = replace(point, slope=_join(point.slope, pulled.imag))
    return _Point(**vars(point), Q=Q), coupling.Site(problem, at, multipliers, signals, pulled)


def _join(V: Tensor, S: Tensor) -> Tensor:
    return torch.cat([as_real(V), S.flatten(1)], 1)


def _split(vector: Tensor, like: _Point) -> tuple[Tensor, Tensor]:
    V, S = vector.tensor_split([2 * like.V[0].numel()], 1)
    return torch.complex(*V.view(*like.V.shape, 2).unbind(-1)), S.view(like.Q.shape)
