"""Prices on the groups' power, which turn many limits into one.

At the optimum each group has a multiplier, and the optimum also solves the problem with the one limit
sum_l price_l power_l <= 1. A group's power falls with its price to a power of 1 to 2, which gives the update.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from .power import PowerLimits

FIRST_EXPONENT, LEAST_EXPONENT, MOST_EXPONENT = 0.65, 0.4, 1.5
BOLDER, WARIER = 1.2, 0.8  # on a group's exponent, when its power stays on one side of the limit or crosses it
MAX_CHANGE = 1e3  # of a group's power that one update answers
LEAST_PRICE = 1e-6  # of the mean


@dataclass(frozen=True)
class Prices:
    of_groups: Tensor  # [B, L]; they include the total limit's
    of_total: Tensor  # [B, 1]; zero without a total limit
    exponents: Tensor  # [B, L]
    excess: Tensor  # [B, L] the logarithm of each group's power at the last update

    @classmethod
    def even(cls, limits: PowerLimits, like: Tensor) -> "Prices":
        prices, shares = limits.even_prices(like), limits.total_shares
        binds = (
            torch.zeros_like(prices[:, :1]) if shares is None else (shares.sum(1, keepdim=True) > 1).to(prices.dtype)
        )
        return cls(prices, binds, torch.full_like(prices, FIRST_EXPONENT), torch.zeros_like(prices))

    def updated(self, limits: PowerLimits, V: Tensor) -> "Prices":
        """After beamformers V that spend the whole budget at these prices."""
        spent = limits.spent(V).nan_to_num(1).clamp(1 / MAX_CHANGE, MAX_CHANGE)
        excess, trend = spent.log(), spent.log() * self.excess
        exponents = torch.where(
            trend > 0, self.exponents * BOLDER, torch.where(trend < 0, self.exponents * WARIER, self.exponents)
        )
        exponents = exponents.clamp(LEAST_EXPONENT, MOST_EXPONENT)
        prices, total, floor = self.of_groups * (exponents * excess).exp(), self.of_total, torch.zeros_like(spent)
        if (shares := limits.total_shares) is not None:
            total = total * (shares * spent.clamp(max=1)).sum(1, keepdim=True) ** FIRST_EXPONENT
            floor = shares * total
        prices = prices.maximum(floor).maximum(LEAST_PRICE * prices.mean(1, keepdim=True))
        budget = (prices - floor).sum(1, keepdim=True) + total
        return Prices(prices / budget, total / budget, exponents, excess)
