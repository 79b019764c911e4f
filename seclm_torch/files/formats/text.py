"""One matrix as CSV or text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import codecs
import csv
import re
from functools import partial
from pathlib import Path

from ...errors import InputError
from ...support.sizes import check_memory
from ..nodes import Doubt, Node, Table
from .entries import MAGNITUDE, Row
from .headers import split_header
from .names import names_both_parts
from .sheet import Sheet
from .table import table_array

_BYTES_PER_CHARACTER = 24  # memory while parsing, with every entry a Python string
_SPACED_IMAGINARY = re.compile(rf"(?<=[\d.fn]) *([+-]) +(?={MAGNITUDE}[ij])", re.IGNORECASE)
_PLAIN_CHARACTERS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": None, "\x1a": None})
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")


def open_text(path: Path) -> Node:
    check_memory("parsing this text file (.npy is read in parts)", path.stat().st_size * _BYTES_PER_CHARACTER)
    text = _SPACED_IMAGINARY.sub(r"\1", _decode(path.read_bytes()).translate(_PLAIN_CHARACTERS))
    lines, comments, blanks = {}, {}, {}
    for number, line in enumerate(text.splitlines(), 1):
        if comment := _COMMENT.match(line):
            comments[number] = line[comment.end() :]
        elif line.strip(' \t,;"'):
            lines[number] = line
        else:
            blanks[number] = line
    delimiter = _delimiter([line for line in lines.values() if re.search(r"\d", line)])
    header, rows, doubts = split_header(
        _rows(lines, delimiter),
        [Row(number, _split(line, delimiter)) for number, line in comments.items() if line.strip(" \t;")],
    )
    # Spreadsheets leave rows of bare separators around a table, but inside it one may stand for missing values.
    inside = range((header or rows[0]).line, rows[-1].line)
    empty = [number for number, line in blanks.items() if number in inside and {delimiter, '"'} & set(line)]
    if len(rows[0].cells) == 1 and len(gaps := [number for number in blanks if number in inside]) < len(rows) - 1:
        empty = empty or [number for number in gaps if number > rows[0].line]  # unless every other line is blank
    if empty:
        text = f"line {empty[0]} has only empty entries, and is skipped; if no row is missing, give --var '(1:end,:)'"
        doubts.append(Doubt(text, "rows"))
    if titles := [n for n, line in (comments | lines).items() if n < rows[0].line and names_both_parts([line])]:
        text = (
            f"line {titles[0]} speaks of real and imaginary parts, but every column is read as a real channel; give "
            "--layout 'k(n,c)' if the parts alternate, 'k(c,n)' if the real ones come first, or else --var 1:end"
        )
        doubts.append(Doubt(text, "parts"))
    sheet = Sheet(header.cells if header else None, rows)
    return Table(sheet.header or [], partial(table_array, sheet, doubts))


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


def _rows(lines: dict[int, str], delimiter: str | None) -> list[Row]:
    """Separators at the end of a line are dropped, unless they make it as wide as the line above."""
    rows: list[Row] = []
    for number, line in lines.items():
        cells, width = _split(line, delimiter), len(rows[-1].cells) if rows else 0
        if delimiter and len(cells) < width == len(next(csv.reader([line], delimiter=delimiter))):
            cells += [""] * (width - len(cells))
        rows.append(Row(number, cells))
    return rows


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line.rstrip().rstrip(";")
    if delimiter is None:
        line = " ".join(line.split())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells
