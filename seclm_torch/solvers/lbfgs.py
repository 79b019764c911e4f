"""Batched limited-memory BFGS for ascent, in compact form: a few batched products instead of a loop over pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

# A pair counts only if the cosine between its step and its gradient change is above this.
MIN_COSINE = 1e-6


@dataclass(frozen=True)
class Memory:
    """The last m steps and gradient decreases of each instance, as real vectors [B, m, D] in a ring.

    Every instance writes slot `iteration % m`. A pair without positive curvature is stored as zeros, which does nothing.
    """

    steps: Tensor
    changes: Tensor

    @classmethod
    def empty(cls, like: Tensor, pairs: int) -> "Memory":
        """No pairs yet, for vectors like `like` [B, D]."""
        return cls(*like.new_zeros(2, len(like), pairs, like.shape[1]))

    def remember(self, iteration: int, step: Tensor, change: Tensor) -> None:
        """Store a step [B, D] and the old gradient minus the new."""
        norms = torch.linalg.vector_norm(step, dim=1) * torch.linalg.vector_norm(change, dim=1)
        curvature = torch.linalg.vecdot(step, change)
        usable = (curvature > MIN_COSINE * norms + torch.finfo(step.dtype).tiny ** 0.5)[:, None]
        scale = curvature.rsqrt()[:, None]  # unit curvature keeps the triangular systems well scaled
        slot = iteration % self.steps.shape[1]
        self.steps[:, slot] = torch.where(usable, step * scale, 0)
        self.changes[:, slot] = torch.where(usable, change * scale, 0)

    def direction(self, iteration: int, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        """The ascent direction [B, D], with `precondition` as the initial inverse Hessian."""
        oldest = iteration % self.steps.shape[1]
        coupling = (self.steps @ self.changes.mT).roll((-oldest, -oldest), (1, 2))

        def solve(matrix: Tensor, row: Tensor, upper: bool) -> Tensor:
            ordered = row.roll(-oldest, 2).mT
            return torch.linalg.solve_triangular(matrix, ordered, upper=upper, unitriangular=True).mT.roll(oldest, 2)

        row = gradient[:, None]
        alpha = solve(coupling, row @ self.steps.mT, upper=True)
        row = precondition((row - alpha @ self.changes)[:, 0])[:, None]
        beta = solve(coupling.mT, alpha - row @ self.changes.mT, upper=False)
        return (row + beta @ self.steps)[:, 0]
