"""Batched limited-memory BFGS for ascent, in compact form: a few batched products instead of a loop over pairs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

# A pair counts only if the cosine between its step and its gradient change is above this.
MIN_COSINE = 1e-6


@dataclass(frozen=True)
class Memory:
    """The last m steps and gradient decreases of each instance, as real vectors [B, m, D] in a ring.

    Every instance writes slot `iteration % m`. A pair without positive curvature is stored as zeros, and is inert.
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
        usable = curvature > MIN_COSINE * norms + torch.finfo(step.dtype).tiny ** 0.5
        scale = torch.where(usable, curvature.rsqrt(), 0)[:, None]  # unit curvature keeps the systems well scaled
        for pairs, vector in ((self.steps, step), (self.changes, change)):
            pairs[:, iteration % pairs.shape[1]] = (vector * scale).nan_to_num()

    def direction(self, iteration: int, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        """The ascent direction [B, D], with `precondition` as the initial inverse Hessian."""
        # The coupling is unit-triangular in order of age; in ring order a mask takes the place of the triangle.
        pairs = self.steps.shape[1]
        older, identity = _order(pairs, iteration % pairs, gradient.dtype, gradient.device)
        coupling = torch.addcmul(identity, self.steps @ self.changes.mT, older)
        inverse = torch.linalg.inv_ex(coupling).inverse

        row = gradient[:, None]
        alpha = (row @ self.steps.mT) @ inverse.mT
        row = precondition(torch.baddbmm(row, alpha, self.changes, alpha=-1)[:, 0])[:, None]
        beta = torch.baddbmm(alpha, row, self.changes.mT, alpha=-1) @ inverse
        return torch.baddbmm(row, beta, self.steps)[:, 0]


@lru_cache(maxsize=256)
def _order(pairs: int, oldest: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """[m, m]: 1 where the row's pair is older than the column's; and the identity."""
    older = torch.ones(pairs, pairs, dtype=dtype, device=device).triu(1).roll((oldest, oldest), (0, 1))
    return older, torch.eye(pairs, dtype=dtype, device=device)
