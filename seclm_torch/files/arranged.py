"""The array of one file, with its axes in our order: from a variable and a layout to ranges of instances."""

import os
import re
from collections.abc import Sequence
from math import prod

import numpy as np

from ..errors import InputError
from ..support.sizes import CHUNK_BYTES
from .formats import reading
from .formats.matlab import keeps_all_axes
from .gains import DEFAULT_FADINGS, Fading, look_like_gains
from .layouts import DIRECT, FROM_SURFACE, LEGEND, TO_SURFACE, Layout, match_layout
from .location import Location, Names
from .multipath import aligned_delays, delays_beside, frequency_responses, read_frequencies, starts_every_link_at_zero
from .nodes import Array, Table, shape_text
from .source import CHANNELS, RESULT, Source
from .splitting import split_axes
from .tools import BOOK, BOOK_ESTIMATE, TOOLS, Form
from .variables import find_array, find_arrays, only_variable
from .views import from_axis_of_parts, from_parts, precision, with_rank, without_axes

# The channels that `seclm generate` writes, with their axes after the batch. Each may have an estimate beside it.
ESTIMATE = "_estimate"
OWN_CHANNELS = {
    "H": DIRECT,
    "H_tx": TO_SURFACE,
    "H_rx": FROM_SURFACE,
    "eavesdroppers": DIRECT,
    "eavesdroppers_rx": FROM_SURFACE,
}
_CARRIER_HZ = 3e8  # frequencies that are all above this are no offsets from a carrier


class Arranged:
    """`doubts` says what else the file could mean. `stream` keeps its fadings apart from other arrays' and files'."""

    def __init__(self, where: Location, axes: str | None, stream: tuple[int, ...]) -> None:
        self.where = where
        self.doubts: list[str] = []
        self.imag = _names("imag", where.imag)
        with reading(where.source.path):
            self.var = _names("var", where.var) or _default_variable(where)
            self.name = _listed(self.var)
            array = _find(where.source, self.var)
        self.note, self.stored = array.note, shape_text(array.shape)
        imaginary = self._imaginary_part(array) if where.imag_source or self.imag is not None else None
        with reading(where.source.path):
            self._arrange(array, imaginary, axes)
            self._fading = self._add_fading(stream) if where.has_gains else None

    def __len__(self) -> int:
        return self.layout.shape[0]

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._fading is None:
            return self._read_stored(start, stop)
        return self._fading.draw(self._read_stored, start, stop)

    def _read_stored(self, start: int, stop: int) -> np.ndarray:
        layout, done = self._stored_layout, 0
        values = np.empty((stop - start, *layout.shape[1:]), self.dtype)
        step = max(1, CHUNK_BYTES // 4 // (prod(layout.shape[1:]) * self.dtype.itemsize or 1))
        for first in range(start, stop, step):
            for box in layout.boxes(first, min(first + step, stop)):
                with reading(self.where.source.path):
                    piece = self._array.read(box).transpose(layout.order).reshape(-1, *layout.shape[1:])
                values[done : done + len(piece)] = piece
                done += len(piece)
        return np.conjugate(values, out=values) if self.conjugate else values

    def _arrange(self, array: Array, imaginary: Array | None, axes: str | None) -> None:
        where, name = self.where, self.name
        layout = where.layout or self._own_layout()
        if imaginary is not None:
            if "c" in layout and layout not in TOOLS:
                raise InputError("give the imaginary part either as a second variable or as a c axis, not both")
            array = from_parts(array, imaginary, name)
        form = self._form(layout, array, axes)
        self.letters = form.letters.replace("f", "b") if layout in TOOLS else layout  # as they would be given again
        self.conjugate = where.conjugate or form.conjugate
        self._weigh_doubts(array, has_parts=imaginary is not None or "c" in form.letters)
        if "c" in form.letters and array.joined:
            if not array.parts:
                raise InputError("its real and imaginary parts are joined by their names, so the layout takes no c")
            array = array.parts
        if array.picked and len(re.sub(r"\(.*?\)", "b", form.letters)) == len(array.shape) - len(array.picked):
            array = without_axes(array, array.picked)
        letters, array = split_axes(form.letters, array, name)
        letters, axes = match_layout(letters, array, name, axes, layout, form.fewest_axes)
        self.doubts += _misnamed_axes(letters, array.axis_names)
        array = with_rank(array, len(letters))
        if "c" in letters:
            letters, array = letters.replace("c", ""), from_axis_of_parts(array, letters.index("c"), name)
        if where.has_paths or "p" in letters:
            letters, array = letters.replace("p", "") + "f", self._sum_paths(letters, array)
        self.subcarriers = prod(size for letter, size in zip(letters, array.shape, strict=True) if letter == "f")
        self.layout = self._stored_layout = Layout(letters.replace("f", "b"), array.shape, axes)
        self._array, self.dtype, self.is_real = array, precision(array), array.dtype.kind != "c"

    def doubt_as_channels(self) -> None:
        """Add the signs that the array holds paths or gains, unless the user has said whether it does."""
        where, source = self.where, self.where.source
        if source.kind or self.layout.axes not in OWN_CHANNELS.values() or not self._array.size:
            return
        with reading(source.path):
            beside = isinstance(self.var, str) and delays_beside(source, self.var, self._array.shape)
        if where.delays is None and beside:
            self.doubts.append(
                f"{beside} lies beside {self.name}, which may then hold paths, and each is solved as an instance; sum "
                f"them with --delays {beside} and --frequencies, or give --delays no"
            )
        may_be_gains = where.gains is None and self.is_real and self.layout.axes == DIRECT
        if may_be_gains and look_like_gains(self.name, self.layout.letters, lambda: self.read(0, 1)):
            self.doubts.append(
                f"{self.name} is real and could hold mean gains, but is solved as channels; draw fading from gains "
                "with --gains db or --gains linear, or give --gains no"
            )

    def _form(self, layout: str, array: Array, axes: str | None) -> Form:
        if isinstance(self.var, list):
            if layout in TOOLS or "k" in layout or axes == TO_SURFACE:
                raise InputError(
                    f"several variables (--var) are one user each, so {self.name} need a channel that has users, "
                    f"and a layout of letters without k, not {layout!r}"
                )
            return Form("k" + layout)
        if layout not in TOOLS:
            return Form(layout)
        form = TOOLS[layout](array, self.where.has_paths, array.matlab and not keeps_all_axes(self.where.source.path))
        self.doubts += [f"{self.name} {form.doubt}"] * bool(form.doubt)
        return form

    def _weigh_doubts(self, array: Array, has_parts: bool) -> None:
        for doubt in array.doubts:
            if doubt.refuses:
                raise InputError(doubt.text)
            if not (has_parts and doubt.about == "parts"):
                self.doubts.append(doubt.text)

    def _sum_paths(self, letters: str, array: Array) -> Array:
        where = self.where
        if not (where.has_paths and where.delays and "p" in letters):
            raise InputError("paths need both a p in the --layout, and the variable of their delays as --delays")
        delays = aligned_delays(find_array(where.source.root, where.delays), where.delays, letters, array.shape)
        frequencies = read_frequencies(where.frequencies, where.source)
        if array.size and starts_every_link_at_zero(delays, letters):
            self.doubts.append(
                f"every link's first path in {where.delays} arrives at 0, so the phases between APs may be lost; "
                "in Sionna RT, call cir with normalize_delays=False"
            )
        if where.layout in TOOLS and abs(frequencies).min() > _CARRIER_HZ:
            self.doubts.append("these paths hold the carrier's phase, so --frequencies should be offsets from it")
        return frequency_responses(array, delays, letters.index("p"), frequencies)

    def _add_fading(self, stream: tuple[int, ...]) -> Fading:
        where, letters, sizes, axes = self.where, self.layout.letters, self.layout.sizes, self.layout.axes
        if not self.is_real or axes != DIRECT:
            raise InputError(f"--gains is for the real gains of a direct channel, which {self.name} can't be")
        count, antennas = where.fadings or DEFAULT_FADINGS, 1
        if "n" not in letters:
            antennas = where.ap_antennas or 1
            letters, sizes = letters + "n", (*sizes, antennas)
        self.layout = Layout(letters + "b", (*sizes, count), axes)
        return Fading(where.gains == "db", count, antennas, (where.fading_seed or 0, *stream))

    def _own_layout(self) -> str:
        if self.where.source.kind == CHANNELS and self.name.removesuffix(ESTIMATE) in OWN_CHANNELS:
            return "b" + OWN_CHANNELS[self.name.removesuffix(ESTIMATE)]
        raise InputError(
            f"{self.name} ({self.stored}) needs a layout (--layout), as sizes can't tell axes apart. "
            f"Give one letter for each axis ({LEGEND}), or one of {', '.join(TOOLS)}. "
            "Brackets split an axis, as in '(k,m=2)n'"
        )

    def _imaginary_part(self, real: Array) -> Array:
        source = self.where.imag_source or self.where.source
        with reading(source.path):
            if self.imag is None:
                self.imag = _partner(source, self.var)
            real_path = self.where.source.path
            if (
                self.where.imag_source
                and self.imag == self.var
                and real_path.exists()
                and source.path.samefile(real_path)
            ):
                raise InputError(f"{self.name} is given as both the real and the imaginary part")
            try:
                imaginary = _find(source, self.imag)
            except InputError:
                if isinstance(self.imag, str) and os.path.isfile(self.imag):
                    raise InputError(f"{self.imag} is no variable; name it as a second file (--imag-file)") from None
                raise
            if real.shape != imaginary.shape:
                other = _listed(self.imag) if self.imag else "the imaginary part"
                raise InputError(f"{self.name} is {self.stored}, but {other} is {shape_text(imaginary.shape)}")
        for doubt in (doubt for doubt in imaginary.doubts if doubt.about != "parts"):
            text = f"in the imaginary part {source.path}, {doubt.text.replace('--var', '--imag')}"
            if doubt.refuses:
                raise InputError(text)
            self.doubts.append(text)
        return imaginary


def _default_variable(where: Location) -> str:
    source = where.source
    if source.kind == RESULT:
        raise InputError("it holds the result of a solve, not channels")
    if source.kind == CHANNELS:
        return "H"
    return BOOK_ESTIMATE if where.layout == BOOK and BOOK_ESTIMATE in source.names else only_variable(source.root)


def _partner(source: Source, var: str | list[str]) -> str | list[str]:
    """The imaginary part in a second file: the variable of the same name, or else its only one."""
    if var and (isinstance(source.root, Table) or source.has(var if isinstance(var, str) else var[0])):
        return var
    subscripts = re.search(r"\([^()]*\)$", var) if isinstance(var, str) else None
    try:
        return only_variable(source.root) + (subscripts[0] if subscripts else "")
    except InputError as error:
        raise InputError(str(error).replace("(--var", "(--imag")) from None


def _misnamed_axes(letters: str, names: Sequence[str]) -> list[str]:
    """The doubt if a long table's index is named as one of the layout's axes, but stands elsewhere."""
    letters = letters.replace("j", "n")
    meant = ["l" if re.match(r"(ap|bs)(?![a-z])[\W_]*(id|index)?$", name.lower()) else name.lower() for name in names]
    if all(own == letter or own not in list(letters) for own, letter in zip(meant, letters, strict=False)):
        return []
    return [f"its index columns {', '.join(names)} are read as {letters}; the --layout follows the header's order"]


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
