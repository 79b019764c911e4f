"""HDF5 and NetCDF-4 files, read in parts.

MATLAB's v7.3 files and Octave's -hdf5 files are HDF5 with the axes reversed.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..nodes import Array, Box, Cell, Node, Other, Struct, in_memory, is_numeric
from .netcdf import ATTRIBUTES, unpacked

_PART_NAMES = [("real", "imag"), ("r", "i"), ("re", "im")]
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_LONGEST_TEXT = 2**20


@contextmanager
def open_hdf5(path: Path) -> Iterator[Node]:
    with _open(path) as file:
        yield _plain(file)


@contextmanager
def open_matlab_hdf5(path: Path) -> Iterator[Node]:
    with _open(path) as file:
        yield Struct([name for name in file if not name.startswith("#")], lambda name: _matlab(file[name]))


def _open(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open" in str(error) or "unable to lock" in str(error):
            raise InputError(
                "another program has it open for writing, or ended without closing it; close it there, or read a copy"
            ) from error
        raise


def _plain(item: Any) -> Node:
    import h5py

    if isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs:
        return _octave(item)
    if isinstance(item, h5py.Group):
        return Struct(list(item), lambda name: _plain(item.get(name)))
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return Other("a broken link or an empty entry")
    if str(item.attrs.get("NAME", "")).count("not a netCDF variable"):
        return Other("a NetCDF dimension")
    if (numbers := _numbers(item)) is None:
        return Other("text or records")
    attributes = {key: item.attrs[key] for key in ATTRIBUTES if key in item.attrs}
    if item.dtype.names:  # the marks of complex records are records too
        attributes = {key: _as_complex(value) for key, value in attributes.items()}
    is_netcdf = "_Netcdf4Coordinates" in item.attrs or "_NCProperties" in item.file.attrs
    return unpacked(Array(item.shape, *numbers), attributes, is_netcdf)


def _as_complex(value: Any) -> Any:
    numbers = _numbers(np.ravel(value))
    return numbers[1]((slice(None),)) if numbers else value


def _numbers(dataset: Any) -> tuple[np.dtype, Callable[[Box], np.ndarray]] | None:
    """The type and the reader of a numeric dataset. Complex numbers are records of two fields."""
    if is_numeric(dataset.dtype):
        return dataset.dtype, lambda box: np.asarray(dataset[box])
    fields = {name.lower(): name for name in dataset.dtype.names or ()}
    parts = next((pair for pair in _PART_NAMES if set(pair) == set(fields)), None)
    if parts is None:
        return None
    real, imag = (fields[part] for part in parts)
    dtype = np.dtype(np.complex64 if dataset.dtype[real].name == "float32" else np.complex128)

    def read(box: Box) -> np.ndarray:
        records = dataset[box]
        values = np.empty(records.shape, dtype)
        values.real, values.imag = records[real], records[imag]
        return values

    return dtype, read


def _matlab(item: Any) -> Node:
    import h5py

    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return Other("a sparse matrix (save full(...) instead)")
        return _struct(item) if kind == "struct" else Other(f"a MATLAB {kind}")
    if item.attrs.get("MATLAB_empty"):
        shape = tuple(int(length) for length in item[()].ravel())  # an empty array stores its shape as its data
        return in_memory(np.empty(shape if 0 in shape else (0, 0)), matlab=True)
    if kind == "cell":
        file, references = item.file, item[()].ravel()
        return Cell(item.shape[::-1], lambda i: _matlab(file[references[i]]))
    if kind == "char":
        text = item[()].astype("<u2").tobytes().decode("utf-16-le", "replace") if item.size < _LONGEST_TEXT else None
        return Other("text", text)
    return (_reversed(item) if kind in _MATLAB_NUMBERS else None) or Other(f"a MATLAB {kind}")


def _reversed(dataset: Any) -> Array | None:
    """Numbers that were stored column by column."""
    if (numbers := _numbers(dataset)) is None:
        return None
    dtype, read = numbers
    return Array(dataset.shape[::-1], dtype, lambda box: read(box[::-1]).T, matlab=True)


def _octave(group: Any) -> Node:
    """A variable of Octave's is a group of its `type` and its `value`."""
    import h5py

    kind, value = group["type"][()].decode(), group["value"]
    if "OCTAVE_EMPTY_MATRIX" in value.attrs or "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return in_memory(np.empty((0, 0)), matlab=True)
    if kind == "scalar struct":
        return Struct(list(value), lambda name: _octave(value[name]), wrapper="value")
    if kind == "cell":
        items = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
        return Cell(tuple(value["dims"][()].tolist()[::-1]), lambda i: _octave(value[items[i]]))
    if kind == "struct":  # an array of structs, stored as one cell for each field
        cells = {name: cell for name in value if isinstance(cell := _plain(value[name]), Cell)}
        shape = next((cell.shape for cell in cells.values()), (0, 0))
        return Cell(shape, lambda i: Struct(list(cells), lambda name: cells[name].item(i)))
    if kind.endswith("string"):
        return Other("text")
    array = _reversed(value) if isinstance(value, h5py.Dataset) else None
    if array is None:
        return Other(f"an Octave {kind}", advice="save it with save -v7")
    return replace(array, wrapper="value")


def _struct(group: Any) -> Node:
    """A struct, or a struct array, whose fields are tables of references that have no class of their own."""
    import h5py

    names = list(group)
    first = group[names[0]] if names else None
    if not isinstance(first, h5py.Dataset) or not h5py.check_ref_dtype(first.dtype) or "MATLAB_class" in first.attrs:
        return Struct(names, lambda name: _matlab(group[name]))
    references = {name: group[name][()].ravel() for name in names}
    return Cell(first.shape[::-1], lambda i: Struct(names, lambda name: _matlab(group[references[name][i]])))
