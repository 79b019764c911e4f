"""What a kernel is compiled for."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

from ...model.threat import PAPERS, Threat


@dataclass(frozen=True)
class Tier:
    """Consecutive receivers with one antenna count."""

    first: int
    count: int
    antennas: int
    first_row: int

    def row_of(self, receiver: Any) -> Any:
        return self.first_row + (receiver - self.first) * self.antennas


@dataclass(frozen=True, kw_only=True)
class Shape:
    """Sizes and precisions. Everything else, such as the batch size or the tolerance, is an argument of the kernel."""

    users: int
    receivers: int  # users and outside eavesdroppers
    antennas: int  # of a user
    fold: int  # an outside eavesdropper has this many times as many, after padding
    streams: int
    pools: tuple[int, ...]  # antenna counts; just the total if the pools are listed
    stored_bits: int  # 32 or 64: the precision of the channels and the results
    bits: int  # the precision of the iterations
    start: Literal["mmse", "searched", "learned", "given"]  # the kernel forms all but the last itself
    vector_bits: int
    threat: Threat = PAPERS
    fairness: str = "sum"
    min_rates: bool = False
    given_too: bool = False  # further starts are given, after those that the kernel finds
    network_widths: tuple[int, ...] = ()  # of a learned start: its pair and stream widths
    profiled: bool = False

    # A bare kernel only iterates, on a problem that is already normalised and reduced. Only it has the fields below.
    bare: bool = False
    clustered: bool = False  # each user has its own antennas
    total_limit: bool = False  # beside those of the pools
    listed_pools: int = 0  # if not 0, their count; an array then gives the pool of every `grain` antennas
    grain: int = 1
    draws: int = 0  # of uncertain channels
    elements: int = 0  # of a surface
    group_size: int = 0

    @cached_property
    def reads_starts(self) -> bool:
        return self.start == "given" or self.given_too

    @cached_property
    def lanes(self) -> int:
        return self.vector_bits // self.bits

    @cached_property
    def blocks(self) -> int:
        """The receive antennas, in units of a user's."""
        return self.users + (self.receivers - self.users) * self.fold

    @cached_property
    def rows(self) -> int:
        return self.blocks * self.antennas

    @property
    def tiers(self) -> list[Tier]:
        if self.fold == 1:
            return [Tier(0, self.receivers, self.antennas, 0)]
        outside = Tier(self.users, self.receivers - self.users, self.fold * self.antennas, self.users * self.antennas)
        return [Tier(0, self.users, self.antennas, 0), outside]

    @cached_property
    def beams(self) -> int:
        return self.users * self.streams

    @cached_property
    def senders(self) -> int:
        return self.users + self.threat.jammers(self.streams)

    @cached_property
    def columns(self) -> int:
        """The users' `beams`, then those of artificial noise, then zeros up to a whole sender."""
        return self.senders * self.streams

    @property
    def slots(self) -> int:
        return self.users + 1 + self.threat.cancels

    def row_of(self, stream: Any) -> Any:
        """The receive antenna that goes with a stream: one of its user's first d."""
        if self.streams == self.antennas:
            return stream
        return stream // self.streams * self.antennas + stream % self.streams

    @cached_property
    def transmit(self) -> int:
        return sum(self.pools)

    def reduced(self, antennas: int) -> int:
        return antennas if self.bare else min(antennas, self.rows)

    @cached_property
    def dimensions(self) -> int:
        """Transmit dimensions after the reduction."""
        return sum(map(self.reduced, self.pools))

    @property
    def beam_entries(self) -> int:
        """The real entries of the beamformers. In a position the surface's factors follow, and in a step its turns."""
        return 2 * self.dimensions * self.columns

    @property
    def turn_entries(self) -> int:
        return self.elements * self.group_size

    @property
    def pool_count(self) -> int:
        return self.listed_pools or len(self.pools)

    @property
    def runs(self) -> list[tuple[int, int]]:
        """(antennas, count) of each run of equal pools, which one loop can serve."""
        return [(size, len(list(run))) for size, run in groupby(self.pools)]
