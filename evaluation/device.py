"""Check a GPU's results against the CPU's and print its speed."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.errors import unknown
from seclm_torch.model.options import BACKENDS, OPTIONS
from seclm_torch.support import checks
from seclm_torch.support.tensors import check_device, map_tensors

from .markdown import print_table

# Rounding may send single instances to another local optimum, so the means are compared.
MEAN_TOLERANCE = 2e-3
SCORE_TOLERANCE = 1e-4  # bit/s/Hz


@dataclass(frozen=True)
class Job:
    """One call of `solve`, or of `solve_ris` if it has a surface. The `arrays` go to the device."""

    arrays: dict[str, Tensor]
    options: dict[str, Any] = field(default_factory=dict)

    def solve(self, **changes: Any) -> Any:
        solve: Any = seclm.solve_ris if "H_tx" in self.arrays else seclm.solve
        return solve(**self.arrays, **self.options | changes)

    def to(self, device: torch.device) -> "Job":
        return Job({name: array.to(device) for name, array in self.arrays.items()}, self.options)

    def secrecy_of(self, solution: Any) -> Tensor:
        """The rates of a solution, scored again."""
        given: dict[str, Any] = self.arrays | self.options
        scoring = {name: value for name, value in given.items() if name in OPTIONS and OPTIONS[name].scores}
        scoring["artificial_noise"] = solution.artificial_noise
        H = getattr(solution, "channel", self.arrays["H"])
        return seclm.rates(H, solution.beamformers, eavesdroppers=given.get("eavesdroppers"), **scoring).secrecy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", default="cuda", help="the device to check (default cuda)")
    add("--batch", type=int, default=8192, help="instances; slow methods and options get a 32nd (default 8192)")
    add("--cpu-backend", choices=BACKENDS[:2], default="auto", help="torch spares compiling (default auto)")
    add("--only", nargs="+", metavar="JOB", help="the jobs to run, by their names in the table (default all)")


def run(args: argparse.Namespace) -> None:
    check_device(args.device, "--device")
    device, every = torch.device(args.device), jobs(checks.integer("--batch", args.batch, 32))
    for name in args.only or ():
        if name not in every:
            raise unknown("job", name, every)
    rows = [[name, *_compare(every[name], device, args.cpu_backend)] for name in args.only or every]
    header = ["Job", "Instances", "Mean / CPU's", "Rate error (bit)", "CPU (µs)", f"{device} (µs)", "Result"]
    print_table(header, rows)
    if any(row[-1] != "agrees" for row in rows):
        raise SystemExit(f"{device} disagrees with the CPU")


def jobs(batch: int) -> dict[str, Job]:
    few = batch // 32
    channels = seclm.Scenario(surface=True).sample(batch, snr_db=15, seed=0)
    wide = seclm.Scenario(ap_antennas=8).sample(batch, snr_db=15, seed=1).H
    network = seclm.Scenario(aps=16).sample(few, snr_db=15, seed=2).H
    listeners = seclm.Scenario(users=1, user_antennas=10).sample(few, snr_db=5, seed=3).H  # more antennas than N
    surface = {name: getattr(channels, name)[:few] for name in ("H", "H_tx", "H_rx")}
    large = seclm.Scenario(users=2, aps=1, surface=True, surface_elements=32).sample(few, snr_db=15, seed=4)
    plain, some = {"H": channels.H}, {"H": channels.H[:few]}
    overheard = some | {"eavesdroppers": listeners[:, :, :2]}
    brief, per_ap = {"max_iterations": 20}, {"ap_power": [0.25] * 4}
    return {
        "quasi-newton": Job(plain),
        "complex128": Job({"H": channels.H.to(torch.complex128)}),
        "per-AP power": Job(plain, per_ap),
        "learned start": Job(plain, {"init": "learned", "max_iterations": 0}),
        **{method: Job(some, brief | {"method": method}) for method in ("fp-ccp", "fp-ccp-cdm", "srm", "zf")},
        "reduction": Job({"H": wide}),
        "diagonal RIS": Job(surface, brief),
        "BD-RIS": Job(surface, brief | {"group_size": 4}),
        "reduced BD-RIS": Job({name: getattr(large, name) for name in surface}, brief | {"group_size": 32}),
        "alternating RIS": Job(surface, {"group_size": 4, "method": "fp-ccp", "max_iterations": 2}),
        "serving": Job(some | {"serving": seclm.strongest_aps(some["H"], 2, ap_antennas=2)}, per_ap),
        "both limits": Job(some, per_ap | {"power": 0.8}),
        "many APs": Job({"H": network}, {"ap_power": [1 / 16] * 16}),
        "trusted users": Job(some | {"eavesdroppers": listeners}, {"trusted_users": True}),
        **{name: Job(overheard, {"adversary": name}) for name in ("cancelling", "colluding")},
        "artificial noise": Job(overheard, {"artificial_noise": True}),
        "uncertainty": Job(some, brief | {"uncertainty": seclm.Uncertainty(variance=0.1, draws=64, design_draws=16)}),
        **{name: Job(some, {"fairness": name}) for name in ("proportional", "max-min")},
        "minimum rate": Job(some, {"min_rate": 1.0}),
    }


def _compare(job: Job, device: torch.device, cpu_backend: str) -> list[object]:
    """The device's torch back end against the CPU, with its beamformers scored again on the CPU."""
    moved, count = job.to(device), len(job.arrays["H"])
    expected, cpu_seconds = _timed(lambda: job.solve(backend=cpu_backend))
    # The copy waits for the device.
    actual, seconds = _timed(lambda: map_tensors(Tensor.cpu, moved.solve(backend="torch")))
    ratio = float(actual.objective.mean() / expected.objective.mean())
    error = float((job.secrecy_of(actual) - actual.rates.secrecy).abs().max())
    times = (f"{1e6 * each / count:,.1f}" for each in (cpu_seconds, seconds))
    agrees = abs(ratio - 1) <= MEAN_TOLERANCE and error <= SCORE_TOLERANCE
    return [count, f"{ratio:.5f}", f"{error:.0e}", *times, "agrees" if agrees else "DIFFERS"]


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Of a second call: the first compiles kernels or loads the device's libraries."""
    call()
    start = time.perf_counter()
    return call(), time.perf_counter() - start
