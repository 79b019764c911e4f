"""The beamformer update (Q + mu I) V = C for any multiplier mu, with all users' streams as the columns of V.

It is stated from the previous beamformers and the surrogate's gradient there, C - Q V. At high SNR that gradient
is far smaller than C, so forming C would round it away.
"""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from ..support import decompositions
from ..support.tensors import as_real, inner, select, take
from .bisection import MAX_TRIALS, bisect

WIDEST_STRIDE, NARROWEST = 0.05, 1e-3  # of a bracket: as a share of the gradient's norm; as a share of that


class Trials(Protocol):
    """One update while its multiplier is searched for."""

    def power(self, mu: Tensor, active: Tensor) -> Tensor:
        """The power [B] of the solution for mu [B]; only the `active` [B] instances need it."""

    def beamformers(self, mu: Tensor) -> Tensor:
        """The solution [B, N, K d] for the mu last tried."""

    def counts(self) -> dict[str, Tensor]:
        """The work done [B], by name."""


Update = Callable[[Tensor, Tensor], Trials]  # from the previous V and the gradient there, [B, N, K d] each


class EigenTrials:
    """The inverse-based update. In the eigenvectors of Q, a trial costs N divisions."""

    def __init__(self, eigenvalues: Tensor, eigenvectors: Tensor, V: Tensor, gradient: Tensor) -> None:
        self.eigenvalues, self.eigenvectors = eigenvalues, eigenvectors
        self.C = torch.addcmul(eigenvectors.mH @ gradient, eigenvalues[..., None], eigenvectors.mH @ V)
        self.row_power = torch.view_as_real(self.C).flatten(2).square().sum(2)

    def power(self, mu: Tensor, active: Tensor) -> Tensor:
        return (self.row_power / (self.eigenvalues + mu[:, None]).square()).sum(1)

    def beamformers(self, mu: Tensor) -> Tensor:
        return self.eigenvectors @ (self.C * (self.eigenvalues + mu[:, None]).reciprocal()[..., None])

    def counts(self) -> dict[str, Tensor]:
        return {}


class FactorTrials:
    """The same update by a Cholesky factor for each trial, which is cheaper where the first is mostly accepted."""

    def __init__(self, Q: Tensor, V: Tensor, gradient: Tensor) -> None:
        self.Q, self.V, self.gradient = Q, V, gradient
        self.latest: Tensor | None = None

    def power(self, mu: Tensor, active: Tensor) -> Tensor:
        if self.latest is None:
            self.latest = _solution(self.Q, self.V, self.gradient, mu)
        elif not active.is_cpu:  # listing the active instances would make the host wait
            self.latest = select(active, _solution(self.Q, self.V, self.gradient, mu), self.latest)
        else:
            index = active.nonzero()[:, 0]
            self.latest[index] = _solution(*take((self.Q, self.V, self.gradient, mu), index))
        return inner(self.latest, self.latest)

    def beamformers(self, mu: Tensor) -> Tensor:
        assert self.latest is not None
        return self.latest

    def counts(self) -> dict[str, Tensor]:
        return {}


def _solution(Q: Tensor, V: Tensor, gradient: Tensor, mu: Tensor) -> Tensor:
    step = shifted_solve(Q, mu[:, None], torch.addcmul(gradient, mu[:, None, None], V, value=-1))
    return step.contiguous().add_(V)


def shifted_solve(Q: Tensor, mu: Tensor, C: Tensor) -> Tensor:
    """(Q + mu I)^-1 C for positive semidefinite Q [B, N, N] and mu [B, 1] >= 0."""
    shifted = Q.clone()
    shifted.diagonal(dim1=1, dim2=2).add_(mu + 4 * rounding_level(Q))
    factor = torch.linalg.cholesky_ex(shifted).L
    return torch.linalg.solve_triangular(factor.mH, torch.linalg.solve_triangular(factor, C, upper=False), upper=True)


def by_inverse(Q: Tensor) -> Update:
    """The exact update for Q [B, N, N]. One eigendecomposition serves every CCP step and trial."""
    # eigh raises for the whole batch if one matrix isn't finite. That instance fails through its gradient instead.
    eigenvalues, eigenvectors = decompositions.eigh(Q.nan_to_num(0, 0, 0))
    eigenvalues = eigenvalues.maximum(rounding_level(Q))
    return lambda V, gradient: EigenTrials(eigenvalues, eigenvectors, V, gradient)


def limited_step(
    update: Update,
    V: Tensor,
    gradient: Tensor,
    tolerance: float,
    active: Tensor,
    stride: Tensor,
    leniency: Tensor | None = None,
    most_trials: int = MAX_TRIALS,
) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
    """The update of the `active` [B] instances under the power limit, the next `stride`, and the work that it took.

    `stride` [B] is the half-width of the bracket that held the last multiplier; infinite if there was none.
    `leniency` and `most_trials` are those of `bisect`, and the work's "unfinished" says where the trials ran out.
    """
    trials = update(V, gradient)
    # Re<V, gradient> is the multiplier at a stationary point, so near one the first trial is already right.
    guess = inner(V, gradient).clamp(min=0)
    widest = WIDEST_STRIDE * torch.linalg.vector_norm(as_real(gradient), dim=1)
    first_stride = stride.clamp(NARROWEST * widest, widest)
    mu, count, unfinished = bisect(trials.power, guess, first_stride, tolerance, active, leniency, most_trials)
    stepped = trials.beamformers(mu)
    # Scaling removes the error that the bisection's tolerance, or sweeps that stopped early, left in the power.
    power = inner(stepped, stepped)
    factor = torch.where((mu > 0) & (power > 0), power, power.clamp(min=1)).rsqrt()
    stepped = torch.view_as_complex(torch.view_as_real(stepped) * factor[:, None, None, None])
    stride = torch.where(count > 1, 2 * (mu - guess).abs(), stride)
    return select(active, stepped, V), stride, {"bisection": count, "unfinished": unfinished, **trials.counts()}


def rounding_level(Q: Tensor) -> Tensor:
    """[B, 1]: the size below which an eigenvalue of Q [B, N, N] can't be told from zero. Never zero itself."""
    precision = torch.finfo(Q.dtype)
    return (precision.eps * Q.diagonal(dim1=1, dim2=2).real.sum(1, keepdim=True)).clamp(min=precision.tiny**0.25)


def largest_change(new: Tensor, old: Tensor, users: int) -> Tensor:
    """[B]: the paper's stopping measure, the largest Frobenius distance of a user's part of two V [B, N, K d]."""
    return torch.view_as_real(new - old).flatten(2).square().sum(1).unflatten(1, (users, -1)).sum(2).amax(1).sqrt()
