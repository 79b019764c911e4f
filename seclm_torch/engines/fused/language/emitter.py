"""A kernel's memory. Every entry of an array is a SIMD vector that holds that entry of each lane's instance."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from .assembly import FLOATS, splat, vector
from .flow import Flow
from .values import Complex, Index, Real, where

Kind = Literal["real", "complex", "hermitian"]
_MAX_STACK_ENTRIES = 64


@dataclass(slots=True, eq=False)
class LaneArray:
    """Indexing with every axis loads or stores a value; with fewer it gives a view.

    A Hermitian array packs the matrices on its last two axes into reals: real parts on and below the diagonal,
    imaginary parts above it. Sums of such matrices can therefore run over `flat()`.
    """

    code: "Emitter"
    base: str  # a pointer, or the name of a pointer argument
    offset: Any  # bytes
    shape: tuple[int, ...]
    kind: Kind
    bits: int

    @property
    def size(self) -> int:
        """The number of real entries."""
        return math.prod(self.shape) * (2 if self.kind == "complex" else 1)

    @property
    def vector(self) -> str:
        return vector(FLOATS[self.bits], self.code.lanes)

    @property
    def entry_bytes(self) -> int:
        return self.code.width(self.base) * self.bits // 8

    def flat(self) -> "LaneArray":
        """The real entries on one axis."""
        return LaneArray(self.code, self.base, self.offset, (self.size,), "real", self.bits)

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
            entry = self._view(key)
            entry._store(0, value.re)
            entry._store(1, value.im)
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
                self.store_lane(i, lane, source.load_lane(i, source_lane))

    def gather(self, source: "LaneArray", positions: "LaneArray") -> None:
        """Entry i becomes that of `source` at each lane's own whole number `positions[i]`."""
        for i in self.code.loop(self.size):
            for lane in self.code.loop(self.code.lanes):
                self.store_lane(i, lane, source.load_lane(positions.whole(i, lane), lane))

    def add_at(self, positions: "LaneArray", terms: "LaneArray") -> None:
        """The adjoint of `gather`."""
        for i in self.code.loop(terms.size):
            for lane in self.code.loop(self.code.lanes):
                place = positions.whole(i, lane)
                total = f"fadd {FLOATS[self.bits]} {self.load_lane(place, lane)}, {terms.load_lane(i, lane)}"
                self.store_lane(place, lane, self.code.current.value(total))

    def whole(self, entry: Any, lane: Any) -> Index:
        """One lane's entry, which is a whole number."""
        function = self.code.current
        return Index(function, function.value(f"fptosi {FLOATS[self.bits]} {self.load_lane(entry, lane)} to i64"))

    def load_lane(self, entry: Any, lane: Any) -> str:
        return self.code.load(FLOATS[self.bits], self.address(entry, lane))

    def store_lane(self, entry: Any, lane: Any, value: str) -> None:
        self.code.store(FLOATS[self.bits], value, self.address(entry, lane))

    def address(self, entry: Any, lane: Any = 0) -> str:
        base = self.code.first_lane(self.base, self.bits)
        return self.code.address(base, self.offset + entry * self.entry_bytes + lane * (self.bits // 8))

    def _view(self, key: tuple[Any, ...]) -> "LaneArray":
        offset, stride = self.offset, self.entry_bytes * (2 if self.kind == "complex" else 1)
        for axis, index in enumerate(key, 1):
            offset = offset + index * (math.prod(self.shape[axis:]) * stride)
        return LaneArray(self.code, self.base, offset, self.shape[len(key) :], self.kind, self.bits)

    def _load(self, entry: Any) -> Real:
        name = self.code.load(self.vector, self.address(entry), min(64, self.entry_bytes))
        return Real(self.code.current, self.bits, self.code.lanes, name)

    def _store(self, entry: Any, value: Real | float) -> None:
        number = value.to(self.bits) if isinstance(value, Real) else splat(value, self.bits, self.code.lanes)
        self.code.store(self.vector, number, self.address(entry), min(64, self.entry_bytes))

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


class Region:
    """Memory behind a pointer argument, handed out to arrays in order."""

    def __init__(self, code: "Emitter", pointer: str) -> None:
        self.code, self.pointer, self.bytes = code, pointer, 0

    def array(self, *shape: int, kind: Kind = "real", bits: int | None = None) -> LaneArray:
        array = LaneArray(self.code, self.pointer, self.bytes, shape, kind, bits or self.code.bits)
        self.bytes += -(-array.size * array.entry_bytes // 64) * 64 + self.code.stagger
        return array


class Emitter(Flow):
    """`Flow` with memory. Arrays live in the work area, or on the stack."""

    stagger = 320  # bytes between arrays: equal powers of two would put them all in the same cache sets
    stack_alignment = 64

    def __init__(self, arguments: dict[str, str], bits: int, vector_bits: int, profiled: bool) -> None:
        super().__init__(arguments, bits, vector_bits, profiled)
        self.work = Region(self, "%work")

    def width(self, base: str) -> int:
        """How many instances have their entries side by side in the memory behind `base`."""
        return self.lanes

    def first_lane(self, base: str, bits: int) -> str:
        """Where the lanes of this code begin among them."""
        return base

    def instance(self, block: Any, lane: Any) -> Any:
        return block * self.lanes + lane

    def local(self, *shape: int, kind: Kind = "real", bits: int | None = None) -> LaneArray:
        """A temporary of this function. A small one with fixed indices ends up in registers."""
        array = LaneArray(self, "", 0, shape, kind, bits or self.bits)
        if array.size > _MAX_STACK_ENTRIES:
            return self.work.array(*shape, kind=kind, bits=bits)
        return replace(array, base=self.current.stack(f"[{array.size} x {array.vector}]", self.stack_alignment))

    def variable(self, initial: Any, bits: int | None = None) -> LaneArray:
        """A real number that loops may update, as `variable[()]`."""
        variable = self.local(bits=bits)
        variable[()] = initial
        return variable
