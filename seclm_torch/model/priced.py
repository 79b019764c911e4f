"""A problem under prices, in the row space of its channel where that is smaller."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..support.tensors import stack, unstack
from .clusters import ClusteredProblem
from .power import PowerLimits
from .problem import Problem
from .reduction import row_factor


@dataclass(frozen=True)
class PricedView:
    """The priced channel is F = R U with orthonormal rows U, which are never formed: that would double the cost."""

    problem: Problem  # with one limit; its channel is R if it `reduces`
    scaling: Tensor
    rows: Tensor | None = None  # F [B, P, N] in double, because R^-1 magnifies rounding errors
    factor: Tensor | None = None  # R [B, P, P] in double

    @classmethod
    def of(cls, original: Problem, prices: Tensor) -> "PricedView":
        total, scaling = original.under_total_limit(prices), original.scaling(prices)
        rows = total.H.flatten(1, 2)
        if isinstance(total, ClusteredProblem) or total.sample or rows.shape[1] >= rows.shape[2]:
            return cls(total, scaling)
        R = row_factor(rows := rows.to(torch.complex128))
        H = R.to(total.H.dtype).unflatten(1, total.H.shape[1:3]).contiguous()
        return cls(replace(total, H=H, limits=PowerLimits((R.shape[2],))), scaling, rows, R)

    @property
    def reduces(self) -> bool:
        return self.factor is not None

    def compress(self, V: Tensor, signals: Tensor) -> Tensor:
        """The cheapest beamformers with the `signals` [B, P, K d] of V [B, K, N, d], brought to full power."""
        if self.factor is None:
            return self.problem.limits.full_power(V / self.scaling)
        X = torch.linalg.solve_triangular(self.factor, signals.to(self.factor.dtype), upper=False)
        return self.problem.limits.full_power(unstack(X.to(V.dtype), V.shape[1]).contiguous())

    def expand(self, X: Tensor) -> Tensor:
        if self.factor is not None and self.rows is not None:
            weights = torch.linalg.solve_triangular(
                self.factor, stack(X).mH.to(self.factor.dtype), upper=False, left=False
            )
            X = (weights @ self.rows).to(X.dtype).conj().unflatten(1, (X.shape[1], -1)).mT
        return (X * self.scaling).contiguous()
