"""Which columns of a text file hold the values and which index them: as the user names them, or as is clear."""

import re
from collections import Counter
from fnmatch import fnmatchcase
from math import prod
from typing import Literal

import numpy as np

from ...errors import InputError, unknown
from ..nodes import Doubt
from .headers import is_counting, is_index_name
from .parts import words

_QUANTITIES, _COORDINATES = {"time", "timestamp", "frequency", "freq", "snr", "distance"}, {"x", "y", "z"}


def named_columns(text: str, names: list[str]) -> list[int]:
    """The columns of a list such as `ref,h*`, `h1:h4` or `3:end`. A number is a position, from 1."""

    def matching(item: str) -> list[int]:
        if item.isdecimal() or (item == "end" and item not in names):
            if not 1 <= (position := len(names) if item == "end" else int(item)) <= len(names):
                raise InputError(f"it has no column {item}: its {len(names)} columns count from 1")
            return [position - 1]
        if found := [j for j, name in enumerate(names) if name == item or ("*" in item and fnmatchcase(name, item))]:
            return found
        first, _, last = (part.strip() for part in item.partition(":"))
        if first and last and (found := list(range(matching(first)[0], matching(last)[-1] + 1))):
            return found
        raise unknown("column", item, [name or str(j + 1) for j, name in enumerate(names)])

    items = [text] if text in names else re.split(r",(?![^(]*\))", text)
    return [j for item in items for j in matching(item.strip())]


def spelt(columns: list[int], names: list[str]) -> str:
    """The text that `named_columns` reads as these columns."""
    plain = [name if name.isidentifier() and names.count(name) == 1 else str(j + 1) for j, name in enumerate(names)]
    if len(columns) > 2 and is_counting(np.subtract(columns, columns[0]).tolist()):
        return f"{plain[columns[0]]}:{plain[columns[-1]]}"
    return ",".join(plain[j] for j in columns)


def is_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values == values.real.round()).all())


def grid_columns(values: np.ndarray) -> list[int]:
    """The columns that hold every combination of consecutive whole numbers once, as the indices of a long table do."""
    whole = [j for j, column in enumerate(values.T) if is_whole(column)][: values.shape[1] - 1]
    for count in range(2, len(whole) + 1):
        grid = values[:, whole[:count]].real
        levels = (np.ptp(grid, axis=0) + 1).tolist()
        if prod(levels) == len(grid) > max(levels) and len(np.unique(grid, axis=0)) == len(grid):
            return whole[:count]
    return []


def index_columns(names: list[str], values: np.ndarray) -> tuple[list[int], list[int]]:
    """The columns that label the rows, and those whose names alone say so, in a table of whole numbers."""
    named = [j for j, name in enumerate(names) if is_index_name(name) and is_whole(values[:, j])]
    grid = grid_columns(values)
    if len(named) == len(names) and not grid:
        return [], []
    if not is_whole(values) or set(named) & set(grid):
        is_series = len({_stem(names[j]) for j in grid}) == 1 and re.search(r"\d", names[grid[0]])
        return sorted({*named, *(() if is_series else grid)})[: len(names) - 1], []
    unsure = [j for position, j in enumerate(named) if j != position]
    return [j for j in named if j not in unsure or values[:, j].real.min() >= 0], unsure


def unlike_the_others(names: list[str], values: np.ndarray) -> tuple[list[int], bool]:
    """The columns that may well be no antenna's or user's, and whether they surely are none."""
    is_complex = np.nan_to_num(values.imag).any(0)
    real = np.flatnonzero(~is_complex).tolist()
    numbered = [bool(re.search(r"\d", name)) for name in names]
    first_words = ["".join(words(name)[:1]) for name in names]
    other = [j for j in real if not numbered[j] and first_words[j] in _QUANTITIES | _COORDINATES]
    if len(other) == len(names) or (len(values) == 1 and not any(names)):
        return [], False
    stems = Counter(_stem(name) for j, name in enumerate(names) if numbered[j] and is_complex[j] == is_complex.any())

    def is_odd(j: int) -> bool:
        if _stem(names[j]) in stems:
            return False
        counts = j in (0, len(names) - 1) and is_counting(values[:, j].tolist()) and not is_whole(values)
        return j in other or is_complex.any() or counts or max(stems.values(), default=0) > 1

    odd = [j for j in real if is_odd(j)] if len(names) > 1 else []
    rest = [j for j in range(len(names)) if j not in odd]
    kinds = {first_words[j] for j in other} - {first_words[j] for j in rest}
    is_plain = bool(kinds & _QUANTITIES or kinds >= {"x", "y"})  # a lone z may be an eavesdropper
    return odd, is_plain and bool(rest) and all(is_complex[j] or numbered[j] for j in rest)


def in_numbered_order(names: list[str]) -> list[int]:
    """The positions by the names' numbers, if they differ in just one, as h2 and h10 do; otherwise as they stand."""
    numbers = [re.findall(r"\d+", name) for name in names]
    if len({_stem(name) for name in names}) > 1 or len(numbers[0]) != 1:
        return list(range(len(names)))
    return sorted(range(len(names)), key=lambda j: int(numbers[j][0]))


def doubt_of(what: Literal["rows", "columns"], odd: list[str], read: str, rest: str, every: str) -> Doubt:
    """How the `odd` ones are `read`, or "" to refuse them. `rest` and `every` are --var without and with them."""
    listed = f"{what if odd[1:] else what[:-1]} {', '.join(odd[:8])}{', ...' * bool(odd[8:])}"
    problem = f"could be an index or data (read {read})" if read else f"seem{'s' * (not odd[1:])} to be no channel"
    advice = f"choose the {what} with --var '{rest}', or all with --var '{every}'"
    return Doubt(f"the {listed} {problem}; {advice}", what, refuses=not read)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)
