"""A text file's rows as an array: its columns of values, with named parts joined and an axis for each index."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...errors import InputError
from ..nodes import Array, Doubt, shape_text
from .doubts import damaged_indices, odd_columns, odd_rows, unsorted_columns, unsorted_rows
from .indices import axis_columns, find_indices, grid_columns, holds_each_combination, named_indices, sizes
from .names import names_both_parts, names_polar_parts, pair_parts
from .sheet import Sheet


def table_array(sheet: Sheet, of_lines: list[Doubt], chosen: str) -> Array:
    """`chosen` may name the columns of values, and after ` by ` a long table's indices. The rest is as is clear."""
    values, _, by = (chosen, "", "") if chosen in sheet.names else chosen.partition(" by ")
    array = _chosen(sheet, sheet.named(values), by) if chosen else _unaided(sheet)
    may_hold_parts = not chosen and array.dtype.kind != "c" and not array.joined
    return _doubting(array, *(doubt for doubt in of_lines if doubt.about != "parts" or may_hold_parts))


def _chosen(sheet: Sheet, columns: list[int], by: str) -> Array:
    array = replace(_columns(sheet, columns), doubts=())
    others = [j for j in range(len(sheet.header or ())) if j not in columns]
    index = sorted({*named_indices(sheet, others), *grid_columns(sheet, others)})
    axes = sheet.named(by) if by else axis_columns(sheet, index)
    if by or (axes and holds_each_combination(sheet, axes)):
        return _unstacked(sheet, array, axes)
    return _doubting(array, *unsorted_rows(sheet, columns, index))


def _unaided(sheet: Sheet) -> Array:
    numeric = list(range(sheet.is_labelled, len(sheet.names)))
    try:
        sheet.numbers(numeric)
    except InputError as error:
        raise InputError(f"{error}{'; --var chooses the columns to read' * bool(numeric[1:])}") from None
    index, unsure = find_indices(sheet, numeric)
    columns = [j for j in numeric if j not in index]
    array = _doubting(_columns(sheet, columns), *damaged_indices(sheet, columns))
    if sheet.is_labelled and not array.joined:
        row_names = [" ".join(row.cells[j] for j in (0, *index)) for row in sheet.rows]
        array = _doubting(_joined(array.whole(), row_names, "rows", ""), *array.doubts)
        if array.joined:
            return array
    if not array.joined:
        array = _doubting(array, *odd_columns(sheet, columns, unsure), *odd_rows(sheet, columns))
        array = _doubting(array, *unsorted_columns(sheet, columns))
    if axes := axis_columns(sheet, [j for j in index if j not in unsure]):
        return _unstacked(sheet, array, axes)
    notes = [f"column {sheet.names[j] or j + 1} labels the rows" for j in index]
    array = replace(array, note="; ".join(filter(None, [*notes, array.note])))
    return _doubting(array, *unsorted_rows(sheet, columns, index))


def _columns(sheet: Sheet, columns: list[int]) -> Array:
    names = [sheet.names[j] for j in columns]
    paired = sorted(columns[position] for pair in pair_parts(names) for position in pair)
    return _joined(sheet.numbers(columns), names, "columns", sheet.spelt(paired))


def _unstacked(sheet: Sheet, array: Array, index: list[int]) -> Array:
    """With an axis for each index, in rising order, and then one for the columns if there are several."""
    names, shape = [sheet.names[j] or str(j + 1) for j in index], sizes(sheet, index)
    if not holds_each_combination(sheet, index):
        raise InputError(
            f"the columns {', '.join(names)} index a {shape_text(shape)} array, but its {len(sheet.rows)} rows "
            "don't hold each combination once; if it is no long table, name its columns of values with --var"
        )
    others = array.shape[1:] if array.shape[1] > 1 else ()
    values = array.whole()[np.lexsort([sheet.levels(j) for j in index[::-1]])].reshape(*shape, *others)
    note = "; ".join(filter(None, [f"axes {', '.join(names)}{', columns' * len(others)}", array.note]))
    # Its second axis isn't the file's columns any more, so no subscript settles a doubt about those.
    kept = tuple(replace(doubt, about="names") if doubt.about == "columns" else doubt for doubt in array.doubts)
    return replace(_array(values, note), joined=array.joined, axis_names=tuple(names), doubts=kept)


def _array(values: np.ndarray, note: str = "") -> Array:
    values = values if values.imag.any() else values.real
    return Array(values.shape, values.dtype, values.__getitem__, note=note)


def _doubting(array: Array, *more: Doubt) -> Array:
    return replace(array, doubts=(*array.doubts, *more))


def _joined(values: np.ndarray, names: list[str], what: Literal["rows", "columns"], paired: str) -> Array:
    """With the rows or columns joined, if all are named as parts. `paired` is the --var of those that are."""
    pairs, axis = pair_parts(names), ("rows", "columns").index(what)
    partnered = {position for pair in pairs for position in pair}
    single = [name for position, name in enumerate(names) if position not in partnered]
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
