"""The figures of any sweep: mean rates along one axis of the grid, and CDFs of the per-user rates."""

import math
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from ..ergodic.schemes import SCHEMES
from ..model.options import METHODS
from . import titles
from .config import Settings
from .tables import as_table, printable, write_csv

# These tell curves apart, and other axes panels.
_CURVE_KEYS = (
    "variant", "method", "init", "checkpoint", "backend", "fairness", "adversary", "trusted_users", "artificial_noise",
    "uncertainty", "minimise_power", "power_control", "bound",
)  # fmt: skip
_PANELS_PER_PAGE = 12
_MEANS = {  # column of the summary: (name of the figure, its y label)
    "clipped_secrecy_sum": ("secrecy", "Secrecy sum rate (bit/s/Hz)"),
    "sum_rate": ("sum-rate", "Communication sum rate (bit/s/Hz)"),
    "least_secrecy_rate": ("least-rate", "Least user's secrecy rate (bit/s/Hz)"),
    "objective": ("objective", "Objective (bit/s/Hz)"),
    "transmit_power": ("power", "Least transmit power"),
    "outage_probability": ("outage", "Secrecy outage probability"),
}
_CDFS = {  # likewise, with the x label
    "secrecy_rate": ("cdf", "Secrecy rate per user (bit/s/Hz)"),
    "intended_rate": ("rate-cdf", "Rate per user (bit/s/Hz)"),
}


def draw(
    folder: Path,
    points: list[Settings],
    rows: list[dict[str, float]],
    percentiles: dict[str, list[np.ndarray]],
    minimising: list[bool],
) -> list[Path]:
    """`rows` are the points' summaries, and `percentiles` their 101 percentiles of some per-user rates.

    The objective of a point that is `minimising` is a power, so it goes into a figure of its own.
    """
    rows = [
        row | {"objective" if least else "transmit_power": math.nan}
        for row, least in zip(rows, minimising, strict=True)
    ]
    varying = [key for key in points[0] if len({printable(point[key]) for point in points}) > 1]
    axes = [key for key in varying if key not in _CURVE_KEYS]
    x_key = "snr_db" if "snr_db" in axes else next(iter(axes), None)
    looks = _looks(points)

    def cdfs(rate: str) -> Callable[[Any, list[int]], None]:
        def draw_panel(panel: Any, members: list[int]) -> None:
            for place, i in enumerate(members):
                plots.cdf(panel, percentiles[rate][i], place, **looks[i])
            panel.set(xlabel=_CDFS[rate][1])

        return draw_panel

    def means(name: str) -> Callable[[Any, list[int]], None]:
        def draw_panel(panel: Any, members: list[int]) -> None:
            for curve in _groups(members, lambda i: looks[i]["label"]).values():
                x = {i: points[i][x_key] if x_key else looks[i]["label"] for i in curve}
                y = {i: (rows[i].get(name, math.nan), rows[i].get(f"{name}_ci", math.nan)) for i in curve}
                _mean_curve(panel, x, y, looks[curve[0]], numeric)
            panel.set(xlabel=plots.plain(titles.axis(x_key) if x_key else ""), ylabel=_MEANS[name][1])

        return draw_panel

    numeric = x_key is not None and all(_is_number(point[x_key]) for point in points)
    labels = as_table(points)
    cdf = {name: column.repeat(101) for name, column in labels.items()}
    cdf["share"] = np.tile(np.linspace(0, 1, 101), len(points))
    write_csv(folder / "cdf.csv", [cdf | {rate: np.ravel(values) for rate, values in percentiles.items()}])
    others = [key for key in axes if key != x_key]
    known = [name for name in _MEANS if name == "clipped_secrecy_sum" or any(_is_number(row.get(name)) for row in rows)]
    return [
        *(path for name in known for path in _pages(folder / _MEANS[name][0], points, others, means(name))),
        *(path for rate in percentiles for path in _pages(folder / _CDFS[rate][0], points, axes, cdfs(rate))),
    ]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _mean_curve(
    panel: Any, x: dict[int, Any], y: dict[int, tuple[float, float]], look: Settings, numeric: bool
) -> None:
    order = sorted(x, key=x.__getitem__) if numeric else list(x)
    means, errors = zip(*(y[i] for i in order), strict=True)
    if numeric and len(order) > 1:
        plots.curve(panel, [x[i] for i in order], means, errors, **look)
    else:
        places = [x[i] if numeric else plots.plain(printable(x[i])) for i in order]
        panel.errorbar(places, means, errors, capsize=3, **look | {"linestyle": "none"})
        panel.margins(x=0.15)


def _looks(points: list[Settings]) -> list[Settings]:
    """A style per point, the same along each curve. Within a variant, only what varies there is named."""
    names = {}
    for members in _groups(range(len(points)), lambda i: points[i].get("variant")).values():
        keys = [key for key in _CURVE_KEYS if len({points[i].get(key) for i in members}) > 1]
        for i in members:
            lead = "variant" if "variant" in points[i] else "method"
            details = [
                titles.setting(key, points[i][key]) for key in keys if key != lead and points[i][key] is not None
            ]
            own = points[i][lead]
            names[i] = ", ".join(
                [plots.style(own)["label"] if details and own in (*METHODS, *SCHEMES) else own, *details]
            )
    order = {name: index for index, name in enumerate(dict.fromkeys(names.values()))}
    return [plots.style(names[i], order[names[i]]) for i in range(len(points))]


def _groups(members: Iterable[int], key: Callable[[int], Any]) -> dict[Any, list[int]]:
    groups: dict[Any, list[int]] = {}
    for i in members:
        groups.setdefault(key(i), []).append(i)
    return groups


def _pages(
    stem: Path, points: list[Settings], keys: list[str], draw_panel: Callable[[Any, list[int]], None]
) -> list[Path]:
    """A panel for each combination of `keys`, on as many numbered figures as that takes."""

    def title(i: int) -> str:
        text = ", ".join(titles.setting(key, points[i][key]) for key in keys)
        return text[:1].upper() + text[1:]

    groups = list(_groups(range(len(points)), title).items())
    paths = []
    for page, first in enumerate(range(0, len(groups), _PANELS_PER_PAGE), 1):
        shown = groups[first : first + _PANELS_PER_PAGE]
        columns = min(3, len(shown))
        canvas, panels = plots.figure(math.ceil(len(shown) / columns), columns)
        for panel, (text, members) in zip(panels, shown, strict=False):
            draw_panel(panel, members)
            panel.set_title("\n".join(map(plots.plain, textwrap.wrap(text, 50))), fontsize="medium")
        for panel in panels[len(shown) :]:
            panel.remove()
        plots.legend(canvas, columns=2 * columns)
        paths.append(plots.save(canvas, stem if page == 1 else f"{stem}-{page}"))
    return paths
