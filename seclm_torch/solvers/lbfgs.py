"""Batched limited-memory BFGS for ascent, in compact form: a few batched products instead of a loop over pairs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

# A pair counts only if the cosine between its step and its gradient change is above this.
MIN_COSINE = 1e-6


@dataclass(frozen=True)
class Memory:
    """The last m steps and gradient decreases of each instance, as real vectors in a ring.

    Every instance writes slot `iteration % m`. A pair without positive curvature is stored as zeros, and is inert.
    """

    pairs: Tensor  # [B, 2, m, D]: the steps, and the decreases

    @classmethod
    def empty(cls, like: Tensor, pairs: int) -> "Memory":
        """No pairs yet, for vectors like `like` [B, D]."""
        return cls(like.new_zeros(len(like), 2, pairs, like.shape[1]))

    def remember(self, iteration: int, step: Tensor, change: Tensor) -> None:
        """Store a step [B, D] and the old gradient minus the new."""
        pair = torch.stack([step, change], 1)
        norms, curvature = torch.linalg.vector_norm(pair, dim=2, keepdim=True), pair[:, :1] @ pair[:, 1:].mT
        margin = torch.addcmul(curvature, norms[:, :1], norms[:, 1:], value=-MIN_COSINE)
        # Unit curvature keeps the systems well scaled. An unusable pair's scale is NaN.
        scale = curvature.masked_fill_(margin <= torch.finfo(step.dtype).tiny ** 0.5, math.nan).rsqrt_()
        self.pairs[:, :, iteration % self.pairs.shape[2]] = pair.mul_(scale).nan_to_num_(0, 0, 0)

    def direction(self, iteration: int, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
        """The ascent direction [B, D], with `precondition` as the initial inverse Hessian."""
        # The coupling is unit-triangular in order of age; in ring order a mask takes the place of the triangle.
        (steps, changes), pairs = self.pairs.unbind(1), self.pairs.shape[2]
        older, identity = _order(pairs, iteration % pairs, gradient.dtype, gradient.device)
        inverse = torch.linalg.inv_ex(torch.addcmul(identity, steps.bmm(changes.mT), older)).inverse

        row = gradient[:, None]
        alpha = row.bmm(steps.mT).bmm(inverse.mT)
        row = precondition(torch.baddbmm(row, alpha, changes, alpha=-1)[:, 0])[:, None]
        beta = torch.baddbmm(alpha, row, changes.mT, alpha=-1).bmm(inverse)
        return torch.baddbmm(row, beta, steps)[:, 0]


@lru_cache(maxsize=256)
def _order(pairs: int, oldest: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor]:
    """[m, m]: 1 where the row's pair is older than the column's; and the identity."""
    older = torch.ones(pairs, pairs, dtype=dtype, device=device).triu(1).roll((oldest, oldest), (0, 1))
    return older, torch.eye(pairs, dtype=dtype, device=device)
