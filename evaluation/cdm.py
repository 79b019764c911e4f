"""Compare CDM sweeps with the inverse."""

import argparse
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.solvers.cdm import SweepTrials
from seclm_torch.solvers.fp_ccp import FPCCP, FPCCPCDM
from seclm_torch.support import checks

from .markdown import print_table
from .measure import best_time

SIZES = (8, 16, 32, 64, 128, 256, 512)
SWITCHES = ((True, True), (True, False), (False, True), (False, False))  # reduce and inexact
TIMED_ITERATIONS = 3


class _LoggedTrials(SweepTrials):
    log: list[Tensor]

    def power(self, mu: Tensor, active: Tensor) -> Tensor:
        before = self.sweeps.clone()
        power = super().power(mu, active)
        self.log.append((self.sweeps - before)[active])
        return power


@dataclass(frozen=True, kw_only=True)
class _LoggedCDM(FPCCPCDM):
    """Records the sweeps of every linear solve, of which a solution holds only the total."""

    log: list[Tensor] = field(default_factory=list)

    check_every: ClassVar[int] = 1  # so that finished instances leave at once, and aren't counted

    def _trials(self, *arguments: Any) -> SweepTrials:
        trials = _LoggedTrials(*arguments)
        trials.log = self.log
        return trials


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", type=int, default=32, help="drops for the sweep counts (default 32)")
    parser.add_argument("--iterations", type=int, default=30, help="FP iterations for the sweep counts (default 30)")
    parser.add_argument("--largest", type=int, default=SIZES[-1], help="the largest N to time (default 512)")


def run(args: argparse.Namespace) -> None:
    checks.integer("--instances", args.instances, 1)
    checks.integer("--iterations", args.iterations, 1)
    checks.integer("--largest", args.largest, SIZES[0])
    print("Sweeps per linear solve, K = 4, M = 2, N = 8\n")
    print_table(
        [
            "SNR",
            "`reduce`",
            "`inexact`",
            "Median, complex64",
            "Median, complex128",
            "At the cap",
            "Secrecy sum / inverse's",
        ],
        (_sweep_row(snr, *switches, args.instances, args.iterations) for snr in (0, 15, 30) for switches in SWITCHES),
    )
    print(f"Milliseconds per instance and FP iteration, reduction off, {torch.get_num_threads()} thread(s)\n")
    print_table(
        ["N", "Inverse, 0 dB", "CDM, 0 dB", "Median sweeps", "Inverse, 15 dB", "CDM, 15 dB", "Median sweeps"],
        ([size, *_timed_cells(size, 0), *_timed_cells(size, 15)] for size in SIZES if size <= args.largest),
    )


def _sweep_row(snr_db: float, reduce: bool, inexact: bool, instances: int, iterations: int) -> list[object]:
    """The share at the cap and the secrecy sum are those of complex128."""
    H = seclm.Scenario().sample(instances, snr_db=snr_db, dtype=torch.complex128).H
    single, double = (_LoggedCDM(reduce=reduce, max_iterations=iterations, inexact=inexact) for _ in range(2))
    seclm.solve(H.to(torch.complex64), method=single)
    secrecy = seclm.solve(H, method=double).objective.mean()
    reference = seclm.solve(H, method=FPCCP(max_iterations=iterations, inexact=inexact)).objective.mean()
    capped = (torch.cat(double.log) == double.max_sweeps).double().mean()
    setting = [f"{snr_db} dB", *("on" if switch else "off" for switch in (reduce, inexact))]
    return [*setting, _median(single), _median(double), f"{capped:.0%}", f"{secrecy / reference:.1%}"]


def _timed_cells(transmit: int, snr_db: float) -> list[object]:
    H = seclm.Scenario(ap_antennas=transmit // 4).sample(2 * SIZES[-1] // transmit, snr_db=snr_db).H
    cdm = _LoggedCDM(reduce=False)
    return [f"{_milliseconds(H, FPCCP(reduce=False)):.3g}", f"{_milliseconds(H, cdm):.3g}", _median(cdm)]


def _milliseconds(H: Tensor, solver: FPCCP) -> float:
    seconds = best_time(lambda: seclm.solve(H, method=solver, max_iterations=TIMED_ITERATIONS, tolerance=0), repeats=1)
    return 1e3 * seconds / (len(H) * TIMED_ITERATIONS)


def _median(solver: _LoggedCDM) -> int:
    return int(torch.cat(solver.log).median())
