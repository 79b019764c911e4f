"""Layouts: one letter for each axis of a stored array, and the arithmetic that turns it into ours."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

from ..errors import InputError, unknown
from .tools import TOOLS

if TYPE_CHECKING:
    from .nodes import Array, Box

LETTERS = {
    "b": "batch",
    "f": "subcarrier",
    "k": "user",
    "m": "user antenna",
    "n": "transmit antenna",
    "l": "AP",
    "r": "surface element",
    "p": "path",
    "c": "real and imaginary part",
    "d": "stream",
}
LEGEND = ", ".join(f"{letter} {meaning}" for letter, meaning in LETTERS.items() if letter != "d")  # of channels

# The axes after the batch of each kind of channel.
DIRECT, TO_SURFACE, FROM_SURFACE = "kmn", "rn", "kmr"
PRECODER = "knd"
COVARIANCE = "klnj"  # j stands for the second n of its layout


@dataclass(frozen=True)
class Layout:
    """Letters matched to a stored array, with one size for each."""

    letters: str
    sizes: tuple[int, ...]
    axes: str  # after the batch, such as DIRECT

    def size(self, letters: str) -> int:
        return prod(size for letter, size in zip(self.letters, self.sizes, strict=True) if letter in letters)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(size for letter, size in zip(self.letters, self.sizes, strict=True) if letter == "b")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the caller gets: the batch axes merged in order, and the antennas AP by AP."""
        return tuple(map(self.size, _groups(self.axes)))

    @property
    def merged_letters(self) -> str:
        """Every letter that the result can have, in its order."""
        return "".join(_groups(self.axes))

    def axis_of(self, letter: str) -> int:
        """The axis of the result that a letter is part of."""
        return next(axis for axis, group in enumerate(_groups(self.axes)) if letter in group)

    def with_size(self, letter: str, *sizes: int) -> "Layout":
        """With axes of these sizes in place of the letter's own."""
        others = [pair for pair in zip(self.letters, self.sizes, strict=True) if pair[0] != letter]
        return Layout(letter * len(sizes) + "".join(x for x, _ in others), (*sizes, *(n for _, n in others)), self.axes)

    @property
    def order(self) -> list[int]:
        """The permutation of the stored axes that makes `shape` a reshape."""
        return sorted(range(len(self.letters)), key=lambda axis: self.merged_letters.index(self.letters[axis]))

    def boxes(self, start: int, stop: int) -> Iterator["Box"]:
        """The boxes of the stored array that hold instances `start` to `stop`, in order."""
        for batch_box in _cover(self.batch_shape, start, stop):
            batch = iter(batch_box)
            pairs = zip(self.letters, self.sizes, strict=True)
            yield tuple(next(batch) if letter == "b" else slice(0, size) for letter, size in pairs)


def _groups(axes: str) -> list[str]:
    """The letters that merge into each axis of the result."""
    return ["b", *("ln" if letter == "n" and "l" not in axes else letter for letter in axes)]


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


def match_layout(
    letters: str, array: "Array", name: str, axes: str | None, layout: str, fewest: int | None
) -> tuple[str, str]:
    """Check the `letters` of `layout` against `array`, which needs its first `fewest` axes, or else all.

    Returns the letters and the `axes`. With no `axes`, the letters tell the kind of channel.
    """
    has_matrices = "j" in (axes or "")
    _check_letters(letters, repeating="bn" if has_matrices else "b")
    if axes is None:
        axes = DIRECT if "r" not in letters else FROM_SURFACE if set("km") & set(letters) else TO_SURFACE
    allowed = "".join(_groups(axes)).replace("j", "") + "cf" + "p" * (axes in (DIRECT, TO_SURFACE, FROM_SURFACE))
    for letter in letters:
        if letter not in allowed:
            raise InputError(
                f"layout {layout!r} has {letter} ({LETTERS[letter]}), but this array's axes are {', '.join(allowed)}"
            )
    if has_matrices:
        if letters.count("n") not in (0, 2):
            raise InputError(f"layout {layout!r} needs n twice, for the rows and the columns of each matrix")
        letters = "j".join(letters.rsplit("n", 1))
    _check_rank(letters, array, name, layout, fewest)
    for axis, column in enumerate(array.axis_names):
        if _names_users(column) and letters[axis:][:1] not in "kb":
            raise InputError(f"layout {layout!r} needs k as letter {axis + 1}, by the header ({array.note})")
    if "c" in letters and (size := (*array.shape, *[1] * len(letters))[letters.index("c")]) != 2:
        raise InputError(f"the c axis of {name} has size {size}, but real and imaginary part make 2")
    return letters, axes


def _check_rank(letters: str, array: "Array", name: str, layout: str, fewest: int | None) -> None:
    shape, count, is_tool = array.shape, len(letters), layout in TOOLS
    described = f"{name} has {len(shape)} axes ({' x '.join(map(str, shape))}), but layout {layout!r} names {count}"
    if array.flattened and (is_tool or count > len(shape)):
        raise InputError(f"{described}; a matrix of cells stacks as one axis, and {name}{{:,:}} keeps both")
    if len(shape) < (0 if array.matlab else fewest or count) or any(length != 1 for length in shape[count:]):
        hint = ", or split one as in '(k,m=2)n'" if len(shape) < count and not is_tool else ""
        raise InputError(f"{described}; give one letter for each axis{hint}{array.note and f' ({array.note})'}")


def _names_users(column: str) -> bool:
    return bool(re.fullmatch(r"(user|ue|k)[\W_]*(id|idx|index|no|nr|num|number)?\W*", column.lower()))


def _check_letters(letters: str, repeating: str) -> None:
    strange = [letter for letter in letters if letter not in LETTERS]
    if strange:
        tools = unknown("layout", letters, TOOLS)
        raise InputError(f"{tools}, or write letters ({strange[0]!r} is not one): {LEGEND}")
    for letter in letters:
        if letter not in repeating and letters.count(letter) > 1:
            raise InputError(f"layout {letters!r} repeats {letter} ({LETTERS[letter]}); only b may repeat")
