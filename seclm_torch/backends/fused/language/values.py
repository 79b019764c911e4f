"""Values of a kernel under construction. Arithmetic on them emits LLVM instructions rather than computing.

Python numbers mix in freely, and a Python zero folds away, so that a real diagonal costs no imaginary arithmetic.
"""

import math
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

INDEX = ir.IntType(64)
FLOATS = {32: ir.FloatType(), 64: ir.DoubleType()}
_FRACTION_BITS = {32: 23, 64: 52}
_FUSABLE = ("contract",)  # allows fused multiply-add, and nothing that would hide a NaN


def _operator(instruction: str, *arguments: str, reflected: bool = False) -> Any:
    def method(self: Any, other: Any) -> Any:
        return self.combine(instruction, arguments, other, reflected)

    return method


@dataclass(frozen=True, eq=False)
class Index:
    """A 64-bit integer that all lanes share: a loop counter, an offset or a count."""

    builder: ir.IRBuilder
    value: ir.Value

    def combine(self, instruction: str, arguments: tuple[str, ...], other: "int | Index", reflected: bool) -> Any:
        operands = (index_value(other), self.value) if reflected else (self.value, index_value(other))
        result = getattr(self.builder, instruction)(*arguments, *operands)
        return (Mask if arguments else Index)(self.builder, result)

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __floordiv__, __mod__ = _operator("udiv"), _operator("urem")
    __lt__, __gt__ = _operator("icmp_signed", "<"), _operator("icmp_signed", ">")
    __le__, __ge__ = _operator("icmp_signed", "<="), _operator("icmp_signed", ">=")
    __eq__ = _operator("icmp_signed", "==")


@dataclass(frozen=True, eq=False)
class Mask:
    """A truth value, per lane or shared."""

    builder: ir.IRBuilder
    value: ir.Value

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.builder, self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Mask":
        return Mask(self.builder, self.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("a kernel's condition isn't known while it is being built: use `where` or `Emitter.when`")

    def any(self) -> "Mask":
        packed = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return Mask(self.builder, self.builder.icmp_unsigned("!=", packed, packed.type(0)))

    def lane(self, lane: Index) -> "Mask":
        return Mask(self.builder, self.builder.extract_element(self.value, lane.value))


@dataclass(frozen=True, eq=False)
class Real:
    """A floating-point number per lane. Mixing precisions gives double."""

    builder: ir.IRBuilder
    value: ir.Value

    @property
    def bits(self) -> int:
        return 32 if self.value.type.element == FLOATS[32] else 64

    def to(self, bits: int) -> "Real":
        if bits == self.bits:
            return self
        convert = self.builder.fpext if bits == 64 else self.builder.fptrunc
        return Real(self.builder, convert(self.value, ir.VectorType(FLOATS[bits], self.value.type.count)))

    def like(self, other: "Real | float") -> "Real":
        return other.to(self.bits) if isinstance(other, Real) else Real(self.builder, splat(self.value.type, other))

    def combine(self, instruction: str, arguments: tuple[str, ...], other: Any, reflected: bool) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        if not isinstance(other, Real) and other == 0 and instruction in ("fadd", "fsub", "fmul"):
            return 0.0 if instruction == "fmul" else -self if reflected else self
        mine = self.to(max(self.bits, other.bits)) if isinstance(other, Real) else self
        operands = (mine.like(other).value, mine.value) if reflected else (mine.value, mine.like(other).value)
        if arguments:
            return Mask(self.builder, self.builder.fcmp_ordered(*arguments, *operands))
        return Real(self.builder, getattr(self.builder, instruction)(*operands, flags=_FUSABLE))

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)
    __lt__, __le__ = _operator("compare", "<"), _operator("compare", "<=")
    __gt__, __ge__ = _operator("compare", ">"), _operator("compare", ">=")

    def __neg__(self) -> "Real":
        return Real(self.builder, self.builder.fneg(self.value, flags=_FUSABLE))

    def at_least(self, floor: "Real | float") -> "Real":
        """max(self, floor); the floor for NaN."""
        return where(self > floor, self, floor)

    def at_most(self, ceiling: "Real | float") -> "Real":
        return where(self < ceiling, self, ceiling)

    def sqrt(self) -> "Real":
        kind, module = self.value.type, self.builder.module
        name = f"llvm.sqrt.v{kind.count}f{self.bits}"
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind]), name)
        return Real(self.builder, self.builder.call(function, [self.value]))

    def log(self) -> "Real":
        """The natural logarithm of a positive number, by exponent and the series of 2 atanh. NaN and Inf give NaN."""
        builder, fraction, integers = self.builder, _FRACTION_BITS[self.bits], self._integers()
        raw = builder.bitcast(self.value, integers)
        offset = builder.sub(raw, builder.bitcast(self.like(math.sqrt(0.5)).value, integers))
        exponent = builder.ashr(offset, splat(integers, fraction))
        scaled = builder.sub(raw, builder.shl(exponent, splat(integers, fraction)))
        mantissa = Real(builder, builder.bitcast(scaled, self.value.type))
        ratio = (mantissa - 1) / (mantissa + 1)
        series = _polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(5 if self.bits == 32 else 11)])
        return Real(builder, builder.sitofp(exponent, self.value.type)) * math.log(2) + (ratio * series + (self - self))

    def exp(self) -> "Real":
        """e to a power between -80 and 80, as 2^n times a Taylor series."""
        builder, fraction, integers = self.builder, _FRACTION_BITS[self.bits], self._integers()
        rounding = 1.5 * 2**fraction  # adding it leaves the nearest integer in the low bits
        shifted = self * (1 / math.log(2)) + rounding
        rest = self - (shifted - rounding) * math.log(2)
        series = _polynomial(rest, [1 / math.factorial(n) for n in range(8 if self.bits == 32 else 14)])
        exponent = builder.shl(builder.bitcast(shifted.value, integers), splat(integers, fraction))
        scaled = builder.add(builder.bitcast(series.value, integers), exponent)
        return Real(builder, builder.bitcast(scaled, self.value.type))

    def _integers(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(self.bits), self.value.type.count)


@dataclass(frozen=True, eq=False)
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
    builder = condition.builder
    model = next((each for each in (chosen, otherwise) if isinstance(each, Real)), None)
    if model is None and isinstance(chosen, float):
        assert chosen == otherwise, "two plain numbers don't say which precision to choose in"
        return chosen
    if model is None:
        return Index(builder, builder.select(condition.value, index_value(chosen), index_value(otherwise)))
    return Real(builder, builder.select(condition.value, model.like(chosen).value, model.like(otherwise).value))


def index_value(index: int | Index) -> ir.Value:
    return index.value if isinstance(index, Index) else INDEX(index)


def splat(kind: ir.VectorType, number: float) -> ir.Constant:
    number = int(number) if isinstance(kind.element, ir.IntType) else float(number)
    return ir.Constant(kind, [kind.element(number)] * kind.count if number else None)


def _polynomial(x: Real, coefficients: list[float]) -> Real:
    result: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = x * result + coefficient
    return result
