"""Compare the joint BD-RIS method with the paper's alternation, and measure how it scales with the surface."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.errors import InputError
from seclm_torch.ris import RisSolution
from seclm_torch.ris.alternating import BEAMFORMERS

from .markdown import print_table
from .measure import best_time, peak_memory

HOPS = ("H", "H_tx", "H_rx")
PAPER_CYCLES = 5  # those in the paper's plots
SCALING_BATCHES = 4  # times as many instances, which fill the lanes of the fused back end
LONG_RUN: dict[str, Any] = {"starts": 8, "tolerance": 1e-6}
COMPARISON = ("Group size", "Method", "Secrecy sum", "Share", "Iterations", "Time (s)", "Joint needs (s)", "Ratio")
SCALING = ("Elements", "Group size", "Secrecy sum", "Iterations", "Time per instance (ms)", "Peak memory (MB)")
Solve = Callable[..., RisSolution]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--case",
        type=Path,
        help="also compare on this .npz: H, H_tx, H_rx for power = noise = 1, and any best_secrecy_group<n>",
    )
    parser.add_argument("--instances", type=int, default=16, help="generated channels (default: 16)")
    parser.add_argument("--snr-db", type=float, default=15.0, help="of the generated channels (default: 15)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--group-sizes", type=int, nargs="+", default=[1, 4, 32], metavar="N", help="default: 1 4 32")
    parser.add_argument("--methods", nargs="+", choices=BEAMFORMERS, default=BEAMFORMERS, help="to alternate with")
    parser.add_argument(
        "--elements",
        type=int,
        nargs="*",
        default=[32, 256, 1024],
        metavar="R",
        help="surface sizes to measure time and memory at, or none (default: 32 256 1024)",
    )


def run(args: argparse.Namespace) -> None:
    generated = f"generated instances at {args.snr_db:g} dB"
    sets = {generated: _generate(args, 32)}
    if args.case:
        sets["instances of the case file"] = _read_case(args.case)
    print(f"Threads: {torch.get_num_threads()}")
    for name, arrays in sets.items():
        print(f"\n{len(arrays['H'])} {name}, in one batch of {arrays['H'].dtype}\n")
        print_table(COMPARISON, _comparisons(arrays, args.group_sizes, args.methods))
    if args.elements:
        print(f"\nThe joint method on {SCALING_BATCHES * args.instances} {generated}\n")
        print_table(SCALING, _scaling(args))


def _comparisons(arrays: dict[str, Tensor], group_sizes: Sequence[int], methods: Sequence[str]) -> Iterator[list[Any]]:
    settings: dict[str, dict[str, Any]] = {name: {"method": name} for name in methods}
    settings[f"{methods[0]}, {PAPER_CYCLES} cycles"] = {"method": methods[0], "max_iterations": PAPER_CYCLES}
    for size in group_sizes:
        solve = partial(seclm.solve_ris, *(arrays[name] for name in HOPS), group_size=size)
        joint = solve(history=True)
        runs = {"joint": (joint, best_time(solve))} | {name: _timed(solve, **each) for name, each in settings.items()}
        best = arrays.get(f"best_secrecy_group{size}")
        if best is None:
            found = [solve(**LONG_RUN), *(solution for solution, _ in runs.values())]
            best = torch.stack([solution.rates.secrecy_sum for solution in found]).amax(0)
        for name, (solution, seconds) in runs.items():
            mean = solution.rates.secrecy_sum.mean()
            figures = [f"{mean:.2f}", f"{mean / best.mean():.1%}", _mean_iterations(solution), f"{seconds:.2f}"]
            yield [size, name, *figures, *(["", ""] if name == "joint" else _catch_up(solve, joint, mean, seconds))]


def _catch_up(solve: Solve, joint: RisSolution, target: Tensor, seconds: float) -> list[str]:
    """The time of a whole joint solve that is stopped once its mean reaches `target`, and `seconds` over that."""
    assert joint.history is not None
    reached = (joint.history.mean(0) >= target).nonzero()
    if len(reached) == 0:
        return ["never", ""]
    needed = best_time(partial(solve, max_iterations=max(1, int(reached[0]))))
    return [f"{needed:.3f}", f"{seconds / needed:.1f}"]


def _scaling(args: argparse.Namespace) -> Iterator[list[Any]]:
    for elements in args.elements:
        arrays = _generate(args, elements, SCALING_BATCHES)
        for size in sorted({1, 4 if elements % 4 == 0 else 1, elements}):
            solve = partial(seclm.solve_ris, *(arrays[name] for name in HOPS), group_size=size)
            solve()  # it may compile
            memory = peak_memory(solve)
            solution, seconds = _timed(solve)
            figures = [f"{solution.rates.secrecy_sum.mean():.2f}", _mean_iterations(solution)]
            yield [elements, size, *figures, f"{1e3 * seconds / len(solution):.3g}", f"{memory / 1e6:.0f}"]


def _timed(solve: Solve, **options: Any) -> tuple[RisSolution, float]:
    solutions = []
    seconds = best_time(lambda: solutions.append(solve(**options)), repeats=1)
    return solutions[0], seconds


def _mean_iterations(solution: RisSolution) -> str:
    return f"{solution.iterations.double().mean():.0f}"


def _generate(args: argparse.Namespace, elements: int, batches: int = 1) -> dict[str, Tensor]:
    if args.instances < 1:
        raise InputError(f"--instances must be at least 1, but is {args.instances}")
    scenario = seclm.Scenario(surface=True, surface_elements=elements)
    channels = scenario.sample(batches * args.instances, snr_db=args.snr_db, seed=args.seed)
    return {name: getattr(channels, name) for name in HOPS}


def _read_case(path: Path) -> dict[str, Tensor]:
    try:
        with np.load(path) as stored:
            names = [*HOPS, *(name for name in stored if name.startswith("best_secrecy_group"))]
            return {name: torch.from_numpy(stored[name]) for name in names}
    except (KeyError, TypeError, ValueError, EOFError) as error:
        raise InputError(f"{path} must be an .npz file with H, H_tx and H_rx: {error}") from None
