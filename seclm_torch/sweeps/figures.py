"""The figures of any sweep: means along one axis of the grid, and CDFs of the per-user rates."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from ..errors import import_extra
from . import titles
from .config import Settings
from .curves import CURVE_KEYS, Curve, conditions, curves_of, groups, is_number, shown
from .statistics import Estimate

_PANELS_PER_PAGE = 12
_MEANS = {  # column of the summary: the name of its figure
    "clipped_secrecy_sum": "secrecy",
    "sum_rate": "sum-rate",
    "least_secrecy_rate": "least-rate",
    "objective": "objective",
    "transmit_power": "power",
    "outage_probability": "outage",
}
_CDFS = {"secrecy_rate": "cdf", "intended_rate": "rate-cdf"}


def wrapped(text: str, width: int) -> str:
    return "\n".join(map(plots.plain, textwrap.wrap(text, width)))


def draw_means(
    axes: Any, curves: list[Curve], points: list[Settings], x: str | None, y: Sequence[Estimate], labels: Mapping
) -> None:
    """`y` has an estimate for each point. Numbers in `x` give lines with bands, and anything else marks with bars."""
    is_numeric = x is not None and all(is_number(point[x]) for point in points)
    categories: dict[str, int] = {}
    for place, curve in enumerate(curves):
        members = sorted(curve.members, key=lambda i: points[i][x]) if x and is_numeric else curve.members
        look, means, errors = _look(curve), [y[i].value for i in members], [y[i].half_width for i in members]
        places = [points[i][x] for i in members if x]
        if not is_numeric:
            names = [shown(x, value, labels) for value in places] if x else [curve.name]
            shift = 0.3 * ((place + 0.5) / len(curves) - 0.5) if x else 0  # so that no bar hides another
            places = [categories.setdefault(name, len(categories)) + shift for name in names]
        if is_numeric and members[1:]:
            plots.curve(axes, places, means, errors, **look)
        else:
            axes.errorbar(places, means, errors, capsize=3, **look | {"linestyle": "none"})
    if categories:
        ticks = [wrapped(name, 64 // len(categories) + 1) for name in categories]
        axes.set_xticks(range(len(ticks)), ticks)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    axes.set_xlabel(plots.plain(titles.axis(x) if x else ""))


def draw_cdfs(axes: Any, curves: list[Curve], percentiles: Sequence[np.ndarray]) -> None:
    for place, curve in enumerate(curves):
        plots.cdf(axes, percentiles[curve.members[0]], place, **_look(curve))


@contextmanager
def single_panel(axes: Any) -> Iterator[Any]:
    """The user's axes in the user's style, or else new ones that fit a paper's column."""
    if axes is not None:
        yield axes
        return
    style = import_extra("matplotlib.style", "plot")
    from .column_figure import STYLE, ColumnFigure

    with style.context(STYLE):
        yield ColumnFigure().subplots()


def finished(axes: Any, xlabel: str | None, ylabel: str | None, legend: str | None) -> Any:
    """The figure of `axes`, with the user's labels, and with a legend if `legend` says where."""
    axes.set(**{key: plots.plain(text) for key, text in (("xlabel", xlabel), ("ylabel", ylabel)) if text is not None})
    if legend:
        axes.legend(loc=legend)
    return axes.figure.figure  # `axes.figure` may be a subfigure


def draw_all(
    folder: Path, points: list[Settings], rows: list[dict[str, float]], percentiles: dict[str, list[np.ndarray]]
) -> list[Path]:
    """The standard figures. `rows` are the points' summaries, and `percentiles` those of some per-user rates."""
    keys, curves = conditions(points), curves_of(points, CURVE_KEYS, {})

    def means(name: str, panel: Any, curves: list[Curve]) -> None:
        y = [Estimate(row.get(name, math.nan), row.get(f"{name}_ci", math.nan)) for row in rows]
        draw_means(panel, curves, points, next(iter(keys), None), y, {})
        panel.set_ylabel(plots.plain(titles.metric(name)))

    def cdfs(rate: str, panel: Any, curves: list[Curve]) -> None:
        draw_cdfs(panel, curves, percentiles[rate])
        panel.set_xlabel(plots.plain(titles.metric(rate)))

    paths = []
    for name, stem in _MEANS.items():
        if name == "clipped_secrecy_sum" or any(is_number(row.get(name)) for row in rows):
            paths += _pages(folder / stem, points, curves, keys[1:], partial(means, name))
    for rate in percentiles:
        paths += _pages(folder / _CDFS[rate], points, curves, keys, partial(cdfs, rate))
    return paths


def _look(curve: Curve) -> dict[str, Any]:
    """Sizes are left to the style in force."""
    look = {key: value for key, value in curve.look.items() if key not in ("markersize", "linewidth")}
    return look | {"label": plots.plain(curve.name)}


def _pages(
    stem: Path, points: list[Settings], curves: list[Curve], keys: list[str], draw: Callable[[Any, list[Curve]], None]
) -> list[Path]:
    """A panel for each combination of `keys`, on as many numbered figures as that takes."""

    def title(i: int) -> str:
        return titles.capitalised(", ".join(titles.setting(key, points[i][key]) for key in keys))

    by_title = list(groups(range(len(points)), title).items())
    paths = []
    for page, first in enumerate(range(0, len(by_title), _PANELS_PER_PAGE), 1):
        on_page = by_title[first : first + _PANELS_PER_PAGE]
        columns = min(3, len(on_page))
        canvas, panels = plots.figure(math.ceil(len(on_page) / columns), columns)
        for panel, (text, members) in zip(panels, on_page, strict=False):
            parts = (replace(curve, members=sorted({*curve.members} & {*members})) for curve in curves)
            draw(panel, [part for part in parts if part.members])
            panel.set_title(wrapped(text, 50), fontsize="medium")
        for panel in panels[len(on_page) :]:
            panel.remove()
        plots.legend(canvas, columns=2 * columns)
        paths.append(plots.save(canvas, stem if page == 1 else f"{stem}-{page}"))
    return paths
