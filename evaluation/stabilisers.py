"""Measure what each of FP-CCP's stabilisers changes."""

import argparse
from dataclasses import replace
from typing import Any

import seclm_torch as seclm
from seclm_torch.solvers.fp_ccp import FPCCP
from seclm_torch.solvers.protocol import Solver
from seclm_torch.solvers.srm import SRM
from seclm_torch.support import checks

from .markdown import print_table

SETTINGS = ((4, 15), (8, 0), (8, 15), (8, 30), (32, 15))  # N and the SNR in dB


def variants(iterations: int) -> dict[str, Solver]:
    """The paper's iteration, the stabilisers added one by one, and the default without each."""
    default = FPCCP(max_iterations=iterations)
    plain = replace(default, proximal=False, momentum=False, soft_maximum=False, keep_best=False)
    paper = replace(plain, max_iterations=min(iterations, 30), tolerance=1e-3, ccp_iterations=10)
    return {
        "MMSE start": replace(default, max_iterations=0),
        "As printed, 30 x 10 steps": replace(paper, printed_gradient=True),
        "Gradient corrected, 30 x 10 steps": paper,
        "+ `keep_best`": replace(paper, keep_best=True),
        "+ `proximal`": replace(default, momentum=False, soft_maximum=False),
        "+ `soft_maximum`": replace(default, momentum=False),
        "+ `momentum`: the default": default,
        "Default without `proximal`": replace(default, proximal=False),
        "Default without `soft_maximum`": replace(default, soft_maximum=False),
        "Default without `keep_best`": replace(default, keep_best=False),
        "Default without `inexact`": replace(default, inexact=False),
        "Default with `printed_gradient`": replace(default, printed_gradient=True),
        "`srm`": SRM(max_iterations=iterations),
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--instances", type=int, default=32, help="drops per column (default 32)")
    parser.add_argument("--iterations", type=int, default=100, help="FP iterations (default 100)")


def run(args: argparse.Namespace) -> None:
    checks.integer("--instances", args.instances, 1)
    methods = variants(checks.integer("--iterations", args.iterations, 1))
    channels = [seclm.Scenario(ap_antennas=size // 4).sample(args.instances, snr_db=snr).H for size, snr in SETTINGS]
    references = [seclm.solve(H, backend="torch", starts=8).objective.mean() for H in channels]
    print("Mean secrecy sum, as a share of quasi-newton's from 8 starts; K = 4, M = 2\n")

    def shares(method: Any) -> list[str]:
        means = [seclm.solve(H, method=method).rates.secrecy_sum.mean() for H in channels]
        return [f"{mean / reference:.1%}" for mean, reference in zip(means, references, strict=True)]

    header = ["", *(f"N = {size}, {snr} dB" for size, snr in SETTINGS)]
    print_table(header, ([label, *shares(method)] for label, method in methods.items()))
