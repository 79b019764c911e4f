"""What a kernel is compiled for."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal


@dataclass(frozen=True)
class Shape:
    """Sizes and precisions. Everything else, such as the batch size or the tolerance, is an argument of the kernel."""

    users: int
    receivers: int  # users and outside eavesdroppers
    user_antennas: int
    antennas: int  # of every receiver, after padding
    streams: int
    pools: tuple[int, ...]
    stored_bits: int  # 32 or 64: the precision of the channels and the results
    bits: int  # the precision of the iterations
    start: Literal["mmse", "searched", "given"]  # the kernel forms the first two itself
    vector_bits: int
    profiled: bool = False

    @property
    def lanes(self) -> int:
        return self.vector_bits // self.bits

    @property
    def rows(self) -> int:
        return self.receivers * self.antennas

    @property
    def beams(self) -> int:
        return self.users * self.streams

    def row_of(self, stream: Any) -> Any:
        """The receive antenna that goes with a stream: one of its user's first d."""
        return (
            stream if self.streams == self.antennas else stream // self.streams * self.antennas + stream % self.streams
        )

    @property
    def transmit(self) -> int:
        return sum(self.pools)

    @property
    def dimensions(self) -> int:
        """Transmit dimensions after the reduction."""
        return sum(min(size, self.rows) for size in self.pools)

    @property
    def runs(self) -> list[tuple[int, int]]:
        """(antennas, count) of each run of equal pools, which one loop can serve."""
        return [(size, len(list(run))) for size, run in groupby(self.pools)]
