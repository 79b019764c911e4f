"""Signs that a table means something else than it is read as. None of them changes what is read."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..nodes import Doubt
from .entries import is_counting, is_whole
from .indices import grid_columns
from .names import is_index_name, is_numbered, stem, words
from .sheet import Sheet

_QUANTITIES, _COORDINATES = {"time", "timestamp", "frequency", "freq", "snr", "distance"}, {"x", "y", "z"}


def unsorted_rows(sheet: Sheet, columns: list[int], index: list[int]) -> Iterator[Doubt]:
    for j in index:
        levels = sheet.levels(j).tolist()
        if is_counting(sorted(levels)) and not is_counting(levels):
            values, by = sheet.spelt(columns), sheet.spelt([j])
            text = f"the rows aren't in the order of their column {by}, and are read as they stand"
            yield Doubt(f"{text}; sort them with --var '{values} by {by}', or give --var '{values}(1:end,:)'", "rows")


def unsorted_columns(sheet: Sheet, columns: list[int]) -> Iterator[Doubt]:
    stems = {stem(sheet.names[j]) for j in columns}
    if len(stems) == 1 and stems.pop().count("0") == 1:
        order = sorted(columns, key=lambda j: int(re.sub(r"\D", "", sheet.names[j])))
        if order != columns:
            text = "the columns aren't in the order of their numbers, and are read as they stand"
            choices = f"--var '{sheet.spelt(order)}', or give --var '{sheet.spelt(columns)}'"
            yield Doubt(f"{text}; sort them with {choices}", "columns")


def damaged_indices(sheet: Sheet, columns: list[int]) -> Iterator[Doubt]:
    for j in (j for j in columns if columns[1:] and sheet.header and is_index_name(sheet.names[j])):
        finite = np.isfinite(levels := sheet.levels(j))
        if finite.any() and not finite.all() and is_whole(levels[finite]):
            row = sheet.rows[finite.argmin()]
            text = f"line {row.line}: the index column {sheet.names[j] or j + 1} holds {row.cells[j]}"
            yield Doubt(text, "columns", refuses=True)


def odd_columns(sheet: Sheet, columns: list[int], unsure: list[int]) -> Iterator[Doubt]:
    """`unsure` are columns that could be indices as well as values."""
    positions, refuses = _unlike_the_others([sheet.names[j] for j in columns], sheet.numbers(columns))
    odd = unsure or [columns[position] for position in positions]
    rest, whole = [j for j in columns if j not in odd], f"--var '{sheet.spelt(sorted({*columns, *odd}))}'"
    if odd and not rest:
        yield Doubt(f"all its columns are named as indices; if they hold values, give {whole}", "columns")
    elif odd:
        shown = [repr(sheet.names[j]) if sheet.names[j] else f"{j + 1} ({sheet.cells(j)[0]}, ...)" for j in odd]
        problem = _problem("column", shown, refuses, "values" if odd[0] in columns else "labels")
        chosen = sheet.spelt(rest) + f" by {sheet.spelt(odd)}" * bool(grid_columns(sheet, unsure))
        yield Doubt(f"{problem}; choose the columns with --var '{chosen}', or all with {whole}", "columns", refuses)


def odd_rows(sheet: Sheet, columns: list[int]) -> Iterator[Doubt]:
    labels = sheet.cells(0)
    odd, refuses = _unlike_the_others(labels, sheet.numbers(columns).T) if sheet.is_labelled else ([], False)
    if odd and (rest := " ".join(str(i + 1) for i in range(len(labels)) if i not in odd)):
        problem = _problem("row", [repr(labels[i]) for i in odd], refuses, "values")
        yield Doubt(
            f"{problem}; choose the rows with --var '([{rest}],:)', or all with --var '(1:end,:)'", "rows", refuses
        )


def _problem(what: str, odd: list[str], refuses: bool, read_as: str) -> str:
    subject = f"the {what}{'s' * bool(odd[1:])} {', '.join(odd[:8])}{', ...' * bool(odd[8:])}"
    if refuses:
        return f"{subject} {'seem' if odd[1:] else 'seems'} to be no channel"
    return f"{subject} could be an index or data (read as {read_as})"


def _unlike_the_others(names: list[str], values: np.ndarray) -> tuple[list[int], bool]:
    """The real columns that may well be no antenna's or user's, and whether they surely are none."""
    is_complex = np.nan_to_num(values.imag).any(0)
    real, last = np.flatnonzero(~is_complex).tolist(), len(names) - 1
    kinds = ["".join(words(name)[:1]) for name in names]
    other = [j for j in real if not is_numbered(names[j]) and kinds[j] in _QUANTITIES | _COORDINATES]
    if len(other) == len(names) or not last or (len(values) == 1 and not any(names)):
        return [], False
    usual = [name for j, name in enumerate(names) if is_complex[j] == is_complex.any()]
    series = Counter(map(stem, filter(is_numbered, usual)))
    stands_out = is_complex.any() or max(series.values(), default=0) > 1
    counting = [j for j in (0, last) if is_counting(values[:, j].tolist()) and not is_whole(values)]
    odd = [j for j in real if stem(names[j]) not in series and (stands_out or j in other or j in counting)]
    rest = [j for j in range(len(names)) if j not in odd]
    own_kinds = {kinds[j] for j in other} - {kinds[j] for j in rest}
    is_plain = bool(own_kinds & _QUANTITIES or own_kinds >= {"x", "y"})  # a lone z may be an eavesdropper
    return odd, is_plain and bool(rest) and all(is_complex[j] or is_numbered(names[j]) for j in rest)
