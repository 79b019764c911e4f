"""Opening a file of any supported format as a tree of variables. The content decides the format, then the suffix."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from ...errors import InputError
from ..nodes import Node
from .foreign import refuse_archive, refuse_foreign
from .hdf5 import open_hdf5, open_matlab_hdf5
from .matlab import open_matlab
from .netcdf import open_netcdf
from .npy import open_npy, open_npz
from .pytorch import open_pt
from .text import open_text

_Opener = Callable[[Path], Node | AbstractContextManager[Node]]  # the latter if it keeps the file open
_SIGNATURES: dict[bytes, _Opener] = {
    b"\x93NUMPY": open_npy,
    b"\x89HDF": open_hdf5,
    b"CDF\x01": open_netcdf,
    b"CDF\x02": open_netcdf,
    b"MATLAB 7.3": open_matlab_hdf5,
    b"MATLAB 5.0": open_matlab,
}
SUFFIXES: dict[str, _Opener] = {
    ".mat": open_matlab,
    ".npy": open_npy,
    ".npz": open_npz,
    **dict.fromkeys((".pt", ".pth"), open_pt),
    **dict.fromkeys((".h5", ".hdf5", ".nc", ".nc4"), open_hdf5),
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


def open_tree(path: Path, held: ExitStack) -> Node:
    """The variables in `path`, until `held` closes. Call it, and read from what it returns, inside `reading(path)`."""
    opened = _opener(path)(path)
    return held.enter_context(opened) if isinstance(opened, AbstractContextManager) else opened


def _opener(path: Path) -> _Opener:
    if path.exists() and not path.is_file():
        raise InputError("it is a folder, a pipe or a device, not a file")
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InputError("the file is empty")
    refuse_foreign(path, head)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if any(name.endswith("/data.pkl") for name in names):
            return open_pt
        if any(name.endswith(".npy") for name in names):
            return open_npz
        raise refuse_archive(names)
    for signature, opener in _SIGNATURES.items():
        if head.startswith(signature):
            return opener
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"the format is not one of {', '.join(SUFFIXES)}")
    return SUFFIXES[path.suffix.lower()]
