"""A kernel's memory. Every entry of an array is a SIMD vector that holds that entry of each lane's instance."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from llvmlite import ir

from .flow import Flow
from .values import FLOATS, INDEX, Complex, Index, Real, splat, where

Kind = Literal["real", "complex", "hermitian"]
_STAGGER = 320  # bytes between arrays: equal powers of two would put them all in the same cache sets
_MAX_STACK_ENTRIES = 64


@dataclass(frozen=True, eq=False)
class LaneArray:
    """Indexing with every axis loads or stores a value; with fewer it gives a view.

    A Hermitian array packs the matrices on its last two axes into reals: real parts on and below the diagonal,
    imaginary parts above it. Sums of such matrices can therefore run over `flat()`.
    """

    code: "Emitter"
    base: Any  # a pointer, or the name of a pointer argument
    offset: Any  # bytes
    shape: tuple[int, ...]
    kind: Kind
    bits: int

    @property
    def size(self) -> int:
        """The number of real entries."""
        return math.prod(self.shape) * (2 if self.kind == "complex" else 1)

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(FLOATS[self.bits], self.code.lanes)

    @property
    def entry_bytes(self) -> int:
        return self.code.lanes * self.bits // 8

    def flat(self) -> "LaneArray":
        """The real entries on one axis."""
        return replace(self, shape=(self.size,), kind="real")

    def part(self, first: int, *shape: int, kind: Kind = "real") -> "LaneArray":
        """The real entries from `first` on, as an array of another shape."""
        return replace(self.flat()._view((first,)), shape=shape, kind=kind)

    def span(self, first: Any, count: int) -> "LaneArray":
        """`count` items of the first axis, from `first`."""
        return replace(self._view((first,)), shape=(count, *self.shape[1:]))

    def __getitem__(self, key: Any) -> Any:
        key = key if isinstance(key, tuple) else (key,)
        if len(key) < len(self.shape):
            return self._view(key)
        if self.kind == "hermitian":
            return self._view(key[:-2])._unpack(*key[-2:])
        entry = self._view(key)
        return Complex(entry._load(0), entry._load(1)) if self.kind == "complex" else entry._load(0)

    def __setitem__(self, key: Any, value: Any) -> None:
        key = key if isinstance(key, tuple) else (key,)
        if self.kind == "hermitian":
            self._view(key[:-2])._pack(key[-2], key[-1], value)
        elif self.kind == "complex":
            self._view(key)._store(0, value.re)
            self._view(key)._store(1, value.im)
        else:
            self._view(key)._store(0, value)

    def fill(self, number: float) -> None:
        for i in self.code.small(self.size):
            self.flat()[i] = number

    def copy(self, source: "LaneArray") -> None:
        for i in self.code.small(self.size):
            self.flat()[i] = source.flat()[i]

    def copy_lane(self, lane: Index, source: "LaneArray", source_lane: Index) -> None:
        """Copy one instance from `source`, which has the same size and precision."""
        for tile in self.code.tiles(self.size, 4):
            for i in tile:
                self.code.builder.store(source.load_lane(i, source_lane), self.address(i, lane))

    def pick(self, positions: Real) -> Real:
        """Each lane's entry at its own position, a whole number."""
        picked, builder = ir.Constant(self.vector, None), self.code.builder
        for lane, position in enumerate(_per_lane(positions)):
            picked = builder.insert_element(picked, self.load_lane(position, lane), INDEX(lane))
        return Real(builder, picked)

    def add_at(self, positions: Real, terms: Real) -> None:
        """Add to each lane's entry at its own position."""
        builder, sums = self.code.builder, (self.pick(positions) + terms).to(self.bits)
        for lane, position in enumerate(_per_lane(positions)):
            builder.store(builder.extract_element(sums.value, INDEX(lane)), self.address(position, lane))

    def load_lane(self, entry: Any, lane: Any) -> ir.Value:
        return self.code.builder.load(self.address(entry, lane), typ=FLOATS[self.bits])

    def address(self, entry: Any, lane: Any = 0) -> ir.Value:
        return self.code.address(self.base, self.offset + entry * self.entry_bytes + lane * (self.bits // 8))

    def _view(self, key: tuple[Any, ...]) -> "LaneArray":
        view = self
        for index in key:
            view = replace(view, shape=view.shape[1:])
            view = replace(view, offset=view.offset + index * (view.size * view.entry_bytes))
        return view

    def _load(self, entry: Any) -> Real:
        builder = self.code.builder
        return Real(builder, builder.load(self.address(entry), typ=self.vector, align=self.code.alignment(self.bits)))

    def _store(self, entry: Any, value: Real | float) -> None:
        vector = value.to(self.bits).value if isinstance(value, Real) else splat(self.vector, value)
        self.code.builder.store(vector, self.address(entry), align=self.code.alignment(self.bits))

    def _corners(self, row: Any, column: Any) -> tuple[Any, Any]:
        """Where the real and the imaginary part of an entry of a Hermitian matrix lie."""
        here, mirrored = row * self.shape[1] + column, column * self.shape[1] + row
        return where(row > column, here, mirrored), where(row > column, mirrored, here)

    def _unpack(self, row: Any, column: Any) -> Complex:
        real, imaginary = (self._load(entry) for entry in self._corners(row, column))
        return Complex(real, where(row == column, 0.0, where(row > column, imaginary, -imaginary)))

    def _pack(self, row: Any, column: Any, value: Complex) -> None:
        real, imaginary = self._corners(row, column)
        if isinstance(value.im, Real):
            self._store(imaginary, where(row > column, value.im, -value.im))
        else:
            self._store(imaginary, 0.0)
        self._store(real, value.re)  # last, because on the diagonal the two coincide


def _per_lane(positions: Real) -> list[Index]:
    builder, lanes = positions.builder, positions.value.type.count
    whole = builder.fptoui(positions.value, ir.VectorType(ir.IntType(32), lanes))
    return [Index(builder, builder.zext(builder.extract_element(whole, INDEX(lane)), INDEX)) for lane in range(lanes)]


class Region:
    """Memory behind a pointer argument, handed out to arrays in order."""

    def __init__(self, code: "Emitter", pointer: str) -> None:
        self.code, self.pointer, self.bytes = code, pointer, 0

    def array(self, *shape: int, kind: Kind = "real", bits: int | None = None) -> LaneArray:
        array = LaneArray(self.code, self.pointer, self.bytes, shape, kind, bits or self.code.bits)
        self.bytes += -(-array.size * array.entry_bytes // 64) * 64 + _STAGGER
        return array


class Emitter(Flow):
    """`Flow` with memory. Arrays live behind the argument "work", or on the stack."""

    def __init__(self, arguments: dict[str, str], bits: int, vector_bits: int, profiled: bool) -> None:
        super().__init__(arguments, bits, vector_bits, profiled)
        self.work = Region(self, "work")

    def local(self, *shape: int, kind: Kind = "real", bits: int | None = None) -> LaneArray:
        """A temporary of this function. A small one with fixed indices ends up in registers."""
        array = LaneArray(self, None, 0, shape, kind, bits or self.bits)
        if array.size > _MAX_STACK_ENTRIES:
            return self.work.array(*shape, kind=kind, bits=bits)
        return LaneArray(self, self.stack(ir.ArrayType(array.vector, array.size)), 0, shape, kind, array.bits)

    def variable(self, initial: Any, bits: int | None = None) -> LaneArray:
        """A real number that loops may update, as `variable[()]`."""
        variable = self.local(bits=bits)
        variable[()] = initial
        return variable
