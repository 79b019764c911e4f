"""Reading channels from a researcher's file, whole or a range of instances at a time."""

from math import prod
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..support.atomic import PathLike
from ..support.sizes import CHUNK_BYTES, check_memory, check_size
from .formats import reading
from .layouts import DIRECT, FROM_SURFACE, LEGEND, LETTERS, TO_SURFACE, TOOLS, match_layout
from .nodes import Array, Box, shape_text
from .source import CHANNELS, RESULT, Source
from .variables import find_array, only_variable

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


class ChannelReader:
    """Channels in a file. `shape` is known from the header, and `reader[start:stop]` reads those instances.

    `axes` insists on one kind of channel, and `listeners` applies the size limits of eavesdroppers.
    """

    def __init__(
        self,
        source: Source,
        var: str | None,
        layout: str | None,
        *,
        conjugate: bool = False,
        imag: str | None = None,
        axes: str | None = None,
        listeners: bool = False,
    ) -> None:
        self.source, self.imag = source, imag
        with reading(source.path):
            if var is None and source.kind == RESULT:
                raise InputError("it holds the result of a solve, not channels")
            self.var = var or ("H" if source.kind == CHANNELS else only_variable(source.root))
            name = self.var or "the array"
            self._parts = [find_array(source.root, part) for part in (self.var, imag) if part is not None]
            layout = layout or self._own_layout(name)
            self.layout = match_layout(layout, self._parts[0], name, axes)
            self._check_imaginary_part(name, imag)
            self._check_sizes(name, listeners or (source.kind == CHANNELS and name.startswith("eavesdroppers")))
        self.conjugate = conjugate or (layout in TOOLS and TOOLS[layout].conjugate)
        self.shape = self.layout.shape
        single = all(part.dtype.name in ("float16", "float32", "complex64") for part in self._parts)
        self.dtype = np.dtype(np.complex64 if single else np.complex128)
        self.instance_bytes = prod(self.shape[1:]) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, instances: slice) -> "Tensor":
        import torch

        if not isinstance(instances, slice) or instances.step not in (None, 1):
            raise InputError("read a range of instances, as in reader[start:stop]")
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
            parts = [self._read(part, box) for part in self._parts]
            if "c" in self.layout.letters:
                parts = list(parts[0])
            parts = [part.reshape(-1, *self.shape[1:]) for part in parts]
            piece = target[done : done + len(parts[0])]
            if len(parts) == 1:
                piece[...] = parts[0]
            elif any(np.iscomplexobj(part) for part in parts):
                raise InputError(f"{self.var or 'the array'} can't be read as real and imaginary parts: it is complex")
            else:
                piece.real, piece.imag = parts
            done += len(piece)
        if self.conjugate:
            np.conjugate(target, out=target)

    def _read(self, array: Array, box: Box) -> np.ndarray:
        """One box, with its axes in our order. The array may have more or fewer trailing axes of size 1."""
        stored = (*box, *[slice(0, 1)] * len(array.shape))[: len(array.shape)]
        return array.read(stored).reshape([side.stop - side.start for side in box]).transpose(self.layout.order)

    def _own_layout(self, name: str) -> str:
        if self.source.kind == CHANNELS and name.removesuffix(ESTIMATE) in OWN_CHANNELS:
            return "b" + OWN_CHANNELS[name.removesuffix(ESTIMATE)]
        raise InputError(
            f"{name} ({shape_text(self._parts[0].shape)}) needs a layout (--layout), as sizes can't tell axes apart. "
            f"Give one letter for each axis ({LEGEND}), or one of {', '.join(TOOLS)}"
        )

    def _check_imaginary_part(self, name: str, imag: str | None) -> None:
        if imag is None:
            return
        if "c" in self.layout.letters:
            raise InputError("give the imaginary part either as a second variable or as a c axis, not both")
        real_shape, imag_shape = (part.shape for part in self._parts)
        if real_shape != imag_shape:
            raise InputError(f"{name} is {shape_text(real_shape)}, but {imag} is {shape_text(imag_shape)}")

    def _check_sizes(self, name: str, listeners: bool) -> None:
        for letter in self.layout.letters.replace("b", ""):
            if self.layout.size(letter) == 0:
                raise InputError(f"the {LETTERS[letter]} axis of {name} is empty")
        for letters, what in ((_LISTENER_LIMITS if listeners else _USER_LIMITS) | _OTHER_LIMITS).items():
            try:
                check_size(what, self.layout.size(letters))
            except InputError as error:
                stored = shape_text(self._parts[0].shape)
                raise InputError(f"{error} ({name} is {stored}, read as {self.layout.letters})") from None


def open_channels(
    path: PathLike,
    var: str | None = None,
    layout: str | None = None,
    *,
    conjugate: bool = False,
    imag: str | None = None,
) -> ChannelReader:
    """Like `read_channels`, but return a reader with `.shape`, whose `[start:stop]` reads those instances alone."""
    return ChannelReader(Source(path), var, layout, conjugate=conjugate, imag=imag)


def read_channels(
    path: PathLike,
    var: str | None = None,
    layout: str | None = None,
    *,
    conjugate: bool = False,
    imag: str | None = None,
) -> "Tensor":
    """Read channels [B, K, M, N] with y = Hx from a .mat, .npy, .npz, .pt, .h5, .csv or .txt file.

    Args:
        var: The variable: `a.b.c` for structs, `a{2}` for a cell (from 1). A whole cell stacks as the first axis.
            It may be left out if the file holds one matrix.
        layout: A letter for each stored axis: b batch (may repeat), k user, m user antenna, n transmit antenna, l AP,
            r surface element, c real and imaginary part. Or "sionna", "deepmimo", "quadriga" or "cell-free-book".
            With r, the result is a hop: [B, K, M, R] if k or m is named, and otherwise [B, R, N].
        conjugate: The file means y = h^H x.
        imag: A second variable that holds the imaginary part.

    The result is complex64 for single-precision data, and otherwise complex128.

    >>> H = read_channels("channel.mat", "results.H{2}", "nkb", conjugate=True)
    """
    return open_channels(path, var, layout, conjugate=conjugate, imag=imag)[:]
