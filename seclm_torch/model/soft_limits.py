"""Several power limits as one smooth limit, written once for both engines.

A limit's load is the power that it counts, over the limit. With a price for each, 1 in all, the method keeps

    level = (sum_c price_c load_c^3)^(1/3) = 1

by scaling the beamformers as a whole, which keeps their nulls. Scaling each AP back to its own limit would break them,
and at a high SNR no step could then be taken. Between rounds a price rises with its load, until every limit is either
full or free: the method of multipliers, with a penalty that is a power of the load.

A plain sum of rates is taken to want all the power. Any other utility may do better with less, so it stays at level 1
only while the limits bind: while the objective's push, its derivative in the logarithm of the level, is positive.
"""

from typing import Any

from .. import tuning
from .operations import TENSORS, Array, Number, Operations

TINY_LOAD = 1e-12
FULL = 1 - 1e-4  # a level or a load from which it counts as 1
_CURVATURE = 4.0  # of the level along one group's beams, relative to that of its power


def level(loads: Array, prices: Array, ops: Operations = TENSORS) -> Number:
    largest = ops.at_least(ops.largest(lambda c: loads[c]), TINY_LOAD)
    cubes = ops.total(lambda c: prices[c] * _cube(loads[c] / ops.shared(largest)))
    return largest * (ops.at_least(cubes, TINY_LOAD).log() * (1 / 3)).exp()


def slopes(loads: Array, prices: Array, ops: Operations = TENSORS) -> Array:
    """The level's derivative in each load, at level 1."""
    return ops.each(lambda c: prices[c] * loads[c] * loads[c])


def repriced(loads: Array, prices: Array, count: int, ops: Operations = TENSORS) -> Array:
    """The next round's prices of `count` limits, from the loads at level 1."""

    def moved(c: Any) -> Any:
        factor = ops.at_most(ops.at_least(_cube(loads[c]), 1 / tuning.MULTIPLIER_STEP), tuning.MULTIPLIER_STEP)
        return ops.at_least(ops.where(loads[c] > TINY_LOAD, prices[c] * factor, 0.0), tuning.LEAST_PRICE / count)

    unscaled = ops.each(moved)
    total = ops.shared(ops.total(lambda c: unscaled[c]))
    return ops.each(lambda c: unscaled[c] / total)


def resistance(load: Any, multiplier: Any, curvature: Any, ops: Operations = TENSORS) -> Any:
    """For Woodbury's identity: a group's own penalty in series with the `curvature` that its beams have anyway."""
    penalty = ops.at_least(multiplier, 0.0) * _CURVATURE
    return curvature * (penalty / (penalty + curvature)) / (load + TINY_LOAD)


def filling(load: Any, ops: Operations = TENSORS) -> Any:
    """The factor on a group's beams that brings it to its limit if it is near or over it."""
    return ops.where(load > tuning.NEAR_LIMIT, 1 / load.sqrt(), 1.0)


def _cube(number: Any) -> Any:
    return number * number * number
