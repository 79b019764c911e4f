"""The beamformer update (Q + mu I) V = C for any multiplier mu, with all users' streams as the columns of V.

It is stated from the previous beamformers and the surrogate's gradient there, C - Q V. At high SNR that gradient
is far smaller than C, so forming C would round it away.
"""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from ..support import decompositions
from ..support.tensors import inner, select
from .bisection import bisect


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


def by_inverse(Q: Tensor) -> Update:
    """The exact update for Q [B, N, N]. One eigendecomposition serves every CCP step and trial."""
    # eigh raises for the whole batch if one matrix isn't finite. That instance fails through its gradient instead.
    eigenvalues, eigenvectors = decompositions.eigh(Q.nan_to_num(0, 0, 0))
    eigenvalues = eigenvalues.maximum(rounding_level(Q))
    return lambda V, gradient: EigenTrials(eigenvalues, eigenvectors, V, gradient)


def limited_step(
    update: Update, V: Tensor, gradient: Tensor, tolerance: float, active: Tensor
) -> tuple[Tensor, dict[str, Tensor]]:
    """The update of the `active` [B] instances under the power limit, and the work that it took."""
    trials = update(V, gradient)
    # Re<V, gradient> is the multiplier at a stationary point, so near one the first trial is already right.
    guess = inner(V, gradient).clamp(min=0)
    mu, count = bisect(trials.power, guess, inner(gradient, gradient).sqrt(), tolerance, active)
    stepped = trials.beamformers(mu)
    # Scaling removes the error that the bisection's tolerance, or sweeps that stopped early, left in the power.
    power = inner(stepped, stepped)
    stepped = stepped * torch.where((mu > 0) & (power > 0), power, power.clamp(min=1)).rsqrt()[:, None, None]
    return select(active, stepped, V), {"bisection": count, **trials.counts()}


def rounding_level(Q: Tensor) -> Tensor:
    """[B, 1]: the size below which an eigenvalue of Q [B, N, N] can't be told from zero. Never zero itself."""
    precision = torch.finfo(Q.dtype)
    return (precision.eps * Q.diagonal(dim1=1, dim2=2).real.sum(1, keepdim=True)).clamp(min=precision.tiny**0.25)


def largest_change(new: Tensor, old: Tensor) -> Tensor:
    """[B]: the largest Frobenius distance between two sets of matrices [B, K, ., .], the paper's stopping measure."""
    return torch.view_as_real(new - old).square().sum(2).flatten(2).sum(2).amax(1).sqrt()
