"""Reading a sweep's folder, finished or not."""

import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, unknown
from ..support import checks
from ..support.atomic import PathLike, atomic_write, check_output
from ..support.caller import warn_caller
from ..support.sizes import check_memory
from . import figures, latex
from .comparison import PER_USER, Comparison
from .config import LABELS, Settings, plain_value
from .curves import baseline_of
from .folder import Columns, Folder
from .matlab_export import write_mat
from .statistics import LIKELY, summarise, with_derived
from .tables import Table, as_table, printable, write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PER_INSTANCE = ("status", "iterations", "objective", "transmit_power")
_TIMES = ("cpu_seconds", "seconds")
_SECRECY = "clipped_secrecy_sum"


class SweepResult:
    """The results in a sweep's folder, read on demand. Rates are in bit/s/Hz.

    A *point* is one combination of the grid, and its *labels* are its values of the grid's keys. Most methods take
    labels as keywords, `where`, to choose points: `method="srm", snr_db=15`, or `**{"scenario.users": 8}`. A list,
    as in `method=["srm", "zf"]`, chooses several and puts them in that order. A *table* is a dict of columns, which
    `pandas.DataFrame` takes.

    A *metric* is a column of `summary`, such as "clipped_secrecy_sum", "sum_rate" or "least_secrecy_rate", or else
    "likely_secrecy_rate" or "likely_intended_rate", which 95% of the users reach. A *baseline* is the name of a method
    or a variant, or a dict of labels. It is subtracted instance by instance, under otherwise equal labels.

    Example:
        result = seclm.sweep({"instances": 20, "grid": {"snr_db": [0, 10], "method": ["rzf", "zf"]}}, "out")
        result.plot_means(labels={"rzf": "Proposed"}).savefig("secrecy.pdf")
        result.to_latex("gains.tex", baseline="zf")
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._entries = folder.manifest()["points"]

    @property
    def folder(self) -> Path:
        return self._folder.path

    @property
    def points(self) -> list[dict[str, Any]]:
        """The labels of each point of the grid, such as `[{"snr_db": 0, "method": "zf"}, ...]`."""
        return [dict(entry["labels"]) for entry in self._entries]

    @property
    def complete(self) -> bool:
        """Whether every instance of every point is solved."""
        return all(row["solved"] == entry["instances"] for row, entry in zip(self._rows, self._entries, strict=True))

    def summary(self) -> Table:
        """A row per point: its labels, means with the half-widths of their 95% intervals, and status counts.

        Example:
            pandas.DataFrame(result.summary())[["snr_db", "method", "clipped_secrecy_sum"]]
        """
        return {name: column for name, column in self._summary().items() if name not in _TIMES}

    def instances(self, **where: Any) -> Columns:
        """The arrays of one point, each led by its B instances, such as "secrecy_rate" [B, K] and "status" [B].

        With constraints there are also `slack_*`, `multiplier_*` and "received_power", as in a `Solution`. A history
        keeps its last value once it ends.

        Example:
            result.instances(method="zf", snr_db=10)["secrecy_rate"].mean(0)
        """
        points = self._select(where)
        if len(points) > 1:
            labels = ", ".join(self._entries[0]["labels"])
            raise InputError(f"{len(points)} points match {where}: pick one by {labels}")
        return self._instances(points[0])

    def table(self, **where: Any) -> Table:
        """A row per point, instance and user: labels, instance, user, the rates, any outage, status and so on.

        Example:
            pandas.DataFrame(result.table(snr_db=10)).groupby("method")["secrecy_rate"].median()
        """
        points = self._select(where)
        return _join(self._user_rows(points), self._row_count(points), "user")

    def write_table(self, max_rows: int | None = None) -> Path | None:
        """Write `table()` to results.csv in constant memory, unless it has more than `max_rows` rows.

        Example:
            path = result.write_table()
        """
        points = self._select({})
        if max_rows is not None and self._row_count(points) > max_rows:
            return None
        return write_csv(self.folder / "results.csv", self._user_rows(points))

    def write_summary(self) -> Path:
        """Write summary.csv. Times go to timing.csv, so that two runs of a config give the same summary."""
        summary = self._summary()
        timed = [*self._entries[0]["labels"], *_TIMES]
        write_csv(self.folder / "timing.csv", [{name: summary[name] for name in timed if name in summary}])
        return write_csv(self.folder / "summary.csv", [self.summary()])

    def differences(self, baseline: Any, metric: str = _SECRECY, **where: Any) -> Table:
        """A row per point: its labels, its `pairs` of instances, and the metric less the baseline's.

        The column `METRIC_ci` is the half-width of the 95% interval. Both methods saw the same channels, so it is
        usually much smaller than those of the two means.

        Example:
            result.differences("zf", "sum_rate", snr_db=10)["sum_rate_ci"]
        """
        return _estimates_table(self._compare(where, baseline), [metric])

    def plot_means(
        self,
        metric: str = _SECRECY,
        x: str | None = None,
        *,
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
        baseline: Any = None,
        intervals: bool = True,
        xlabel: str | None = None,
        ylabel: str | None = None,
        **where: Any,
    ) -> "Figure":
        """Draw a metric against one label, with a curve for each combination of the others, and return the figure.

        Args:
            x: the label on the horizontal axis; by default "snr_db", or another that varies.
            ax: Matplotlib axes to draw in. By default the figure is new, and fits one column of an IEEE paper.
            labels: new names, by method, variant or whole legend entry. Like `xlabel` and `ylabel`, they are shown
                as typed, so a dollar sign starts no formula.
            baseline: draw the paired differences from it.
            intervals: whether to show the 95% intervals.

        Example:
            figure = result.plot_means("sum_rate", labels={"rzf": "Proposed"}, method=["rzf", "zf"])
            figure.savefig("sum-rate.pdf")
        """
        compared, labels = self._compare(where, baseline), labels or {}
        x = compared.axis(x)
        curves, y = compared.curves(x, labels), compared.estimates(metric, intervals)
        with figures.single_panel(ax) as axes:
            figures.draw_means(axes, curves, compared.points, x, y, labels)
            axes.set_ylabel(figures.wrapped(compared.title(metric, labels), 48))
            if baseline is not None:
                axes.axhline(0, color="0.5", linewidth=0.6, zorder=1.5)
            return figures.finished(axes, xlabel, ylabel, "best" if x and any(each.name for each in curves) else None)

    def plot_cdf(
        self,
        rate: str = "secrecy_rate",
        *,
        ax: "Axes | None" = None,
        labels: Mapping[str, str] | None = None,
        baseline: Any = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        **where: Any,
    ) -> "Figure":
        """Draw the CDF of "secrecy_rate", "intended_rate" or "leakage_rate" over all users, and return the figure.

        Each point is a curve, and the keywords are those of `plot_means`. With a baseline, the CDF is that of each
        user's gain over it.

        Example:
            result.plot_cdf(snr_db=10, ylabel="CDF").savefig("cdf.pdf")
        """
        compared, labels = self._compare(where, baseline), labels or {}
        curves, percentiles = compared.curves(None, labels), compared.percentiles(rate)
        with figures.single_panel(ax) as axes:
            figures.draw_cdfs(axes, curves, percentiles)
            axes.set_xlabel(figures.wrapped(compared.title(rate, labels), 64))
            return figures.finished(axes, xlabel, ylabel, "lower right")

    def to_latex(
        self,
        path: PathLike | None = None,
        metrics: str | Sequence[str] = _SECRECY,
        x: str | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        baseline: Any = None,
        intervals: bool = True,
        digits: int = 2,
        caption: str | None = None,
        **where: Any,
    ) -> str:
        """Return a LaTeX `tabular` of some metrics, and write it to `path` if that is given. It needs no package.

        The curves of `plot_means` are its rows, and the values of `x` its columns. Where no label is left for `x`, the
        metrics are the columns. `digits` counts the decimals, and a `caption` puts it in a `table` float. All text is
        escaped, so that it prints as typed.

        Example:
            result.to_latex("table.tex", ["clipped_secrecy_sum", "sum_rate"], caption="Mean rates", snr_db=10)
        """
        compared, labels = self._compare(where, baseline), labels or {}
        x, digits = compared.axis(x), checks.integer("digits", digits, 0)
        estimates = {compared.title(name, labels): compared.estimates(name, intervals) for name in _listed(metrics)}
        text = latex.tabular(compared.curves(x, labels), compared.points, x, estimates, labels, min(digits, 17))
        text = text if caption is None else latex.floating(text, caption)
        if path is not None:
            check_output(path)
            with atomic_write(path) as temporary:
                temporary.write_text(text, encoding="utf-8")
        return text

    def to_mat(
        self, path: PathLike, metrics: str | Sequence[str] = _SECRECY, *, baseline: Any = None, **where: Any
    ) -> None:
        """Write a .mat file for MATLAB or Octave. Text becomes cell arrays, and a dot in a name an underscore.

        For P points it holds the struct `summary` with columns [P, 1]; `cdf` with `share` [1, 101] and each per-user
        rate [P, 101]; and the cell array `instances` [P, 1] with the arrays of `instances`. With a baseline it also
        holds the `differences` of `metrics`.

        Example:
            result.to_mat("sweep.mat", baseline="zf")
        """
        if Path(path).suffix.lower() != ".mat":
            raise InputError(f"can't write {path}: the name must end in .mat")
        compared = self._compare(where, None)
        tables = {"summary": {name: column[compared.chosen] for name, column in self.summary().items()}}
        tables["cdf"] = {rate: np.stack(compared.percentiles(rate)) for rate in PER_USER}
        tables["cdf"]["share"] = np.linspace(0, 1, 101)[np.newaxis]
        if baseline is not None:
            tables["differences"] = _estimates_table(self._compare(where, baseline), _listed(metrics))
        write_mat(path, tables, [self._instances(i) if self._rows[i]["solved"] else {} for i in compared.chosen])

    def plot(self) -> list[Path]:
        """Draw all the standard figures into the folder, as PNG and PDF, and write cdf.csv. Returns the PNGs.

        Example:
            print(result.plot())
        """
        every = self._every
        percentiles = {rate: every.percentiles(rate) for rate in list(LIKELY.values())[: 1 + self._is_ergodic]}
        # The objective of a point that minimises is a power, so it goes into a figure of its own.
        hidden = ["objective" if each["settings"].get("minimise_power") else "transmit_power" for each in self._entries]
        rows = [row | {name: math.nan} for row, name in zip(self._rows, hidden, strict=True)]
        cdf = {name: column.repeat(101) for name, column in as_table(self.points).items()}
        cdf["share"] = np.tile(np.linspace(0, 1, 101), len(rows))
        write_csv(self.folder / "cdf.csv", [cdf | {rate: np.ravel(values) for rate, values in percentiles.items()}])
        return figures.draw_all(self.folder, self.points, rows, percentiles)

    @cached_property
    def _rows(self) -> list[dict[str, float]]:
        rows = [summarise(self._chunks(point)) for point in range(len(self._entries))]
        for name, rate in LIKELY.items() if self._is_ergodic else ():
            for row, percentiles in zip(rows, self._every.percentiles(rate), strict=True):
                row[name] = percentiles[5]
        return rows

    @property
    def _every(self) -> Comparison:
        return Comparison(self._entries, self._chunks, self._select({}))

    @property
    def _is_ergodic(self) -> bool:
        return any("fadings" in entry["settings"] for entry in self._entries)

    def _summary(self) -> Table:
        return as_table([labels | row for labels, row in zip(self.points, self._rows, strict=True)])

    def _select(self, where: Mapping[str, Any]) -> list[int]:
        """In the order of any lists in `where`."""
        points, chosen = self.points, list(range(len(self._entries)))
        for key, given in reversed(list(where.items())):
            if key not in points[0]:
                raise unknown("label", key, points[0])
            values = [point[key] for point in points]
            wanted = _wanted(key, given, values)
            if absent := [each for each in wanted if each not in values]:
                choices = ", ".join(dict.fromkeys(map(printable, values)))
                raise InputError(f"no point in {self.folder} has {key} = {printable(absent[0])}; it has {choices}")
            chosen = sorted((i for i in chosen if values[i] in wanted), key=lambda i: wanted.index(values[i]))
        if not chosen:
            raise InputError(f"no point of the sweep in {self.folder} has {printable(str(where))}")
        return chosen

    def _compare(self, where: Mapping[str, Any], baseline: Any) -> Comparison:
        chosen, points = self._select(where), self.points
        if baseline is None:
            self._warn_of_failures(chosen)
            return Comparison(self._entries, self._chunks, chosen)
        if not isinstance(baseline, Mapping):
            is_variant = any(point.get("variant") == baseline for point in points)
            baseline = {"variant" if is_variant else "method": baseline}
        candidates = {i: points[i] for i in self._select(baseline)}
        if not (chosen := [i for i in chosen if i not in candidates]):
            raise InputError("all these points are the baseline itself: choose others to compare with it")
        baselines = [baseline_of(points[i], candidates, baseline) for i in chosen]
        self._warn_of_failures({*chosen, *(each for each in baselines if each is not None)})
        named: Settings = {key: next(iter(candidates.values()))[key] for key in baseline}
        return Comparison(self._entries, self._chunks, chosen, baselines, named)

    def _warn_of_failures(self, points: Collection[int]) -> None:
        counted = {
            "status_infeasible": "missed a constraint, and count with their nearest design",
            "status_solver_failed": "failed in their method, and count with the last sound design or with no beams",
        }
        for column, what in counted.items():
            if count := sum(self._rows[i][column] for i in points):
                warn_caller(f"{count:,} of these instances {what}")

    def _instances(self, point: int) -> Columns:
        return _join(self._chunks(point), self._entries[point]["instances"], "instance")

    def _chunks(self, point: int) -> Iterator[Columns]:
        return map(with_derived, self._folder.chunks(point, self._entries[point]))

    def _row_count(self, points: list[int]) -> int:
        return sum(self._entries[point]["instances"] * self._entries[point]["users"] for point in points)

    def _user_rows(self, points: list[int]) -> Iterator[Table]:
        labels = as_table(self.points)
        per_user = [*PER_USER, *["outage"] * any("outage_rate" in entry["settings"] for entry in self._entries)]
        for point in points:
            for columns in self._chunks(point):
                count, users = columns["secrecy_rate"].shape
                yield {
                    **{name: column[point : point + 1].repeat(count * users) for name, column in labels.items()},
                    "instance": columns["instance"].repeat(users),
                    "user": np.tile(np.arange(users), count),
                    **{name: columns.get(name, np.full(count * users, np.nan)).ravel() for name in per_user},
                    **{name: columns[name].repeat(users) for name in _PER_INSTANCE},
                }


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Open the folder of a sweep. If it is unfinished, the results cover the chunks that are done.

    Example:
        seclm.sweep({"instances": 20, "snr_db": 10, "method": "zf"}, "zf-results")
        seclm.load_sweep("zf-results").instances()["secrecy_rate"]  # [20, K], in bit/s/Hz
    """
    return SweepResult(Folder(Path(folder)))


def _wanted(key: str, given: Any, values: list[Any]) -> list[Any]:
    """The labels that `given` stands for. A list is several, unless it is itself one of the `values`."""
    key = next((own for own, label in LABELS.items() if label == key), key)
    if (value := plain_value(key, given)) in values or not (isinstance(given, Sequence) or np.ndim(given)):
        return [value]
    return [value] if isinstance(given, str) else [plain_value(key, each) for each in given]


def _listed(metrics: str | Sequence[str]) -> list[str]:
    if not metrics:
        raise InputError("give at least one metric")
    return [metrics] if isinstance(metrics, str) else list(metrics)


def _estimates_table(compared: Comparison, metrics: list[str]) -> Table:
    rows = [dict(point) for point in compared.points]
    for metric in metrics:
        for row, (value, half_width, count) in zip(rows, compared.estimates(metric), strict=True):
            row |= {"pairs": count, metric: value, f"{metric}_ci": half_width}
    return as_table(rows)


def _join(parts: Iterator[Columns], rows: int, what: str) -> Columns:
    head = next(parts, None)
    if head is None:
        raise InputError("no chunk of these points is finished yet")
    row_bytes = sum(column[:1].nbytes for column in head.values())
    check_memory(f"a table of {rows:,} {what}s", 2 * rows * row_bytes)
    chunks = [head, *parts]
    joined = {}
    for name in (name for name in head if all(name in chunk for chunk in chunks)):  # older releases stored fewer
        pieces = [chunk[name] for chunk in chunks]
        if name.endswith("history"):
            length = max(piece.shape[1] for piece in pieces)
            pieces = [np.pad(piece, [(0, 0), (0, length - piece.shape[1])], mode="edge") for piece in pieces]
        joined[name] = np.concatenate(pieces)
    return joined
