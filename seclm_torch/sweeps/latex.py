"""A sweep's means as a LaTeX table, which needs no package."""

import math
from collections.abc import Mapping, Sequence

from ..plots import tex
from . import titles
from .config import Settings
from .curves import Curve, is_number, shown
from .statistics import Estimate

_RULE = r"\hline"


def tabular(
    curves: list[Curve],
    points: list[Settings],
    x: str | None,
    estimates: Mapping[str, Sequence[Estimate]],
    labels: Mapping[str, str],
    digits: int,
) -> str:
    """A row for each curve. `estimates` has one for each point, under the titles of the metrics.

    With `x`, its values are the columns and each metric is a block of rows. Otherwise the metrics are the columns.
    """
    cells = {title: _cells(each, digits) for title, each in estimates.items()}
    if x is None:
        heads = [_stacked(title) for title in cells]
        rows = [_row(curve.name, [column[curve.members[0]] for column in cells.values()]) for curve in curves]
        lines = [_row("", heads), _RULE, *rows]
    else:
        values = [point[x] for point in points]
        places = [shown(x, value, labels) for value in values]
        order = (
            sorted(range(len(points)), key=values.__getitem__) if all(map(is_number, values)) else range(len(points))
        )
        heads = list(dict.fromkeys(places[i] for i in order))
        lines = [_row(titles.axis(x), [f"${head}$" if _is_plain_number(head) else tex(head) for head in heads])]
        for title, column in cells.items():
            lines += [_RULE, rf"\multicolumn{{{1 + len(heads)}}}{{l}}{{\emph{{{tex(title)}}}}} \\"]
            for curve in curves:
                found = {places[i]: column[i] for i in curve.members}
                lines.append(_row(curve.name, [found.get(head, "--") for head in heads]))
    return "\n".join([rf"\begin{{tabular}}{{l{'r' * len(heads)}}}", _RULE, *lines, _RULE, r"\end{tabular}", ""])


def floating(table: str, caption: str) -> str:
    head = [r"\begin{table}", rf"\caption{{{tex(caption)}}}", r"\centering", r"\renewcommand{\arraystretch}{1.2}"]
    return "\n".join([*head, table + r"\end{table}", ""])


def _row(name: str, cells: list[str]) -> str:
    return " & ".join([tex(name), *cells]) + r" \\"


def _stacked(title: str) -> str:
    """With its unit on a line of its own, to keep a column narrow."""
    return rf"\shortstack[r]{{\strut {tex(title)}}}".replace(" (", r"\\(")


def _is_plain_number(text: str) -> bool:
    return text.removeprefix("-").replace(".", "", 1).isdecimal() and text.isascii()


def _cells(estimates: Sequence[Estimate], digits: int) -> list[str]:
    """If even the largest would show fewer than two digits, each gets a power of ten."""
    largest = max((abs(each.value) for each in estimates if math.isfinite(each.value)), default=0)
    return [_cell(each, digits, is_small=digits > 1 and largest < 10 ** (1 - digits)) for each in estimates]


def _cell(estimate: Estimate, digits: int, is_small: bool) -> str:
    if not math.isfinite(estimate.value):
        return "--"
    exponent = math.floor(math.log10(abs(estimate.value))) if is_small and estimate.value else 0
    parts = [f"{each / 10**exponent:z.{digits}f}" for each in estimate[:2] if math.isfinite(each)]
    text = r" \pm ".join(parts)
    if exponent:
        text = rf"{f'({text})' if parts[1:] else text} \times 10^{{{exponent}}}"
    return f"${text}$"
