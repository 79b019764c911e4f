"""Run, or resume, a grid of scenarios or files, SNRs, methods and starts."""

import argparse
import math
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import MissingExtraError
from .console import say

if TYPE_CHECKING:
    from ..sweeps import SweepResult

_TABLE_ROWS = 1_000_000  # past this, results.csv takes longer to write than to compute
_SHOWN_POINTS = 60
_SHOWN_MEANS = {
    "clipped_secrecy_sum": "secrecy sum",
    "clipped_secrecy_sum_ci": "+-95%",
    "least_secrecy_rate": "least user",
    "objective": "objective",
    "outage_probability": "outage",
    "sum_rate": "sum rate",
    "unserved_users": "unserved users",
    "likely_intended_rate": "95%-likely rate",
    "likely_secrecy_rate": "95%-likely secrecy",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", metavar="CONFIG.toml", type=Path, help="the sweep; the manual's sweep reference lists its keys")
    add("--out", metavar="FOLDER", type=Path, help="for the results; CONFIG-results beside the config by default")
    add_running_arguments(parser)


def add_running_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler, not in this process")
    add("--device", default="cpu", help="where each chunk is solved, such as cpu (the default) or cuda")
    add("--table", action="store_true", help=f"write results.csv even if it has over {_TABLE_ROWS:,} rows")
    add("--quiet", action="store_true", help="show no progress bar")


def run(args: argparse.Namespace) -> None:
    run_config(args.config, args.out or args.config.parent / f"{args.config.stem}-results", args)


def run_config(config: Path | dict[str, Any], out: Path, args: argparse.Namespace) -> None:
    """`args` holds the flags of `add_running_arguments`."""
    from ..sweeps.runner import planned_sweep, run_sweep

    try:
        with planned_sweep(config, args.device) as work:
            for line in list(dict.fromkeys(point.describe_levels() for point in work))[:_SHOWN_POINTS]:
                say(line)
            result = run_sweep(work, out, args.scheduler, not args.quiet)
    except KeyboardInterrupt:
        say("finished chunks are saved; the same command resumes the sweep", sys.stderr)
        raise
    for line in _summary_lines(result):
        say(line)
    written = ["summary.csv", "timing.csv"]
    if table := result.write_table(None if args.table else _TABLE_ROWS):
        written.append(table.name)
    else:
        say(f"note: results.csv would have over {_TABLE_ROWS:,} rows; run again with --table to write it", sys.stderr)
    try:
        written += [path.name for path in result.plot()]
    except MissingExtraError as error:
        say(f"note: no figures were drawn: {error}", sys.stderr)
    say(f"wrote {', '.join(written)} in {out}")


def typed_value(text: str) -> Any:
    """As in a sweep's TOML file, but text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _summary_lines(result: "SweepResult") -> Iterator[str]:
    from ..sweeps.tables import printable

    summary, points = result.summary(), result.points
    columns = [[key, *(printable(point[key]) for point in points[:_SHOWN_POINTS])] for key in points[0]]
    shown = {head: summary[key][:_SHOWN_POINTS] for key, head in _SHOWN_MEANS.items() if key in summary}
    if all(map(math.isnan, shown["objective"])):  # as over fadings, where no one solve has it
        del shown["objective"]
    columns += [
        [head, *(f"{x:.3g}" if 0 < abs(x) < 1e-3 else f"{x:.3f}" for x in means)] for head, means in shown.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    yield "means per instance; rates in bit/s/Hz, each user's secrecy rate clipped at 0"
    for row in zip(*columns, strict=True):
        yield "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
    if len(points) > _SHOWN_POINTS:
        yield f"and {len(points) - _SHOWN_POINTS:,} more points in summary.csv"
    endings = {
        "invalid_input": "held NaN or Inf and are left out of the means",
        "solver_failed": "ended on a failed step, at the best point before it",
        "infeasible": "missed a constraint, and count in the means with their nearest point",
        "max_iterations": "stopped at the iteration limit",
    }
    for status, meaning in endings.items():
        if count := summary[f"status_{status}"].sum():
            yield f"{count:,} of {summary['solved'].sum():,} instances {meaning}"
