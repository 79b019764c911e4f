"""The normalised problem that every solver sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from torch import Tensor

from ..support.tensors import stack, unstack
from . import links
from .power import PowerLimits
from .utility import Utility


@dataclass(frozen=True, kw_only=True)
class Problem:
    """B instances, scaled so that the noise and every power limit are 1, as a `Solver` gets them.

    `H`, `users`, `streams`, `value` and `feasible` are public; the rest is internal.

    Attributes:
        H: [B, K + E, M, N], the users and then any outside eavesdroppers, padded with zero rows to one M.
        streams: d, the streams per user.
    """

    H: Tensor
    streams: int
    limits: PowerLimits
    utility: Utility  # normalised
    serving: Tensor | None = None  # [B, K, N] bool: the antennas that may send each user's data
    fold: int = 1  # above 1, users aren't padded: each outside eavesdropper takes this many entries of H

    @classmethod
    def plain(cls, H: Tensor) -> "Problem":
        """The paper's problem on normalised channels [B, K, M, N]."""
        utility = Utility(weights=H.real.new_ones(H.shape[:2]))
        return cls(H=H, streams=H.shape[2], limits=PowerLimits((H.shape[3],)), utility=utility)

    @property
    def users(self) -> int:
        """K."""
        return self.utility.weights.shape[1]

    def value(self, V: Tensor) -> Tensor:
        """The objective [B] of V [B, K, N, d] in nat, with the largest weight scaled to 1; differentiable."""
        return self.value_of(self.transmit(V))

    def feasible(self, V: Tensor) -> Tensor:
        """V [B, K, N, d], scaled down as a whole where it is over a power limit."""
        return self.limits.feasible(V)

    def value_of(self, Z: Tensor) -> Tensor:
        """`value` of the signals that `transmit` gives."""
        return self.utility.value(*links.user_rates(self.arrange(Z)))

    def rates(self, V: Tensor) -> tuple[Tensor, Tensor]:
        """The intended rates and the worst leakage, [B, K] each in nat."""
        return links.user_rates(self.arrange(self.transmit(V)))

    def transmit(self, V: Tensor) -> Tensor:
        """What each of the P receive antennas gets of each stream, [B, P, K d]."""
        return self.H.flatten(1, 2) @ stack(V)

    def pull_back(self, Z: Tensor) -> Tensor:
        """The adjoint of `transmit`."""
        return unstack(self.H.flatten(1, 2).mH @ Z, self.users).contiguous()

    def arrange(self, Z: Tensor) -> list[Tensor]:
        return links.arrange(Z, self.users, self.H.shape[2], self.fold)

    def for_each_user(self, formula: Callable[["Problem"], Tensor]) -> Tensor:
        """Beams [B, K, N, d] by a formula that knows nothing of clusters. See `ClusteredProblem`."""
        return formula(self)

    def under_total_limit(self, prices: Tensor | None = None) -> "Problem":
        """The problem with one limit, sum_l price_l power_l <= 1, on antennas scaled by `scaling(prices)`."""
        return replace(self, H=self.H * self.scaling(prices).mT, limits=PowerLimits((self.H.shape[3],)))

    def scaling(self, prices: Tensor | None = None) -> Tensor:
        """The factor on beamformers from `under_total_limit` to this problem. By default the pools' power is shared."""
        return self.limits.spread((self.limits.even_prices(self.H) if prices is None else prices).rsqrt())
