"""A figure that keeps what it draws, so that the CSV beside it can't disagree with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seclm_torch import plots
from seclm_torch.sweeps.statistics import Mean
from seclm_torch.sweeps.tables import as_table, write_csv

SECRECY = "Secrecy sum rate (bit/s/Hz)"
SUM_RATE = "Communication sum rate (bit/s/Hz)"
BARS: dict[str, Any] = {"capsize": 2, "elinewidth": 0.7, "capthick": 0.7}


class Estimate(NamedTuple):
    """A value with its 95% confidence interval."""

    value: float
    low: float
    high: float
    samples: int


def mean(values: np.ndarray) -> Estimate:
    sample = Mean(values)
    return Estimate(sample.value, sample.value - sample.half_width, sample.value + sample.half_width, sample.count)


def gain(values: np.ndarray, reference: np.ndarray) -> Estimate:
    """By how many percent the mean of `values` exceeds that of `reference`, on the same channels.

    The interval is that of a paired ratio (the delta method), in which the spread between channels cancels.
    """
    values, reference = values.astype(float), reference.astype(float)
    ratio = values.mean() / reference.mean()
    return mean(100 * (ratio - 1 + (values - ratio * reference) / reference.mean()))


def bars(estimates: Sequence[Estimate]) -> np.ndarray:
    """[2, points]: how far each interval reaches below and above its value, as `errorbar` takes it."""
    return np.array([(each.value - each.low, each.high - each.value) for each in estimates]).T


class Chart:
    def __init__(self, rows: int, columns: int, **options: Any) -> None:
        self.canvas, self.panels = plots.figure(rows, columns, **options)
        self.rows: list[dict[str, Any]] = []

    def panel(self, index: int, title: str, xlabel: str, ylabel: str, **options: Any) -> Any:
        axes = self.panels[index]
        axes.set(xlabel=xlabel, ylabel=ylabel, **options)
        axes.set_title(title, fontsize="medium")
        return axes

    def curve(self, axes: Any, name: str, x: Sequence[float], estimates: Sequence[Estimate], **look: Any) -> None:
        # Bars, because the bands of curves that lie on one another merge into one blot.
        axes.errorbar(x, [each.value for each in estimates], bars(estimates), **BARS | plots.style(name) | look)
        for place, estimate in zip(x, estimates, strict=True):
            self.record(axes, name, place, estimate)

    def record(self, axes: Any, name: str, x: float, estimate: Estimate, quantity: str | None = None) -> None:
        """Add a row to the CSV; by default of the quantity on the panel's y axis."""
        place = {"panel": axes.get_title(), "quantity": quantity or axes.get_ylabel(), "method": name}
        self.rows.append(place | {"against": axes.get_xlabel(), "x": x} | estimate._asdict())

    def save(self, stem: Path, legend_columns: int = 4) -> Path:
        if legend_columns:
            plots.legend(self.canvas, legend_columns)
        write_csv(stem.with_suffix(".csv"), [as_table(self.rows)])
        return plots.save(self.canvas, stem)
