"""Find secure beamformers for the channels in a file."""

import argparse
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel_sets.checksums import checksums
from ..errors import InputError
from ..files.opener import Opener
from ..files.reader import ESTIMATE, ChannelReader
from ..files.result_files import result_arrays
from ..files.source import RESULT
from ..files.writer import Arrays, check_destination, write_own
from . import error_flags, file_flags, option_flags
from .console import progress, say
from .describe import describe_files
from .slack_summary import SlackSummary

if TYPE_CHECKING:
    from .request import Request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "seclm solve FILE... [--var NAME] --layout LETTERS --power P --noise N [--out RESULT] [options]"
    meaning = f"{file_flags.FORMATS}, or several, a pattern or a folder; see seclm inspect"
    parser.add_argument("file", metavar="FILE", nargs="+", help=meaning)
    parser.add_argument("--out", metavar="RESULT", type=Path, help="the .npz or .mat file to write")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    file_flags.add_channel_arguments(parser)
    groups = option_flags.add_arguments(parser)
    meaning = "power x the file's mean gain / noise; sets the noise, or the power if the noise is given"
    groups["problem"].add_argument("--snr-db", metavar="DB", type=float, help=meaning)
    meaning = "find the least power that meets --min-rate; only a power that is given here limits it"
    groups["problem"].add_argument("--minimise-power", action="store_true", help=meaning)
    groups["search"].add_argument("--device", default="cpu", help="such as cpu (the default) or cuda")
    groups["search"].add_argument("--precision", choices=("single", "double"), help="that of the file by default")
    error_flags.add_arguments(parser)
    file_flags.add_extra_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.history and not args.out:
        raise InputError("--history needs --out, where it is stored")
    args.file = file_flags.in_order(args.file)
    with ExitStack() as held:
        _run(args, file_flags.opener(held))


def _run(args: argparse.Namespace, open_file: Opener) -> None:
    files = file_flags.open_files(args, open_file)
    from .request import make_request

    request = make_request(args, files, open_file)
    # An empty batch checks every option, and tells the size of the result, before any instance is read.
    empty = result_arrays(request.solve(range(0)))
    if args.artificial_noise is True and args.uncertainty:  # uncertain listeners may take a beam for every antenna
        empty["artificial_noise"] = empty["V"].reshape(0, *[files.direct.shape[-1]] * 2)
    sizes = [request.count * math.prod(values.shape[1:]) * values.itemsize for values in empty.values()]
    if args.out:
        check_destination(args.out, sizes, [*open_file.inputs, *filter(None, [args.init])])
    chunks = request.channels.chunks(sum(sizes))
    # Reading every instance also finds a damaged file before a long solve.
    with progress("reading", request.count, hidden=args.quiet or len(chunks) == 1) as bar:
        snr = request.channels.mean_snr(bar.update)
    if request.open_level:
        request = replace(request, channels=request.channels.at_snr(args.snr_db, request.open_level))
        snr = request.channels.mean_snr()
    for line in describe_files(files):
        say(line)
    if "H" + ESTIMATE in files.readers:
        errors = " and their errors" * bool(args.uncertainty)
        say(f"designing on the file's estimates{errors}, and scoring on its true channels")
    elif args.uncertainty:
        say("designing for the channels' errors; the rates are means over other draws of them")
    path = " on the direct path" if "H_tx" in files.readers else ""
    if request.channels.unlimited and "power" in request.channels.options:
        path += f" at a power of {np.mean(request.channels.options['power']):.4g}"
    level = f", mean SNR {10 * math.log10(snr) if snr else -math.inf:.1f} dB{path}"
    say(request.channels.describe_levels(suffix="" if args.no_direct else level))

    summary = SlackSummary(of_rate=not args.minimise_power, on_estimates="H" + ESTIMATE in files.readers)
    settings = _settings(args, request)
    started = time.perf_counter()
    pieces = _solve_chunks(request, chunks, summary, settings, args.quiet)
    if args.out:
        write_own(args.out, RESULT, pieces, settings)
    else:
        for _ in pieces:
            pass
    seconds = time.perf_counter() - started
    say(f"solved by {settings['method']} on the {settings['backend']} back end in {seconds:.2f} s")
    for line in summary.lines():
        say(line)
    say(f"wrote {args.out}" if args.out else "nothing was saved: add --out RESULT.npz or --out RESULT.mat")


def _solve_chunks(
    request: "Request", chunks: list[range], summary: SlackSummary, settings: dict[str, Any], quiet: bool
) -> Iterator[Arrays]:
    """Solve one chunk after another, adding to `summary`, and to `settings` what ran."""
    backends = set()
    with progress("solving", request.count, hidden=quiet) as bar:
        for chunk in chunks:
            solution = request.solve(chunk, bar.update)
            bar.update(chunk.stop - bar.n)
            backends.add(solution.backend)
            settings.update(method=solution.method, backend=" and ".join(sorted(backends)))
            arrays = result_arrays(solution)
            summary.add(arrays)
            yield arrays


def _settings(args: argparse.Namespace, request: "Request") -> dict[str, Any]:
    init = request.search.get("init")
    return {
        "channels": request.files.settings(),
        **({"init_array": init.settings()} if isinstance(init, ChannelReader) else {}),
        "checksums": checksums(request.channels) if args.out else {},
        "batch_shape": list(request.files.direct.layout.batch_shape) or [1],
        **option_flags.stored_settings(args, request.channels.in_force),
        "minimise_power": args.minimise_power,
        **{key: getattr(args, key) for key in error_flags.KEYS},
        "snr_db": args.snr_db,
        "device": args.device,
    }
