"""The users' rates as a function of the surface alone, where nulling is nearly free and the APs' power has prices.

They are those of the dual uplink: with F the channel scaled by the uplink powers and over the roots of the prices, and
E = (I + F F^H)^-1, user k gets -logdet E_kk. Only Gram matrices enter, so a step's cost doesn't depend on the APs.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor

from .. import tuning
from ..model.cascade import Cascade
from ..solvers.lbfgs import Memory
from ..solvers.protocol import Solver, State
from ..support import blocks
from ..support.decompositions import solve_definite
from ..support.tensors import select
from . import manifolds
from .coupling import compliance_of


@dataclass(frozen=True)
class Point:
    Q: Tensor  # [B, G, n, n]
    value: Tensor  # [B] nat, in double
    pulled: Tensor  # [B, G, n, n] as in `coupling.Linearisation.pull_back`
    errors: Tensor  # [B, K] each user's mean square error

    @property
    def slope(self) -> Tensor:
        return self.pulled.imag.flatten(1)


@dataclass(frozen=True)
class PricedRates:
    """For F = direct + rx^T Theta tx."""

    gram: Tensor  # [B, P, P] direct direct^H
    crossed: Tensor  # [B, P, R] direct tx^H
    spread: Tensor  # [B, R, R] tx tx^H
    rx: Tensor  # [B, R, P]
    weights: Tensor  # [B, K]
    antennas: int  # of a receiver

    @classmethod
    def of(cls, cascade: Cascade, prices: Tensor, powers: Tensor) -> "PricedRates":
        """At the limits' `prices` [B, C] and the users' uplink `powers` [B, K], each 1 in all. Outsiders are nulled."""
        problem, (rx, tx) = cascade.direct, cascade.split(cascade.hops)
        antennas, outsiders = problem.H.shape[2], problem.H.shape[1] - problem.users
        vigilance = problem.utility.leakage_weight * powers.mean(1, keepdim=True).expand(-1, outsiders)
        rows = (torch.cat([powers, vigilance], 1) / antennas).sqrt().repeat_interleave(antennas, 1)[..., None]
        columns = problem.scaling(problem.limits.per_group(prices))[:, 0].mT
        direct, tx = problem.H.flatten(1, 2) * rows * columns, tx * columns
        return cls(direct @ direct.mH, direct @ tx.mH, tx @ tx.mH, rx * rows.mT, problem.utility.weights, antennas)

    def at(self, Q: Tensor) -> Point:
        turned = blocks.multiply(Q.mT, self.rx)
        reflecting = blocks.multiply(Q, turned).mT  # rx^T Theta
        at_elements = torch.baddbmm(self.crossed, reflecting, self.spread)  # F tx^H
        gram = (self.gram + reflecting @ self.crossed.mH + at_elements @ reflecting.mH).to(torch.complex128)
        gram.diagonal(dim1=1, dim2=2).add_(1)
        E = solve_definite(gram, blocks.identity(gram))
        users, size = self.weights.shape[1], self.antennas
        rows = E[:, : users * size].unflatten(1, (users, size))
        own = rows[..., : users * size].unflatten(3, (users, size)).diagonal(dim1=1, dim2=3).movedim(-1, 1)
        factor = torch.linalg.cholesky_ex(own).L
        value = -2 * (self.weights * factor.diagonal(dim1=2, dim2=3).real.log().sum(2)).sum(1)
        weighted = torch.linalg.solve_triangular(factor, rows, upper=False) * self.weights.sqrt()[..., None, None]
        gradient = (weighted.flatten(1, 2).mH @ weighted.flatten(1, 2)).to(Q.dtype) @ at_elements
        pulled = blocks.symmetric_part(blocks.outer(blocks.multiply(Q.mT, gradient.mH), turned, Q.shape[2]))
        return Point(Q, value, pulled.conj_physical(), own.diagonal(dim1=2, dim2=3).real.mean(2).to(self.weights.dtype))


@dataclass(frozen=True, kw_only=True)
class _State(State):
    """`V` is the factor Q."""

    here: Point
    compliance: Tensor  # [B, R n]
    step_size: Tensor
    round_start: Tensor
    memory: Memory


@dataclass(frozen=True, kw_only=True)
class SurfaceAscent(Solver[PricedRates, _State]):
    """L-BFGS on `PricedRates`. It stops when a round of steps gains less than `tolerance` of the value."""

    check_every: ClassVar[int] = tuning.ROUND

    def init(self, rates: PricedRates, Q: Tensor) -> _State:
        here = rates.at(Q)
        return _State(
            V=Q,
            value=here.value,
            converged=torch.zeros_like(here.value, dtype=torch.bool),
            here=here,
            compliance=compliance_of(here.pulled).flatten(1),
            step_size=torch.ones_like(here.slope[:, 0]),
            round_start=here.value,
            memory=Memory.empty(here.slope, tuning.MANY_PAIRS),
        )

    def step(self, rates: PricedRates, state: _State, iteration: int) -> _State:
        here = state.here
        direction = state.memory.direction(iteration, here.slope, state.compliance.mul)
        longest = tuning.LONGEST_TURN * rates.rx.shape[1] ** 0.5 / torch.linalg.vector_norm(direction, dim=1)
        step = direction * state.step_size.minimum(longest)[:, None]
        trial = rates.at(manifolds.turn(here.Q, step.view(here.Q.shape)))
        state.memory.remember(iteration, step, here.slope - trial.slope)
        better = trial.value > here.value
        here = select(better, trial, here)
        size = torch.where(better, (state.step_size * tuning.GROW).clamp(max=1), state.step_size * tuning.SHRINK)
        state = replace(state, V=here.Q, value=here.value, here=here, step_size=size)
        if (iteration + 1) % tuning.ROUND:
            return state
        converged = here.value - state.round_start <= self.tolerance * here.value
        return replace(
            state, converged=converged, round_start=here.value, compliance=compliance_of(here.pulled).flatten(1)
        )
