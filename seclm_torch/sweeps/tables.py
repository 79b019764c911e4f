"""Tidy tables: a dict of equally long columns in memory, CSV on disk."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..support.atomic import atomic_write

Table = dict[str, np.ndarray]


def printable(value: Any) -> str:
    """A label as one line of text, without what a terminal would act on."""
    text = value if isinstance(value, str) else "none" if value is None else json.dumps(value)
    return "".join(character if character.isprintable() else " " for character in text)


def as_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """Rows as columns. A number that a row lacks is NaN, and a column that isn't all numbers is text."""
    table = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        mixed = len({isinstance(value, bool) for value in values}) > 1  # as a number, true would read as a count of 1
        if not mixed and all(value is None or isinstance(value, int | float | np.number) for value in values):
            table[name] = np.array([np.nan if value is None else value for value in values])
        else:
            table[name] = np.array([printable(value) for value in values], dtype=object)
    return table


def write_csv(path: Path, parts: Iterable[Table]) -> Path:
    """Write tables with the same columns one after the other, holding one at a time."""
    with atomic_write(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for index, part in enumerate(parts):
            if index == 0:
                writer.writerow(part)
            writer.writerows(zip(*map(_cells, part.values()), strict=True))
    return path


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind == "f":
        return [f"{value:.8g}" for value in column.tolist()]
    if column.dtype.kind in "OU":
        inert = {text: _inert(text) for text in set(column.tolist())}
        return [inert[text] for text in column.tolist()]
    return column.tolist()


def _inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
