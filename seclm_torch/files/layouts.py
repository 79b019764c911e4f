"""Layouts: one letter for each axis of a stored array, and the arithmetic that turns it into ours."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

from ..errors import InputError, unknown
from ..support.caller import warn_caller

if TYPE_CHECKING:
    from .nodes import Array, Box

LETTERS = {
    "b": "batch",
    "k": "user",
    "m": "user antenna",
    "n": "transmit antenna",
    "l": "AP",
    "r": "surface element",
    "c": "real and imaginary part",
    "d": "stream",
}
LEGEND = ", ".join(f"{letter} {meaning}" for letter, meaning in LETTERS.items() if letter != "d")  # of channels

# The axes after the batch of each kind of channel.
DIRECT, TO_SURFACE, FROM_SURFACE = "kmn", "rn", "kmr"
PRECODER = "knd"


@dataclass(frozen=True)
class Tool:
    """How another tool stores channels."""

    letters: tuple[str, ...]  # for a plain array, a cell of arrays, and a cell of cells
    fewest_axes: int  # the letters after these may be absent in any format
    conjugate: bool = False
    shorter: str = ""  # a second form, which its number of axes tells apart


TOOLS = {
    "sionna": Tool(("bkmlnbb",), 7, shorter="kmlnbb"),
    "deepmimo": Tool(("kmnbb", "kmnb", "lkmnb"), 4),
    "quadriga": Tool(("mnbbkl", "kmnbb", "klmnbb"), 4),
    "cell-free-book": Tool(("nbk",), 3, conjugate=True),
}


@dataclass(frozen=True)
class Layout:
    """Letters matched to a stored array, with one size for each."""

    letters: str
    sizes: tuple[int, ...]
    axes: str  # DIRECT, TO_SURFACE, FROM_SURFACE or PRECODER

    def size(self, letters: str) -> int:
        return prod(size for letter, size in zip(self.letters, self.sizes, strict=True) if letter in letters)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(size for letter, size in zip(self.letters, self.sizes, strict=True) if letter == "b")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the caller gets: the batch axes merged in order, and the antennas AP by AP."""
        return tuple(self.size("ln" if letter == "n" else letter) for letter in "b" + self.axes)

    @property
    def order(self) -> list[int]:
        """The permutation of the stored axes that makes `shape` a reshape, with any `c` axis first."""
        wanted = "cb" + self.axes.replace("n", "ln")
        return sorted(range(len(self.letters)), key=lambda axis: wanted.index(self.letters[axis]))

    def boxes(self, start: int, stop: int) -> Iterator["Box"]:
        """The boxes of the stored array that hold instances `start` to `stop`, in order."""
        for batch_box in _cover(self.batch_shape, start, stop):
            batch = iter(batch_box)
            pairs = zip(self.letters, self.sizes, strict=True)
            yield tuple(next(batch) if letter == "b" else slice(0, size) for letter, size in pairs)


def _cover(shape: tuple[int, ...], start: int, stop: int) -> Iterator["Box"]:
    """Split a range of a flattened array into a few boxes."""
    if not shape:
        yield ()
        return
    inner = prod(shape[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        rows = 1 if offset else max(1, (stop - start) // inner)
        end = min(stop, (row + rows) * inner)
        for box in _cover(shape[1:], offset, min(inner, end - row * inner)):
            yield (slice(row, row + rows), *box)
        start = end


def match_layout(layout: str, array: "Array", name: str, axes: str | None) -> Layout:
    """Check letters or a tool's name against `array`. With no `axes`, the letters tell the kind of channel."""
    tool = TOOLS.get(layout)
    letters = _letters_of(tool, array, name) if tool else layout
    _check_letters(letters)
    if axes is None:
        axes = DIRECT if "r" not in letters else FROM_SURFACE if set("km") & set(letters) else TO_SURFACE
    allowed = "b" + axes.replace("n", "nl") + "c"
    for letter in letters:
        if letter not in allowed:
            raise InputError(
                f"layout {layout!r} has {letter} ({LETTERS[letter]}), but this array's axes are {', '.join(allowed)}"
            )
    shape, count = array.shape, len(letters)
    described = f"{name} has {len(shape)} axes ({' x '.join(map(str, shape))}), but layout {layout!r} names {count}"
    if array.flattened and (tool or count > len(shape)):
        raise InputError(f"{described}; a matrix of cells stacks as one axis, and {name}{{:,:}} keeps both")
    fewest = 0 if array.matlab else min(tool.fewest_axes, count) if tool else count
    if len(shape) < fewest or any(length != 1 for length in shape[count:]):
        hint = ", or split one as in '(k,m=2)n'" if len(shape) < count and not tool else ""
        raise InputError(f"{described}; give one letter for each axis{hint}{array.note and f' ({array.note})'}")
    matched = Layout(letters, (*shape, *[1] * count)[:count], axes)
    if array.user_axis is not None and letters[array.user_axis :][:1] not in "kb":
        raise InputError(f"layout {layout!r} needs k as letter {array.user_axis + 1}, by the header ({array.note})")
    if "c" in letters and matched.size("c") != 2:
        raise InputError(f"the c axis of {name} has size {matched.size('c')}, but real and imaginary part make 2")
    return matched


def _letters_of(tool: Tool, array: "Array", name: str) -> str:
    letters = tool.letters[min(array.cell_axes, len(tool.letters) - 1)]
    if not tool.shorter or len(array.shape) != len(tool.shorter):
        return letters
    if not array.matlab:
        return tool.shorter
    warn_caller(
        f"{name} is read as {letters}, as if MATLAB had dropped its last axis; if it has no batch axis, "
        f"give the layout {tool.shorter}"
    )
    return letters


def _check_letters(letters: str) -> None:
    strange = [letter for letter in letters if letter not in LETTERS]
    if strange:
        tools = unknown("layout", letters, TOOLS)
        raise InputError(f"{tools}, or write letters ({strange[0]!r} is not one): {LEGEND}")
    for letter in letters:
        if letter != "b" and letters.count(letter) > 1:
            raise InputError(f"layout {letters!r} repeats {letter} ({LETTERS[letter]}); only b may repeat")
