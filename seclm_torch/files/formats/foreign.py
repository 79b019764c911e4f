"""Files that are recognised but not read, and how to save their data again."""

import gzip
from pathlib import Path

from ...errors import InputError

PICKLED = "pickled Python objects, which are unsafe to load"
RESAVE_PICKLED = (
    "if you trust the file, load it in Python yourself and save plain arrays with numpy.savez('h.npz', H=H)"
)
_WORKBOOK = "it is a workbook or another Office file, and those aren't read; export the sheet as CSV"
_OCTAVE = "it is in one of Octave's own formats; load it in Octave and save it again with save -v7"
_OCTAVE_STARTS = (b"# Created by Octave", b"Octave-1-")
_ADVICE = {
    b"version https://git-lfs": "it is a Git LFS pointer, not the data; run git lfs pull",
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"CDF\x05": "it is in NetCDF's CDF-5 format, which isn't read; convert it with nccopy -k nc4",
    **dict.fromkeys(_OCTAVE_STARTS, _OCTAVE),
}
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def refuse_foreign(path: Path, head: bytes) -> None:
    for start, advice in _ADVICE.items():
        if head.startswith(start):
            raise InputError(advice)
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            from_octave = file.read(64).startswith((*_OCTAVE_STARTS, b"MATLAB"))
        raise InputError(_OCTAVE if from_octave else "it is compressed with gzip; unpack it first")
    suffix = path.suffix.lower()
    # PyTorch's old format is a pickle too, which it can read as weights only.
    if suffix in (".pkl", ".pickle") or (head.startswith(_PICKLE_STARTS) and suffix not in (".pt", ".pth")):
        raise InputError(f"it holds {PICKLED}; {RESAVE_PICKLED}")


def refuse_archive(names: list[str]) -> InputError:
    """The error for a zip file that is neither NumPy's nor PyTorch's."""
    if {"[Content_Types].xml", "content.xml"} & set(names):
        return InputError(_WORKBOOK)
    return InputError("it is a zip archive with no .npy array in it; unpack it first")
