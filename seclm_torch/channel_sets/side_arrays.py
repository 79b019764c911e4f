"""Small arrays that go with the channels, such as masks and weights, from their files or from others."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.arranged import Arranged
from ..files.formats import reading
from ..files.location import Location
from ..files.nodes import DoubtWarning
from ..files.variables import only_variable
from ..support.caller import warn_caller
from .opening import ChannelFiles

Sizes = Mapping[str, int | None]  # by letter; None is any


@dataclass(frozen=True)
class RepeatedRows:
    """A table with a row for each instance, which stores a row only once for all instances of its file."""

    rows: np.ndarray
    ends: np.ndarray  # the instance after each row's last

    @property
    def ndim(self) -> int:
        return self.rows.ndim

    def __len__(self) -> int:
        return int(self.ends[-1])

    def __getitem__(self, instances: slice) -> np.ndarray:
        return self.rows[np.searchsorted(self.ends, np.arange(*instances.indices(len(self))), side="right")]

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self[:]


class SideArray:
    """The array that `text` names for the option `name`. With several files of channels, each has its own."""

    def __init__(self, files: ChannelFiles, name: str, text: str, key: str | None = None) -> None:
        self.files, self.name, self.text = files, name, text
        self.flag, self.layout_flag = files.spell_option(key or name), files.spell_option(f"{name}_layout")
        self.where = replace(files.locate(self.flag, text), layout=files.side_layouts.get(name))
        files.side_sources[name] = [self.where.source]
        self.var, self.read_as = self.where.var, self.where.layout or ""
        self._doubts: dict[str, None] = {}

    def doubt(self, text: str) -> None:
        self._doubts[f"{self.flag} {self.text} {text}; give its axes with {self.layout_flag}"] = None

    def doubt_order(self, others: list[str]) -> None:
        """Note that the array, read as `read_as`, fits these layouts too."""
        if others:
            self.doubt(f"is read as {self.read_as}, but its sizes also fit {' and '.join(others)}")

    def read(
        self,
        axes: str,
        sizes: Sizes,
        fit: Callable[[np.ndarray, Sizes], np.ndarray],
        checked: Callable[[np.ndarray], np.ndarray],
        whole: str = "",
        is_joined: bool = True,
    ) -> np.ndarray | RepeatedRows:
        """[1 or B, *axes], each of size 1 or as in `sizes`, and surely the latter if it is in `whole`.

        Without a layout, `fit` arranges one file's values. `is_joined` is whether the axes are the channels' own.
        """
        parts, own_sizes = [], list(self._sizes_of_files(sizes, is_joined))
        for position, own in enumerate(own_sizes):
            with self.where.source.member(position) as source:
                where = replace(self.where, source=source)
                try:
                    values = self._laid_out(where, axes, own) if where.layout else fit(self._values(where), own)
                    self._check_real(np.isrealobj(values))
                    shape = [own[x] or n if x in whole else n for x, n in zip("b" + axes, values.shape, strict=True)]
                    parts.append(np.broadcast_to(checked(values), shape))
                except InputError as error:
                    named = f"{source.path}: " * bool(own_sizes[1:] and str(source.path) not in str(error))
                    raise InputError("; ".join([named + self._spelt(str(error)), *self._doubts])) from None
        for doubt in self._doubts:
            warn_caller(doubt, DoubtWarning)
        self.files.notes += [f"{self.name}: {self.text}, read as {self.read_as}"] * bool(self.read_as)
        return self._joined(parts, own_sizes, "b" + axes * is_joined)

    def _spelt(self, message: str) -> str:
        return self.files.spell_side(message, self.flag, self.layout_flag, self.where)

    def _sizes_of_files(self, sizes: Sizes, is_joined: bool) -> Iterator[Sizes]:
        direct, count = self.files.direct, len(self.where.source.paths)
        if count == 1:
            yield sizes
            return
        if count != len(direct.file_layouts):
            raise InputError(f"{self.flag} names {count:,} files, but the channels are in {len(direct.file_layouts):,}")
        differs = direct.file_axis in sizes and (is_joined or direct.file_axis == "b")
        for layout in direct.file_layouts:
            yield {**sizes, direct.file_axis: layout.size(direct.file_axis)} if differs else sizes

    def _values(self, where: Location) -> np.ndarray:
        with reading(where.source.path):
            var = only_variable(where.source.root) if where.var is None else str(where.var)
        array, self.var = where.source.array(var), var
        for doubt in array.doubts:
            if doubt.refuses:
                raise InputError(f"{where.source.path}: {doubt.text}")
            self._doubts[self._spelt(f"{where.source.path}: {doubt.text}")] = None
        return where.source.values(var)

    def _laid_out(self, where: Location, axes: str, sizes: Sizes) -> np.ndarray:
        arranged = Arranged(where, axes, stream=())
        self._doubts |= {self._spelt(f"{where.source.path}: {doubt}"): None for doubt in arranged.doubts}
        self._check_real(arranged.is_real)
        shape = arranged.layout.shape
        wanted = [sizes[letter] or size for letter, size in zip("b" + axes, shape, strict=True)]
        if any(size not in (1, full) for size, full in zip(shape, wanted, strict=True)):
            raise InputError(
                f"{self.flag} {self.text}, read as {where.layout}, has {', '.join('B' + axes.upper())} = "
                f"{list(shape)}, but the channels have {wanted}"
            )
        return arranged.read(0, shape[0]).real

    def _check_real(self, is_real: bool) -> None:
        if not is_real:
            raise InputError(f"{self.flag} must be real, but {self.text} is complex")

    def _joined(self, parts: list[np.ndarray], sizes: list[Sizes], letters: str) -> np.ndarray | RepeatedRows:
        """One array from those of all files. `letters` are the axes along which files can be joined."""
        letter, first = self.files.direct.file_axis, parts[0]
        axis = letters.find(letter)
        serves_all = axis < 0 or (first.shape[axis] == 1 and letter == "b")
        if len(parts) == 1 or (serves_all and all(np.array_equal(part, first) for part in parts)):
            return first
        if axis < 0:
            raise InputError(f"{self.flag} {self.text} differs between the files; give it in a file of its own")
        shape = np.max([part.shape for part in parts], 0).tolist()
        lengths = [len(part) if letter == "b" else own[letter] or 1 for part, own in zip(parts, sizes, strict=True)]
        full = [np.broadcast_to(x, [*shape[:axis], n, *shape[axis + 1 :]]) for x, n in zip(parts, lengths, strict=True)]
        if letter != "b":
            return np.concatenate(full, axis)
        repeats = [np.full(len(part), (own["b"] or 0) // len(part)) for part, own in zip(parts, sizes, strict=True)]
        return RepeatedRows(np.concatenate(full), np.concatenate(repeats).cumsum())
