"""MATLAB's subscripts, such as `2`, `:`, `1:2:end` or `[1 3]`, and the part of an array that they pick."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ..errors import InputError
from .nodes import EAGER_BYTES, Array, Box, shape_text

_POSITION = r"(\d{1,18}|end(?:-\d{1,18})?)"
_RANGE = re.compile(rf"{_POSITION}(?:(?::(\d{{1,18}}))?:{_POSITION})?")
Positions = Sequence[int]  # along one axis, from 0


def split_subscripts(text: str) -> list[str]:
    """One for each axis. The commas inside a list don't separate."""
    return [part.strip() for part in re.split(r",(?![^\[]*\])", text)]


def is_single(subscript: str) -> bool:
    return bool(re.fullmatch(_POSITION, subscript.replace(" ", "")))


def positions(subscript: str, length: int, name: str) -> Positions | None:
    """What one subscript picks of an axis of `length`. None if it reaches outside."""
    text = re.sub(r"\s*([:-])\s*", r"\1", subscript)
    if text == ":":
        return range(length)
    if not (text.startswith("[") and text.endswith("]")):
        return _range(text, length, name)
    ranges = [_range(item, length, name) for item in text[1:-1].replace(",", " ").split() or [text]]
    return None if None in ranges else [position for each in ranges for position in each or ()]


def _range(text: str, length: int, name: str) -> range | None:
    if not (match := _RANGE.fullmatch(text)):
        raise InputError(f"can't understand {text!r} in {name}; write 2, 2:5, 1:2:end, [1 3] or :, counting from 1")
    first, last = (
        length + int(part[3:] or 0) if part.startswith("end") else int(part)
        for part in (match[1], match[3] or match[1])
    )
    step = int(match[2] or 1)
    if first > last or not step:
        raise InputError(f"the range {text} in {name} is empty")
    return range(first - 1, last, step) if first >= 1 and last <= length else None


def subscripted(array: Array, text: str, name: str) -> Array:
    """Part of an array, still read on use. As in MATLAB it keeps every axis, so the whole array's layout fits it."""
    given, rank = split_subscripts(text), len(array.shape)
    if len(given) == 1 and array.size == max(array.shape, default=1):  # a vector, whichever way it lies
        given = [given[0] if axis == np.argmax(array.shape) else ":" for axis in range(rank)]
    if array.matlab and set(given[rank:]) <= {"1", ":", "end"}:
        given = given[:rank]
    if len(given) != rank:
        raise InputError(f"{name} needs one subscript for each axis of the {shape_text(array.shape)} array")
    found = [positions(subscript, length, name) for subscript, length in zip(given, array.shape, strict=True)]
    chosen = [each for each in found if each is not None]
    if len(chosen) != rank:
        raise InputError(f"{name} is outside the {shape_text(array.shape)} array; subscripts count from 1")

    def read(box: Box) -> np.ndarray:
        return _gather(array, [each[side] for each, side in zip(chosen, box, strict=True)])

    settled = [what for what, subscript in zip(("rows", "columns"), given, strict=False) if subscript != ":"]
    return replace(
        array,
        shape=tuple(map(len, chosen)),
        read=read,
        parts=array.parts and replace(subscripted(array.parts, f"{given[0]},:", name), picked=()),
        picked=tuple(axis for axis, subscript in enumerate(given) if is_single(subscript)),
        doubts=tuple(doubt for doubt in array.doubts if doubt.about not in settled),
    )


def _gather(array: Array, chosen: list[Positions]) -> np.ndarray:
    """Read the box around the positions and cut it, or in halves if that box is large and mostly unwanted."""
    counts = [len(each) for each in chosen]
    if 0 in counts:
        return np.empty(counts, array.dtype)
    box = tuple(slice(min(each), max(each) + 1) for each in chosen)
    spans = [side.stop - side.start for side in box]
    if prod(spans) * array.dtype.itemsize > EAGER_BYTES and prod(spans) > 2 * prod(counts):
        axis = int(np.argmax(np.divide(spans, counts)))
        halves = chosen[axis][: counts[axis] // 2], chosen[axis][counts[axis] // 2 :]
        return np.concatenate([_gather(array, [*chosen[:axis], half, *chosen[axis + 1 :]]) for half in halves], axis)
    return array.read(box)[np.ix_(*(np.subtract(each, side.start) for each, side in zip(chosen, box, strict=True)))]
