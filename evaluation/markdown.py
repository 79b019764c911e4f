"""Tables that read well in a terminal and paste into the docs."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain

from seclm_torch.sweeps.tables import printable


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table and a blank line. A list of rows is aligned; other rows appear as they are measured."""
    lines = ([_text(cell) for cell in row] for row in rows)
    known = list(lines) if isinstance(rows, list) else []
    widths = [max(map(len, column)) if known else 0 for column in zip(header, *known, strict=True)]
    for line in chain([header, ["-" * max(3, width) for width in widths]], known, lines):
        print(f"| {' | '.join(cell.ljust(width) for cell, width in zip(line, widths, strict=True))} |", flush=True)
    print()


def _text(cell: object) -> str:
    """A user's text stays text."""
    return re.sub(r"[|\[\]*\\]|<(?!=)", r"\\\g<0>", printable(str(cell)))
