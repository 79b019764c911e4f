"""The columns of a text file that index its rows: whole numbers under an index's name, or that run through a grid."""

import re
from math import prod

import numpy as np

from ...errors import InputError
from .headers import is_index_name
from .parts import words
from .sheet import Sheet


def is_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values == values.real.round()).all())


def stem(name: str) -> str:
    """What h1 and h12 have in common."""
    return re.sub(r"\d+", "0", name)


def whole_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    def holds_whole_numbers(column: int) -> bool:
        try:
            return is_whole(sheet.numbers([column]))
        except InputError:
            return False

    return list(filter(holds_whole_numbers, columns))


def grid_columns(sheet: Sheet, whole: list[int]) -> list[int]:
    """The first of `whole` that hold every combination of consecutive numbers once, as a long table's indices do."""
    for count in range(2, len(whole) + 1):
        grid = sheet.numbers(whole[:count]).real
        levels = (np.ptp(grid, axis=0) + 1).tolist()
        if prod(levels) == len(grid) > max(levels) and len(np.unique(grid, axis=0)) == len(grid):
            is_series = len({stem(sheet.names[j]) for j in whole[:count]}) == 1 and "0" in stem(sheet.names[whole[0]])
            return [] if is_series else whole[:count]
    return []


def index_columns(sheet: Sheet, columns: list[int], has_others: bool) -> tuple[list[int], list[int]]:
    """Those of `columns` that index the rows, and those in doubt. One is left for values, unless it `has_others`."""
    if not sheet.header:
        return [], []
    whole, most = whole_columns(sheet, columns), len(columns) - (not has_others)
    named, grid = [j for j in whole if is_index_name(sheet.names[j])], grid_columns(sheet, whole[:most])
    if len(named) > most and not grid:
        return [], []
    if has_others or whole != columns or set(named) & set(grid):
        return sorted({*named, *grid})[:most], []
    # Among whole numbers alone, only a leading column's name can be trusted.
    unsure = [j for j, leading in zip(named, columns, strict=False) if j != leading]
    return [j for j in named if j not in unsure or sheet.levels(j).min() >= 0], unsure


def axis_columns(sheet: Sheet, index: list[int]) -> list[int]:
    """The indices that are the axes of a long table, if there are several, and not just a count of its rows."""
    index = [0] * (sheet.is_labelled and bool(sheet.header)) + index
    index = [j for j in index if words(sheet.names[j]) not in ([], ["unnamed"])]
    sizes = {j: len(set(sheet.levels(j))) for j in index}
    if prod(sizes.values()) > len(sheet.rows):
        index = [j for j in index if sizes[j] < len(sheet.rows)]
    is_transposed = [sheet.names[j].lower()[:3] for j in index] == ["col", "row"]
    return [] if len(index) < 2 else index[::-1] if is_transposed else index


def holds_each_combination(sheet: Sheet, index: list[int]) -> bool:
    levels = [sheet.levels(j) for j in index]
    return prod(len(set(each)) for each in levels) == len(set(zip(*levels, strict=True))) == len(sheet.rows)
