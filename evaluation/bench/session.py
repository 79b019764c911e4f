"""One run of the benchmark: its workloads, its timings at equal quality and the targets that they meet or miss."""

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.model.problem import Problem
from seclm_torch.support import arrays
from seclm_torch.support.tensors import map_tensors

from .. import measure
from ..deep_search import STARTS, best_known
from .outside import OutsideSolver

SHARE = 0.995
SNR_DB = 15
_REFERENCE_INSTANCES = 2048  # of the paper's size, and fewer of larger ones; a larger batch repeats them
_SECONDS_PER_TIMING = 4.0


@dataclass(frozen=True)
class Workload:
    """Drops of the paper's scenario, with the best value known for each."""

    H: Tensor
    best: Tensor

    def first(self, count: int) -> "Workload":
        index = torch.arange(count) % len(self.H)
        return Workload(self.H[index], self.best[index])

    def share(self, V: Any) -> float:
        """Scored here, not by the solver, and after scaling down any result that is over the power limit."""
        V = Problem.plain(self.H).feasible(arrays.complex_array("the solver's result", V, "K, N, d").detach())
        return float(seclm.rates(self.H, V).secrecy_sum.double().mean() / self.best.mean())


@dataclass(frozen=True)
class Timing:
    study: str
    solver: str
    K: int
    M: int
    N: int
    batch: int
    threads: int
    iterations: int | None
    share: float
    seconds: float  # per instance, the whole call
    peak_bytes: int
    result_bytes: int


@dataclass(frozen=True)
class Target:
    study: str
    measure: str
    value: float
    goal: str = ""
    met: bool | None = None


@cache
def workload(K: int, M: int, N: int, count: int, starts: int) -> Workload:
    aps = max(4, N // 8)  # a large system has more APs; very long arrays would take minutes to draw
    scenario = seclm.Scenario(users=K, user_antennas=M, aps=aps, ap_antennas=N // aps)
    distinct = min(count, _REFERENCE_INSTANCES, max(16, _REFERENCE_INSTANCES * 64 // (K * M) ** 2 * 8 // min(N, 64)))
    H = scenario.sample(distinct, snr_db=SNR_DB, seed=0).H
    return Workload(H, best_known(H, starts)).first(count)


@dataclass
class Session:
    threads: int
    quick: bool
    outside: dict[str, OutsideSolver]
    outside_batch: int
    before: Path | None = None  # a checkout of an earlier release
    study: str = ""
    timings: list[Timing] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)

    def workload(self, K: int, M: int, N: int, count: int) -> Workload:
        return workload(K, M, N, *((max(1, count // 64), 8) if self.quick else (count, STARTS)))

    def ours(
        self, name: str, work: Workload, iterations: int | None = None, threads: int | None = None, **options: Any
    ) -> Timing:
        """Time `solve` from one start, by default with the fewest iterations that reach SHARE."""
        options = {"starts": 1, **options}
        iterations = fewest_iterations(work, options) if iterations is None else iterations
        call = partial(seclm.solve, work.H, max_iterations=iterations, **options)
        return self.time(name, work, call, iterations, threads)

    def time(
        self, name: str, work: Workload, call: Callable[[], Any], iterations: int | None, threads: int | None = None
    ) -> Timing:
        """The best of as many calls as fit in a few seconds, after one that warms up and is scored."""
        threads, results = threads or self.threads, []
        with measure.threads(threads):
            first = measure.best_time(lambda: results.append(call()), 1)
            result, sizes = results.pop(), []
            map_tensors(lambda tensor: sizes.append(tensor.nbytes), result)
            share = work.share(result.beamformers if isinstance(result, seclm.Solution) else result)
            del result
            peak = measure.peak_memory(call)
            seconds = measure.best_time(call, 1 if self.quick else max(2, min(200, int(_SECONDS_PER_TIMING / first))))
        count, K, M, N = work.H.shape
        timing = Timing(self.study, name, K, M, N, count, threads, iterations, share, seconds / count, peak, sum(sizes))
        self.timings.append(timing)
        print(f"{self.study}: {name}, K={K}, N={N}, {count} instances: {1e6 * timing.seconds:,.1f} us", file=sys.stderr)
        return timing

    def note(self, what: str, value: float) -> None:
        self.targets.append(Target(self.study, what, value))

    def require(self, what: str, value: float, relation: str, goal: float) -> None:
        met = {">=": operator.ge, "<=": operator.le}[relation](value, goal)
        self.targets.append(Target(self.study, what, value, f"{relation} {goal:,g}", met))


def fewest_iterations(work: Workload, options: dict[str, Any]) -> int:
    """The least `max_iterations` that reaches SHARE; failing that, the one where the method's mean peaks."""
    history = seclm.solve(work.H, history=True, **options).history
    assert history is not None
    curve = history.double().mean(0) / work.best.mean()
    reached = (curve >= SHARE).nonzero()
    return int(reached[0] if len(reached) else curve.argmax())
