"""Score each design under each threat."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import seclm_torch as seclm
from seclm_torch import plots
from seclm_torch.support import checks
from seclm_torch.support.progress import progress_bar

from .markdown import print_table

SNR_DB = 15
ADVERSARIES = ("single", "cancelling", "colluding")
Study = tuple[dict[str, dict[str, Any]], dict[str, dict[str, Any]]]  # the keywords of each design, and of each threat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("out/threats"), help="for the figure (default out/threats)")
    parser.add_argument("--instances", type=int, default=64, help="drops (default 64)")


def run(args: argparse.Namespace) -> None:
    count = checks.integer("--instances", args.instances, 1)
    canvas, panels = plots.figure(1, 2, panel=(5.6, 4.6))
    args.out.mkdir(parents=True, exist_ok=True)
    scenario = seclm.Scenario(eavesdroppers=2, eavesdropper_antennas=2, hide_eavesdroppers="channels")
    channels = scenario.sample(count, snr_db=SNR_DB)
    studies = {"Users listen (the paper's scenario)": _users(), "Two outsiders listen too": _outsiders(channels)}
    with progress_bar(True, count * sum(len(designs) for designs, _ in studies.values())) as advance:
        # Compiling a fused kernel for every threat would take longer than these few solves.
        tables = [_cross(channels, *study, backend="torch", progress=advance) for study in studies.values()]
    print(f"\nMean secrecy sum in bit/s/Hz over {count} drops at {SNR_DB} dB\n")
    for panel, (title, (designs, threats)), table in zip(panels, studies.items(), tables, strict=True):
        print(f"{title}\n")
        rows = [[name, *(f"{mean:.2f}" for mean in row)] for name, row in zip(designs, table, strict=True)]
        print_table(["Design", *threats], rows)
        _draw(panel, table, list(designs), list(threats), max(each.max() for each in tables))
        panel.set_title(title, fontsize="medium")
    canvas.suptitle(f"Mean secrecy sum rate (bit/s/Hz) at {SNR_DB} dB")
    print(f"figure: {plots.save(canvas, args.out / 'threats')}")


def _users() -> Study:
    threats: dict[str, dict[str, Any]] = {name.capitalize(): {"adversary": name} for name in ADVERSARIES}
    designs: dict[str, dict[str, Any]] = {
        "MMSE": {"method": "mmse"},
        "Zero forcing": {"method": "zf"},
        "The paper's (FP-CCP)": {"method": "fp-ccp"},
        "For trusted users": {"trusted_users": True},
        **{f"For {name}": {"adversary": name} for name in ADVERSARIES},
    }
    return designs, {"Trusted users": {"trusted_users": True}, **threats}


def _outsiders(channels: seclm.Channels) -> Study:
    known = {"eavesdroppers": channels.eavesdroppers}
    errors = seclm.Uncertainty(eavesdropper_variance=channels.eavesdropper_variance, design_draws=32, draws=1)
    hidden = {"uncertainty": errors, "starts": 1}  # with the search, these two designs would take minutes
    designs: dict[str, dict[str, Any]] = {
        "Blind to them": {},
        "Hidden, for single": hidden,
        "Hidden, for colluding, with noise": hidden | {"adversary": "colluding", "artificial_noise": True},
        **{f"Known, for {name}": known | {"adversary": name} for name in ADVERSARIES},
        "Known, for colluding, with noise": known | {"adversary": "colluding", "artificial_noise": True},
    }
    threats = {name.capitalize(): known | {"adversary": name} for name in ADVERSARIES}
    return designs, {"Trusted users": known | {"trusted_users": True}, **threats}


def _cross(channels: seclm.Channels, designs: dict[str, Any], threats: dict[str, Any], **shared: Any) -> np.ndarray:
    """[designs, threats], on the true channels."""
    table = []
    for keywords in designs.values():
        solution = seclm.solve(channels.H, **shared | keywords)
        sent: dict[str, Any] = {"V": solution.beamformers, "artificial_noise": solution.artificial_noise}
        table.append([seclm.rates(channels.H, **sent, **each).secrecy.sum(1).mean() for each in threats.values()])
    return np.array(table)


def _draw(axes: Any, table: np.ndarray, designs: list[str], threats: list[str], top: float) -> None:
    axes.grid(False)
    axes.imshow(table, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    for (row, column), mean in np.ndenumerate(table):
        axes.text(column, row, f"{mean:.1f}", ha="center", va="center", color="white" if mean > 0.6 * top else "black")
    axes.set_xticks(range(len(threats)), [name.replace(" ", "\n") for name in threats])
    axes.set_yticks(range(len(designs)), [name.replace(", with", ",\nwith") for name in designs])
    axes.set(xlabel="Threat", ylabel="Design")
