"""Opening a file of any supported format as a tree of variables. The content decides the format, then the suffix."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ..nodes import Node
from .hdf5 import open_hdf5, open_matlab_hdf5
from .matlab import open_matlab
from .npy import open_npy, open_npz
from .pytorch import open_pt
from .text import open_text

_SIGNATURES: dict[bytes, Callable[[Path], Node]] = {
    b"\x93NUMPY": open_npy,
    b"\x89HDF": open_hdf5,
    b"MATLAB 7.3": open_matlab_hdf5,
    b"MATLAB 5.0": open_matlab,
}
_SUFFIXES: dict[str, Callable[[Path], Node]] = {
    ".mat": open_matlab,
    ".npy": open_npy,
    ".npz": open_npz,
    **dict.fromkeys((".pt", ".pth"), open_pt),
    **dict.fromkeys((".h5", ".hdf5"), open_hdf5),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), open_text),
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in every error. Parsers fail on a damaged file in too many ways to list."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"can't read {path}: {error.strerror}") from error
    except MemoryError:
        raise
    except Exception as error:
        detail = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{path}: the file is truncated, damaged or of another format ({detail})") from error


def open_tree(path: Path) -> Node:
    """The variables in `path`. Call it, and read from what it returns, inside `reading(path)`."""
    if path.exists() and not path.is_file():
        raise InputError("it is a folder, a pipe or a device, not a file")
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InputError("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the data; run git lfs pull")
    if head.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format; save it again with save -v7")
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            from_torch = any(name.endswith("/data.pkl") for name in archive.namelist())
        return open_pt(path) if from_torch else open_npz(path)
    for signature, opener in _SIGNATURES.items():
        if head.startswith(signature):
            return opener(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"the format is not one of {', '.join(_SUFFIXES)}")
    return _SUFFIXES[path.suffix.lower()](path)
