"""The arithmetic of PTX that the interpreter knows, as C expressions in the operands a, b and c."""

from collections.abc import Iterator
from typing import NamedTuple

_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_INTEGERS = ("u16", "s16", "u32", "s32", "u64", "s64")


class Operation(NamedTuple):
    result: str  # a type
    operands: tuple[str, ...]
    expression: str


def _on_floats(kind: str) -> Iterator[tuple[str, Operation]]:
    """Only the forms that round to nearest. ptxas may fuse those that name no rounding, and then the bits differ."""
    suffix = "f" * (kind == "f32")
    unary = {"neg": "-a", "abs": f"fabs{suffix}(a)", "sqrt.rn": f"sqrt{suffix}(a)", "rcp.rn": "1 / a"}
    binary = {"add.rn": "a + b", "sub.rn": "a - b", "mul.rn": "a * b", "div.rn": "a / b"}
    binary |= {"max": "a > b || b != b ? a : b", "min": "a < b || b != b ? a : b"}
    for count, forms in enumerate((unary, binary, {"fma.rn": f"fma{suffix}(a, b, c)"}), 1):
        yield from ((f"{name}.{kind}", Operation(kind, (kind,) * count, text)) for name, text in forms.items())
    unordered, tests = "(a != a || b != b)", dict[str, str]()
    for name, sign in _RELATIONS.items():
        tests |= {name: f"!{unordered} && a {sign} b", f"{name}u": f"{unordered} || a {sign} b"}
    for name, text in (tests | {"nan": unordered, "num": f"!{unordered}"}).items():
        yield f"setp.{name}.{kind}", Operation("u32", (kind, kind), text)
    for whole in _INTEGERS:
        yield f"cvt.rn.{kind}.{whole}", Operation(kind, (whole,), "a")
    yield f"cvt.rzi.s64.{kind}", Operation("s64", (kind,), "a != a ? 0 : a >= 0x1p63 ? INT64_MAX : a")


def _on_integers(kind: str) -> Iterator[tuple[str, Operation]]:
    """Sums and products wrap around, so they are formed without a sign."""
    bits, signed = int(kind[1:]), kind[0] == "s"
    plain, long = f"u{bits}", f"{kind[0]}64"
    for name, text in {"neg": "-a", "add": "a + b", "sub": "a - b", "mul.lo": "a * b", "mad.lo": "a * b + c"}.items():
        yield f"{name}.{kind}", Operation(plain, (plain,) * sum(each in text for each in "abc"), text)
    binary = {"max": "a > b ? a : b", "min": "a < b ? a : b"}
    binary["mul.hi"] = f"({'' if signed else 'unsigned '}__int128)a * b >> {bits}"
    if not signed:
        binary |= {"div": "b ? a / b : -1", "rem": "b ? a % b : a"}
    yield from ((f"{name}.{kind}", Operation(kind, (kind, kind), text)) for name, text in binary.items())
    beyond = f"a >> {bits - 1}" if signed else "0"
    yield f"shr.{kind}", Operation(kind, (kind, "u32"), f"b < {bits} ? a >> b : {beyond}")
    for name, sign in _RELATIONS.items():
        yield f"setp.{name}.{kind}", Operation("u32", (kind, kind), f"a {sign} b")
    yield from ((f"cvt.{other}.{kind}", Operation(other, (kind,), "a")) for other in _INTEGERS)
    if bits == 32:
        yield f"mul.wide.{kind}", Operation(long, (kind, kind), f"({long})a * b")
        yield f"mad.wide.{kind}", Operation("u64", (kind, kind, "u64"), f"({long})a * b + c")
    if not signed:
        yield f"bfe.{kind}", Operation(kind, (kind, "u32", "u32"), f"a >> b % {bits} & ((u64)1 << c % 64) - 1")


def _on_bits(bits: int) -> Iterator[tuple[str, Operation]]:
    kind = f"u{bits}"
    for name, text in {"and": "a & b", "or": "a | b", "xor": "a ^ b"}.items():
        yield f"{name}.b{bits}", Operation(kind, (kind, kind), text)
    yield f"not.b{bits}", Operation(kind, (kind,), "~a")
    yield f"shl.b{bits}", Operation(kind, (kind, "u32"), f"b < {bits} ? a << b : 0")
    for name in ("eq", "ne"):
        yield f"setp.{name}.b{bits}", Operation("u32", (kind, kind), f"a {_RELATIONS[name]} b")
    yield from ((f"mov.{letter}{bits}", Operation(kind, (kind,), "a")) for letter in "bus" + "f" * (bits > 16))


OPERATIONS = {
    **{name: each for kind in ("f32", "f64") for name, each in _on_floats(kind)},
    **{name: each for kind in _INTEGERS for name, each in _on_integers(kind)},
    **{name: each for bits in (16, 32, 64) for name, each in _on_bits(bits)},
    "cvt.f64.f32": Operation("f64", ("f32",), "a"),
    "cvt.rn.f32.f64": Operation("f32", ("f64",), "a"),
    "mov.pred": Operation("u32", ("u32",), "a != 0"),
    "not.pred": Operation("u32", ("u32",), "!a"),
    "xor.pred": Operation("u32", ("u32", "u32"), "!a != !b"),
    "cvta.local.u64": Operation("u64", ("u64",), "a + LOCAL_WINDOW"),
    "cvta.to.local.u64": Operation("u64", ("u64",), "a - LOCAL_WINDOW"),
    "cvta.global.u64": Operation("u64", ("u64",), "a"),
    "cvta.to.global.u64": Operation("u64", ("u64",), "a"),
}


def as_c() -> str:
    """The cases of the interpreter's switch, numbered in the order of `OPERATIONS`."""
    cases = []
    for number, (result, operands, expression) in enumerate(OPERATIONS.values()):
        reads = "".join(f"{kind} {name} = to_{kind}({name}s[i]); " for name, kind in zip("abc", operands, strict=False))
        cases.append(f"case {number}: EACH_LANE {{ {reads}out[i] = from_{result}({expression}); }} break;")
    return "\n".join(cases)
