"""Reproduce the paper's comparisons."""

import argparse
import sys
from pathlib import Path

import seclm_torch as seclm
from seclm_torch.errors import import_extra

from ..measure import threads
from . import configs, cost, rates, surface

# part: (its sweep, what draws it)
PARTS = {
    "snr": (configs.snr, rates.against_snr),
    "collinear": (configs.collinear, rates.collinear),
    "tradeoff": (configs.tradeoff, rates.tradeoff),
    "surface": (configs.surface, surface.traces),
    "cost": (configs.cost, cost.figures),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="for the figures; run again with the same to resume")
    add("--quick", action="store_true", help="fewer channels and points")
    add("--only", metavar="PART", nargs="+", choices=PARTS, default=list(PARTS), help=f"of {', '.join(PARTS)}")


def run(args: argparse.Namespace) -> None:
    import_extra("matplotlib", "plot")  # now, rather than after the first sweep
    for part in args.only:
        config, draw = PARTS[part]
        print(f"{part}:", file=sys.stderr)
        folder = args.out / ("sweeps-quick" if args.quick else "sweeps") / part
        # The matrices are too small for more threads to help, and on one, CPU time is the time that a solve takes.
        with threads(1):
            if part == "cost":
                cost.compile_kernels(config(args.quick))
            result = seclm.sweep(config(args.quick), folder, progress=True)
        for path in draw(result, args.out):
            print(f"wrote {path}, with its PDF and CSV")
