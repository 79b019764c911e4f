"""MATLAB's .mat files up to version 7, through SciPy. A variable is loaded whole, and only when it is used."""

import struct
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.sizes import check_memory
from ..nodes import EAGER_BYTES, Array, Cell, Node, Other, Struct, in_memory, loaded_whole

_HEADER_BYTES = 128
_WIDEST: dict[str, np.dtype] = {"double": np.dtype(np.complex128), "single": np.dtype(np.complex64)}


def open_matlab(path: Path) -> Node:
    from scipy.io import loadmat, whosmat

    _check_length(path)
    listed = {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False) if not name.startswith("__")}

    @cache
    def variable(name: str) -> Node:
        def load() -> Any:
            return loadmat(path, appendmat=False, variable_names=[name])[name]

        shape, kind = listed[name]
        dtype = _WIDEST.get(kind, _WIDEST["double"])
        size = prod(shape) * dtype.itemsize
        if kind in _WIDEST and size > EAGER_BYTES:
            read = loaded_whole(f"the variable {name} of a .mat file older than v7.3", size, load)
            return Array(shape, dtype, read, matlab=True, label=kind)
        check_memory(f"the variable {name}", size)
        return _node(load())

    return Struct(list(listed), variable)


def _check_length(path: Path) -> None:
    """Follow the chain of variables to the end, since SciPy lists a cut file as if it held fewer."""
    length, position = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if not header.startswith(b"MATLAB"):
            return  # version 4 has no header
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while position + tag.size <= length:
            file.seek(position)
            position += tag.size + tag.unpack(file.read(tag.size))[1]
    if position > length:
        raise InputError(f"the file is truncated: it has {length:,} bytes of at least {position:,}")


def _node(value: Any) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        check_memory("a sparse matrix in full", prod(value.shape) * value.dtype.itemsize)
        value = value.toarray()
    if isinstance(value, MatlabFunction | MatlabOpaque) or not isinstance(value, np.ndarray):
        return Other("a MATLAB object")
    if not value.dtype.hasobject:
        return in_memory(value, matlab=True)
    items = value.ravel(order="F")
    fields = value.dtype.names
    if fields is None:
        return Cell(value.shape, lambda i: _node(items[i]))

    def element(position: int) -> Struct:
        return Struct(fields, lambda field: _node(items[position][field]))

    return element(0) if value.size == 1 else Cell(value.shape, element)
