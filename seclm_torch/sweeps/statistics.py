"""Means and confidence intervals, gathered chunk by chunk in constant memory."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..results.summary import UNSERVED_RATE
from ..status import Status
from .folder import Columns

_ALWAYS = (
    "secrecy_sum", "clipped_secrecy_sum", "sum_rate", "leakage_sum", "unserved_users", "iterations",
    "least_secrecy_rate", "objective", "transmit_power",
)  # fmt: skip
WITH_INTERVALS = (*_ALWAYS, "outage_probability")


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
        from scipy.special import stdtrit

        if self.count < 2:
            return math.nan
        return float(stdtrit(self.count - 1, 0.975) * math.sqrt(self._squares / (self.count - 1) / self.count))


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
