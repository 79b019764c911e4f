"""Reading channels from a researcher's files, whole or a range of instances at a time."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import accumulate
from math import prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import numpy.typing as npt

from ..errors import InputError
from ..support.caller import warn_caller
from ..support.sizes import CHUNK_BYTES, check_memory, check_size
from .arranged import ESTIMATE, OWN_CHANNELS, Arranged
from .formats import reading
from .formats.memory import InMemory, open_memory
from .layouts import LETTERS, Layout
from .location import FILE_AXES, SHARED_KEYS, Location, Names
from .nodes import DoubtWarning, shape_text
from .opener import Files, Opener, is_files
from .source import CHANNELS, Source

if TYPE_CHECKING:
    from torch import Tensor

__all__ = ["ESTIMATE", "OWN_CHANNELS", "ChannelReader", "open_channels", "read_channels"]

_USER_LIMITS = {"k": "users", "m": "user antennas"}
_LISTENER_LIMITS = {"k": "eavesdroppers", "m": "eavesdropper antennas"}
_OTHER_LIMITS = {"b": "instances", "l": "access points", "ln": "transmit antennas", "r": "surface elements"}


class ChannelReader:
    """Channels in one file or several. `shape` is known from the headers, and `reader[start:stop]` reads instances.

    `close`, or the end of a `with` block, lets go of the files. `axes` insists on one kind of array, and `listeners`
    applies the size limits of eavesdroppers. `doubts` says what else the files could mean.
    """

    def __init__(self, where: Location, axes: str | None = None, listeners: bool = False) -> None:
        where.check()
        self.where, self.source, self._axes, self._listeners = where, where.source, axes, listeners
        first = self._arranged(where, 0)
        self._first: Arranged | None = first
        first.doubt_as_channels()
        self.var, self.name, self.note, self.letters = first.var, first.name, first.note, first.letters
        self.imag, self.conjugate, self.subcarriers = first.imag, first.conjugate, first.subcarriers
        self.dtype, self.is_real = first.dtype, first.is_real
        self.file_axis = FILE_AXES[where.files_as or "drops"]
        self.file_layouts: list[Layout] = []
        doubts: dict[str, str] = {}
        for position, path in enumerate(self.source.paths):
            with self._open(position) as each:
                self.file_layouts.append(first.layout if each.layout == first.layout else each.layout)
                self.dtype, self.is_real = np.result_type(self.dtype, each.dtype), self.is_real and each.is_real
                doubts = {text: f"{path}: {text}" for text in each.doubts} | doubts
        self.doubts = list(doubts.values())
        self._join([layout.shape[0] for layout in self.file_layouts], self._joined_layout())
        with reading(self.source.path):
            is_listening = listeners or (self.source.kind == CHANNELS and self.name.startswith("eavesdroppers"))
            self._check_sizes(first.stored, is_listening)
        self.instance_bytes = prod(self.shape[1:]) * self.dtype.itemsize

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, instances: slice) -> "Tensor":
        import torch

        if not isinstance(instances, slice) or instances.step not in (None, 1):
            raise InputError("read a range of instances, as in reader[start:stop]")
        start, stop, _ = instances.indices(len(self))
        return torch.from_numpy(self.read(start, max(start, stop)))

    @property
    def sources(self) -> list[Source]:
        return [self.source, *filter(None, [self.where.imag_source])]

    def settings(self) -> dict[str, Any]:
        """How the array is read, for a result file: the arguments of `read_channels`."""
        where = self.where
        usual = {"var": self.var, "imag": self.imag, "layout": self.letters, "conjugate": self.conjugate}
        others = {key: getattr(where, key) for key in ("files_as", "delays", "gains", *SHARED_KEYS, "ap_antennas")}
        others["imag_file"] = where.imag_source and where.imag_source.named()
        return {"file": self.source.named(), **usual, **{key: x for key, x in others.items() if x is not None}}

    def close(self) -> None:
        self._first = None
        for source in self.sources:
            source.close()

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._first is None:
            raise InputError(f"the reader of {self.source.path} is closed")
        shape = (stop - start, *self.shape[1:])
        with reading(self.source.path):
            check_memory(f"reading {shape_text(shape)} channel entries at once", shape[0] * self.instance_bytes)
        if len(self.file_layouts) == 1:
            return self._first.read(start, stop)
        values = np.empty(shape, self.dtype)
        if self.file_axis == "b":
            for position in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)):
                offset = self._starts[position]
                first, last = max(start, offset), min(stop, self._starts[position + 1])
                values[first - start : last - start] = self._read_file(position, first - offset, last - offset)
        elif stop > start:
            side_by_side, done = np.moveaxis(values, self._joined_axis, 0), 0
            for position in range(len(self.file_layouts)):
                piece = np.moveaxis(self._read_file(position, start, stop), self._joined_axis, 0)
                side_by_side[done : done + len(piece)] = piece
                done += len(piece)
        return values

    def checksum(self) -> str:
        """Of the values in single precision, so that it outlasts saving them again or beside other variables."""
        digest, step = hashlib.sha256(repr(self.shape).encode()), max(1, CHUNK_BYTES // 8 // self.instance_bytes)
        for start in range(0, len(self), step):
            with np.errstate(over="ignore"):
                digest.update(self.read(start, min(start + step, len(self))).astype("<c8").data)
        return digest.hexdigest()

    def follow(self, other: "ChannelReader") -> None:
        """Where both have a file for each drop, let a file with one instance serve all of that drop's in `other`."""
        if not (self.file_axis == other.file_axis == "b" and 1 < len(self.file_layouts) == len(other.file_layouts)):
            return
        wanted = [layout.shape[0] for layout in other.file_layouts]
        for path, layout, count in zip(self.source.paths, self.file_layouts, wanted, strict=True):
            if layout.shape[0] not in (1, count):
                raise InputError(f"{path}: {self.name} has {layout.shape[0]} instances, but its channels have {count}")
        self._join(wanted, self.layout.with_size("b", *other.layout.batch_shape))

    def _join(self, counts: list[int], layout: Layout) -> None:
        self._starts, self.layout, self.shape = [0, *accumulate(counts)], layout, layout.shape

    @property
    def _joined_axis(self) -> int:
        return self.layout.axis_of(self.file_axis)

    def _arranged(self, where: Location, position: int) -> Arranged:
        return Arranged(where, self._axes, stream=(self._listeners, position))

    @contextmanager
    def _open(self, position: int) -> Iterator[Arranged]:
        """Only the first file stays open, so that neither memory nor open files grow with their number."""
        if position == 0 and self._first is not None:
            yield self._first
            return
        with ExitStack() as held:
            source, *second = (held.enter_context(each.member(position)) for each in self.sources)
            yield self._arranged(replace(self.where, source=source, imag_source=next(iter(second), None)), position)

    def _read_file(self, position: int, start: int, stop: int) -> np.ndarray:
        with self._open(position) as each:
            if each.layout != self.file_layouts[position]:
                raise InputError(f"{self.source.paths[position]} changed while it was being read")
            return each.read(0, 1) if len(each) == 1 else each.read(start, stop)

    def _joined_layout(self) -> Layout:
        first, letter = self.file_layouts[0], self.file_axis
        if len(self.file_layouts) == 1:
            return first
        if letter not in first.merged_letters:
            raise InputError(f"{self.name} has no {LETTERS[letter]} axis, so drop --files-as {self.where.files_as}")
        for path, layout in zip(self.source.paths, self.file_layouts, strict=True):
            for other in first.merged_letters.replace(letter, ""):
                if layout.size(other) != first.size(other):
                    raise InputError(
                        f"{path} has {layout.size(other)} along the {LETTERS.get(other, 'second n')} axis, but "
                        f"{self.source.path} has {first.size(other)}; the files are joined as "
                        f"{self.where.files_as or 'drops'} (--files-as), and must agree in every other size"
                    )
        total = sum(layout.size(letter) for layout in self.file_layouts)
        if letter != "b":
            return first.with_size(letter, total)
        is_regular = all(layout.batch_shape == first.batch_shape for layout in self.file_layouts)
        return first.with_size("b", *((len(self.file_layouts), *first.batch_shape) if is_regular else (total,)))

    def _check_sizes(self, stored: str, listeners: bool) -> None:
        for letter in self.layout.letters.replace("b", ""):
            if self.layout.size(letter) == 0:
                raise InputError(f"the {LETTERS[letter]} axis of {self.name} is empty")
        for letters, what in ((_LISTENER_LIMITS if listeners else _USER_LIMITS) | _OTHER_LIMITS).items():
            try:
                check_size(what, self.layout.size(letters))
            except InputError as error:
                raise InputError(f"{error} ({self.name} is {stored}, read as {self.layout.letters})") from None


def open_channels(
    path: Files | InMemory,
    var: Names = None,
    layout: str | None = None,
    *,
    conjugate: bool = False,
    imag: Names = None,
    imag_file: Files | None = None,
    files_as: str | None = None,
    delays: str | None = None,
    frequencies: npt.ArrayLike | None = None,
    gains: str | None = None,
    fadings: int | None = None,
    fading_seed: int | None = None,
    ap_antennas: int | None = None,
) -> ChannelReader:
    """Like `read_channels`, but return a reader with `.shape`, whose `[start:stop]` reads those instances alone.

    Use it in a `with` block, or call its `close`.

    Example:
        with seclm.open_channels("drops/*.mat", "H", "kmn") as reader:
            for start in range(0, len(reader), 10_000):
                solution = seclm.solve(reader[start : start + 10_000], power=0.2, noise=2.5e-13)
    """
    options = {name: value for name, value in locals().items() if name not in ("path", "imag_file")}
    with ExitStack() as held:
        open_file = held.enter_context(Opener())
        source = open_file(path) if is_files(path) else Source("the given array", open_memory(path))
        second = None if imag_file is None else open_file(imag_file)
        reader = ChannelReader(Location(source, imag_source=second, **options))
        for doubt in reader.doubts:
            warn_caller(doubt, DoubtWarning)
        held.pop_all()
    return reader


def read_channels(
    path: Files | InMemory,
    var: Names = None,
    layout: str | None = None,
    *,
    conjugate: bool = False,
    imag: Names = None,
    imag_file: Files | None = None,
    files_as: str | None = None,
    delays: str | None = None,
    frequencies: npt.ArrayLike | None = None,
    gains: str | None = None,
    fadings: int | None = None,
    fading_seed: int | None = None,
    ap_antennas: int | None = None,
) -> "Tensor":
    """Read channels [B, K, M, N] with y = Hx, as complex amplitudes in the file's own scale.

    The result is complex64 for single- or half-precision data, and otherwise complex128. What could mean something
    else gives a warning, which names each keyword as its flag, such as --var.

    | Format | What is read |
    |---|---|
    | .npy, .npz | Arrays |
    | .mat, and Octave's `save -hdf5` | Arrays, structs and cells; up to v7 also sparse matrices |
    | .h5, .hdf5, .nc | Datasets in groups, and NetCDF 3 and 4. Packed numbers are scaled, and fill values become NaN |
    | .pt, .pth | Tensors, alone or in dicts, lists and tuples |
    | .csv, .tsv, .txt, .dat | One table, separated by commas, semicolons, tabs or spaces, in UTF-8 or UTF-16 |

    Pickles, MATLAB objects and workbooks are never read. In HDF5, a complex number may be a record with the fields
    `r` and `i`, `re` and `im`, or `real` and `imag`. A table may have decimal commas, but no empty entries, thousands
    separators, row of totals, or magnitudes with phases.

    A file from `seclm generate` needs no layout. It has the arrays of `Channels` by their names, each estimate as
    `H_estimate` and so on, the fields of `joint_errors` as `joint_*`, its `power`, `noise`, `ap_antennas` and any
    `snr_db`, and its scenario and seed as JSON in `settings`. Its `format` is "seclm-channels". Its `format_version`
    is 2, and version 1 lacks the covariances and `joint_*`.

    Args:
        path: a file, a pattern, a folder or a list of files. Or arrays in memory: one, or a tuple, list or dict.
        var: the variable, which may be left out if the file holds one matrix. `a.b.c` is a field, key or dataset,
            `a{2}` a cell or an item, `a(2).h` a field in a struct array, and `a(1:4,[2 5],end)` a part, all counted
            from 1. An array with no name takes just the brackets. A whole cell array `a`, or `a.h`, stacks as the
            first axis, and `a{:,:}` with an axis for each range. A list names one variable for each user. Of a text
            file, it names the columns: `h1:h4`, or `re,im by user,antenna`.
        layout: a letter for each stored axis: b batch, f subcarrier, k user, m user antenna, n transmit antenna, l AP,
            r surface element, p path, c real and imaginary part. Or "sionna", "deepmimo", "quadriga" or
            "cell-free-book". All b and f axes merge into B, with the last varying fastest. With r, the result is a
            hop: [B, K, M, R] if k or m is named, and otherwise [B, R, N]. Brackets split an axis, with the last letter
            varying fastest: "(k,m=2)n". It may leave out an axis that a single subscript picked, and may name last
            axes that MATLAB dropped.
        conjugate: whether the file means y = h^H x.
        imag: a second variable that holds the imaginary part.
        imag_file: a second file that holds the imaginary part.
        files_as: several files are "drops" (the default), "users" or "aps". The layout is that of one file.
        delays: the variable of the paths' delays in seconds, with or without the antennas' axes. The paths are summed
            at each of the `frequencies`. Under a tool's layout, they take the place of the subcarriers.
        frequencies: in hertz from the carrier, or the name of a variable; by default just 0.
        gains: "db" or "linear" if the file holds mean power gains, around which Rayleigh fading is drawn.
        fadings: the instances to draw for each matrix of gains; 100 by default.
        fading_seed: of those draws; 0 by default.
        ap_antennas: the antennas for each gain, if the layout has no n; 1 by default.

    Example:
        H = seclm.read_channels("channel.mat", "results.H{2}", "nkb", conjugate=True)
    """
    with open_channels(**locals()) as reader:
        return reader[:]
