"""The normalised problem that every solver sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from torch import Tensor

from ..support.tensors import over_draws, stack, unstack
from . import links
from .duals import Duals
from .power import PowerLimits
from .threat import PAPERS, Threat
from .utility import Utility


@dataclass(frozen=True)
class Sample:
    """The draws of uncertain channels over which rates are averaged. The second axis is the senders' with clusters."""

    channels: Tensor  # [B, 1 or senders, S P, N]
    variance: Tensor  # [B, 1 or senders, P, N], about the problem's H

    def scaled(self, factor: Tensor) -> "Sample":
        return Sample(self.channels * factor, self.variance * factor.square())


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
    threat: Threat = PAPERS
    sample: Sample | None = None
    duals: Duals | None = None  # to start from, if the utility has any

    @classmethod
    def plain(cls, H: Tensor) -> "Problem":
        """The paper's problem on normalised channels [B, K, M, N]."""
        utility = Utility(weights=H.real.new_ones(H.shape[:2]))
        return cls(H=H, streams=H.shape[2], limits=PowerLimits((H.shape[3],)), utility=utility)

    @property
    def users(self) -> int:
        """K."""
        return self.utility.weights.shape[1]

    @property
    def senders(self) -> int:
        """The length of the beamformers' second axis: the users, and then the jammers of `Threat`."""
        return self.users + self.threat.jammers(self.streams)

    @property
    def draws(self) -> int:
        return 1 if self.sample is None else self.sample.channels.shape[2] // self.sample.variance.shape[2]

    @property
    def quiet(self) -> "Problem":
        """Without artificial noise."""
        return replace(self, threat=self.threat.quiet) if self.threat.artificial_noise else self

    def value(self, V: Tensor) -> Tensor:
        """The objective [B] of V [B, K, N, d] in nat, with the largest weight scaled to 1; differentiable."""
        return self.value_of(self.transmit(V))

    def feasible(self, V: Tensor) -> Tensor:
        """V [B, K, N, d], scaled down as a whole where it is over a power limit."""
        return self.limits.feasible(V)

    def value_of(self, Z: Tensor) -> Tensor:
        """`value` of the signals that `transmit` gives."""
        return self.utility.value(*self._rates_of(Z))

    def rates(self, V: Tensor) -> tuple[Tensor, Tensor]:
        """The intended rates and the worst leakage, [B, K] each in nat."""
        return self._rates_of(self.transmit(V))

    def transmit(self, V: Tensor) -> Tensor:
        """What each of the P receive antennas gets of each stream in each of S draws, [B, S P, senders d]."""
        return self._rows @ stack(V)

    def pull_back(self, Z: Tensor) -> Tensor:
        """The adjoint of `transmit`."""
        return unstack(self._rows.mH @ Z, self.senders).contiguous()

    def arrange(self, Z: Tensor) -> list[Tensor]:
        """`links.arrange`, with each draw as an instance."""
        Z = Z if self.sample is None else Z.unflatten(1, (self.draws, -1)).flatten(0, 1)
        return links.arrange(Z, self.users, self.H.shape[2], self.streams, self.fold)

    def for_each_user(self, formula: Callable[["Problem"], Tensor]) -> Tensor:
        """Beams [B, K, N, d] by a formula that knows nothing of clusters. See `ClusteredProblem`."""
        return formula(self)

    def under_total_limit(self, prices: Tensor | None = None) -> "Problem":
        """The problem with one limit, sum_l price_l power_l <= 1, on antennas scaled by `scaling(prices)`."""
        factor = self.scaling(prices).mT
        sample = self.sample and self.sample.scaled(factor)
        return replace(self, H=self.H * factor, sample=sample, limits=PowerLimits((self.H.shape[3],)))

    def scaling(self, prices: Tensor | None = None) -> Tensor:
        """The factor on beamformers from `under_total_limit` to this problem. By default the pools' power is shared."""
        return self.limits.spread((self.limits.even_prices(self.H) if prices is None else prices).rsqrt())

    @property
    def _rows(self) -> Tensor:
        return self.H.flatten(1, 2) if self.sample is None else self.sample.channels[:, 0]

    def _rates_of(self, Z: Tensor) -> tuple[Tensor, Tensor]:
        signals = self.arrange(Z)
        intended, leak = links.pair_rates(signals, links.slots_of(signals, self.threat), self.threat)
        return over_draws(intended.mT, self.draws), over_draws(leak.amax(0).mT, self.draws)
