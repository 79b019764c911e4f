"""Values of a kernel under construction. Arithmetic on them emits LLVM instructions rather than computing.

Python numbers mix in freely, and a Python zero folds away, so that a real diagonal costs no imaginary arithmetic.
Multiply-adds are fused here and not by LLVM, so that a kernel gives the same bits however hard it is optimised.
"""

import math
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

from .assembly import FLOATS, Function, constants, splat, vector

_FRACTION_BITS = {32: 23, 64: 52}


@dataclass(slots=True, eq=False)
class Index:
    """A 64-bit integer that all lanes share: a loop counter, an offset or a count. It is `variable` + `constant`."""

    function: Function
    variable: str
    constant: int = 0

    def __str__(self) -> str:
        return self.function.pure(f"add i64 {self.variable}, {self.constant}") if self.constant else self.variable

    def __add__(self, other: "int | Index") -> "Index":
        if isinstance(other, int):
            return Index(self.function, self.variable, self.constant + other)
        total = self.function.pure(f"add i64 {self.variable}, {other.variable}")
        return Index(self.function, total, self.constant + other.constant)

    def __mul__(self, other: "int | Index") -> "Index":
        if not isinstance(other, int):
            return self._combine("mul", other)
        scaled = self.variable if other == 1 else self.function.pure(f"mul i64 {self.variable}, {other}")
        return Index(self.function, scaled, self.constant * other)

    def __sub__(self, other: "int | Index") -> "Index":
        return self + other * -1

    def __rsub__(self, other: int) -> "Index":
        return self * -1 + other

    def _combine(self, instruction: str, other: "int | Index") -> "Index":
        return Index(self.function, self.function.pure(f"{instruction} i64 {self}, {other}"))

    def _compare(self, relation: str, other: "int | Index") -> "Mask":
        return Mask(self.function, self.function.pure(f"icmp {relation} i64 {self}, {other}"))

    __radd__, __rmul__ = __add__, __mul__
    __floordiv__, __mod__ = partialmethod(_combine, "udiv"), partialmethod(_combine, "urem")
    __lt__, __le__ = partialmethod(_compare, "slt"), partialmethod(_compare, "sle")
    __gt__, __ge__ = partialmethod(_compare, "sgt"), partialmethod(_compare, "sge")
    __eq__ = partialmethod(_compare, "eq")  # type: ignore[assignment]


@dataclass(slots=True, eq=False)
class Mask:
    """A truth value for each of `lanes`, or with 0 one that all share."""

    function: Function
    name: str
    lanes: int = 0

    @property
    def kind(self) -> str:
        return vector("i1", self.lanes) if self.lanes else "i1"

    def __and__(self, other: "Mask") -> "Mask":
        return self._combine("and", other.name)

    def __or__(self, other: "Mask") -> "Mask":
        return self._combine("or", other.name)

    def __invert__(self) -> "Mask":
        return self._combine("xor", constants("i1", [1] * self.lanes) if self.lanes else "1")

    def __bool__(self) -> bool:
        raise TypeError("a kernel's condition isn't known while it is being built: use `where` or `Emitter.when`")

    def any(self) -> "Mask":
        packed = self.function.pure(f"bitcast {self.kind} {self.name} to i{self.lanes}")
        return Mask(self.function, self.function.pure(f"icmp ne i{self.lanes} {packed}, 0"))

    def lane(self, lane: Index) -> "Mask":
        if self.lanes == 1:
            return self.any()
        return Mask(self.function, self.function.pure(f"extractelement {self.kind} {self.name}, i64 {lane}"))

    def _combine(self, instruction: str, other: str) -> "Mask":
        return Mask(self.function, self.function.pure(f"{instruction} {self.kind} {self.name}, {other}"), self.lanes)


@dataclass(slots=True, eq=False)
class Real:
    """A floating-point number per lane. Mixing precisions gives double. A product waits for an addition to join."""

    function: Function
    bits: int
    lanes: int
    name: str
    factor: str | None = None  # the number is then name x factor

    @property
    def kind(self) -> str:
        return vector(FLOATS[self.bits], self.lanes)

    def __str__(self) -> str:
        return self.name if self.factor is None else self.function.pure(f"fmul {self.kind} {self.name}, {self.factor}")

    def to(self, bits: int) -> "Real":
        if bits == self.bits:
            return self
        convert = f"{'fpext' if bits == 64 else 'fptrunc'} {self.kind} {self} to {vector(FLOATS[bits], self.lanes)}"
        return Real(self.function, bits, self.lanes, self.function.pure(convert))

    def like(self, other: "Real | float") -> "Real":
        return other.to(self.bits) if isinstance(other, Real) else self._named(splat(other, self.bits, self.lanes))

    def __add__(self, other: "Real | float") -> "Real":
        if _is_zero(other):
            return self
        first, second = self._with(other)
        term, product = (first, second) if second.factor else (second, first)
        if product.factor is None:
            return first._emit(f"fadd {first.kind} {first}, {second}")
        return first._intrinsic("fmuladd", product.name, product.factor, str(term))

    def __sub__(self, other: "Real | float") -> "Real":
        if isinstance(other, Real) and self.factor is None and other.factor is None:
            first, second = self._with(other)
            return first._emit(f"fsub {first.kind} {first}, {second}")
        return self + -other

    def __rsub__(self, other: float) -> "Real":
        return -self if other == 0 else self.like(other) - self

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        if _is_zero(other):
            return 0.0
        first, second = self._with(other)
        return Real(self.function, first.bits, self.lanes, str(first), str(second))

    def __truediv__(self, other: "Real | float") -> "Real":
        first, second = self._with(other)
        return first._emit(f"fdiv {first.kind} {first}, {second}")

    def __rtruediv__(self, other: float) -> "Real":
        return self.like(other) / self

    def __neg__(self) -> "Real":
        negated = self.function.pure(f"fneg {self.kind} {self.name}")
        return Real(self.function, self.bits, self.lanes, negated, self.factor)

    def _compare(self, relation: str, other: "Real | float") -> Mask:
        first, second = self._with(other)
        return Mask(self.function, self.function.pure(f"fcmp {relation} {first.kind} {first}, {second}"), self.lanes)

    __radd__, __rmul__ = __add__, __mul__
    __lt__, __le__ = partialmethod(_compare, "olt"), partialmethod(_compare, "ole")
    __gt__, __ge__ = partialmethod(_compare, "ogt"), partialmethod(_compare, "oge")

    def at_least(self, floor: "Real | float") -> "Real":
        """max(self, floor); the floor for NaN."""
        return where(self > floor, self, floor)

    def at_most(self, ceiling: "Real | float") -> "Real":
        return where(self < ceiling, self, ceiling)

    def sqrt(self) -> "Real":
        return self._intrinsic("sqrt", str(self))

    def log(self) -> "Real":
        """The natural logarithm of a positive number, by exponent and the series of 2 atanh. NaN and Inf give NaN."""
        raw, rounded = self._as_integers(), self._named(str(self))
        offset = self._on_integers("sub", raw, self.like(math.sqrt(0.5))._as_integers())
        exponent = self._on_integers("ashr", offset)
        mantissa = self._from_integers("bitcast", self._on_integers("sub", raw, self._on_integers("shl", exponent)))
        ratio = (mantissa - 1) / (mantissa + 1)
        series = _polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(5 if self.bits == 32 else 11)])
        return self._from_integers("sitofp", exponent) * math.log(2) + (ratio * series + (rounded - rounded))

    def exp(self) -> "Real":
        """e to a power between -80 and 80, as 2^n times a Taylor series."""
        rounding = 1.5 * 2 ** _FRACTION_BITS[self.bits]  # adding it leaves the nearest integer in the low bits
        shifted = self * (1 / math.log(2)) + rounding
        rest = self - (shifted - rounding) * math.log(2)
        series = _polynomial(rest, [1 / math.factorial(n) for n in range(8 if self.bits == 32 else 14)])
        exponent = self._on_integers("shl", shifted._as_integers())
        return self._from_integers("bitcast", self._on_integers("add", series._as_integers(), exponent))

    def _with(self, other: "Real | float") -> tuple["Real", "Real"]:
        """Both in one precision."""
        first = self.to(max(self.bits, other.bits)) if isinstance(other, Real) else self
        return first, first.like(other)

    def _named(self, name: str) -> "Real":
        return Real(self.function, self.bits, self.lanes, name)

    def _emit(self, instruction: str) -> "Real":
        return self._named(self.function.pure(instruction))

    def _intrinsic(self, name: str, *operands: str) -> "Real":
        lanes = f"v{self.lanes}" if self.lanes > 1 else ""
        return self._named(self.function.intrinsic(f"{name}.{lanes}f{self.bits}", self.kind, *operands))

    def _as_integers(self) -> str:
        return self.function.pure(f"bitcast {self.kind} {self} to {vector(f'i{self.bits}', self.lanes)}")

    def _from_integers(self, conversion: str, integers: str) -> "Real":
        return self._emit(f"{conversion} {vector(f'i{self.bits}', self.lanes)} {integers} to {self.kind}")

    def _on_integers(self, instruction: str, first: str, second: str = "") -> str:
        """A shift is by the bits of the fraction."""
        second = second or constants(f"i{self.bits}", [_FRACTION_BITS[self.bits]] * self.lanes)
        return self.function.pure(f"{instruction} {vector(f'i{self.bits}', self.lanes)} {first}, {second}")


@dataclass(slots=True, eq=False)
class Complex:
    """A complex number per lane. Each part is a `Real` or a Python number."""

    re: Any
    im: Any = 0.0

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __neg__(self) -> "Complex":
        return Complex(-self.re, -self.im)

    def __mul__(self, other: "Complex | Real | float") -> "Complex":
        if isinstance(other, Complex):
            return Complex(0.0).plus(self, other)
        return Complex(self.re * other, self.im * other)

    def plus(self, a: "Complex", b: "Complex") -> "Complex":
        """self + a b, ordered so that it takes four fused multiply-adds."""
        return Complex(self.re + a.re * b.re - a.im * b.im, self.im + a.re * b.im + a.im * b.re)

    def conj(self) -> "Complex":
        return Complex(self.re, -self.im)

    def power(self) -> Real:
        return self.re * self.re + self.im * self.im

    def to(self, bits: int) -> "Complex":
        return Complex(*(part.to(bits) if isinstance(part, Real) else part for part in (self.re, self.im)))


def where(condition: Mask | bool, chosen: Any, otherwise: Any) -> Any:
    """A choice between two indices, reals or complex numbers; made at once if the condition is a Python bool."""
    if isinstance(condition, bool):
        return chosen if condition else otherwise
    if isinstance(chosen, Complex):
        return Complex(where(condition, chosen.re, otherwise.re), where(condition, chosen.im, otherwise.im))
    select, function = f"select {condition.kind} {condition.name}", condition.function
    model = chosen if isinstance(chosen, Real) else otherwise
    if isinstance(model, Real):
        return model._emit(f"{select}, {model.kind} {model.like(chosen)}, {model.kind} {model.like(otherwise)}")
    if isinstance(chosen, float):
        assert chosen == otherwise, "two plain numbers don't say which precision to choose in"
        return chosen
    return Index(function, function.pure(f"{select}, i64 {chosen}, i64 {otherwise}"))


def _is_zero(number: Real | float) -> bool:
    return not isinstance(number, Real) and number == 0


def _polynomial(x: Real, coefficients: list[float]) -> Real:
    result: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = x * result + coefficient
    return result
