"""Solve the paper's scenario, print a table beside the baselines and save a plot."""

import argparse
import time
from pathlib import Path

import torch

import seclm_torch as seclm
from seclm_torch import plots
from seclm_torch.model.options import MethodName
from seclm_torch.support import checks
from seclm_torch.support.progress import progress_bar

from .markdown import print_table

SNRS_DB = (0, 5, 10, 15, 20, 25, 30)
METHODS: tuple[MethodName, ...] = ("quasi-newton", "zf", "rzf", "mmse", "mrt")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("out/demo"), help="the folder for the plot (default out/demo)")
    parser.add_argument("--instances", type=int, default=2048, help="drops per SNR (default 2048)")


def run(args: argparse.Namespace) -> None:
    count = checks.integer("--instances", args.instances, 2)
    canvas, (axes,) = plots.figure()
    args.out.mkdir(parents=True, exist_ok=True)
    print(f"{count} drops per SNR: 4 users with 2 antennas, 4 APs with 2 antennas", flush=True)
    H = torch.stack([seclm.Scenario().sample(count, snr_db=snr, seed=0).H for snr in SNRS_DB])
    begin = time.perf_counter()
    with progress_bar(True, len(METHODS) * len(SNRS_DB) * count) as advance:
        solutions = [seclm.solve(H, method=method, progress=advance) for method in METHODS]
    print(f"\nsolved in {time.perf_counter() - begin:.1f} s on the {solutions[0].backend} back end\n")

    print("Mean secrecy sum in bit/s/Hz\n")
    columns = [solution.rates.secrecy.sum(-1).mean(1) for solution in solutions]
    rows = [[snr, *(f"{column[i]:.2f}" for column in columns)] for i, snr in enumerate(SNRS_DB)]
    print_table(["SNR (dB)", *METHODS], rows)
    for solution in solutions:
        sums = solution.rates.secrecy.sum(-1)
        error = 1.96 * sums.std(1) / count**0.5
        plots.curve(axes, SNRS_DB, sums.mean(1).tolist(), error.tolist(), **plots.style(solution.method))
    axes.set(xlabel="SNR (dB)", ylabel="Secrecy sum rate (bit/s/Hz)")
    plots.legend(canvas)
    print(f"plot: {plots.save(canvas, args.out / 'demo')}")
