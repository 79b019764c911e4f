"""A text file's rows as an array: its columns of values, with named parts joined and an axis for each index."""

from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from ...errors import InputError
from ..nodes import Array, Doubt, shape_text
from .columns import (
    doubt_of,
    grid_columns,
    in_numbered_order,
    index_columns,
    is_whole,
    named_columns,
    spelt,
    unlike_the_others,
)
from .entries import Row, is_label, numbers
from .headers import is_counting, is_index_name
from .parts import names_both_parts, names_polar_parts, pair_parts, words


@dataclass(frozen=True)
class Sheet:
    """Rows of equal length, with a name for every column, which is empty if there is no header."""

    names: list[str]
    has_header: bool
    rows: list[Row]
    doubts: list[Doubt]

    def array(self, chosen: str) -> Array:
        """`chosen` names the columns of values, and after ` by ` those of a long table's indices."""
        if not chosen:
            return self._unaided()
        values, _, indices = (chosen, "", "") if chosen in self.names else chosen.partition(" by ")
        columns = named_columns(values, self.names)
        array = replace(self._values(columns), doubts=())
        if indices:
            array = self._unstacked(array, named_columns(indices, self.names))
        return _doubting(array, *(doubt for doubt in self.doubts if doubt.about == "rows"))

    def _unaided(self) -> Array:
        """All columns but those that clearly label the rows."""
        labels = [row.cells[0] for row in self.rows]
        labelled = len(self.names) > 1 and all(map(is_label, labels))
        numeric = list(range(labelled, len(self.names)))
        try:
            values = self._numbers(numeric)
        except InputError as error:
            raise InputError(f"{error}{'; --var chooses the columns to read' * bool(numeric[1:])}") from None
        found = index_columns(self.names[labelled:], values) if self.has_header else ([], [])
        index, unsure = ([numeric[j] for j in each] for each in found)
        columns = [j for j in numeric if j not in index]
        self._check_indices(columns)
        array = self._values(columns)
        if labelled and not array.joined:
            row_names = [" ".join(row.cells[j] for j in (0, *index)) for row in self.rows]
            array = _doubting(_joined(array.whole(), row_names, "rows", ""), *array.doubts)
            if array.joined:
                return _doubting(array, *(doubt for doubt in self.doubts if doubt.about == "rows"))
        keys = self._axes([0] * (labelled and self.has_header) + [j for j in index if j not in unsure])
        if len(keys) > 1:
            array = self._unstacked(array, keys)
        else:
            notes = [f"column {self.names[j] or j + 1} labels the rows" for j in index]
            array = replace(array, note="; ".join(filter(None, [*notes, array.note])))
            array = _doubting(array, *self._order_doubts(columns, index))
        if not array.joined and not array.doubts:
            array = _doubting(array, *self._column_doubts(columns, unsure), *self._row_doubts(columns) * labelled)
        is_real = array.dtype.kind != "c" and not array.joined
        return _doubting(array, *(doubt for doubt in self.doubts if doubt.about == "rows" or is_real))

    def _numbers(self, columns: list[int]) -> np.ndarray:
        return numbers([Row(row.line, [row.cells[j] for j in columns]) for row in self.rows])

    def _values(self, columns: list[int]) -> Array:
        names = [self.names[j] for j in columns]
        paired = sorted(columns[position] for pair in pair_parts(names) for position in pair)
        return _joined(self._numbers(columns), names, "columns", spelt(paired, self.names))

    def _levels(self, column: int) -> np.ndarray:
        """An index's numbers, or for words the order in which they first appear."""
        cells = [row.cells[column] for row in self.rows]
        if all(map(is_label, cells)):
            first_seen = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
            return np.array([first_seen[cell] for cell in cells])
        return self._numbers([column])[:, 0].real

    def _axes(self, index: list[int]) -> list[int]:
        """The index columns that are axes of a long table, rather than a count of its rows."""
        index = [j for j in index if words(self.names[j]) not in ([], ["unnamed"])]
        sizes = {j: len(set(self._levels(j))) for j in index}
        if prod(sizes.values()) > len(self.rows):
            index = [j for j in index if sizes[j] < len(self.rows)]
        is_transposed = [self.names[j].lower()[:3] for j in index] == ["col", "row"]
        return index[::-1] if is_transposed else index

    def _unstacked(self, array: Array, index: list[int]) -> Array:
        """With an axis for each index, in rising order, and then one for the columns if there are several."""
        names, levels = [self.names[j] or str(j + 1) for j in index], [self._levels(j) for j in index]
        shape = [len(set(each)) for each in levels]
        if not prod(shape) == len(set(zip(*levels, strict=True))) == len(self.rows):
            raise InputError(
                f"the columns {', '.join(names)} index a {shape_text(shape)} array, but its {len(self.rows)} rows "
                "don't hold each combination once; if it is no long table, name its columns of values with --var"
            )
        others = array.shape[1:] if array.shape[1] > 1 else ()
        values = array.whole()[np.lexsort(levels[::-1])].reshape(*shape, *others)
        note = "; ".join(filter(None, [f"axes {', '.join(names)}{', columns' * len(others)}", array.note]))
        return replace(_array(values, note), joined=array.joined, axis_names=tuple(names), doubts=array.doubts)

    def _check_indices(self, columns: list[int]) -> None:
        for j in (j for j in columns if self.has_header and columns[1:] and is_index_name(self.names[j])):
            values = self._numbers([j])[:, 0]
            if (finite := np.isfinite(values)).any() and not finite.all() and is_whole(values[finite]):
                row = self.rows[finite.argmin()]
                raise InputError(f"line {row.line}: the index column {self.names[j] or j + 1} holds {row.cells[j]}")

    def _order_doubts(self, columns: list[int], index: list[int]) -> list[Doubt]:
        for j in index:
            levels = self._levels(j).tolist()
            if is_counting(sorted(levels)) and not is_counting(levels):
                values, by = spelt(columns, self.names), spelt([j], self.names)
                text = f"the rows aren't in the order of their column {by}, and are read as they stand"
                return [Doubt(f"{text}; sort them with --var '{values} by {by}', or give --var '{values}'", "rows")]
        return []

    def _column_doubts(self, columns: list[int], unsure: list[int]) -> list[Doubt]:
        values = self._numbers(columns)
        odd, refuses = unlike_the_others([self.names[j] for j in columns], values)
        odd = unsure or [columns[j] for j in odd]
        by = ""
        if not self.has_header and not is_whole(values) and (grid := grid_columns(values)):
            odd = [columns[j] for j in grid]
            by = f" by {spelt(odd, self.names)}"
        rest, every = [j for j in columns if j not in odd], sorted({*columns, *odd})
        if (
            self.has_header
            and is_whole(values)
            and all(is_index_name(self.names[j]) and self.names[j] for j in columns)
        ):
            return [Doubt("all its columns are named as indices; if they hold values, give --var 1:end", "columns")]
        if (order := [columns[j] for j in in_numbered_order([self.names[j] for j in columns])]) != columns:
            text = "the columns aren't in the order of their numbers, and are read as they stand"
            choices = f"--var '{spelt(order, self.names)}', or give --var '{spelt(columns, self.names)}'"
            return [Doubt(f"{text}; sort them with {choices}", "columns")]
        if not odd or not rest:
            return []
        shown = [repr(self.names[j]) if self.names[j] else f"{j + 1} ({self.rows[0].cells[j]}, ...)" for j in odd]
        read = "" if refuses and not unsure else "as values" if odd[0] in columns else "as labels"
        return [doubt_of("columns", shown, read, spelt(rest, self.names) + by, spelt(every, self.names))]

    def _row_doubts(self, columns: list[int]) -> list[Doubt]:
        labels = [row.cells[0] for row in self.rows]
        odd, refuses = unlike_the_others(labels, self._numbers(columns).T)
        rest = " ".join(str(i + 1) for i in range(len(labels)) if i not in odd)
        shown, read = [repr(labels[i]) for i in odd], "" if refuses else "as values"
        return [doubt_of("rows", shown, read, f"([{rest}],:)", "(1:end,:)")] if odd and rest else []


def _array(values: np.ndarray, note: str = "") -> Array:
    values = values if values.imag.any() else values.real
    return Array(values.shape, values.dtype, values.__getitem__, note=note)


def _doubting(array: Array, *doubts: Doubt) -> Array:
    return replace(array, doubts=(*array.doubts, *doubts))


def _joined(values: np.ndarray, names: list[str], what: Literal["rows", "columns"], paired: str) -> Array:
    """With the rows or columns joined, if all are named as parts. `paired` is the --var of those that are."""
    pairs, axis = pair_parts(names), ("rows", "columns").index(what)
    single = [name for position, name in enumerate(names) if not any(position in pair for pair in pairs)]
    if values.imag.any():
        if names_both_parts(names):
            raise InputError(f"the {what} are named as real and imaginary parts, but hold complex numbers")
        return _array(values)
    if not single:
        real, imaginary = (values.real.take(positions, axis) for positions in zip(*pairs, strict=True))
        joined = real.astype(complex)
        joined.imag = imaginary
        parts = _array(values.take(pairs[0], axis)) if len(pairs) == 1 else None
        return replace(_array(joined, f"real and imaginary {what} joined"), joined=True, parts=parts)
    if names_polar_parts(names):
        raise InputError(
            f"the {what} are named as magnitudes and phases, whose units are unknown; "
            "save complex numbers, or real and imaginary parts"
        )
    problem = f"some {what} are named as real and imaginary parts, but {single[0]!r} has no partner"
    choice = f", or choose the columns with --var '{paired}'" if paired else ""
    if names_both_parts(names):
        raise InputError(f"{problem}; name each pair like h1_re and h1_im{choice}")
    if 4 * len(pairs) >= len(names):
        text = f"{problem}, so all are read as real; name them alike, as in h1,h2{choice}"
        return _doubting(_array(values), Doubt(text, "parts"))
    return _array(values)
