"""MATLAB's .mat files up to version 7, through SciPy. A variable is loaded whole, and only when it is used."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.sizes import check_memory
from ..nodes import EAGER_BYTES, Array, Cell, Node, Other, Struct, in_memory, loaded_whole

_HEADER_BYTES = 128
_START_BYTES = 4096  # of a variable, which is ample for its class, shape and name
_MATRIX, _COMPRESSED, _OPAQUE_CLASS = 14, 15, 17  # codes of the MAT-file format
_COMPLEX_FLAG = 0x800
_RESAVE = "in MATLAB, save its numbers as a plain array"
_WIDEST: dict[str, np.dtype] = {"double": np.dtype(np.complex128), "single": np.dtype(np.complex64)}


def open_matlab(path: Path) -> Node:
    from scipy.io import loadmat

    listed = {name: described for name, *described in _listing(path) if not name.startswith("__")}

    @cache
    def variable(name: str) -> Node:
        def load() -> Any:
            return loadmat(path, appendmat=False, variable_names=[name])[name]

        shape, kind, is_complex = listed[name]
        if shape is None or kind == "function":
            return Other(f"an unreadable MATLAB {kind}", advice=_RESAVE)
        dtype = _WIDEST.get(kind, _WIDEST["double"])
        size = prod(shape) * dtype.itemsize
        if kind in _WIDEST and size > EAGER_BYTES:
            read = loaded_whole(f"the variable {name} of a .mat file older than v7.3", size, load)
            return Array(shape, dtype if is_complex else np.finfo(dtype).dtype, read, matlab=True, label=kind)
        check_memory(f"the variable {name}", size)
        return _node(load())

    return Struct(list(listed), variable)


def keeps_all_axes(path: Path) -> bool:
    """Whether Python wrote the file. Unlike MATLAB and Octave, it keeps trailing axes of size 1."""
    with path.open("rb") as file:
        return bool(re.search(rb"Platform: (posix|nt|CPython)\b", file.read(_HEADER_BYTES)))


def _listing(path: Path) -> Iterator[tuple[Any, ...]]:
    """Each variable's name, shape and class, and whether it may be complex. An object has no shape.

    SciPy is shown one variable at a time, since it fails on a file with any string, table or other object in it, and
    lists a cut file as if it held fewer.
    """
    from scipy.io import whosmat

    length, position = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if not header.startswith(b"MATLAB") or len(header) < _HEADER_BYTES:
            yield from ((*each, True) for each in whosmat(file))  # version 4 has no header
            return
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while position < length:
            file.seek(position)
            code, size = tag.unpack(file.read(tag.size))
            position += tag.size + size
            if position > length:
                raise InputError(f"the file is truncated: it has {length:,} bytes of at least {position:,}")
            start = file.read(min(size, _START_BYTES))
            if code == _COMPRESSED:
                start = zlib.decompressobj().decompress(start, _START_BYTES)[tag.size :]
            flags = tag.unpack_from(start, tag.size)[0]
            if flags & 0xFF == _OPAQUE_CLASS:
                name, _, kind = _texts(start[2 * tag.size :], tag, 3)
                yield name or "__", None, f"object ({kind})", False
            else:
                listed = whosmat(io.BytesIO(header + tag.pack(_MATRIX, len(start)) + start))
                yield from ((*each, bool(flags & _COMPLEX_FLAG)) for each in listed)


def _texts(data: bytes, tag: struct.Struct, count: int) -> Iterator[str]:
    """The first elements of `data`. One of up to 4 bytes is packed into its tag, and the others are padded to 8."""
    for _ in range(count):
        code, size = tag.unpack_from(data)
        first, size = (4, code >> 16) if code >> 16 else (tag.size, size)
        yield data[first : first + size].decode("latin1")
        data = data[-(-(first + size) // 8) * 8 :]


def _node(value: Any) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        check_memory("a sparse matrix in full", prod(value.shape) * value.dtype.itemsize)
        value = value.toarray()
    if isinstance(value, MatlabFunction | MatlabOpaque) or not isinstance(value, np.ndarray):
        return Other("an unreadable MATLAB object", advice=_RESAVE)
    if not value.dtype.hasobject:
        return in_memory(value, matlab=True)
    items = value.ravel(order="F")
    fields = value.dtype.names
    if fields is None:
        return Cell(value.shape, lambda i: _node(items[i]))

    def element(position: int) -> Struct:
        return Struct(fields, lambda field: _node(items[position][field]))

    return element(0) if value.size == 1 else Cell(value.shape, element)
