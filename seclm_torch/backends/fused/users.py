"""What `model.utility` and `model.duals` need of a kernel: loops across users, and memory."""

import math
from dataclasses import dataclass
from typing import Any

from ...model.duals import Duals
from ...model.utility import Term, Utility
from .language.emitter import Emitter, LaneArray
from .language.values import Mask, Real, where
from .shape import Shape
from .signature import UTILITY


@dataclass(frozen=True)
class LaneUsers:
    code: Emitter
    count: int
    bits: int

    def each(self, term: Term) -> LaneArray:
        terms = self.code.local(self.count, bits=self.bits)
        for k in self.code.loop(self.count):
            terms[k] = term(k)
        return terms

    def total(self, term: Term) -> Real:
        total = self.code.variable(0.0, self.bits)
        for k in self.code.small(self.count):
            total[()] += term(k)
        return total[()]

    def largest(self, term: Term) -> Real:
        largest = self.code.variable(-math.inf, self.bits)
        for k in self.code.small(self.count):
            largest[()] = term(k).at_least(largest[()])
        return largest[()]

    def shared(self, number: Real) -> Real:
        return number

    def where(self, condition: Mask, chosen: Any, otherwise: Any) -> Real:
        return where(condition, chosen, otherwise)

    def at_least(self, number: Real, floor: Any) -> Real:
        return number.at_least(floor)


class LaneUtility:
    """A utility's arrays in one precision. Its numbers are arguments of the kernel, and its kind is in the shape."""

    def __init__(self, code: Emitter, shape: Shape, bits: int) -> None:
        self.code, self.shape, self.users = code, shape, LaneUsers(code, shape.users, bits)
        self.data = {
            name: code.work.array(shape.users, bits=bits) for name in ("weights", *["min_rate"] * shape.min_rates)
        }

    def __call__(self) -> Utility:
        numbers = {name: self.code.argument(name).to(self.users.bits) for name in UTILITY}
        return Utility(fairness=self.shape.fairness, **self.data, **numbers)


class LaneDuals:
    """`Duals` in one array, field after field."""

    def __init__(self, code: Emitter, users: int) -> None:
        self.array = code.work.array(3 * users + 3)
        shares, prices, stiffness = (self.array.span(i * users, users) for i in range(3))
        self._per_user = {"shares": shares, "prices": prices, "stiffness": stiffness}
        self._numbers = {"softness": 3 * users, "coldness": 3 * users + 1, "knee": 3 * users + 2}

    def load(self) -> Duals:
        return Duals(**self._per_user, **{name: self.array[place] for name, place in self._numbers.items()})

    def store(self, duals: Duals) -> None:
        for name, array in self._per_user.items():
            array.copy(getattr(duals, name))
        for name, place in self._numbers.items():
            self.array[place] = getattr(duals, name)
