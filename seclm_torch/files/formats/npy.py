"""NumPy's .npy and .npz. Shapes come from the header, and uncompressed data is read in parts."""

import struct
import zipfile
from math import prod
from pathlib import Path
from typing import IO, Literal

import numpy as np

from ...errors import InputError
from ..nodes import EAGER_BYTES, Array, Box, Node, Other, Struct, in_memory, is_numeric, loaded_whole
from .foreign import PICKLED, RESAVE_PICKLED

_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the two fields between it and the data


def open_npy(path: Path) -> Node:
    return _mapped(path, 0, path.stat().st_size)


def open_npz(path: Path) -> Node:
    with zipfile.ZipFile(path) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
    return Struct(list(members), lambda name: _member(path, members[name]))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], Literal["C", "F"], np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, fortran_order, dtype = read(file)
    return shape, "F" if fortran_order else "C", dtype


def _no_numbers(dtype: np.dtype) -> Other:
    return Other(PICKLED, advice=RESAVE_PICKLED) if dtype.hasobject else Other(f"an array of {dtype}")


def _mapped(path: Path, start: int, end: int) -> Node:
    """The array stored between two byte positions."""
    with path.open("rb") as file:
        file.seek(start)
        shape, order, dtype = _header(file)
        offset = file.tell()
    if not is_numeric(dtype):
        return _no_numbers(dtype)
    size = prod(shape) * dtype.itemsize
    if offset + size > end:
        raise InputError(f"the file is truncated: its header promises {size:,} bytes, but {end - offset:,} follow")
    if size == 0:
        return in_memory(np.empty(shape, dtype))

    def read(box: Box) -> np.ndarray:
        # A new map each time, so that the pages already read don't stay with the process.
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[box])

    return Array(shape, dtype, read)


def _member(path: Path, info: zipfile.ZipInfo) -> Node:
    def load() -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(info) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    if info.compress_type == zipfile.ZIP_STORED and info.file_size > EAGER_BYTES:
        with path.open("rb") as raw:
            raw.seek(info.header_offset)
            start = info.header_offset + _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack(raw.read(_ZIP_HEADER.size)))
        return _mapped(path, start, start + info.file_size)
    with zipfile.ZipFile(path) as archive, archive.open(info) as file:
        shape, _, dtype = _header(file)
    size = prod(shape) * dtype.itemsize
    if dtype.kind == "U" and size <= EAGER_BYTES:
        return in_memory(load())
    if not is_numeric(dtype):
        return _no_numbers(dtype)
    return Array(shape, dtype, loaded_whole(f"the compressed array {info.filename[:-4]}", size, load))
