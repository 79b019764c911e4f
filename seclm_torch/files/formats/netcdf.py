"""NetCDF's classic files, through SciPy, and the fill values and packing that its HDF5-based files share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..nodes import Array, Box, Node, Other, Struct, is_numeric

_MARKS = ("_FillValue", "missing_value")
_LIMITS = ("valid_min", "valid_max", "valid_range")
ATTRIBUTES = (*_MARKS, *_LIMITS, "scale_factor", "add_offset", "_Unsigned")
# What an entry that was never written holds, by its type. Bytes have no such value, since every one may be data.
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@contextmanager
def open_netcdf(path: Path) -> Iterator[Node]:
    from scipy.io import netcdf_file

    # No node may keep a view of the mapped file, or SciPy can't close it.
    def variable(name: str) -> Node:
        data, axes = file.variables[name].data, file.variables[name].dimensions
        if not is_numeric(data.dtype):
            return Other("text")

        def read(box: Box) -> np.ndarray:
            return np.array(file.variables[name].data[box], dtype)

        dtype = data.dtype.newbyteorder("=")
        attributes = {
            key: getattr(file.variables[name], key) for key in ATTRIBUTES if hasattr(file.variables[name], key)
        }
        array = Array(data.shape, dtype, read, note=f"axes {', '.join(axes)}" if axes else "")
        return unpacked(array, attributes, is_netcdf=True)

    with netcdf_file(path, "r", mmap=True) as file:
        yield Struct(list(file.variables), variable)


def unpacked(array: Array, attributes: Mapping[str, Any], is_netcdf: bool) -> Array:
    """The values that the stored numbers stand for: NaN where one is missing, else `scale_factor` x + `add_offset`."""
    given = {key: np.ravel(value) for key, value in attributes.items() if is_numeric(np.asarray(value).dtype)}
    if is_netcdf and "_FillValue" not in given and array.dtype.str[1:] in _UNWRITTEN:
        given["_FillValue"] = np.array([_UNWRITTEN[array.dtype.str[1:]]], array.dtype)
    is_unsigned = array.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true")
    if not (given or is_unsigned):
        return array
    scale, offset = given.get("scale_factor", [1])[0], given.get("add_offset", [0])[0]
    low, high = given.get("valid_range", [given.get("valid_min", [-np.inf])[0], given.get("valid_max", [np.inf])[0]])
    marks = np.concatenate([given.get(key, np.empty(0, array.dtype)) for key in _MARKS])
    marks = marks.astype(array.dtype) if array.dtype.kind == "f" else marks
    packed_type = np.float32 if isinstance(scale, np.float32) else np.float64
    dtype = array.dtype if array.dtype.kind in "fc" else np.dtype(packed_type)

    def read(box: Box) -> np.ndarray:
        stored = array.read(box)
        missing = np.isin(stored, marks)
        if is_unsigned:
            stored = stored.astype(stored.dtype.str.replace("i", "u"))
        missing |= (stored < low) | (stored > high)
        return np.where(missing, np.nan, stored.astype(dtype) * scale + offset).astype(dtype)

    return replace(array, dtype=dtype, read=read)
