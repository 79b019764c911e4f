"""`Sheet`: the entries of a text file, with its columns by name or position."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np

from ...errors import InputError, unknown
from .entries import Row, is_label, is_whole, numbers


@dataclass(frozen=True)
class Sheet:
    """Rows of equal length. `header` names every column, if there is one. Columns count from 0."""

    header: list[str] | None
    rows: list[Row]
    _parsed: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return self.header or [""] * len(self.rows[0].cells)

    @property
    def is_labelled(self) -> bool:
        """Whether the first column is one of words, beside others."""
        return len(self.names) > 1 and all(map(is_label, self.cells(0)))

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def numbers(self, columns: list[int]) -> np.ndarray:
        """[rows, columns], complex."""
        if new := [j for j in columns if j not in self._parsed]:
            parsed = numbers([Row(row.line, [row.cells[j] for j in new]) for row in self.rows])
            self._parsed.update(zip(new, parsed.T, strict=True))
        return np.stack([self._parsed[j] for j in columns], 1)

    def whole(self, columns: list[int]) -> list[int]:
        """Those that hold only whole numbers."""
        found = []
        for j in columns:
            with suppress(InputError):  # words
                found += [j] * is_whole(self.numbers([j]))
        return found

    def levels(self, column: int) -> np.ndarray:
        """An index's numbers, or for words the order in which they first appear."""
        if not all(map(is_label, cells := self.cells(column))):
            return self.numbers([column])[:, 0].real
        first_seen = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
        return np.array([first_seen[cell] for cell in cells])

    def named(self, text: str) -> list[int]:
        """The columns of a list such as `ref,h*`, `h1:h4` or `3:end`. A number is a position, from 1."""
        items = [text] if text in self.names else re.split(r",(?![^(]*\))", text)
        return [j for item in items for j in self._matching(item.strip())]

    def spelt(self, columns: list[int]) -> str:
        """The text that `named` reads as these columns."""
        names = self.names
        plain = [names[j] if names[j].isidentifier() and names.count(names[j]) == 1 else str(j + 1) for j in columns]
        is_range = len(columns) > 2 and columns == list(range(columns[0], columns[-1] + 1))
        return f"{plain[0]}:{plain[-1]}" if is_range else ",".join(plain)

    def _matching(self, item: str) -> list[int]:
        names = self.names
        if item.isdecimal() or (item == "end" and item not in names):
            if not 1 <= (position := len(names) if item == "end" else int(item)) <= len(names):
                raise InputError(f"it has no column {item}: its {len(names)} columns count from 1")
            return [position - 1]
        if found := [j for j, name in enumerate(names) if name == item or ("*" in item and fnmatchcase(name, item))]:
            return found
        first, _, last = (part.strip() for part in item.partition(":"))
        if first and last and (found := list(range(self._matching(first)[0], self._matching(last)[-1] + 1))):
            return found
        raise unknown("column", item, [name or str(j + 1) for j, name in enumerate(names)])
