"""Means and confidence intervals, gathered chunk by chunk in constant memory."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..results.summary import UNSERVED_RATE
from ..status import Status
from .folder import Columns

_ALWAYS = (
    "secrecy_sum", "clipped_secrecy_sum", "sum_rate", "leakage_sum", "unserved_users", "iterations",
    "least_secrecy_rate", "objective", "transmit_power",
)  # fmt: skip
WITH_INTERVALS = (*_ALWAYS, "outage_probability")
LIKELY = {"likely_secrecy_rate": "secrecy_rate", "likely_intended_rate": "intended_rate"}  # which 95% of users reach
_RESAMPLES = 400


class Estimate(NamedTuple):
    """A figure, the half-width of its 95% interval, and the number of instances behind it."""

    value: float = math.nan
    half_width: float = math.nan
    instances: int = 0


class Mean:
    """The running mean of a sample, and the half-width of its 95% Student interval."""

    def __init__(self, values: Iterable[float] | np.ndarray = ()) -> None:
        self.count, self._mean, self._squares = 0, 0.0, 0.0
        self.add(np.asarray(values))

    def add(self, values: np.ndarray) -> None:
        if not len(values):
            return
        values = values.astype(float)
        shift, count = values.mean() - self._mean, self.count + len(values)
        self._squares += len(values) * (values.var() + shift**2 * self.count / count)
        self._mean += shift * len(values) / count
        self.count = count

    @property
    def value(self) -> float:
        return float(self._mean) if self.count else math.nan

    @property
    def half_width(self) -> float:
        if self.count < 2:
            return math.nan
        return _student(self.count) * math.sqrt(self._squares / (self.count - 1) / self.count)


def _student(count: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def mean_estimate(values: np.ndarray, baseline: np.ndarray | None) -> Estimate:
    """Of `values` [B], less those of a `baseline` on the same instances."""
    mean = Mean(values if baseline is None else values.astype(float) - baseline)
    return Estimate(mean.value, mean.half_width, mean.count)


def likely_estimate(rates: np.ndarray, baseline: np.ndarray | None) -> Estimate:
    """The 5th percentile of `rates` [B, K], less that of a `baseline` on the same instances.

    The users of an instance depend on each other, so the interval comes from resampling whole instances.
    """

    def figure(rows: np.ndarray) -> float:
        return float(np.percentile(rates[rows], 5) - (0 if baseline is None else np.percentile(baseline[rows], 5)))

    if (count := len(rates)) < 2:
        return Estimate(figure(np.arange(count)) if count else math.nan, instances=count)
    generator = np.random.default_rng(0)
    spread = np.std([figure(generator.integers(count, size=count)) for _ in range(_RESAMPLES)])
    return Estimate(figure(np.arange(count)), _student(count) * spread * math.sqrt(count / (count - 1)), count)


def with_derived(columns: Columns) -> Columns:
    """The stored columns, and those that follow from them. An invalid instance has NaN in all of its rates."""
    intended, leakage = columns["intended_rate"], columns["leakage_rate"]
    secrecy = np.maximum(intended - leakage, 0)
    unknown = {name: np.full(len(secrecy), np.nan, secrecy.dtype) for name in ("objective", "transmit_power")}
    outage = {"outage_probability": columns["outage"].mean(1)} if "outage" in columns else {}
    return {
        **unknown,  # to format 1
        **columns,
        **outage,
        "secrecy_rate": secrecy,
        "least_secrecy_rate": secrecy.min(1),
        "clipped_secrecy_sum": secrecy.sum(1),
        "sum_rate": intended.sum(1),
        "leakage_sum": leakage.sum(1),
        "unserved_users": (secrecy < UNSERVED_RATE).sum(1),
    }


def summarise(chunks: Iterable[Columns]) -> dict[str, float]:
    """A point's row of the summary. Invalid instances are counted, and left out of the means."""
    means: dict[str, Mean] = defaultdict(Mean, {name: Mean() for name in _ALWAYS})
    endings = np.zeros(len(Status), int)
    for columns in chunks:
        endings += np.bincount(columns["status"], minlength=len(Status))
        valid = columns["status"] != Status.INVALID_INPUT
        for name, values in columns.items():
            if name in WITH_INTERVALS or name.endswith(("_count", "seconds")):
                means[name].add(values[valid])
    row: dict[str, float] = {"solved": int(endings.sum())}
    for name, mean in means.items():
        row |= {name: mean.value} | ({f"{name}_ci": mean.half_width} if name in WITH_INTERVALS else {})
    return row | {f"status_{status.name.lower()}": int(endings[status]) for status in Status}
