"""What `seclm solve` and `seclm score` say of a result: its summary, and how well it keeps its constraints."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from ..files.result_files import SLACK
from ..results.summary import Summary
from ..status import Status


class SlackSummary(Summary):
    def __init__(self, of_design: bool = True, of_rate: bool = True, on_estimates: bool = False) -> None:
        super().__init__(of_design, of_rate)
        self.where = " on the estimates" * on_estimates
        self.met: Counter[str] = Counter()
        self.least: dict[str, float] = {}

    def add(self, arrays: Mapping[str, np.ndarray]) -> None:
        super().add(arrays)
        for name in (name for name in arrays if name.startswith(SLACK)):
            slacks = arrays[name][arrays["status"] != Status.INVALID_INPUT].min(1)
            self.met[name] += int((slacks >= 0).sum())
            self.least[name] = slacks.min(initial=self.least.get(name, np.inf))

    def lines(self) -> Iterator[str]:
        yield from super().lines()
        for name, least in self.least.items() if self.valid else ():
            met = f"{self.met[name]:,} of {self.valid:,} instances"
            yield f"{name.removeprefix(SLACK)} is met{self.where} in {met}; the least slack is {least:.3g}"
