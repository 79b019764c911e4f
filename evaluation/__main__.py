"""`python -m evaluation COMMAND`: each command is a module with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from seclm_torch.cli.console import guarded

COMMANDS = {
    "demo": "solve the paper's scenario, print a table beside the baselines and save a plot",
    "paper": "reproduce the paper's comparisons",
    "bench": "time the solvers at equal quality",
    "book": "reproduce the cell-free book's downlink CDFs, and add their secrecy counterparts",
    "ergodic_speed": "time one drop of the book's network with all its schemes, and tuning",
    "consistency": "check over many shapes, options and SNRs that no answer contradicts another",
    "warmstart": "compare the MMSE, searched and learned starts",
    "surface": "compare the BD-RIS methods",
    "placement": "plot secrecy against a surface's position, for each architecture and for 1 to 3 bits",
    "surface_networks": "measure few-bit phases, and surfaces with estimates, with clusters and in the book's network",
    "threats": "score each design under each threat",
    "spoofing": "plot spoofed users' secrecy against the spoofers' power",
    "cdm": "compare CDM sweeps with the inverse",
    "stabilisers": "measure what each of FP-CCP's stabilisers changes",
    "device": "check a GPU, or an emulated one, against the CPU and print its speed",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(prog="python -m evaluation")
    commands = parser.add_subparsers(dest="command", required=True)

    def run() -> None:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if argv and argv[0] == name:
                module = import_module(f"evaluation.{name}")
                module.add_arguments(command)
        args = parser.parse_args(argv)
        module.run(args)

    return guarded(run)


if __name__ == "__main__":
    sys.exit(main())
