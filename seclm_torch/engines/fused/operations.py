"""What the code that is written once for both engines needs of a kernel: `model.operations`, and memory."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ...model.operations import Term
from ...model.options import FAIRNESS_KINDS
from ...model.utility import Utility
from ..shape import Shape
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Mask, Real, where
from .signature import UTILITY

Record = TypeVar("Record")


@dataclass(frozen=True)
class LaneOperations:
    code: Emitter
    count: int
    bits: int

    def over(self, array: LaneArray) -> "LaneOperations":
        return LaneOperations(self.code, array.shape[0], self.bits)

    def each(self, term: Term) -> LaneArray:
        terms = self.code.local(self.count, bits=self.bits)
        for k in self.code.loop(self.count):
            terms[k] = term(k)
        return terms

    def total(self, term: Term) -> Real:
        total = self.code.variable(0.0, self.bits)
        for k in self.code.loop(self.count):
            total[()] += term(k)
        return total[()]

    def largest(self, term: Term) -> Real:
        largest = self.code.variable(-math.inf, self.bits)
        for k in self.code.loop(self.count):
            largest[()] = term(k).at_least(largest[()])
        return largest[()]

    def shared(self, number: Real) -> Real:
        return number

    def where(self, condition: Mask, chosen: Any, otherwise: Any) -> Real:
        return where(condition, chosen, otherwise)

    def at_least(self, number: Real, floor: Any) -> Real:
        return number.at_least(floor)

    def at_most(self, number: Real, ceiling: Any) -> Real:
        return number.at_most(ceiling)


class LaneUtility:
    """A utility's arrays in one precision. One kernel serves all that aren't linear, and gets their kind as it runs."""

    def __init__(self, code: Emitter, shape: Shape, bits: int) -> None:
        self.code, self.shape, self.ops = code, shape, LaneOperations(code, shape.users, bits)
        sizes = {"weights": shape.users} | {kind.option: size for kind, size in shape.constraints.items()}
        self.data = {name: code.work.array(size, bits=bits) for name, size in sizes.items()}

    def __call__(self, fairness: str = "sum") -> Utility:
        numbers: dict[str, Any] = {name: self.code.argument(name).to(self.ops.bits) for name in UTILITY}
        numbers.update(self.data)
        return Utility(fairness=fairness, **numbers)

    def is_kind(self, fairness: str) -> Mask | bool:
        if self.shape.linear:
            return fairness == "sum"
        return self.code.argument("fairness") == FAIRNESS_KINDS.index(fairness)

    def each_kind(self) -> Iterator[Utility]:
        """A loop whose body is emitted for each kind, and runs for the call's."""
        for fairness in FAIRNESS_KINDS[:1] if self.shape.linear else FAIRNESS_KINDS:
            with self.code.when(self.is_kind(fairness)):
                yield self(fairness)


class Kept(Generic[Record]):
    """A dataclass of numbers and arrays that lasts from stage to stage. It is given one with an array for each."""

    def __init__(self, arrays: Record) -> None:
        self.arrays = arrays

    def each_array(self) -> list[LaneArray]:
        arrays: list[LaneArray] = []
        _mapped(arrays.append, self.arrays)
        return arrays

    def load(self) -> Record:
        return _mapped(lambda array: array if array.shape else array[()], self.arrays)

    def store(self, record: Record, only: Mask | None = None) -> None:
        def keep(array: LaneArray, new: Any) -> None:
            if not array.shape:
                array[()] = new if only is None else where(only, new, array[()])
            elif new is not array:
                algebra.assign(array, lambda new, old: new if only is None else where(only, new, old), new, array)

        _mapped(keep, self.arrays, record)


def _mapped(function: Callable[..., Any], record: Any, *others: Any) -> Any:
    if record is None:
        return None
    if isinstance(record, LaneArray):
        return function(record, *others)
    if isinstance(record, tuple):
        return tuple(_mapped(function, *items) for items in zip(record, *others, strict=True))
    names = [field.name for field in dataclasses.fields(record)]
    return type(record)(**{name: _mapped(function, *(getattr(r, name) for r in (record, *others))) for name in names})
