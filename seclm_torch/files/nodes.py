"""What a file holds, whatever its format: a tree of arrays, structs and cells that load on use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Literal

import numpy as np

from ..support.sizes import check_memory

Box = tuple[slice, ...]  # one slice per axis
EAGER_BYTES = 64 * 2**20  # an array up to this size is simply loaded


class DoubtWarning(UserWarning):
    """A file was read in one way, but could mean something else."""


@dataclass(frozen=True)
class Doubt:
    """Why a table could mean something else, with the flag that settles it. Choosing its rows or columns does."""

    text: str
    about: Literal["rows", "columns", "parts", "names"]
    refuses: bool = False  # no release read such a table rightly, so it is refused rather than read with a warning


@dataclass(frozen=True)
class Array:
    """Numbers, with the axes in the order that the file's author saw."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], np.ndarray]
    matlab: bool = False  # MATLAB drops trailing axes of size 1
    cell_axes: int = 0  # leading axes that come from stacking cells
    flattened: tuple[int, ...] = ()  # the shape of a matrix of cells that was stacked as one axis
    label: str = ""  # the number type, where the header doesn't tell `dtype` exactly
    note: str = ""  # what was made of a text file's header
    joined: bool = False  # its real and imaginary parts were paired by their names
    parts: "Array | None" = None  # a single such pair side by side, for a layout with a c axis
    doubts: tuple[Doubt, ...] = ()
    axis_names: tuple[str, ...] = ()  # the index columns of a long table
    picked: tuple[int, ...] = ()  # the axes of which a subscript took one entry, which a layout may leave out
    wrapper: str = ""  # a field that the format puts around the value, which a name may spell out or not

    @property
    def size(self) -> int:
        return prod(self.shape)

    def whole(self) -> np.ndarray:
        check_memory(f"an array of shape {shape_text(self.shape)}", self.size * self.dtype.itemsize)
        return self.read(tuple(slice(0, length) for length in self.shape))


@dataclass(frozen=True)
class Struct:
    """Named children: a file, a MATLAB struct, an HDF5 group or a dict."""

    names: Sequence[str]
    field: Callable[[str], "Node"]
    wrapper: str = ""  # as for an Array


@dataclass(frozen=True)
class Cell:
    """Numbered children: a MATLAB cell or struct array, or a list. `item` counts from 0 in column-major order."""

    shape: tuple[int, ...]
    item: Callable[[int], "Node"]

    @property
    def size(self) -> int:
        return prod(self.shape)


@dataclass(frozen=True)
class Table:
    """A text file. `array` gives the columns that a text such as `h1:h4` names, or with "" those that are clear."""

    names: Sequence[str]
    array: Callable[[str], Array]


@dataclass(frozen=True)
class Other:
    """Anything that holds no numbers. `text` is the value of a string."""

    kind: str
    text: str | None = None
    advice: str = ""  # how to save it so that it can be read


Node = Array | Struct | Cell | Table | Other


def in_memory(values: np.ndarray, *, matlab: bool = False) -> Array | Other:
    if values.dtype.kind == "U":
        return Other("text", str(values.item()) if values.size == 1 else None)
    if not is_numeric(values.dtype):
        return Other(f"an array of {values.dtype}")
    return Array(values.shape, values.dtype, lambda box: np.asarray(values[box]), matlab)


def loaded_whole(what: str, size: int, load: Callable[[], np.ndarray]) -> Callable[[Box], np.ndarray]:
    """The `read` of an array of `size` bytes whose format can't be read in parts."""

    @cache
    def values() -> np.ndarray:
        check_memory(f"{what}, which can't be read in parts as .npy and HDF5 can,", size)
        return load()

    return lambda box: values()[box]


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc"


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "scalar"
