"""Decibels and watts, and the warning for levels that don't fit together."""

import math
from typing import Any

import numpy as np

from ..errors import UnitsWarning
from .caller import warn_caller

PLAUSIBLE_SNR_DB = (-40.0, 90.0)


def watts(dbm: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.power(10.0, (np.asarray(dbm, float) - 30) / 10)


def units_warning(mean_snr_db: float) -> str | None:
    """What to tell a user whose mean SNR is implausible. All-zero channels say nothing about units."""
    low, high = PLAUSIBLE_SNR_DB
    if low <= mean_snr_db <= high or not math.isfinite(mean_snr_db):
        return None
    return (
        f"the mean SNR is {mean_snr_db:.0f} dB, outside the usual {low:.0f} to {high:.0f} dB: check the units "
        "(H is an amplitude gain; power and noise are linear and in one unit, such as watts)"
    )


def warn_of_units(gains: np.ndarray, entries: int) -> None:
    """For power x |H|^2 / noise of each instance [B], whose H has that many entries."""
    mean = float(gains.sum()) / max(1, len(gains))
    if mean and (text := units_warning(10 * math.log10(mean / entries))):
        warn_caller(text, UnitsWarning)
