"""Score precoders over many fadings of each drop, and draw the CDFs of the users' ergodic rates."""

import argparse
from pathlib import Path

from ..errors import InputError
from .sweep import add_running_arguments, run_config, typed_value

_SCHEMES = ["mr", "l-mmse", "lp-mmse", "c-mmse", "p-mmse", "p-rzf"]
_BOOK_AP_POWER = 0.2  # W
_OTHER_POWERS = {"ap_power_dbm", "power", "power_dbm", "snr_db"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "seclm ergodic [WORKSPACE] --out FOLDER [--method NAME ...] [--power-control NAME ...] [options]"
    add = parser.add_argument
    add(
        "workspace",
        metavar="WORKSPACE",
        nargs="?",
        help="a file with R or gainOverNoisedB, and perhaps D and pilotIndex; by default the cell-free book's scenario",
    )
    add("--out", metavar="FOLDER", type=Path, required=True, help="for the results; the same command resumes there")
    add("--drops", metavar="COUNT", type=int, help="10 by default, or all of the file's")
    add("--fadings", metavar="COUNT", type=int, default=1000, help="of each drop (1000)")
    add("--method", metavar="NAME", nargs="+", default=_SCHEMES, help=f"of {', '.join(_SCHEMES)} (all), or of solve")
    add(
        "--power-control",
        metavar="NAME",
        nargs="+",
        default=["fractional"],
        help="the book's fractional (the default), or tuned for secrecy: sum, proportional, max-min",
    )
    add(
        "--serving",
        default="dcc",
        type=typed_value,
        help="dcc (the default), a count of strongest APs, or none for all",
    )
    add("--ap-power", metavar="P", type=float, help="each AP's limit, in the unit of the noise; 0.2 W in a scenario")
    add("--bound", default="hardening", help="hardening (the default) or instantaneous")
    add("--prelog", metavar="SHARE", type=float, default=1.0, help="the share of the time that carries data (1)")
    add(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="any other key of a sweep, such as scenario.aps=400, drops.pilots=10 or adversary=colluding; may repeat",
    )
    add_running_arguments(parser)


def run(args: argparse.Namespace) -> None:
    config = {name: getattr(args, name) for name in ("fadings", "serving", "ap_power", "bound", "prelog")}
    config["instances"] = args.drops
    grid = {"method": args.method, "power_control": args.power_control}
    config |= {"scenario.preset": "cell-free-book"} if args.workspace is None else {"drops.path": args.workspace}
    for setting in args.set:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as scenario.aps=400, not {setting!r}")
        if key in ("method", "power_control", "grid"):
            raise InputError(f"--set can't take {key}: use --method, --power-control or --set grid.KEY=[VALUES]")
        if key.startswith("grid."):
            grid[key.removeprefix("grid.")] = typed_value(text)
        else:
            config[key] = typed_value(text)
    if args.workspace is None and config["ap_power"] is None and not (config | grid).keys() & _OTHER_POWERS:
        config["ap_power"] = _BOOK_AP_POWER
    fixed = {key: value for key, value in config.items() if value is not None and key not in grid}
    run_config(fixed | {"grid": grid}, args.out, args)
