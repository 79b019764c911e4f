"""Tables that read well in a terminal and paste into the docs."""

import re
from collections.abc import Iterable, Sequence

from seclm_torch.sweeps.tables import printable


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table and a blank line. A user's text in a cell stays text."""
    lines = [list(header), *([re.sub(r"[|\[\]*\\]|<(?!=)", r"\\\g<0>", printable(c)) for c in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |")
    print()
