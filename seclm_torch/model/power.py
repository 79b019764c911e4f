"""The power limits of a normalised problem: measuring beamformers, bringing them within the limits, and pricing.

A pool is the antennas that share one limit: all N under a total limit, or those of one AP.
"""

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from ..support.tensors import as_real

AT_LIMIT = 0.9999  # the power from which a pool counts as at its limit


@dataclass(frozen=True)
class PowerLimits:
    """A limit of 1 on each of L pools of consecutive antennas. Beamformers are [B, K, N, d] throughout."""

    pools: tuple[int, ...]  # their antenna counts

    def __len__(self) -> int:
        return len(self.pools)

    def spent(self, V: Tensor) -> Tensor:
        """The power [B, L] in each pool."""
        return self._inner(V, V)

    def feasible(self, V: Tensor) -> Tensor:
        """V scaled down as a whole if it is over a limit."""
        return V * self._fullest(V).clamp(min=1).rsqrt()

    def full_power(self, V: Tensor) -> Tensor:
        """V scaled as a whole, which keeps its nulls, so that its fullest pool is at the limit. Zero stays zero."""
        return V * self._fullest(V).clamp(min=torch.finfo(V.dtype).tiny).rsqrt()

    def project(self, V: Tensor, held: Tensor) -> Tensor:
        """V with each pool scaled to its limit if it is over it or `held` [B, L] there."""
        power = self.spent(V)
        if len(self) > 1:
            power = torch.where(held, power, power.clamp(min=1))
        return V * self.spread(power.rsqrt())

    def price(self, V: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The pools held at their limit [B, L], their multipliers [B, L], and the gradient along those limits.

        A pool at its limit is held there while the gradient pushes outward. One pool is always held: otherwise a
        start that leaks too much would shrink to zero, which is stationary, rather than turn.
        """
        push, held = self._inner(V, gradient), self.spent(V) > AT_LIMIT
        if len(self) > 1:
            held &= push >= torch.where(held, push, -torch.inf).amax(1, keepdim=True).clamp(max=0)
        multipliers = push * held
        return held, multipliers, torch.addcmul(gradient, self.spread(multipliers), V, value=-1)

    def spread(self, per_pool: Tensor) -> Tensor:
        """[B, L] as a factor [B, 1, N or 1, 1] for beamformers."""
        per_antenna = per_pool if len(self) == 1 else per_pool[:, _pool_of_antenna(self.pools, per_pool.device)]
        return per_antenna[:, None, :, None]

    def membership(self, like: Tensor) -> Tensor:
        """[N, L], real in the precision of `like`: 1 where an antenna belongs to a pool."""
        return _membership(self.pools, like.dtype.to_real(), like.device)

    def _inner(self, a: Tensor, b: Tensor) -> Tensor:
        """Re<a, b> [B, L] over each pool's antennas."""
        products = as_real(a) * as_real(b)
        if len(self) == 1:
            return products.sum(1, keepdim=True)
        return products.unflatten(1, (*a.shape[1:3], -1)).sum(1).sum(2) @ self.membership(a)

    def _fullest(self, V: Tensor) -> Tensor:
        return self.spent(V).amax(1)[:, None, None, None]


def rounding_margin(eps: float) -> float:
    """How far inside the limit, in amplitude, results stay, so that rounding them to precision `eps` can't cross it."""
    return max(eps, 1e-14)


@lru_cache(maxsize=16)
def _membership(pools: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        return torch.block_diag(*(torch.ones(size, 1, dtype=dtype, device=device) for size in pools))


@lru_cache(maxsize=16)
def _pool_of_antenna(pools: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor([pool for pool, size in enumerate(pools) for _ in range(size)], device=device)
