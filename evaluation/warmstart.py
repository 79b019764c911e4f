"""Compare the MMSE, searched and learned starts by the iterations and the time that they take to reach 99%."""

import argparse
import json
import shlex
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch import plots
from seclm_torch.cli.console import say
from seclm_torch.cli.file_flags import add_channel_arguments
from seclm_torch.errors import InputError, UnitsWarning, import_extra
from seclm_torch.solvers.methods import resolve
from seclm_torch.support.checks import integer
from seclm_torch.sweeps.tables import as_table, write_csv

from .markdown import print_table
from .measure import best_time, threads

TARGET = 0.99
CAPS = {"fp-ccp": 100, "fp-ccp-cdm": 100, "quasi-newton": 100, "sdp": 10}  # iterations
SETTINGS = ((8, 15), (4, 15), (8, 30))  # N and the SNR in dB, at K = 4 and M = 2; the SDP runs on the first only
_BEST_OF = 9  # starts of the run that looks for the best value


@dataclass(frozen=True)
class Run:
    """One method from one start."""

    setting: str
    method: Any
    start: str
    shares: Tensor  # [T + 1] the mean objective over the mean best value
    needed: Tensor  # [B] each instance's iterations to the target; infinite if it never gets there
    seconds: float | None  # per instance, until the mean reaches the target

    def row(self) -> dict[str, str]:
        return {
            "setting": self.setting,
            "method": self.method,
            "start": self.start,
            "share at start": f"{self.shares[0]:.1%}",
            "median iterations": f"{self.needed.clamp(max=CAPS[self.method]).quantile(0.5):g}",
            "never there": f"{self.needed.isinf().double().mean():.0%}",
            "iterations for the mean": "never" if self.seconds is None else f"{first_reaching(self.shares, TARGET):g}",
            "ms per instance": "" if self.seconds is None else f"{1e3 * self.seconds:.3f}",
        }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="FOLDER", type=Path, default=Path("out/warmstart"), help="for the table and the plots")
    add("--count", metavar="B", type=int, default=128, help="instances of each setting (128)")
    add("--sdp-count", metavar="B", type=int, default=2, help="of which the SDP solves these; 0 skips it (2)")
    add("--methods", nargs="+", choices=list(CAPS), default=list(CAPS), help="(all)")
    add("--seed", type=int, default=0, help="of the channels (0)")
    add("--checkpoint", metavar="FILE", type=Path, help="a network of your own in place of the shipped one")
    add("--shares", metavar="FOLDER", type=Path, help="only score the starts, on cases/ and files/ in this folder")


def run(args: argparse.Namespace) -> None:
    inits = {"MMSE": "mmse", "searched": searched, "learned": seclm.LearnedStart(args.checkpoint)}
    if args.shares is not None:
        _report(reference_shares(args.shares, inits), args.out / "shares.csv")
        return
    counts = dict.fromkeys(args.methods, integer("--count", args.count, 1))
    if counts.pop("sdp", None) and integer("--sdp-count", args.sdp_count, 0):
        import_extra("cvxpy", "sdp")
        counts["sdp"] = min(args.sdp_count, args.count)
    if not counts:
        raise InputError("--methods sdp with --sdp-count 0 leaves nothing to run")
    import_extra("matplotlib", "plot")
    args.out.mkdir(parents=True, exist_ok=True)
    runs: list[Run] = []
    for transmit, snr_db in SETTINGS:
        H = seclm.Scenario(ap_antennas=transmit // 4).sample(args.count, snr_db=snr_db, seed=args.seed).H
        with threads(1):
            found = compare(f"N={transmit}, {snr_db} dB", H, counts, inits)
        if found:
            _draw(found, args.out / f"n{transmit}_snr{snr_db}")
        runs += found
        counts.pop("sdp", None)
    _report([each.row() for each in runs], args.out / "warmstart.csv")


def searched(H: Tensor) -> Tensor:
    """The best start that we can make without learning: the default method's search, and one step from it."""
    return seclm.solve(H, max_iterations=1).beamformers


def compare(setting: str, H: Tensor, counts: dict[str, int], inits: dict[str, Any]) -> list[Run]:
    """Run each method on its first `counts[method]` instances from each start, against the best that any run finds."""
    histories = {}
    best = seclm.solve(H, starts=_BEST_OF).objective.clone()
    for method, count in counts.items():
        say(f"{setting}: {method} on {count} instances")
        for start, init in inits.items():
            solution = seclm.solve(
                H[:count], method=resolve(method), init=init, max_iterations=CAPS[method], history=True
            )
            assert solution.history is not None
            histories[method, start] = solution.history
            best[:count] = torch.maximum(best[:count], solution.history.amax(1))
    runs = []
    for (method, start), history in histories.items():
        count = counts[method]
        shares = history.mean(0) / best[:count].mean()
        seconds = _time(H[:count], method, inits[start], first_reaching(shares, TARGET))
        runs.append(Run(setting, method, start, shares, first_reaching(history, TARGET * best[:count, None]), seconds))
    return runs


def first_reaching(history: Tensor, target: Tensor | float) -> Tensor:
    """[...]: the first iteration at which `history` [..., T + 1] is at `target`, or infinity."""
    reached = history >= target
    return torch.where(reached.any(-1), reached.byte().argmax(-1), torch.inf)


def _time(H: Tensor, method: Any, init: Any, iterations: Tensor) -> float | None:
    """Seconds per instance of a whole call that stops after `iterations`, the making of the start included."""
    if iterations.isinf():
        return None
    backend: Any = "fused" if method == "quasi-newton" else "torch"
    call = partial(seclm.solve, H, method=method, init=init, backend=backend, max_iterations=int(iterations))
    return best_time(call, 1 if method == "sdp" and iterations > 0 else 3) / len(H)


def reference_shares(folder: Path, inits: dict[str, Any]) -> list[dict[str, str]]:
    """Each start's share of the best known values, with no iterations."""
    try:
        sets = {**_frozen_cases(folder / "cases"), **published_files(folder / "files")}
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"can't read the reference values in {folder}: {error!r}") from None
    if not sets:
        raise InputError(f"{folder} holds neither cases/k*.npz nor files/expected.json")
    rows = []
    for name, (H, best) in sets.items():
        with warnings.catch_warnings(action="ignore", category=UnitsWarning):
            values = {start: seclm.solve(H, init=init, max_iterations=0).objective for start, init in inits.items()}
        rows.append({"channels": name} | {start: f"{value.mean() / best:.2%}" for start, value in values.items()})
    return rows


def _frozen_cases(folder: Path) -> dict[str, tuple[Tensor, float]]:
    sets = {}
    for path in sorted(folder.glob("k*.npz")):
        with np.load(path) as arrays:
            sets[path.stem] = torch.from_numpy(arrays["H"]), float(arrays["best_secrecy"].mean())
    return sets


def published_files(folder: Path) -> dict[str, tuple[Tensor, float]]:
    """The files that expected.json lists: channels scaled to power = noise = 1, and the mean best value."""
    if not (folder / "expected.json").exists():
        return {}
    parser = argparse.ArgumentParser(prog="expected.json")
    add_channel_arguments(parser)
    for flag in ("--power", "--noise"):
        parser.add_argument(flag, type=float, default=1.0)
    sets = {}
    for entry in json.loads((folder / "expected.json").read_text()):
        given = parser.parse_args(shlex.split(entry["options"]))
        H = seclm.read_channels(folder / entry["file"], given.var, given.layout, conjugate=given.conjugate)
        sets[entry["file"]] = H * (given.power / given.noise) ** 0.5, entry["mean_best_secrecy"]
    return sets


def _draw(runs: list[Run], stem: Path) -> None:
    methods = list(dict.fromkeys(each.method for each in runs))
    canvas, panels = plots.figure(1, len(methods), panel=(3.2, 3.2), sharey=True)
    looks = {"MMSE": plots.style("mmse"), "searched": plots.style("Searched"), "learned": plots.style("learned")}
    looks["learned"]["label"] = "Learned"
    for each in runs:
        axes = panels[methods.index(each.method)]
        gap = (100 * (1 - each.shares)).clamp(min=0.01).tolist()
        plots.curve(axes, range(len(gap)), gap, **looks[each.start], markevery=0.12 if len(gap) > 1 else None)
    for method, axes in zip(methods, panels, strict=True):
        axes.axhline(100 * (1 - TARGET), color="0.3", linewidth=0.7)
        axes.set(title=f"{plots.style(method)['label']}, {runs[0].setting}", xlabel="Iteration", yscale="log")
    panels[0].set_ylabel("Mean gap to the best value (%)")
    plots.legend(canvas)
    plots.save(canvas, stem)


def _report(rows: list[dict[str, str]], path: Path) -> None:
    """Print a Markdown table, and write the same as CSV."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_csv(path, [as_table(rows)])
    print_table(list(rows[0]), (row.values() for row in rows))
    say(f"wrote {path}")
