"""A sweep's tables as a MAT-file of level 5.

SciPy stores text as UTF-8, of which Octave cuts off a byte for every letter beyond ASCII. This stores UTF-16, as
MATLAB itself does.
"""

import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files.writer import check_destination
from ..support.atomic import PathLike, atomic_write
from ..version import __version__
from .folder import Columns

FORMAT_VERSION = 1
_NAME_BYTES = 64  # of a field, with a closing zero
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16 = 1, 5, 6, 9, 14, 17  # types of data elements
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 2, 4, 6


def write_mat(path: PathLike, tables: Mapping[str, Columns], instances: list[Columns]) -> None:
    """Each table becomes a struct of columns, and `instances` a cell array of such structs."""
    check_destination(path, [sum(8 * column.size for columns in instances for column in columns.values())])
    variables = {"export_version": FORMAT_VERSION, "seclm_torch": __version__, **tables, "instances": instances}
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, from seclm-torch".ljust(116) + bytes(8) + b"\x00\x01IM")
        for name, value in variables.items():
            file.write(_matrix(value, name))


def _matrix(value: Any, name: str = "") -> bytes:
    """All numbers become doubles, since MATLAB rounds any arithmetic with an integer."""
    shape: tuple[int, ...]
    if isinstance(value, str):
        text = re.sub("[^\0-\uffff]", "\ufffd", value)  # SciPy can't read a character of two UTF-16 units
        kind, shape, data = _CHAR_CLASS, (bool(text), len(text)), _element(_UTF16, text.encode("utf-16-le"))
    elif isinstance(value, Mapping):
        fields = [re.sub(r"\W", "_", field, flags=re.ASCII)[: _NAME_BYTES - 1] for field in value]
        names = _element(_INT8, b"".join(field.encode().ljust(_NAME_BYTES, b"\0") for field in fields))
        data = struct.pack("<HHi", _INT32, 4, _NAME_BYTES) + names + b"".join(map(_matrix, value.values()))
        kind, shape = _STRUCT_CLASS, (1, 1)
    elif isinstance(value, list) or np.asarray(value).dtype.hasobject:
        kind, shape, data = _CELL_CLASS, (len(value), 1), b"".join(map(_matrix, value))
    else:
        numbers = np.asarray(value, "<f8")
        kind, shape = _DOUBLE_CLASS, (*numbers.shape, 1, 1)[: max(2, numbers.ndim)]
        data = _element(_DOUBLE, numbers.tobytes("F"))
    flags, sizes = _element(_UINT32, struct.pack("<II", kind, 0)), _element(_INT32, np.array(shape, "<i4").tobytes())
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + data)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
