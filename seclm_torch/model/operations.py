"""The few operations that both engines have. Code that is written over them computes on tensors and emits kernels."""

from collections.abc import Callable
from typing import Any, Protocol

import torch

Number = Any  # one per instance: a tensor [B], or a kernel's `Real`. It has arithmetic, `exp`, `log` and `sqrt`
Array = Any  # one per instance and item, such as a user: a tensor [B, K], or a kernel's array [K]
Term = Callable[[Any], Any]  # of an index into an Array

TINY, LEAST_EXPONENT = 1e-15, -60.0  # floors of a divisor and of an exponent, which single precision holds too


class Operations(Protocol):
    """Across the items of each instance."""

    def over(self, array: Array) -> "Operations":
        """The same across the items of another array."""

    def each(self, term: Term) -> Array: ...

    def total(self, term: Term) -> Number: ...

    def largest(self, term: Term) -> Number: ...

    def shared(self, number: Number) -> Any:
        """A number as an operand within a term."""

    def where(self, condition: Any, chosen: Any, otherwise: Any) -> Any:
        """One of the two may be a float."""

    def at_least(self, number: Any, floor: Any) -> Any: ...

    def at_most(self, number: Any, ceiling: Any) -> Any: ...


class TensorOperations:
    """One index stands for all items."""

    def over(self, array: Array) -> "TensorOperations":
        return self

    def each(self, term: Term) -> Array:
        return term(...)

    def total(self, term: Term) -> Number:
        return term(...).sum(-1)

    def largest(self, term: Term) -> Number:
        return term(...).amax(-1)

    def shared(self, number: Number) -> Any:
        return number[..., None]

    def where(self, condition: Any, chosen: Any, otherwise: Any) -> Any:
        return torch.where(condition, chosen, otherwise)

    def at_least(self, number: Any, floor: Any) -> Any:
        return number.clamp(min=floor)

    def at_most(self, number: Any, ceiling: Any) -> Any:
        return number.clamp(max=ceiling)


TENSORS = TensorOperations()


def zeros_like(like: Array, ops: Operations) -> Array:
    return ops.over(like).each(lambda k: like[k] - like[k])
