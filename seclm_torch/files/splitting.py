"""Brackets in a layout, such as `(k,m=2)n`, which split one stored axis into several. The last varies fastest."""

import re
from dataclasses import replace
from math import prod

import numpy as np

from ..errors import InputError
from ..support.sizes import check_memory
from .nodes import Array, Box, shape_text

_AXIS = re.compile(r"[a-z]|\((?:[a-z](?:=\d{1,12})?,?)+\)")
_FACTOR = re.compile(r"([a-z])(?:=(\d+))?")


def split_axes(layout: str, array: Array, name: str) -> tuple[str, Array]:
    """The layout's plain letters, and the array with an axis for each."""
    if "(" not in layout:
        return layout, array
    axes = _AXIS.findall(text := layout.replace(" ", ""))
    if "".join(axes) != text:
        raise InputError(f"can't understand the layout {layout!r}; split an axis like this: '(k,m=2)n'")
    if len(axes) < len(array.shape) or (len(axes) > len(array.shape) and not array.matlab):
        raise InputError(
            f"{name} has {len(array.shape)} axes ({shape_text(array.shape)}), but layout {layout!r} names {len(axes)}; "
            "give one letter or one bracket for each axis"
        )
    groups = [_sizes(axis, length, name) for axis, length in zip(axes, (*array.shape, *[1] * len(axes)), strict=False)]

    def read(box: Box) -> np.ndarray:
        # Only the slowest factor of an axis can narrow what is read. The others are cut afterwards.
        sides, stored, shape, cut = iter(box), [], [], []
        for _, *inner in groups:
            outer = next(sides)
            stored.append(slice(outer.start * prod(inner), outer.stop * prod(inner)))
            shape += [outer.stop - outer.start, *inner]
            cut += [slice(None), *(next(sides) for _ in inner)]
        check_memory(f"splitting the axes of {name}", prod(shape) * array.dtype.itemsize)
        return array.read(tuple(stored[: len(array.shape)])).reshape(shape)[tuple(cut)]

    shape = tuple(size for sizes in groups for size in sizes)
    return re.sub("[^a-z]", "", text), replace(array, shape=shape, read=read, axis_names=(), picked=())


def _sizes(axis: str, length: int, name: str) -> list[int]:
    factors = _FACTOR.findall(axis)
    given = [int(size) if size else 2 if letter == "c" and factors[1:] else None for letter, size in factors]
    if given.count(None) > 1:
        raise InputError(f"{axis} needs the size of every letter but one, as in (k,m=2)")
    known = prod(size for size in given if size is not None)
    if not known or length % known or (None not in given and known != length):
        raise InputError(f"an axis of {name} has size {length}, which doesn't split as {axis}")
    return [length // known if size is None else size for size in given]
