"""The cell-free book's downlink CDFs, and their secrecy counterparts with and without spoofers.

Each part is a sweep, so a run that is stopped resumes.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import seclm_torch as seclm
from seclm_torch import plots
from seclm_torch.support import checks
from seclm_torch.sweeps import SweepResult

from .markdown import print_table

NETWORKS = {"100 x 4": {"aps": 100, "ap_antennas": 4}, "400 x 1": {"aps": 400, "ap_antennas": 1}}
VICTIMS = [0, 1, 2, 3]
THREATS: dict[str, dict[str, Any]] = {
    "no spoofer": {},
    f"{len(VICTIMS)} spoofers": {"spoofed_users": VICTIMS, "spoofer_distance": 20},
}
_BOOK = {"ap_power": 0.2, "prelog": 1 - 10 / 200, "serving": "dcc"}
_PANELS = {  # of the book's Figures 6.3 and 6.5; the first scheme is shown with all APs serving too
    "centralised": ("c-mmse", "p-mmse", "p-rzf"),
    "local": ("l-mmse", "lp-mmse", "mr"),
}
_TUNED = ("p-mmse", "lp-mmse")
_LINES = {"fractional": ":", "proportional": "-", "max-min": "--"}
Curves = dict[str, tuple[dict[str, Any], dict[str, Any]]]  # by label: a variant's keys, and its look


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, help="for the sweeps and the figures (default out/book, or out/book-quick)")
    add("--quick", action="store_true", help="one drop, few fadings, and no tuning for max-min")
    add("--drops", type=int, default=20, help="of each network, for the book's CDFs (default 20)")
    add("--secrecy-drops", type=int, default=6, help="the same for the secrecy CDFs (default 6)")
    add("--fadings", type=int, default=250, help="that score each drop (default 250)")
    add("--solve", action="store_true", help="add the robust design of solve, made anew in each fading")
    add("--scheduler", help="run on the workers of this Dask scheduler")


def run(args: argparse.Namespace) -> None:
    out = args.out or Path("out/book-quick" if args.quick else "out/book")
    drops, secrecy_drops = (1, 1) if args.quick else (args.drops, args.secrecy_drops)
    fadings = min(20 if args.quick else args.fadings, checks.integer("--fadings", args.fadings, 1))

    def swept(name: str, curves: Curves, threats: dict[str, Any], count: int) -> SweepResult:
        variants = {
            f"{network}, {threat}, {label}": keys | {"scenario": {"preset": "cell-free-book", **size, **attack}}
            for network, size in NETWORKS.items()
            for threat, attack in threats.items()
            for label, (keys, _) in curves.items()
        }
        config = _BOOK | {"instances": count, "fadings": fadings, "variants": variants}
        return seclm.sweep(config, out / name, scheduler=args.scheduler, progress=True)

    fitting = {"design_fadings": max(fadings, 64)}
    book = {title: _book_curves(schemes, fitting) for title, schemes in _PANELS.items()}
    _report_rates({title: (each, swept(title, each, {"no spoofer": {}}, drops)) for title, each in book.items()}, out)
    controls = [control for control in _LINES if control != "max-min" or not args.quick]
    designs = {"tuned": _tuned_curves(controls, {"design_fadings": max(2 * fadings, 64)})}
    designs |= {"solved": _solved_curves()} if args.solve else {}
    _report_secrecy([(each, swept(name, each, THREATS, secrecy_drops)) for name, each in designs.items()], out)


def _book_curves(schemes: tuple[str, ...], keys: dict[str, Any]) -> Curves:
    curves: Curves = {plots.style(each)["label"]: (keys | {"method": each}, plots.style(each)) for each in schemes}
    everywhere = plots.style(schemes[0]) | {"linestyle": "-", "color": "0.25"}
    return {f"{everywhere['label']}, all APs": (keys | {"method": schemes[0], "serving": "none"}, everywhere)} | curves


def _tuned_curves(controls: list[str], keys: dict[str, Any]) -> Curves:
    curves: Curves = {}
    for scheme in _TUNED:
        for control in controls:
            look = plots.style(scheme) | {"linestyle": _LINES[control], "marker": None}
            label = f"{look['label']}, {'the book' if control == 'fractional' else f'tuned for {control}'}"
            curves[label] = (keys | {"method": scheme, "power_control": control}, look)
    return curves


def _solved_curves() -> Curves:
    look = plots.style("quasi-newton") | {"linestyle": "-.", "marker": None}
    return {"solve, in each fading": ({"method": "quasi-newton", "uncertainty": True}, look)}


def _report_rates(panels: dict[str, tuple[Curves, SweepResult]], out: Path) -> None:
    canvas, axes = plots.figure(len(NETWORKS), len(panels), sharex=True)
    rows = []
    for row, network in enumerate(NETWORKS):
        for column, (title, (curves, result)) in enumerate(panels.items()):
            panel = axes[row * len(panels) + column]
            for place, (label, (_, look)) in enumerate(curves.items()):
                rates = result.instances(variant=f"{network}, no spoofer, {label}")["intended_rate"]
                plots.cdf(panel, np.percentile(rates, range(101)), place, **look | {"label": label})
                rows.append([network, label, *_cells(rates.mean(), np.percentile(rates, 5))])
            panel.set(title=f"{network}, {title}", xlabel="Rate per user (bit/s/Hz)", xlim=(0, 12))
    print_table(["Network", "Scheme", "Mean rate", "95%-likely rate"], rows)
    plots.legend(canvas)
    print(f"figure: {plots.save(canvas, out / 'book-rates')}\n")


def _report_secrecy(parts: list[tuple[Curves, SweepResult]], out: Path) -> None:
    canvas, axes = plots.figure(len(NETWORKS), len(THREATS), sharex=True)
    titles, rows = [f"{network}, {threat}" for network in NETWORKS for threat in THREATS], []
    for panel, title in zip(axes, titles, strict=True):
        for curves, result in parts:
            for label, (_, look) in curves.items():
                rates = result.instances(variant=f"{title}, {label}")["secrecy_rate"]
                plots.cdf(panel, np.percentile(rates, range(101)), 0, **look | {"label": label})
                figures = (rates.mean(), np.percentile(rates, 5), rates.min(1).mean(), rates[:, VICTIMS].mean())
                rows.append([title, label, *_cells(*figures)])
        panel.set(title=title, xlabel="Secrecy rate per user (bit/s/Hz)", xlim=(0, 12))
    print_table(["Network", "Design", "Mean secrecy", "95%-likely", "Weakest user", f"Users {VICTIMS}"], rows)
    plots.legend(canvas, columns=2)
    print(f"figure: {plots.save(canvas, out / 'book-secrecy')}")


def _cells(*figures: float) -> list[str]:
    return [f"{each:.2f}" for each in figures]
