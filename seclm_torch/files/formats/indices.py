"""The columns of a text file that index its rows: whole numbers under an index's name, or that run through a grid."""

from math import prod

from .entries import is_counting
from .names import is_index_name, is_numbered, pair_parts, words
from .sheet import Sheet

_ROW_NAMES = {"user", "ue", "k", "antenna", "row"}  # a first column of this name has always been an index
_LINK_NAMES = {*_ROW_NAMES, "ap", "bs", "tx", "rx", "col", "no", "j"}  # in company, they may name columns of values


def named_indices(sheet: Sheet, columns: list[int]) -> list[int]:
    return [j for j in sheet.whole(columns) if sheet.header and is_index_name(sheet.names[j])]


def grid_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    """The first columns of whole numbers, if they hold every combination once, as a long table's indices do."""
    whole = sheet.whole([j for j in columns if not is_numbered(sheet.names[j])])
    for count in range(2, len(whole) + 1):
        if holds_each_combination(sheet, whole[:count]) and max(sizes(sheet, whole[:count])) < len(sheet.rows):
            return whole[:count]
    return []


def find_indices(sheet: Sheet, columns: list[int]) -> tuple[list[int], list[int]]:
    """Where nobody has named the columns of values: those that are read as indices, and those in doubt."""
    named, grid = named_indices(sheet, columns), grid_columns(sheet, columns)
    is_all_whole = sheet.whole(columns) == columns
    first = [j for j in named[: len(columns) > 1] if j == 0 and sheet.names[j].lower() in _ROW_NAMES]
    if named == columns:
        return first, named[len(first) :]
    if grid and grid != columns and (grid == named or not is_all_whole):
        return (sorted({*named, *grid}), []) if sheet.header else ([], grid)
    links = [j for j in columns if sheet.names[j].lower() in _LINK_NAMES and j not in first]
    unsure, values = [j for j in named if j in links], [j for j in columns if j not in named]
    if len(links) > 1 and not _are_indices(sheet, unsure, values):
        return [j for j in named if j not in unsure], unsure
    # Among whole numbers alone, only a leading column's name can be trusted.
    return named, [j for j, leading in zip(named, columns, strict=False) if is_all_whole and j != leading]


def _are_indices(sheet: Sheet, named: list[int], values: list[int]) -> bool:
    """Whether `named`, such as `tx,rx`, are indices, and not channels that happen to hold whole numbers."""
    names = [sheet.names[j] for j in values]
    if all(map(is_numbered, names)) or 2 * len(pair_parts(names)) == len(names):
        return True
    if not any(is_counting(sorted(sheet.levels(j))) for j in named):
        return False
    if len(sheet.names) == 3 and len(named) == 2:  # a long table of one user, or of one antenna
        return holds_each_combination(sheet, named) and sheet.numbers(named).real.min(0).tolist() in ([0, 0], [1, 1])
    return len(sheet.rows) > 2 and sheet.whole(values) != values


def axis_columns(sheet: Sheet, index: list[int]) -> list[int]:
    """The indices that are the axes of a long table, if there are several, and not just a count of its rows."""
    index = [0] * (sheet.is_labelled and bool(sheet.header)) + index
    index = [j for j in index if words(sheet.names[j]) not in ([], ["unnamed"])]
    if prod(counts := sizes(sheet, index)) > len(sheet.rows):
        index = [j for j, count in zip(index, counts, strict=True) if count < len(sheet.rows)]
    is_transposed = [sheet.names[j].lower()[:3] for j in index] == ["col", "row"]
    return [] if len(index) < 2 else index[::-1] if is_transposed else index


def sizes(sheet: Sheet, index: list[int]) -> list[int]:
    return [len(set(sheet.levels(j))) for j in index]


def holds_each_combination(sheet: Sheet, index: list[int]) -> bool:
    combinations = set(zip(*map(sheet.levels, index), strict=True))
    return prod(sizes(sheet, index)) == len(combinations) == len(sheet.rows)
