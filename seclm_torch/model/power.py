"""The power limits of a normalised problem: measuring beamformers, bringing them within the limits, and pricing.

A pool is the antennas that share one limit: all N under a total limit, or those of one AP.
"""

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from ..support.tensors import as_real

AT_LIMIT = 0.9999  # the power from which a pool counts as at its limit
MANY_POOLS = 8  # above it, the default method finds the pools' prices before it steps within their limits
FILLING_ROUNDS = 4  # to find which pools are full under a total limit
LEAST_FACTOR, MAX_FACTOR = 0.25, 4.0  # on the power of the pools that make room for the full ones, in one step


@dataclass(frozen=True)
class PowerLimits:
    """A limit of 1 on each of L pools of antennas, and maybe one on their total. Beamformers are [B, K, N, d].

    Attributes:
        pools: the antenna counts of the pools, which are consecutive.
        total_shares: [B, L], each pool's limit over the total limit, if there is one beside them.
        listed: [B, K, n], the pool of each entry, for beamformers [B, K, n, d] that hold each user's own antennas.
    """

    pools: tuple[int, ...]
    total_shares: Tensor | None = None
    listed: Tensor | None = None

    def __len__(self) -> int:
        return len(self.pools)

    def spent(self, V: Tensor) -> Tensor:
        """The power [B, L] in each pool."""
        return self.inner(V, V)

    def feasible(self, V: Tensor) -> Tensor:
        """V scaled down as a whole if it is over a limit."""
        return V * self._fullest(V).clamp(min=1).rsqrt()

    def full_power(self, V: Tensor) -> Tensor:
        """V scaled as a whole, which keeps its nulls, until it meets a limit. Zero stays zero."""
        return V * self._fullest(V).clamp(min=torch.finfo(V.dtype).tiny).rsqrt()

    def project(self, V: Tensor, held: Tensor) -> Tensor:
        """V with each pool scaled to its limit if it is over it or `held` there, which `price` gives.

        Under a total limit too, the other pools share one more factor. It meets that limit if it is broken or held.
        """
        power = self.spent(V)
        if len(self) == 1:
            return V * self.spread(power.rsqrt())
        factors = 1 / torch.where(held[:, : len(self)], power, power.clamp(min=1))
        if (shares := self.total_shares) is not None:
            pinned, ceilings = held[:, :-1], (1 / power).clamp(max=MAX_FACTOR)
            common = torch.zeros_like(power[:, :1])
            for _ in range(FILLING_ROUNDS):  # Newton's method from below, so every round is feasible
                full = pinned | (common >= ceilings)
                rest = (1 - (shares * full).sum(1, keepdim=True)) / (shares * power * ~full).sum(1, keepdim=True)
                common = rest.nan_to_num(0, MAX_FACTOR, 0).clamp(max=MAX_FACTOR).maximum(common)
            common = torch.where(held[:, -1:], common, common.clamp(max=1)).clamp(min=LEAST_FACTOR)
            factors = torch.where(pinned, factors, common.minimum(ceilings))
            factors = factors / (shares * power * factors).sum(1, keepdim=True).clamp(min=1)
        return V * self.spread(factors.sqrt())

    def price(self, V: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The limits that are held [B, L or L + 1], the pools' multipliers [B, L], and the gradient along those limits.

        A pool at its limit is held there while the gradient pushes it outward harder than the total limit's price.
        One limit is always held: otherwise a start that leaks too much would shrink to zero, which is stationary,
        rather than turn.
        """
        push, power = self.inner(V, gradient), self.spent(V)
        held = full = power > AT_LIMIT
        if len(self) > 1:
            held = full & (push >= torch.where(full, push, -torch.inf).amax(1, keepdim=True).clamp(max=0))
        multipliers = push * held
        if (shares := self.total_shares) is not None:
            at_total = (shares * power).sum(1, keepdim=True) > AT_LIMIT
            pinned, price = torch.zeros_like(full), torch.zeros_like(at_total, dtype=power.dtype)
            for _ in range(FILLING_ROUNDS):
                free = (shares * power * ~pinned).sum(1, keepdim=True)
                price = torch.where(free > 0, (push * ~pinned).sum(1, keepdim=True) / free, price)
                pinned = full & (push > shares * price)
            binds = at_total & ((price > 0) | ~full.any(1, keepdim=True))
            multipliers = torch.where(binds, torch.where(pinned, push, shares * price), multipliers)
            held = torch.cat([torch.where(binds, pinned, held), binds], 1)
        return held, multipliers, torch.addcmul(gradient, self.spread(multipliers), V, value=-1)

    def even_prices(self, like: Tensor) -> Tensor:
        """[B, L]: the prices under which the pools share their power, real in the precision of `like` [B, ...]."""
        prices = torch.full((len(like), len(self)), 1 / len(self), dtype=like.dtype.to_real(), device=like.device)
        if self.total_shares is None:
            return prices
        return torch.where(self.total_shares.sum(1, keepdim=True) > 1, self.total_shares, prices)

    def spread(self, per_pool: Tensor) -> Tensor:
        """[B, L] as a factor for beamformers."""
        if len(self) == 1:
            return per_pool[:, None, :, None]
        if self.listed is not None:
            return per_pool.gather(1, self.listed.flatten(1)).view(self.listed.shape)[..., None]
        return per_pool.index_select(1, self.pool_of_antenna(per_pool.device))[:, None, :, None]

    def pool_of_antenna(self, device: torch.device) -> Tensor:
        """[N]."""
        return _pool_of_antenna(self.pools, device)

    def inner(self, a: Tensor, b: Tensor) -> Tensor:
        """Re<a, b> [B, L] over each pool's antennas."""
        products = as_real(a) * as_real(b)
        if len(self) == 1:
            return products.sum(1, keepdim=True)
        totals = products.new_zeros(len(a), len(self))
        if self.listed is not None:
            return totals.scatter_add(
                1, self.listed.flatten(1), products.unflatten(1, (a.shape[1] * a.shape[2], -1)).sum(2)
            )
        per_antenna = products.unflatten(1, (a.shape[1], -1)).sum(1)
        if min(self.pools) == max(self.pools):
            return per_antenna.unflatten(1, (len(self), -1)).sum(2)
        return totals.index_add(1, self.pool_of_antenna(a.device), per_antenna.unflatten(1, (a.shape[2], -1)).sum(2))

    def _fullest(self, V: Tensor) -> Tensor:
        power = self.spent(V)
        fullest = (
            power.amax(1) if self.total_shares is None else power.amax(1).maximum((power * self.total_shares).sum(1))
        )
        return fullest[:, None, None, None]


def rounding_margin(eps: float) -> float:
    """How far inside the limit, in amplitude, results stay, so that rounding them to precision `eps` can't cross it."""
    return max(eps, 1e-14)


@lru_cache(maxsize=16)
def _pool_of_antenna(pools: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        return torch.tensor([pool for pool, size in enumerate(pools) for _ in range(size)], device=device)
