"""Reading channels from a researcher's file, whole or a range of instances at a time."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from math import prod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike
from ..support.sizes import CHUNK_BYTES, check_memory, check_size
from .formats import reading
from .layouts import DIRECT, FROM_SURFACE, LEGEND, LETTERS, TO_SURFACE, TOOLS, Layout, match_layout
from .nodes import Array, Box, shape_text
from .source import CHANNELS, RESULT, Source
from .splitting import split_axes
from .variables import find_array, find_arrays, only_variable

if TYPE_CHECKING:
    from torch import Tensor

# The channels that `seclm generate` writes, with their axes after the batch. Each may have an estimate beside it.
ESTIMATE = "_estimate"
OWN_CHANNELS = {
    "H": DIRECT,
    "H_tx": TO_SURFACE,
    "H_rx": FROM_SURFACE,
    "eavesdroppers": DIRECT,
    "eavesdroppers_rx": FROM_SURFACE,
}
_USER_LIMITS = {"k": "users", "m": "user antennas"}
_LISTENER_LIMITS = {"k": "eavesdroppers", "m": "eavesdropper antennas"}
_OTHER_LIMITS = {"b": "instances", "l": "access points", "ln": "transmit antennas", "r": "surface elements"}

Names = str | Sequence[str] | None  # a variable, or one for each user


class ChannelReader:
    """Channels in a file. `shape` is known from the header, and `reader[start:stop]` reads those instances.

    `close`, or the end of a `with` block, lets go of the file. `axes` insists on one kind of channel, and `listeners`
    applies the size limits of eavesdroppers.
    """

    def __init__(
        self,
        source: Source,
        var: Names,
        layout: str | None,
        *,
        conjugate: bool = False,
        imag: Names = None,
        imag_source: Source | None = None,
        axes: str | None = None,
        listeners: bool = False,
    ) -> None:
        self.source, self.imag_source, self.imag = source, imag_source, _names("imag", imag)
        with reading(source.path):
            if var is None and source.kind == RESULT:
                raise InputError("it holds the result of a solve, not channels")
            self.var = _names("var", var) or ("H" if source.kind == CHANNELS else only_variable(source.root))
            self.name = name = _listed(self.var)
            self._parts = [_find(source, self.var)]
            self.note, self._stored = self._parts[0].note, shape_text(self._parts[0].shape)
        if imag_source or self.imag is not None:
            self._parts.append(self._imaginary_part())
        with reading(source.path):
            layout = layout or self._own_layout(name)
            self.layout = self._match(layout, axes)
            self._check_sizes(name, listeners or (source.kind == CHANNELS and name.startswith("eavesdroppers")))
        self.letters = self.layout.letters if layout in TOOLS else layout  # as they would be given again
        self.conjugate = conjugate or (layout in TOOLS and TOOLS[layout].conjugate)
        self.shape = self.layout.shape
        single = all(part.dtype.name in ("float16", "float32", "complex64") for part in self._parts)
        self.dtype = np.dtype(np.complex64 if single else np.complex128)
        self.instance_bytes = prod(self.shape[1:]) * self.dtype.itemsize

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def sources(self) -> list[Source]:
        return [self.source, *filter(None, [self.imag_source])]

    def settings(self) -> dict[str, Any]:
        """How the array is read, for a result file."""
        return {
            "file": str(self.source.path),
            "var": self.var,
            "imag": self.imag,
            "layout": self.letters,
            "conjugate": self.conjugate,
        } | ({"imag_file": str(self.imag_source.path)} if self.imag_source else {})

    def close(self) -> None:
        self._parts = []
        for source in self.sources:
            source.close()

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, instances: slice) -> "Tensor":
        import torch

        if not isinstance(instances, slice) or instances.step not in (None, 1):
            raise InputError("read a range of instances, as in reader[start:stop]")
        if not self._parts:
            raise InputError(f"the reader of {self.source.path} is closed")
        start, stop, _ = instances.indices(len(self))
        shape = (max(0, stop - start), *self.shape[1:])
        with reading(self.source.path):
            check_memory(f"reading {shape_text(shape)} channel entries at once", shape[0] * self.instance_bytes)
        values = np.empty(shape, self.dtype)
        step = max(1, CHUNK_BYTES // 4 // self.instance_bytes)
        for first in range(0, len(values), step):
            self._read_into(values[first : first + step], start + first)
        return torch.from_numpy(values)

    def _read_into(self, target: np.ndarray, start: int) -> None:
        done = 0
        for box in self.layout.boxes(start, start + len(target)):
            parts = [self._read(*each, box) for each in zip(self._parts, (self.source, self.sources[-1]), strict=False)]
            if "c" in self.layout.letters:
                parts = list(parts[0])
            parts = [part.reshape(-1, *self.shape[1:]) for part in parts]
            piece = target[done : done + len(parts[0])]
            if len(parts) == 1:
                piece[...] = parts[0]
            elif any(np.iscomplexobj(part) for part in parts):
                raise InputError(
                    f"{self.source.path}: {self.name} can't be read as real and imaginary parts: it is complex"
                )
            else:
                piece.real, piece.imag = parts
            done += len(piece)
        if self.conjugate:
            np.conjugate(target, out=target)

    def _read(self, array: Array, source: Source, box: Box) -> np.ndarray:
        """One box, with its axes in our order. The array may have more or fewer trailing axes of size 1."""
        stored = (*box, *[slice(0, 1)] * len(array.shape))[: len(array.shape)]
        with reading(source.path):
            values = array.read(stored).reshape([side.stop - side.start for side in box])
        return values.transpose(self.layout.order)

    def _own_layout(self, name: str) -> str:
        if self.source.kind == CHANNELS and name.removesuffix(ESTIMATE) in OWN_CHANNELS:
            return "b" + OWN_CHANNELS[name.removesuffix(ESTIMATE)]
        raise InputError(
            f"{name} ({self._stored}) needs a layout (--layout), as sizes can't tell axes apart. "
            f"Give one letter for each axis ({LEGEND}), or one of {', '.join(TOOLS)}. "
            "Brackets split an axis, as in '(k,m=2)n'"
        )

    def _imaginary_part(self) -> Array:
        source, real = self.imag_source or self.source, self._parts[0]
        with reading(source.path):
            if self.imag is None:
                shares_names = self.var and set(np.ravel(self.var)) <= set(source.names)
                try:
                    self.imag = self.var if shares_names else only_variable(source.root)
                except InputError as error:
                    raise InputError(str(error).replace("(--var", "(--imag")) from None
            if self.imag_source and self.imag == self.var and source.path.samefile(self.source.path):
                raise InputError(f"{self.name} is given as both the real and the imaginary part")
            try:
                imaginary = _find(source, self.imag)
            except InputError:
                if isinstance(self.imag, str) and os.path.isfile(self.imag):
                    raise InputError(f"{self.imag} is no variable; name it as a second file (--imag-file)") from None
                raise
            if real.shape != imaginary.shape:
                other = _listed(self.imag) if self.imag else "the imaginary part"
                raise InputError(f"{self.name} is {self._stored}, but {other} is {shape_text(imaginary.shape)}")
        return imaginary

    def _match(self, layout: str, axes: str | None) -> Layout:
        """Match the layout, and give the stored arrays an axis for each of its letters."""
        if isinstance(self.var, list):
            if layout in TOOLS or "k" in layout or axes == TO_SURFACE:
                raise InputError(
                    f"several variables (--var) are one user each, so {self.name} need a channel that has users, "
                    f"and a layout of letters without k, not {layout!r}"
                )
            layout = "k" + layout
        if "c" in layout and layout not in TOOLS:
            if len(self._parts) > 1:
                raise InputError("give the imaginary part either as a second variable or as a c axis, not both")
            if self._parts[0].joined and not self._parts[0].parts:
                raise InputError("its real and imaginary parts are joined by their names, so the layout takes no c")
            self._parts = [self._parts[0].parts or self._parts[0]]
        elif self._parts[0].doubt and len(self._parts) == 1:
            raise InputError(
                f"{self._parts[0].doubt}, but not of which column is which; write a header such as h1_re,h1_im, "
                "or a layout with c: 'k(n,c)' if they alternate, 'k(c,n)' if the real parts come first"
            )
        split = [split_axes(layout, part, self.name) for part in self._parts]
        self._parts = [array for _, array in split]
        return match_layout(*split[0], self.name, axes)

    def _check_sizes(self, name: str, listeners: bool) -> None:
        for letter in self.layout.letters.replace("b", ""):
            if self.layout.size(letter) == 0:
                raise InputError(f"the {LETTERS[letter]} axis of {name} is empty")
        for letters, what in ((_LISTENER_LIMITS if listeners else _USER_LIMITS) | _OTHER_LIMITS).items():
            try:
                check_size(what, self.layout.size(letters))
            except InputError as error:
                raise InputError(f"{error} ({name} is {self._stored}, read as {self.layout.letters})") from None


def _names(keyword: str, given: Names) -> str | list[str] | None:
    if given is None or isinstance(given, str):
        return given
    if not isinstance(given, Sequence) or not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"{keyword} must be the name of a variable, or a list of names, not {given!r}")
    return list(given) if given[1:] else given[0]


def _listed(names: str | list[str]) -> str:
    return ", ".join(names) if isinstance(names, list) else names or "the array"


def _find(source: Source, names: str | list[str]) -> Array:
    return find_array(source.root, names) if isinstance(names, str) else find_arrays(source.root, names)


def open_channels(
    path: PathLike,
    var: Names = None,
    layout: str | None = None,
    *,
    conjugate: bool = False,
    imag: Names = None,
    imag_file: PathLike | None = None,
) -> ChannelReader:
    """Like `read_channels`, but return a reader with `.shape`, whose `[start:stop]` reads those instances alone.

    Use it in a `with` block, or call its `close`.
    """
    with ExitStack() as held:
        source = held.enter_context(Source(path))
        second = None if imag_file is None else held.enter_context(Source(imag_file))
        reader = ChannelReader(source, var, layout, conjugate=conjugate, imag=imag, imag_source=second)
        held.pop_all()
    return reader


def read_channels(
    path: PathLike,
    var: Names = None,
    layout: str | None = None,
    *,
    conjugate: bool = False,
    imag: Names = None,
    imag_file: PathLike | None = None,
) -> "Tensor":
    """Read channels [B, K, M, N] with y = Hx from a .mat, .npy, .npz, .pt, .h5, .csv or .txt file.

    Args:
        var: The variable: `a.b.c` for structs, `a{2}` for a cell (from 1). A whole cell stacks as the first axis.
            It may be left out if the file holds one matrix. A list names one variable for each user.
        layout: A letter for each stored axis: b batch (may repeat), k user, m user antenna, n transmit antenna, l AP,
            r surface element, c real and imaginary part. Or "sionna", "deepmimo", "quadriga" or "cell-free-book".
            With r, the result is a hop: [B, K, M, R] if k or m is named, and otherwise [B, R, N].
            Brackets split an axis, with the last letter varying fastest: "(k,m=2)n".
        conjugate: The file means y = h^H x.
        imag: A second variable that holds the imaginary part.
        imag_file: A second file that holds the imaginary part.

    The result is complex64 for single-precision data, and otherwise complex128.

    >>> H = read_channels("channel.mat", "results.H{2}", "nkb", conjugate=True)
    """
    with open_channels(path, var, layout, conjugate=conjugate, imag=imag, imag_file=imag_file) as reader:
        return reader[:]
