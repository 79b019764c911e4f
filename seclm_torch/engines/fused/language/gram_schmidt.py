"""The fused back end's reduction: modified Gram-Schmidt, which survives zero and repeated rows."""

from collections.abc import Callable
from typing import Any

from . import algebra
from .emitter import Emitter, LaneArray
from .values import Complex, Real, where

_PANEL = 4  # rows that meet each earlier row while it is in the cache
_REPEAT_BELOW = 1 / 16  # a row that keeps less of its power than this has lost orthogonality, and goes again

Rows = Callable[[Any], LaneArray]


def orthonormalise(code: Emitter, count: int, row: Rows, coordinates: Rows) -> None:
    """Make `count` rows orthonormal, or zero if dependent, and store their old `coordinates` in the new rows."""

    def remove(earlier: Any, target: Any, share: Real | float = 1.0) -> None:
        mine, other = row(target), row(earlier)

        def overlap(i: Any) -> list[Real]:
            product = mine[i] * other[i].conj()
            return [product.re, product.im]

        along = Complex(*algebra.sums(code, mine.shape[0], overlap, 2, code.bits)) * share
        coordinates(target)[earlier] += along
        for i in code.loop(mine.shape[0]):
            mine[i] = mine[i].plus(-along, other[i])

    original = code.local(count)
    for target in code.loop(count):
        coordinates(target).fill(0.0)
        original[target] = algebra.inner(row(target), row(target))
    for panel in code.loop(-(-count // _PANEL)):
        first = panel * _PANEL
        end = where(first + _PANEL < count, first + _PANEL, count)
        for earlier in code.loop(first):
            for target in code.loop(end, first):
                remove(earlier, target)
        for target in code.loop(end, first):
            for earlier in code.loop(target, first):
                remove(earlier, target)
            power = code.variable(algebra.inner(row(target), row(target)))
            again = power[()] < original[target] * _REPEAT_BELOW
            with code.when(again.any()):
                for earlier in code.loop(target):  # the other lanes remove nothing, so neighbours change no result
                    remove(earlier, target, where(again, power[()].like(1.0), 0.0))
                power[()] = algebra.inner(row(target), row(target))
            independent = power[()] > original[target] * algebra.EPSILON[code.bits] ** 2 + algebra.TINY[code.bits]
            coordinates(target)[target] = Complex(where(independent, power[()].sqrt(), 0.0))
            factor = where(independent, 1 / power[()].sqrt(), 0.0)
            algebra.assign(row(target), lambda entry: entry * factor, row(target))
