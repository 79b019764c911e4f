"""Writing the project's own .npz and .mat files from pieces of a batch, which together may not fit in memory."""

import json
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike, atomic_write, check_output, naming
from ..support.sizes import check_memory
from ..version import __version__
from .nodes import EAGER_BYTES
from .source import FORMAT_VERSIONS

Arrays = Mapping[str, np.ndarray]
_LARGEST_MATLAB_VARIABLE = 2**31 - 2**10  # bytes, in a file older than v7.3


def check_destination(path: PathLike, sizes: Iterable[int] = (), inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, a path that can't take arrays of `sizes` bytes, or is one of `inputs`."""
    sizes = list(sizes)
    total, largest = sum(sizes), max(sizes, default=0)
    check_output(path, inputs=inputs, size=total + largest)  # one array at a time is on the disk twice
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"can't write {path}: the name must end in .npz or .mat")
    if suffix == ".mat":
        if largest > _LARGEST_MATLAB_VARIABLE:
            raise InputError(f"can't write {path}: an array of {largest / 1e9:,.1f} GB is past .mat's 2 GB; use .npz")
        check_memory(f"writing {path} (.npz is written in parts)", total + 2 * largest)


def write_own(
    path: PathLike, kind: str, pieces: Iterable[Arrays], settings: Mapping[str, Any], **scalars: float
) -> None:
    """Join `pieces` along the batch axis and write them atomically. `settings` is read after the last piece."""
    with naming(path), ExitStack() as stack:
        folder = Path(os.path.realpath(path)).parent
        spools: dict[str, _Spool] = {}
        for piece in pieces:
            for name, values in piece.items():
                if name not in spools:
                    file = stack.enter_context(SpooledTemporaryFile(EAGER_BYTES // 4, dir=str(folder)))
                    spools[name] = _Spool(file, values.dtype)
                spools[name].append(values)
        header = {
            "format": kind,
            "format_version": FORMAT_VERSIONS[kind],
            "settings": json.dumps({**settings, "seclm_torch": __version__}, default=_jsonable),
            **scalars,
        }
        with atomic_write(path) as temporary:
            (_write_mat if temporary.suffix.lower() == ".mat" else _write_npz)(temporary, header, spools)


class _Spool:
    """The pieces of one array, kept on disk once they are large. It can be read back once."""

    def __init__(self, file: IO[bytes], dtype: np.dtype) -> None:
        self.file, self.dtype = file, dtype
        self.shapes: list[tuple[int, ...]] = []

    def append(self, values: np.ndarray) -> None:
        self.shapes.append(values.shape)
        self.file.write(_bytes(np.ascontiguousarray(values, self.dtype)))

    @property
    def shape(self) -> tuple[int, ...]:
        return sum(shape[0] for shape in self.shapes), *max(shape[1:] for shape in self.shapes)

    def __iter__(self) -> Iterator[np.ndarray]:
        widest = self.shape[1:]
        with self.file:
            self.file.seek(0)
            for shape in self.shapes:
                size = int(np.prod(shape)) * self.dtype.itemsize
                values = np.frombuffer(self.file.read(size), self.dtype).reshape(shape)
                if shape[1:] != widest:  # a history that ended early keeps its last value; further noise beams are 0
                    missing = [(0, 0), *((0, full - size) for full, size in zip(widest, shape[1:], strict=True))]
                    values = np.pad(values, missing, mode="edge") if values.ndim == 2 else np.pad(values, missing)
                yield values


def _write_npz(path: Path, header: Mapping[str, Any], spools: Mapping[str, _Spool]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in header.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, value, allow_pickle=False)
        for name, spool in spools.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                described = {"descr": spool.dtype.str, "fortran_order": False, "shape": spool.shape}
                np.lib.format.write_array_header_1_0(file, described)
                for values in spool:
                    file.write(_bytes(values))


def _write_mat(path: Path, header: Mapping[str, Any], spools: Mapping[str, _Spool]) -> None:
    from scipy.io import savemat

    arrays = {name: np.concatenate(list(spool)) for name, spool in spools.items()}
    # MATLAB rounds any arithmetic that has an integer in it, so a rate divided by a count would be 0.
    arrays |= {name: values.astype(float) for name, values in arrays.items() if values.dtype.kind in "iu"}
    with path.open("wb") as file:
        savemat(file, {**header, **arrays}, oned_as="column")


def _bytes(values: np.ndarray) -> memoryview:
    return values.reshape(-1).view(np.uint8).data


def _jsonable(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
