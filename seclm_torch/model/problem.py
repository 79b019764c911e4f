"""The normalised problem that every solver sees."""

from dataclasses import dataclass

from torch import Tensor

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
        return self.utility.value(*links.user_rates(self.H, V))

    def feasible(self, V: Tensor) -> Tensor:
        """V [B, K, N, d], scaled down as a whole where it is over a power limit."""
        return self.limits.feasible(V)
