"""The operations across users that `model.utility` is written over, as loops of a kernel."""

import math
from dataclasses import dataclass

from ...model.utility import Term, Utility
from .language.emitter import Emitter, LaneArray
from .language.values import Real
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


def utility_of(weights: LaneArray) -> Utility:
    """The utility with these weights [K], in their precision. Its other fields are arguments of the kernel."""
    return Utility(weights=weights, **{name: weights.code.argument(name).to(weights.bits) for name in UTILITY})
