"""Time one drop of the cell-free book's network with all six schemes, and the tuning of a scheme."""

import argparse
import time
from typing import Any

import psutil

import seclm_torch as seclm
from seclm_torch.ergodic.schemes import SCHEMES, scheme_named
from seclm_torch.support import checks

from .markdown import print_table
from .measure import peak_memory, threads

AP_POWER, PRELOG = 0.2, 0.95


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fadings", type=int, default=1000, help="of the drop (default 1000)")
    add("--aps", type=int, default=100, choices=(100, 400), help="of 4 antennas or of 1 (default 100)")
    add("--tune", nargs="*", default=["p-mmse", "lp-mmse"], help="the schemes to tune (default p-mmse lp-mmse)")
    add("--power-control", default="max-min", help="what to tune them for (default max-min)")
    add("--threads", type=int, default=1, help="for torch (default 1)")
    add("--book-seconds", type=float, help="what the book's functionComputeSE_downlink takes a fading on this machine")


def run(args: argparse.Namespace) -> None:
    fadings = checks.integer("--fadings", args.fadings, 1)
    for scheme in args.tune:
        scheme_named(scheme)
    scenario = seclm.Scenario.cell_free_book(aps=args.aps, ap_antennas=400 // args.aps)
    rows: list[list[Any]] = []

    def experiment(schemes: list[str], control: str) -> None:
        drop = scenario.drops(1)[0]
        channels = drop.sample(fadings)
        for scheme in schemes:
            V = seclm.precode(channels, scheme, serving=drop.serving, ap_power=AP_POWER, power_control=control)
            seclm.ergodic_rates(channels, V, prelog=PRELOG)

    def measure(name: str, schemes: list[str], control: str) -> float:
        before, begin = psutil.Process().memory_info().rss, time.perf_counter()
        rise = peak_memory(lambda: experiment(schemes, control))
        seconds = time.perf_counter() - begin
        rows.append([name, f"{seconds:.1f}", f"{(before + rise) / 1e9:.2f}"])
        return seconds

    with threads(checks.integer("--threads", args.threads, 1)):
        whole = measure("All six schemes", list(SCHEMES), "fractional")
        rows[-1].append(
            f"{args.book_seconds * fadings / whole:.0f} times the book's speed" if args.book_seconds else ""
        )
        for scheme in args.tune:
            tuning = measure(f"{scheme}, tuned for {args.power_control}", [scheme], args.power_control)
            rows[-1].append(f"{tuning / whole:.2f} of the time of all six")
    print(f"One drop of {fadings:,} fadings, drawn, precoded and scored\n")
    print_table(["Run", "Seconds", "Peak GB of the process", ""], rows)
