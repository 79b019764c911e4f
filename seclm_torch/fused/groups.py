"""Loops over the groups of antennas that share a power limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from . import algebra
from .arrays import Array
from .emitter import Emitter
from .shape import Shape
from .values import Real


@dataclass(frozen=True)
class Group:
    index: Any
    first_antenna: Any
    antennas: int
    first_dimension: Any  # after the reduction
    dimensions: int

    def of(self, reduced: Array) -> Array:
        """This group's rows of an array [n, ...]."""
        return reduced.span(self.first_dimension, self.dimensions)


def each_group(code: Emitter, shape: Shape) -> Iterator[Group]:
    index = antenna = dimension = 0
    for antennas, count in shape.runs:
        dimensions = min(antennas, shape.rows)
        for i in code.loop(count):
            yield Group(index + i, antenna + i * antennas, antennas, dimension + i * dimensions, dimensions)
        index, antenna, dimension = index + count, antenna + count * antennas, dimension + count * dimensions


def full_power_factor(shape: Shape, V: Array) -> Real:
    """What brings the fullest group of V [n, K d] to its limit."""
    fullest = V.code.variable(algebra.TINY[V.bits], V.bits)
    for group in each_group(V.code, shape):
        fullest[()] = algebra.inner(group.of(V), group.of(V)).at_least(fullest[()])
    return 1 / fullest[()].sqrt()
