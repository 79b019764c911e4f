"""Some points of a sweep, alone or less their baselines on the same instances."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..status import Status
from . import titles
from .config import Settings
from .curves import Curve, check_labels, conditions, curves_of, shown
from .folder import Columns
from .statistics import LIKELY, WITH_INTERVALS, Estimate, likely_estimate, mean_estimate

PER_USER = ("intended_rate", "leakage_rate", "secrecy_rate")
_MOST_RATES = 2**22  # for a percentile; past this, evenly spaced instances stand for all


@dataclass(frozen=True)
class Comparison:
    """`chosen` and `baselines` index `entries`, the points of the manifest. A point may have no baseline."""

    entries: list[dict[str, Any]]
    chunks: Callable[[int], Iterator[Columns]]
    chosen: list[int]
    baselines: list[int | None] | None = None
    baseline_labels: Settings | None = None  # as the user chose them

    @property
    def points(self) -> list[Settings]:
        return [self.entries[i]["labels"] for i in self.chosen]

    def axis(self, x: str | None) -> str | None:
        """`x` if it is given, and otherwise the SNR or another condition that varies."""
        if x is not None and x not in self.points[0]:
            raise unknown("label", x, self.points[0])
        return x or next(iter(conditions(self.points)), None)

    def curves(self, x: str | None, labels: Mapping[str, str]) -> list[Curve]:
        """Those along `x`, or without it one for each point."""
        keys, every = [key for key in self.points[0] if key != x], [entry["labels"] for entry in self.entries]
        check_labels(labels, [*curves_of(self.points, keys, {}), *curves_of(every, keys, {})], every)
        return curves_of(self.points, keys, labels)

    def title(self, metric: str, labels: Mapping[str, str]) -> str:
        named = (shown(key, value, labels) for key, value in (self.baseline_labels or {}).items())
        return titles.metric(metric, " ".join(named))

    def estimates(self, metric: str, intervals: bool = True) -> list[Estimate]:
        """One for each point."""
        is_stored = isinstance(metric, str) and metric.endswith(("_count", "seconds"))
        if metric not in (*WITH_INTERVALS, *LIKELY) and not is_stored:
            raise unknown("metric", metric, [*WITH_INTERVALS, *LIKELY, "seconds", "cpu_seconds"])
        estimate = likely_estimate if metric in LIKELY else mean_estimate
        found = [estimate(*pair) for pair in self._samples(LIKELY.get(metric, metric))]
        if not any(each.instances for each in found):
            raise InputError(f"none of these points has a finished, valid instance with {metric}")
        # All instances of a chunk share one time, so their spread says nothing.
        return (
            found
            if intervals and not metric.endswith("seconds")
            else [each._replace(half_width=np.nan) for each in found]
        )

    def percentiles(self, rate: str) -> list[np.ndarray]:
        """Percentiles 0 to 100 of a per-user rate, for each point."""
        if rate not in PER_USER:
            raise unknown("per-user rate", rate, PER_USER)
        samples = (own if other is None else own - other for own, other in self._samples(rate))
        return [np.percentile(each, np.arange(101)) if each.size else np.full(101, np.nan) for each in samples]

    def _samples(self, name: str) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Each point's values, and those of its baseline on the same instances."""
        for position, point in enumerate(self.chosen):
            entry = self.entries[point]
            stride = 1 + entry["instances"] * entry["users"] // _MOST_RATES if name in PER_USER else 1
            instances, values = self._column(point, name, stride)
            if self.baselines is None:
                yield values, None
                continue
            others, baseline = self._column(self.baselines[position], name, stride)
            _, own, theirs = np.intersect1d(instances, others, assume_unique=True, return_indices=True)
            if len(own) and values.shape[1:] != baseline.shape[1:]:
                raise InputError(f"{name} can't be compared with a baseline that has another number of users")
            yield (values[own], baseline[theirs]) if len(own) else (np.zeros(0), np.zeros(0))

    def _column(self, point: int | None, name: str, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the valid instances, and their values."""
        instances, values = [], []
        for columns in (each for each in ([] if point is None else self.chunks(point)) if name in each):
            is_finite = np.isfinite(columns[name]).reshape(len(columns[name]), -1).all(1)
            kept = is_finite & (columns["status"] != Status.INVALID_INPUT) & (columns["instance"] % stride == 0)
            instances.append(columns["instance"][kept])
            values.append(columns[name][kept])
        return (np.concatenate(instances), np.concatenate(values)) if values else (np.zeros(0, int), np.zeros(0))
