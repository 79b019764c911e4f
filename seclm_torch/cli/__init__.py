"""The `seclm` command. Each subcommand is a module with a one-line docstring, `add_arguments` and `run`."""

import argparse
import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from ..errors import InputError
from ..version import __version__
from .console import guarded

_COMMANDS = ("solve", "score", "inspect", "generate", "sweep", "ergodic", "export")


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, which a new flag could break, and reports an error in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Before Python 3.14, argparse takes -9.6e1 or -96,-90 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code: 0, 1 for a failure of the system, 2 for bad input, 130 for Ctrl-C."""
    return guarded(lambda: _run(argv))


def _run(argv: Sequence[str] | None) -> None:
    parser = _Parser(prog="seclm", description="Secure downlink beamformers for cell-free massive MIMO.")
    parser.add_argument("--version", action="version", version=f"seclm-torch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    modules = {name: import_module(f"{__name__}.{name}") for name in _COMMANDS}
    for name, module in modules.items():
        module.add_arguments(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    try:
        args, unknown = parser.parse_known_args(argv)
    except SystemExit:  # the help or the version has been printed
        return
    if unknown:
        commands.choices[args.command].error(f"unrecognised arguments: {' '.join(unknown)}")
    modules[args.command].run(args)
