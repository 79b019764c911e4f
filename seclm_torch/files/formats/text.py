"""One matrix as CSV or text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...support.sizes import check_memory
from ..nodes import Node, in_memory

_BYTES_PER_CHARACTER = 24  # memory while parsing, with every entry a Python string
_MAGNITUDE = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|nan)"
_NUMBER = re.compile(rf"[+-]?{_MAGNITUDE}(?:[ij]|[+-](?:{_MAGNITUDE})?[ij])?|[+-][ij]", re.IGNORECASE | re.ASCII)
_SPACED_IMAGINARY = re.compile(rf"(?<=[\d.fn]) *([+-]) +(?={_MAGNITUDE}[ij])", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[(\[\s]*(?:[+-]?\.?\d|[+-]?(?:nan|inf)(?:\b|[ij])|[+-][ij]$)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_PLAIN_CHARACTERS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": None, "\x1a": None})
_INDEX_HEADERS = {"", "unnamed: 0", "index", "idx", "id", "row", "user", "ue", "k", "antenna", "instance", "sample"}
_SUMMARIES = {"total", "sum", "mean", "average"}
_NO_VALUE = re.compile(r"n/?a|null|none|#N/A|#[A-Z/0]+[!?]", re.IGNORECASE)  # the last two are spreadsheet errors
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def open_text(path: Path) -> Node:
    check_memory("parsing this text file (.npy is read in parts)", path.stat().st_size * _BYTES_PER_CHARACTER)
    text = _SPACED_IMAGINARY.sub(r"\1", _decode(path.read_bytes()).translate(_PLAIN_CHARACTERS))
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    ]
    delimiter = _delimiter([line for _, line in lines if re.search(r"\d", line)])
    rows = _without_labels([_Row(number, _split(line, delimiter)) for number, line in lines])
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} entries, but line {rows[0].line} has {len(rows[0].cells)}"
            )
    decimal_comma = _has_decimal_comma(rows)
    values = np.array([[_number(cell, row.line, decimal_comma) for cell in row.cells] for row in rows])
    return in_memory(values if values.imag.any() else values.real)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data:
        raise InputError("it is not text, or is UTF-16 with no byte-order mark; save it as UTF-8")
    return data.decode("utf-8", "replace")  # code pages differ only in labels, which aren't used


def _delimiter(lines: list[str]) -> str | None:
    """The separator of the last line with a digit, which is never a header. None is white space."""
    last = re.sub(r'"[^"]*"', "0", lines[-1]).strip().rstrip(";") if lines else ""
    if ";" in last and "," in last and len(lines) == 1:
        raise InputError("one line with both commas and semicolons is ambiguous; write one row per line")
    if re.search(r",\s", last) and ";" not in last:
        return ","
    return next((mark for mark in ";\t," if mark in last), None)


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line.rstrip().rstrip(";")
    if delimiter is None:
        line = " ".join(line.split())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _is_label(cell: str) -> bool:
    return not _STARTS_AS_NUMBER.match(cell) and not _NO_VALUE.fullmatch(cell)


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a row is all words, or is a title: one that starts with a word and isn't as wide as the table."""
    return _is_label(cells[0]) and all(map(_is_label, cells[1:] if len(cells) == width else cells[1:2]))


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Drop titles, the header, and a first column that names or counts the rows."""
    start = next((i for i, row in enumerate(rows) if not _is_heading(row.cells, len(rows[-1].cells))), len(rows))
    if start == len(rows):
        raise InputError("it holds no rows of numbers")
    start += _numbers_the_columns(rows[start:])
    header, rows = rows[start - 1].cells if start else [], rows[start:]
    if len(header) > len(rows[0].cells) and len(rows[0].cells) > 1:
        raise InputError(
            f"the header has {len(header)} entries, but line {rows[0].line} has {len(rows[0].cells)}; "
            "if it is a title, start it with #"
        )
    if rows[-1].cells[0].lower() in _SUMMARIES:
        raise InputError(f"line {rows[-1].line} is a {rows[-1].cells[0]!r} row, not a channel; delete it")
    first = [row.cells[0] for row in rows]
    indexed = len(header) == len(rows[0].cells) and header[0].lower() in _INDEX_HEADERS
    if len(rows[0].cells) > 1 and (all(map(_is_label, first)) or (indexed and all(map(str.isdecimal, first)))):
        return [_Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _numbers_the_columns(rows: list[_Row]) -> bool:
    """Whether the first row is 0, 1, 2, ..., the header that pandas writes for unnamed columns."""
    labelled = _is_label(rows[0].cells[0])
    cells = rows[0].cells[labelled:]
    below = [cell for row in rows[1:] for cell in row.cells[labelled:]]
    if not below or not cells or not any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1)):
        return False
    if rows[0].cells[0].lower() in _INDEX_HEADERS or all(cell.endswith("j)") for cell in below):
        return True
    if len(cells) == 1 or cells[0] == "1" or any(cell.lstrip("-").isdecimal() for cell in below):
        return False
    raise InputError(
        f"line {rows[0].line} counts 0, 1, ... and could be a header or data; delete it, or write its 0 as 0.0"
    )


def _has_decimal_comma(rows: list[_Row]) -> bool:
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
