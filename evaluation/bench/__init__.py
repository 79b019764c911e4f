"""The speed benchmark: every time is taken at a stated share of the best known value, beside its baseline."""

import argparse
from pathlib import Path

import torch

from seclm_torch.errors import InputError, import_extra
from seclm_torch.support import checks

from .. import measure
from . import report
from .outside import load_solver
from .session import Session
from .studies import STUDIES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("out/bench"), help="where the tables and the plot go (default out/bench)")
    add("--only", nargs="+", choices=STUDIES, default=list(STUDIES), metavar="STUDY", help=f"of {', '.join(STUDIES)}")
    add("--quick", action="store_true", help="small batches, to try the command; the figures mean little")
    add("--threads", type=int, default=torch.get_num_threads(), help="for every solver (default: torch's)")
    add(
        "--solver",
        action="append",
        default=[],
        metavar="MODULE:FUNCTION",
        help="an outside solver from H [B, K, M, N] to V [B, K, N, d] at power = noise = 1; may be repeated",
    )
    add("--solver-batch", type=int, default=1024, help="instances given to outside solvers (default 1024)")
    add("--before", type=Path, metavar="FOLDER", help="a checkout of an earlier release, to time beside this one")


def run(args: argparse.Namespace) -> None:
    import_extra("matplotlib", "plot")
    measure.use_one_heap()
    outside = {name: load_solver(name) for name in args.solver}
    threads, batch = (
        checks.integer("--threads", args.threads, 1),
        checks.integer("--solver-batch", args.solver_batch, 1),
    )
    if args.before and not (args.before / "seclm_torch" / "__init__.py").is_file():
        raise InputError(f"--before {args.before} holds no seclm_torch package")
    args.out.mkdir(parents=True, exist_ok=True)
    session = Session(threads, args.quick, outside, batch, args.before and args.before.resolve())
    for name in args.only:
        session.study = name
        STUDIES[name](session)
    report.publish(session, args.out)
