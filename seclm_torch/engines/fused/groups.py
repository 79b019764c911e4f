"""Loops over the groups of antennas that share a power limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..shape import Shape
from .language.emitter import Emitter, LaneArray


@dataclass(frozen=True)
class PowerGroup:
    index: Any
    first_antenna: Any
    antennas: int
    first_dimension: Any  # after the reduction
    dimensions: int

    def of(self, reduced: LaneArray) -> LaneArray:
        """This group's rows of an array [n, ...]."""
        return reduced.span(self.first_dimension, self.dimensions)


def each_group(code: Emitter, shape: Shape) -> Iterator[PowerGroup]:
    index = antenna = dimension = 0
    for antennas, count in shape.runs:
        dimensions = shape.reduced(antennas)
        for i in code.loop(count):
            yield PowerGroup(index + i, antenna + i * antennas, antennas, dimension + i * dimensions, dimensions)
        index, antenna, dimension = index + count, antenna + count * antennas, dimension + count * dimensions
