"""The entries of a text file: which are labels, and the values of the others."""

import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError

MAGNITUDE = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|nan)"
_NUMBER = re.compile(rf"[+-]?{MAGNITUDE}(?:[ij]|[+-](?:{MAGNITUDE})?[ij])?|[+-][ij]", re.IGNORECASE | re.ASCII)
_STARTS_AS_NUMBER = re.compile(r"[(\[\s]*(?:[+-]?\.?\d|[+-]?(?:nan|inf)(?:\b|[ij])|[+-][ij]$)", re.IGNORECASE)
_NUMBERED_PART = re.compile(r"\d+(?:[ _.]?(?:re|im)\w*|_[riq])", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NO_VALUE = re.compile(r"n/?a|null|none|#N/A|#[A-Z/0]+[!?]", re.IGNORECASE)  # the last two are spreadsheet errors


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_label(cell: str) -> bool:
    return bool(_NUMBERED_PART.fullmatch(cell)) or not (_STARTS_AS_NUMBER.match(cell) or _NO_VALUE.fullmatch(cell))


def is_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values == values.real.round()).all())


def is_counting(values: list[complex]) -> bool:
    """Whether the values go up in ones, for longer than a channel's might by chance."""
    if len(values) < 2 or not (values[0] in (0, 1) or (len(values) > 2 and values[0].real % 1 == 0)):
        return False
    return values == [values[0].real + step for step in range(len(values))]


def numbers(rows: list[Row]) -> np.ndarray:
    """Rows of equal length as a complex matrix."""
    decimal_comma = _has_decimal_comma(rows)
    return np.array([[_number(cell, row.line, decimal_comma) for cell in row.cells] for row in rows])


def _has_decimal_comma(rows: list[Row]) -> bool:
    with_comma = [(row.line, cell) for row in rows for cell in row.cells if "," in cell]
    if not with_comma:
        return False
    has_points = any("." in cell for row in rows for cell in row.cells)
    if has_points or all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        raise InputError(
            f"line {line}: the comma in {cell[:40]!r} is ambiguous; write decimal points and no thousands separators"
        )
    return True


def _number(cell: str, line: int, decimal_comma: bool) -> complex:
    # Only complex numbers come in brackets: a spreadsheet's (3.5) means -3.5.
    text = cell[1:-1].strip() if cell.startswith("(") and cell.endswith(("j)", "i)")) else cell
    text = re.sub(r" +(?=[+-])", "", text).replace("+-", "-")
    if decimal_comma:
        text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        problem = f"{cell[:40]!r} is not a number such as 0.5, 1+2i or (1+2j)" if cell else "an entry is empty"
        raise InputError(f"line {line}: {problem}")
    return complex(text[:-1] + "j" if text[-1] in "iI" else text)
