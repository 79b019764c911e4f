"""The normalised problem that every solver sees, and its exact reduction to few transmit dimensions."""

from dataclasses import dataclass, replace
from functools import lru_cache

import torch
from torch import Tensor

from .batched import as_real


@dataclass(frozen=True)
class Problem:
    """B instances with noise 1 at every receiver and power limit 1 on every group of antennas.

    H: [B, R, M, N], the K users and then any outside eavesdroppers, padded with zero rows to one M.
    weights: [B, K], the largest of each instance being 1.
    groups: the antenna counts of the power limits; (N,) under a total limit.
    """

    H: Tensor
    weights: Tensor
    streams: int
    groups: tuple[int, ...]
    leakage_weight: float = 1.0

    @classmethod
    def plain(cls, H: Tensor) -> "Problem":
        """The paper's problem on normalised channels [B, K, M, N]."""
        return cls(H, H.real.new_ones(H.shape[:2]), H.shape[2], (H.shape[3],))

    @property
    def users(self) -> int:
        return self.weights.shape[1]

    def group_inner(self, a: Tensor, b: Tensor) -> Tensor:
        """Re<a, b> over each group's antennas, [B, L], of two [B, K, N, d]."""
        products = as_real(a) * as_real(b)
        if len(self.groups) == 1:
            return products.sum(1, keepdim=True)
        return products.unflatten(1, (*a.shape[1:3], -1)).sum(1).sum(2) @ self.membership

    def spread(self, per_group: Tensor) -> Tensor:
        """[B, L] as a factor for beamformers [B, K, N, d]."""
        per_antenna = per_group if len(self.groups) == 1 else per_group @ self.membership.mT
        return per_antenna[:, None, :, None]

    @property
    def membership(self) -> Tensor:
        """[N, L]: 1 where an antenna belongs to a group."""
        return _membership(self.groups, self.H.real.dtype, self.H.device)

    def full_power(self, V: Tensor) -> Tensor:
        """V scaled as a whole, which keeps its nulls, so that its fullest group is at the limit. Zero stays zero."""
        return V * self._fullest(V).clamp(min=torch.finfo(V.dtype).tiny).rsqrt()

    def feasible(self, V: Tensor) -> Tensor:
        """V scaled down as a whole if it is over a limit."""
        return V * self._fullest(V).clamp(min=1).rsqrt()

    def _fullest(self, V: Tensor) -> Tensor:
        return self.group_inner(V, V).amax(1)[:, None, None, None]


@dataclass(frozen=True)
class Reduction:
    """Orthonormal bases, group by group, of the row space of the stacked channel, which holds the optimum."""

    bases: tuple[Tensor, ...]  # [B, N_l, min(N_l, R M)] each; empty when nothing is reduced

    def compress(self, V: Tensor) -> Tensor:
        """[B, ..., N, d] in the reduced coordinates. What is dropped reaches nobody."""
        return _apply_blocks([basis.mH for basis in self.bases], V)

    def expand(self, V: Tensor) -> Tensor:
        return _apply_blocks(list(self.bases), V)


def reduce(problem: Problem) -> tuple[Problem, Reduction]:
    """The same problem with at most R M antennas in each group."""
    rows = problem.H.flatten(1, 2)
    if max(problem.groups) <= rows.shape[1]:
        return problem, Reduction(())
    factors = [torch.linalg.qr(part.mH) for part in rows.split(list(problem.groups), -1)]
    H = torch.cat([factor.R.mH for factor in factors], -1).resolve_conj().unflatten(1, problem.H.shape[1:3])
    groups = tuple(factor.Q.shape[-1] for factor in factors)
    return replace(problem, H=H.contiguous(), groups=groups), Reduction(tuple(factor.Q for factor in factors))


def _apply_blocks(blocks: list[Tensor], V: Tensor) -> Tensor:
    if not blocks:
        return V
    parts = V.split([block.shape[-1] for block in blocks], -2)
    return torch.cat([torch.einsum("bin,b...nd->b...id", *pair) for pair in zip(blocks, parts, strict=True)], -2)


@lru_cache(maxsize=16)
def _membership(groups: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        return torch.block_diag(*(torch.ones(size, 1, dtype=dtype, device=device) for size in groups))
