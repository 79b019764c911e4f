"""The power limits in a kernel; the twin of `model.power`. Beamformers are [n, K d]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...model.power import AT_LIMIT
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Real, where
from .shape import Shape


@dataclass(frozen=True)
class Pool:
    index: Any
    first_antenna: Any
    antennas: int
    first_dimension: Any  # after the reduction
    dimensions: int

    def of(self, reduced: LaneArray) -> LaneArray:
        """This pool's rows of an array [n, ...]."""
        return reduced.span(self.first_dimension, self.dimensions)


def each_pool(code: Emitter, shape: Shape) -> Iterator[Pool]:
    index = antenna = dimension = 0
    for antennas, count in shape.runs:
        dimensions = min(antennas, shape.rows)
        for i in code.loop(count):
            yield Pool(index + i, antenna + i * antennas, antennas, dimension + i * dimensions, dimensions)
        index, antenna, dimension = index + count, antenna + count * antennas, dimension + count * dimensions


def full_power_factor(shape: Shape, V: LaneArray) -> Real:
    """What brings the fullest pool of V [n, K d] to its limit."""
    fullest = V.code.variable(algebra.TINY[V.bits], V.bits)
    for pool in each_pool(V.code, shape):
        fullest[()] = algebra.inner(pool.of(V), pool.of(V)).at_least(fullest[()])
    return 1 / fullest[()].sqrt()


def project_step(
    shape: Shape, target: LaneArray, V: LaneArray, size: Real, direction: LaneArray, held: LaneArray
) -> None:
    """target = V + size direction, with each pool scaled to its limit if it is over it or `held` [L] there."""
    for pool in each_pool(V.code, shape):
        part = pool.of(target)
        spent = algebra.add_scaled(part, pool.of(V), size, pool.of(direction), part)
        factor = 1 / where(held[pool.index] > 0.5, spent, spent.at_least(1.0)).sqrt()
        algebra.assign(part, lambda v: v * factor, part)


def price(shape: Shape, V: LaneArray, gradient: LaneArray, held: LaneArray, multipliers: LaneArray) -> None:
    """Set the pools `held` at their limit and their `multipliers`, [L] each, and turn the gradient along the limits."""
    code = V.code
    strongest = code.variable(-math.inf)
    for pool in each_pool(code, shape):
        v, g = pool.of(V).flat(), pool.of(gradient).flat()
        spent, push = algebra.sums(code, v.size, lambda i: [v[i] * v[i], v[i] * g[i]], 2, code.bits)
        multipliers[pool.index] = push = where(spent > AT_LIMIT, push, -math.inf)
        strongest[()] = push.at_least(strongest[()])
    for pool in each_pool(code, shape):
        push = multipliers[pool.index]
        holds = (push > -math.inf) & (push >= strongest[()].at_most(0.0))
        held[pool.index] = where(holds, push.like(1.0), 0.0)
        multipliers[pool.index] = push = where(holds, push, 0.0)
        algebra.assign(pool.of(gradient), lambda g, v: g - push * v, pool.of(gradient), pool.of(V))
