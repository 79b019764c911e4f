"""Find secure beamformers for the channels in a file."""

import argparse
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.results import result_arrays
from ..files.source import CHANNELS, RESULT
from ..files.writer import Arrays, check_destination, write_own
from ..solvers import METHODS
from . import levels, sources
from .console import progress, say
from .job import PASSED_ON, Job, make_job
from .summary import Summary, describe_input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "seclm solve FILE [--var NAME] --layout LETTERS --power P --noise N [--out RESULT] [options]"
    parser.add_argument("file", metavar="FILE", help=".mat, .npy, .npz, .pt, .h5, .csv or .txt; see seclm inspect")
    parser.add_argument("--out", metavar="RESULT", type=Path, help="the .npz or .mat file to write")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    sources.add_channel_arguments(parser)
    levels.add_arguments(parser)
    add = parser.add_argument_group("solving").add_argument
    add("--method", help=f"{', '.join(METHODS)}; the default is the first, or with a surface joint")
    add("--init", help="mmse, learned, a checkpoint (.safetensors) or an earlier result (.npz, .mat)")
    add("--streams", metavar="D", type=int, help="streams per user; M by default")
    add("--leakage-weight", metavar="W", type=float, help="1 (the default) for secrecy, 0 for the sum rate")
    add("--starts", metavar="COUNT", type=int, help="run this many starts and keep the best")
    add("--tolerance", metavar="T", type=float, help="the method's stopping tolerance")
    add("--max-iterations", metavar="COUNT", type=int, help="0 returns the start")
    add("--group-size", metavar="COUNT", type=int, help="connected elements per group of the surface; 1 by default")
    add("--history", action="store_true", help="store the objective at each iteration")
    add("--backend", choices=("auto", "torch", "fused"), default="auto", help="auto by default")
    add("--device", default="cpu", help="such as cpu (the default) or cuda")
    add("--precision", choices=("single", "double"), help="that of the file by default")
    sources.add_extra_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.history and not args.out:
        raise InputError("--history needs --out, where it is stored")
    job = make_job(args)
    # An empty batch checks every option, and tells the size of the result, before any instance is read.
    empty = result_arrays(job.solve(range(0)))
    sizes = [job.count * math.prod(values.shape[1:]) * values.itemsize for values in empty.values()]
    if args.out:
        check_destination(args.out, sizes, job.inputs)
    chunks = job.chunks(sum(sizes))
    snr_db = _mean_snr_db(job, chunks, args.quiet)
    if args.snr_db is not None:
        rise = args.snr_db - _nominal_snr_db(job, snr_db)
        job, snr_db = replace(job, levels=job.levels.raised(rise)), snr_db + rise
    for line in describe_input(job.sources, job.levels, snr_db):
        say(line)

    started, summary, settings = time.perf_counter(), Summary(), _settings(args, job)
    pieces = _solve_chunks(job, chunks, summary, settings, args.quiet)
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


def _mean_snr_db(job: Job, chunks: list[range], quiet: bool) -> float:
    """Over the instances that hold no NaN or Inf. Reading them all also finds a damaged file before a long solve."""
    total, finite = 0.0, 0
    with progress("reading", job.count, hidden=quiet or len(chunks) == 1) as bar:
        for chunk in chunks:
            snr = job.levels.snr(job.sources.direct[chunk.start : chunk.stop].numpy(), chunk)
            snr = snr[np.isfinite(snr)]
            total, finite = total + snr.sum(), finite + len(snr)
            bar.update(len(chunk))
    return 10 * math.log10(total / finite) if total else -math.inf


def _nominal_snr_db(job: Job, measured: float) -> float:
    """The SNR that --snr-db replaces. A file generated at an SNR knows its mean gain exactly, without the fading."""
    source = job.sources.direct.source
    if source.kind == CHANNELS and "snr_db" in source.names:
        unit = job.levels.snr(np.ones((1, 1, 1, 1)), range(job.count)).mean()
        return source.values("snr_db").item() + 10 * math.log10(unit)
    if not math.isfinite(measured):
        raise InputError("--snr-db needs a gain to refer to, but the channels are all zero or invalid")
    return measured


def _solve_chunks(
    job: Job, chunks: list[range], summary: Summary, settings: dict[str, Any], quiet: bool
) -> Iterator[Arrays]:
    """Solve one chunk after another, adding to `summary`, and to `settings` what ran."""
    backends = set()
    with progress("solving", job.count, hidden=quiet) as bar:
        for chunk in chunks:
            solution = job.solve(chunk, bar.update)
            bar.update(chunk.stop - bar.n)
            backends.add(solution.backend)
            settings.update(method=solution.method, backend=" and ".join(sorted(backends)))
            arrays = result_arrays(solution)
            summary.add(arrays)
            yield arrays


def _settings(args: argparse.Namespace, job: Job) -> dict[str, Any]:
    return {
        "channels": job.sources.settings(),
        "batch_shape": list(job.sources.direct.layout.batch_shape) or [1],
        **job.levels.settings(),
        **{name: getattr(args, name) for name in (*PASSED_ON, "init", "snr_db", "device")},
    }
