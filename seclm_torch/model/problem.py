"""The normalised problem that every solver sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from torch import Tensor

from ..support.tensors import over_draws, repeat
from . import links
from .channel import Channel, ExactChannel
from .constraints import Measures
from .power import PowerLimits
from .threat import PAPERS, Threat
from .utility import Utility


@dataclass(frozen=True, kw_only=True)
class Problem:
    """B instances, scaled so that the noise and every power limit are 1, as a `Solver` gets them.

    `H`, `users`, `streams`, `value` and `feasible` are public; the rest is internal.

    Attributes:
        H: [B, K + E, M, N], the users and then any outside eavesdroppers, padded with zero rows to one M.
        streams: d, the streams per user.

    Example:
        V = problem.feasible(problem.H[:, : problem.users].mH)  # maximum ratio, within the limits
        problem.value(V)  # [B], in nat
    """

    H: Tensor
    streams: int
    limits: PowerLimits
    utility: Utility  # normalised
    serving: Tensor | None = None  # [B, K, N] bool: the antennas that may send each user's data
    fold: int = 1  # above 1, users aren't padded: each outside eavesdropper takes this many entries of H
    threat: Threat = PAPERS
    sample: Channel | None = None  # of uncertain channels, whose estimates are H
    duals: Tensor | None = None  # [B, C] the prices of the power limits to start from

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
    def rows(self) -> Tensor:
        """H as `model.channel` has it."""
        return self.H.flatten(1, 2)[:, None]

    @property
    def channel(self) -> Channel:
        return self.sample or ExactChannel(self.rows)

    @property
    def draws(self) -> int:
        return 1 if self.sample is None else self.sample.draws

    @property
    def quiet(self) -> "Problem":
        """Without artificial noise."""
        return replace(self, threat=self.threat.quiet) if self.threat.artificial_noise else self

    def value(self, V: Tensor) -> Tensor:
        """The objective [B] of V [B, K, N, d] in nat, with the largest weight scaled to 1; differentiable."""
        return self.utility.rank(self.measures(V))

    def feasible(self, V: Tensor) -> Tensor:
        """V [B, K, N, d], scaled down as a whole where it is over a power limit."""
        return self.limits.feasible(V)

    def rates(self, V: Tensor) -> tuple[Tensor, Tensor]:
        """The intended rates and the worst leakage, [B, K] each in nat."""
        return self.rates_of(self.channel.apply(V)[0])

    def rates_of(self, Z: Tensor) -> tuple[Tensor, Tensor]:
        """`rates` of the channel's signals."""
        return self._rates(self.arrange(Z))

    def measures(self, V: Tensor) -> Measures:
        signals = self.arrange(self.channel.apply(V)[0])
        at = Measures(*self._rates(signals), self.received(signals))
        return at if self.utility.own is None else self.utility.own.measured(at, V)

    def received(self, signals: list[Tensor]) -> Tensor | None:
        """[B, probes]."""
        power = links.probed_power(signals, self.threat)
        return None if power is None else over_draws(power.mT, self.draws)

    def _rates(self, signals: list[Tensor]) -> tuple[Tensor, Tensor]:
        intended, leak = links.pair_rates(signals, links.slots_of(signals, self.threat), self.threat)
        return over_draws(intended.mT, self.draws), over_draws(leak.amax(0).mT, self.draws)

    def arrange(self, Z: Tensor) -> list[Tensor]:
        """`links.arrange`, with each draw as an instance."""
        Z = Z if self.sample is None else Z.unflatten(1, (self.draws, -1)).flatten(0, 1)
        return links.arrange(Z, self.users, self.H.shape[2], self.streams, self.fold)

    def for_each_user(self, formula: Callable[["Problem"], Tensor]) -> Tensor:
        """Beams [B, K, N, d] by a formula that knows nothing of clusters. See `ClusteredProblem`."""
        return formula(self)

    def under_total_limit(self, prices: Tensor | None = None) -> "Problem":
        """The estimates under one limit, sum_l price_l power_l <= 1, on antennas scaled by `scaling(prices)`."""
        return replace(self, H=self.H * self.scaling(prices).mT, sample=None, limits=PowerLimits((self.H.shape[3],)))

    def scaling(self, prices: Tensor | None = None) -> Tensor:
        """The factor on beamformers from `under_total_limit` to this problem. By default the groups share power."""
        return self.limits.spread((self.limits.even_prices(self.H) if prices is None else prices).rsqrt())


@dataclass(frozen=True, kw_only=True)
class ClusteredProblem(Problem):
    """User-centric clusters: beamformers [B, K, n, d] hold only the antennas that may serve each user.

    `local` takes the place of H, which keeps the receivers' shape but no transmit antennas.
    """

    local: Tensor  # [B, senders, P, n] from each one's own antennas to all P receive antennas

    @property
    def rows(self) -> Tensor:
        return self.local

    def for_each_user(self, formula: Callable[[Problem], Tensor]) -> Tensor:
        """Each user's beams are those that the formula gives it if its cluster were all the antennas."""
        H = self.local.flatten(0, 1).unflatten(1, self.H.shape[1:3])
        utility, limits = repeat(self.utility, self.users), PowerLimits((H.shape[3],))
        V = formula(Problem(H=H, streams=self.streams, limits=limits, utility=utility, fold=self.fold))
        return V.unflatten(0, (-1, self.users)).diagonal(dim1=1, dim2=2).movedim(-1, 1)

    def under_total_limit(self, prices: Tensor | None = None) -> "ClusteredProblem":
        local = self.local * self.scaling(prices).mT
        return replace(self, local=local, sample=None, limits=PowerLimits((local.shape[3],)))
