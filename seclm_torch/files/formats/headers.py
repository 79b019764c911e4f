"""Telling the titles and the header of a text file from its rows of numbers."""

import re
from collections import Counter

from ...errors import InputError
from ..nodes import Doubt
from .entries import Row, is_counting, is_label, numbers
from .names import is_index_name, names_both_parts, pair_parts

_SUMMARIES = {"total", "sum", "mean", "average"}
_WHOLE = re.compile(r"-?\d+")


def _mostly_fractions(cells: list[str]) -> bool:
    return 2 * sum(not _WHOLE.fullmatch(cell) for cell in cells) > len(cells)


def split_header(rows: list[Row], comments: list[Row]) -> tuple[Row | None, list[Row], list[Doubt]]:
    """The line that names every column, if there is one, the rows of numbers, and any doubt about the first."""
    start = next((i for i, row in enumerate(rows) if not _is_heading(row.cells, len(rows[-1].cells))), len(rows))
    if start == len(rows):
        raise InputError("it holds no rows of numbers")
    is_named = start > 0 and len(rows[start - 1].cells) == len(rows[start].cells)
    start += _numbers_the_columns(rows[start:])
    headings, rows = rows[:start], rows[start:]
    _check_rows(headings[-1].cells if headings else [], rows)
    # numpy.savetxt writes its header as a comment.
    commented = [row for row in comments if row.line < rows[0].line and _comment_names_columns(row.cells, rows)]
    fitting = [_fitted(row, rows) for row in headings] if headings and _fitted(headings[-1], rows) else []
    fitting = fitting or [_fitted(row, rows) for row in commented[-1:]]
    return (
        _merged([row for row in fitting if row]) if any(fitting) else None,
        rows,
        [] if is_named else _first_row(rows),
    )


def _merged(headers: list[Row]) -> Row:
    """Of several lines, such as names above units, the one that tells most. The others tell its equal names apart."""

    def telling(row: Row) -> tuple[bool, bool, int, int]:
        names = [cell for cell in row.cells if not is_index_name(cell)]
        has_index = any(cell and is_index_name(cell) for cell in row.cells)
        return bool(pair_parts(names)) or names_both_parts(names), has_index, len(set(row.cells) - {""}), row.line

    best = max(headers, key=telling).cells
    counts = Counter(best)
    names = [
        " ".join(row.cells[j] for row in headers) if counts[name] > 1 and not is_index_name(name) else name
        for j, name in enumerate(best)
    ]
    return Row(headers[-1].line, names)


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a row is all words, or is a title: one that starts with a word and isn't as wide as the table."""
    return is_label(cells[0]) and all(map(is_label, cells[1:] if len(cells) == width else cells[1:2]))


def _comment_names_columns(cells: list[str], rows: list[Row]) -> bool:
    """A comment may be prose with as many words as there are columns, so it counts only if the table bears it out."""
    if not all(map(is_label, cells)):
        return False
    names = [cell for cell in cells if not is_index_name(cell)]
    if names and (2 * len(pair_parts(names)) > len(names) / 2 or re.fullmatch(r"\D+\d+", names[-1])):
        return True
    first = [Row(row.line, row.cells[:1]) for row in rows]
    if not is_index_name(cells[0]) or any(is_label(row.cells[0]) for row in first):
        return False
    return is_counting(numbers(first)[:, 0].tolist())


def _fitted(header: Row, rows: list[Row]) -> Row | None:
    """The header if it is as wide as the table. R and pandas may leave out the name of the row labels."""
    if len(header.cells) == len(rows[0].cells):
        return header
    if len(header.cells) == len(rows[0].cells) - 1 > 1 and all(map(is_label, header.cells)):
        first, others = [row.cells[0] for row in rows], [cell for row in rows for cell in row.cells[1:]]
        if all(map(is_label, first)) or (_counts(first) and _mostly_fractions(others)):
            return Row(header.line, ["", *header.cells])
    return None


def _counts(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and is_counting([complex(cell) for cell in cells])


def _first_and_others(rows: list[Row]) -> tuple[list[str], list[str]]:
    """The entries of the first row and of all others, without the labels of the rows."""
    labelled = is_label(rows[0].cells[0])
    return rows[0].cells[labelled:], [cell for row in rows[1:] for cell in row.cells[labelled:]]


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is clearly a header such as 0, 1, 2, which pandas writes for unnamed columns."""
    first, below = _first_and_others(rows)
    if not below or not (_counts(first) or first in (["0"], ["1"])):
        return False
    return is_index_name(rows[0].cells[0]) or all(cell.endswith("j)") for cell in below)


def _first_row(rows: list[Row]) -> list[Doubt]:
    """The doubt whether it is a header of numbers: it counts above fractions, or is real above complex numbers."""
    first, below = _first_and_others(rows)
    if len(first) < 2 or not below:
        return []
    above_complex = all(map(_is_complex, below)) and not any(map(_is_complex, first))
    if not (above_complex or (_counts(first) and _mostly_fractions(below))):
        return []
    refuses = _counts(first) and (above_complex or (first[0] == "0" and not any(map(_WHOLE.fullmatch, below))))
    text = (
        f"line {rows[0].line} {'counts' if _counts(first) else 'holds'} {first[0]}, {first[1]}, ... and could be a "
        f"header or data{'' if refuses else ', but is read as data'}; leave it out with --var '(2:end,:)', or keep it "
        "with --var '(1:end,:)'"
    )
    return [Doubt(text, "rows", refuses)]


def _is_complex(cell: str) -> bool:
    return cell.rstrip(")").lower().endswith(("i", "j"))


def _check_rows(header: list[str], rows: list[Row]) -> None:
    width = len(rows[0].cells)
    if len(header) > width > 1:
        raise InputError(
            f"the header has {len(header)} entries, but line {rows[0].line} has {width}; "
            "if it is a title, start it with #"
        )
    if rows[-1].cells[0].lower() in _SUMMARIES:
        raise InputError(f"line {rows[-1].line} is a {rows[-1].cells[0]!r} row, not a channel; delete it")
    for row in rows:
        if len(row.cells) != width:
            raise InputError(f"line {row.line} has {len(row.cells)} entries, but line {rows[0].line} has {width}")
