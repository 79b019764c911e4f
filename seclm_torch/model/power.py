"""The power limits of a normalised problem: measuring beamformers, and bringing them within the limits.

A power group is the antennas that share one limit: all N under a total limit, or those of one AP.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from ..support.tensors import as_real
from . import soft_limits


@dataclass(frozen=True)
class PowerLimits:
    """A limit of 1 on each of L power groups, and maybe one on their total: C limits. Beamformers are [B, K, N, d].

    Attributes:
        groups: the antenna counts of the groups, which are consecutive.
        total_shares: [B, L], each group's limit over the total limit, if there is one beside them.
        listed: [B, K, n], the group of each entry, for beamformers [B, K, n, d] that hold each user's own antennas.
    """

    groups: tuple[int, ...]
    total_shares: Tensor | None = None
    listed: Tensor | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, groups=state.get("groups") or state["pools"])  # their name in a pickle of 0.2.0

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def count(self) -> int:
        """C."""
        return len(self) + (self.total_shares is not None)

    def spent(self, V: Tensor) -> Tensor:
        """The power [B, L] in each group."""
        return self.inner(V, V)

    def loads(self, V: Tensor) -> Tensor:
        """[B, C]: the share of each limit that V takes."""
        return self.with_total(self.spent(V))

    def with_total(self, spent: Tensor) -> Tensor:
        """The `loads` of the groups' powers [B, L]."""
        shares = self.total_shares
        return spent if shares is None else torch.cat([spent, (spent * shares).sum(1, keepdim=True)], 1)

    def per_group(self, per_limit: Tensor) -> Tensor:
        """The adjoint of `loads`: prices [B, C] as the price [B, L] of each group's power."""
        shares = self.total_shares
        return per_limit if shares is None else per_limit[:, :-1] + per_limit[:, -1:] * shares

    def feasible(self, V: Tensor) -> Tensor:
        """V scaled down as a whole if it is over a limit."""
        return V * self._fullest(V).clamp(min=1).rsqrt()

    def full_power(self, V: Tensor) -> Tensor:
        """V scaled as a whole, which keeps its nulls, until it meets a limit. Zero stays zero."""
        return V * self._fullest(V).clamp(min=torch.finfo(V.dtype).tiny).rsqrt()

    def filled(self, V: Tensor) -> Tensor:
        """V with each group that is near its limit exactly there. That wastes no power, but blurs the nulls."""
        return self.full_power(V * self.spread(soft_limits.filling(self.spent(V))))

    def at_level(self, V: Tensor, prices: Tensor, binding: Tensor | None = None) -> Tensor:
        """V scaled as a whole to the level 1 of `soft_limits`; but never up where the limits aren't `binding` [B]."""
        if self.count == 1 and binding is None:
            return self.full_power(V)
        level = self.level(self.loads(V), prices).clamp(min=torch.finfo(V.dtype).tiny)
        return (
            V
            * (level if binding is None else torch.where(binding, level, level.clamp(min=1))).rsqrt()[
                :, None, None, None
            ]
        )

    def level(self, loads: Tensor, prices: Tensor) -> Tensor:
        """[B]."""
        return loads[:, 0] if self.count == 1 else soft_limits.level(loads, prices)

    def first_prices(self, like: Tensor) -> Tensor:
        """[B, C], real in the precision of `like` [B, ...]. A total limit that can bind gets half."""
        even = torch.full((len(like), len(self)), 1 / len(self), dtype=like.dtype.to_real(), device=like.device)
        if self.total_shares is None:
            return even
        of_total = torch.where(self.total_shares.sum(1, keepdim=True) > 1, 0.5, 0.0).to(even.dtype)
        return torch.cat([even * (1 - of_total), of_total], 1)

    def even_prices(self, like: Tensor) -> Tensor:
        """[B, L]: the prices under which the groups share their power, real in the precision of `like` [B, ...]."""
        prices = torch.full((len(like), len(self)), 1 / len(self), dtype=like.dtype.to_real(), device=like.device)
        if self.total_shares is None:
            return prices
        return torch.where(self.total_shares.sum(1, keepdim=True) > 1, self.total_shares, prices)

    def spread(self, per_group: Tensor) -> Tensor:
        """[B, L] as a factor for beamformers."""
        if len(self) == 1:
            return per_group[:, None, :, None]
        if self.listed is not None:
            return per_group.gather(1, self.listed.flatten(1)).view(self.listed.shape)[..., None]
        return per_group.index_select(1, self.group_of_antenna(per_group.device))[:, None, :, None]

    def group_of_antenna(self, device: torch.device) -> Tensor:
        """[N]."""
        return _group_of_antenna(self.groups, device)

    def inner(self, a: Tensor, b: Tensor) -> Tensor:
        """Re<a, b> [B, L] over each group's antennas."""
        products = as_real(a) * as_real(b)
        if len(self) == 1:
            return products.sum(1, keepdim=True)
        if self.listed is not None:
            per_entry = products.unflatten(1, (a.shape[1] * a.shape[2], -1)).sum(2)
            return products.new_zeros(len(a), len(self)).scatter_add_(1, self.listed.flatten(1), per_entry)
        per_antenna = products.unflatten(1, (a.shape[1], -1)).sum(1)
        if min(self.groups) == max(self.groups):
            per_group = per_antenna.unflatten(1, (len(self), -1))
            return per_group @ per_group.new_ones(per_group.shape[2])  # a sum over a short last axis is slower
        totals = products.new_zeros(len(a), len(self))
        return totals.index_add_(1, self.group_of_antenna(a.device), per_antenna.unflatten(1, (a.shape[2], -1)).sum(2))

    def _fullest(self, V: Tensor) -> Tensor:
        loads = self.loads(V)
        return (loads if self.count == 1 else loads.amax(1)).view(-1, 1, 1, 1)


def rounding_margin(eps: float) -> float:
    """How far inside the limit, in amplitude, results stay, so that rounding them to precision `eps` can't cross it."""
    return max(eps, 1e-14)


@lru_cache(maxsize=16)
def _group_of_antenna(groups: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        return torch.tensor([group for group, size in enumerate(groups) for _ in range(size)], device=device)
