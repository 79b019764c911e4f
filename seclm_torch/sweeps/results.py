"""Reading a sweep's folder, finished or not."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..support.sizes import check_memory
from .folder import Columns, Folder
from .statistics import summarise, with_derived
from .tables import Table, as_table, printable, write_csv

_PER_USER = ("intended_rate", "leakage_rate", "secrecy_rate")
_PER_INSTANCE = ("status", "iterations", "objective", "transmit_power")
_CDF_RATES = ("secrecy_rate", "intended_rate")
_TIMES = ("cpu_seconds", "seconds")


class SweepResult:
    """The results in a sweep's folder, read on demand. A table is a dict of columns, which pandas.DataFrame takes.

    `where` picks points by their labels: `method="srm", snr_db=15`, or `**{"scenario.users": 8}`.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._entries = folder.manifest()["points"]

    @property
    def folder(self) -> Path:
        return self._folder.path

    @property
    def points(self) -> list[dict[str, Any]]:
        """The labels of each point of the grid."""
        return [dict(entry["labels"]) for entry in self._entries]

    @property
    def complete(self) -> bool:
        return all(row["solved"] == entry["instances"] for row, entry in zip(self._rows, self._entries, strict=True))

    def summary(self) -> Table:
        """A row per point: its labels, means with the half-widths of their 95% intervals, and status counts."""
        return {name: column for name, column in self._summary().items() if name not in _TIMES}

    def instances(self, **where: Any) -> Columns:
        """The arrays of one point, each led by the instance axis. A history keeps its last value once it ends."""
        points = self._select(where)
        if len(points) > 1:
            labels = ", ".join(self._entries[0]["labels"])
            raise InputError(f"{len(points)} points match {where}: pick one by {labels}")
        return _join(self._chunks(points[0]), self._entries[points[0]]["instances"], "instance")

    def table(self, **where: Any) -> Table:
        """A row per point, instance and user: labels, instance, user, the rates, any outage, status and so on."""
        points = self._select(where)
        return _join(self._user_rows(points), self._row_count(points), "user")

    def write_table(self, max_rows: int | None = None) -> Path | None:
        """Write `table()` to results.csv in constant memory, unless it has more than `max_rows` rows."""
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

    def plot(self) -> list[Path]:
        """Draw the mean curves and the per-user CDFs into the folder, as PNG and PDF. Returns the PNGs."""
        from .figures import draw

        rates = _CDF_RATES if self._is_ergodic else _CDF_RATES[:1]
        percentiles = {rate: [self._percentiles(i, rate) for i in self._select({})] for rate in rates}
        minimising = [entry["settings"].get("minimise_power", False) for entry in self._entries]
        return draw(self.folder, self.points, self._rows, percentiles, minimising)

    @cached_property
    def _rows(self) -> list[dict[str, float]]:
        rows = [summarise(self._chunks(point)) for point in range(len(self._entries))]
        for point, row in enumerate(rows if self._is_ergodic else []):
            row |= {f"likely_{rate}": self._percentiles(point, rate)[5] for rate in _CDF_RATES}
        return rows

    @property
    def _is_ergodic(self) -> bool:
        return any("fadings" in entry["settings"] for entry in self._entries)

    def _summary(self) -> Table:
        return as_table([labels | row for labels, row in zip(self.points, self._rows, strict=True)])

    def _select(self, where: dict[str, Any]) -> list[int]:
        for key in where:
            if key not in self._entries[0]["labels"]:
                raise unknown("label", key, self._entries[0]["labels"])
        points = [i for i, labels in enumerate(self.points) if all(labels[key] == where[key] for key in where)]
        if not points:
            raise InputError(f"no point of the sweep in {self.folder} has {printable(str(where))}")
        return points

    def _chunks(self, point: int) -> Iterator[Columns]:
        return map(with_derived, self._folder.chunks(point, self._entries[point]))

    def _row_count(self, points: list[int]) -> int:
        return sum(self._entries[point]["instances"] * self._entries[point]["users"] for point in points)

    def _user_rows(self, points: list[int]) -> Iterator[Table]:
        labels = as_table(self.points)
        per_user = [*_PER_USER, *["outage"] * any("outage_rate" in entry["settings"] for entry in self._entries)]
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

    def _percentiles(self, point: int, rate: str) -> np.ndarray:
        """Percentiles 0 to 100 of a per-user `rate`, from evenly spaced instances if there are millions."""
        stride = 1 + self._row_count([point]) // 2**22
        parts = [columns[rate][columns["instance"] % stride == 0].ravel() for columns in self._chunks(point)]
        rates = np.concatenate([np.zeros(0), *parts])
        rates = rates[np.isfinite(rates)]
        return np.percentile(rates, np.arange(101)) if len(rates) else np.full(101, np.nan)


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Open the folder of a sweep. If it is unfinished, the results cover the chunks that are done."""
    return SweepResult(Folder(Path(folder)))


def _join(parts: Iterator[Columns], rows: int, what: str) -> Columns:
    head = next(parts, None)
    if head is None:
        raise InputError("no chunk of these points is finished yet")
    row_bytes = sum(column[:1].nbytes for column in head.values())
    check_memory(f"a table of {rows:,} {what}s", 2 * rows * row_bytes)
    chunks = [head, *parts]
    joined = {}
    for name in head:
        pieces = [chunk[name] for chunk in chunks]
        if name.endswith("history"):
            length = max(piece.shape[1] for piece in pieces)
            pieces = [np.pad(piece, [(0, 0), (0, length - piece.shape[1])], mode="edge") for piece in pieces]
        joined[name] = np.concatenate(pieces)
    return joined
