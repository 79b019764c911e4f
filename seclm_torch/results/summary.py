"""The means and counts that sum up a solve. It imports no torch."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from ..status import Status

UNSERVED_RATE = 0.01  # bit/s/Hz: a user whose secrecy rate is below this counts as unserved
_MOST_USERS_LISTED = 16


class Summary:
    """Running totals over the chunks of a solve. Invalid instances are counted, but left out of the means."""

    def __init__(self, of_design: bool = True, of_rate: bool = True) -> None:
        self.of_design = of_design  # whether the objective and the iterations belong with these rates
        self.of_rate = of_rate  # whether the objective is a rate, rather than the power
        self.statuses: Counter[int] = Counter()
        self.totals: dict[str, np.ndarray] = {}
        self.valid = 0

    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.statuses.update(dict(enumerate(np.bincount(arrays["status"]).tolist())))
        valid = arrays["status"] != Status.INVALID_INPUT
        self.valid += int(valid.sum())
        names = ("secrecy_rate", "intended_rate", "leakage_rate", "objective", "iterations", "outage", "power")
        figures = {name: arrays[name][valid] for name in names if name in arrays}
        figures["least"] = figures["secrecy_rate"].min(1)
        figures["unserved"] = figures["secrecy_rate"] < UNSERVED_RATE
        for name, values in figures.items():
            self.totals[name] = self.totals.get(name, 0) + values.sum(0, dtype=np.float64)

    def lines(self) -> Iterator[str]:
        if self.valid:
            means = {name: total / self.valid for name, total in self.totals.items()}
            yield f"mean over {self.valid:,} instance{'s' * (self.valid != 1)}, in bit/s/Hz:"
            for name in ("secrecy_rate", "intended_rate", "leakage_rate"):
                yield f"  {name.replace('_rate', ' sum'):13}{means[name].sum():10.4f}{_per_user(means[name])}"
            yield f"  {'least secrecy':13}{means['least']:10.4f}"
            if self.of_design and self.of_rate:
                yield f"  {'objective':13}{means['objective']:10.4f}"
            if "outage" in means:
                yield f"outage probability: {means['outage'].mean():.4f}{_per_user(means['outage'])}"
            if "power" in means:
                yield f"transmit power{'' if self.of_rate else ', the objective'}: {means['power']:.4g} on average"
            unserved, users = int(self.totals["unserved"].sum()), self.valid * len(means["unserved"])
            yield (
                f"unserved users: {unserved:,} of {users:,} ({unserved / users:.1%}) "
                f"have a secrecy rate below {UNSERVED_RATE:g} bit/s/Hz"
            )
            if self.of_design:
                yield f"iterations: {means['iterations']:.1f} on average"
        for status in Status:
            if self.statuses[status]:
                yield f"status {status.name}: {self.statuses[status]:,} ({status.message})"


def _per_user(means: np.ndarray) -> str:
    listed = " ".join(f"{mean:7.3f}" for mean in means)
    return f"   per user {listed}" if 1 < len(means) <= _MOST_USERS_LISTED else ""
