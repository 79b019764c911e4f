"""Secrecy against the position of a physical surface, which moves along a street from the APs to past the users."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch import plots
from seclm_torch.support import checks

from .markdown import print_table

POSITIONS = (-120, -100, -80, -60, -40, -20, 0, 20, 40)  # x in metres; the APs are around -100, and the users around 0
SIDE, POWER, ELEMENTS = 10.0, 1.0, 64
SCENARIO = seclm.Scenario(
    user_antennas=1,
    area_side=40,
    ap_positions=((-110, -20), (-110, 0), (-90, -20), (-90, 0)),
    direct_db=-20,
    physical_surface=True,
    surface_elements=ELEMENTS,
    surface_azimuth_deg=-90,
)
ARCHITECTURES = {"Fully connected": ELEMENTS, "Groups of 4": 4, "Diagonal": 1}
BITS = {"3 bits": 3, "2 bits": 2, "1 bit": 1}
PANELS = {
    "Architectures": (*ARCHITECTURES, "STAR", "No surface"),
    "Phases of a diagonal surface": ("Diagonal", *BITS, "No surface"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("out/placement"), help="for the figure (default out/placement)"
    )
    parser.add_argument("--instances", type=int, default=64, help="drops, the same at every position (default 64)")


def run(args: argparse.Namespace) -> None:
    count = checks.integer("--instances", args.instances, 2)
    canvas, panels = plots.figure(1, 2, sharey=True)
    args.out.mkdir(parents=True, exist_ok=True)
    points = [secrecy_sums(x, count) for x in POSITIONS]
    curves = {name: torch.stack([point[name] for point in points]) for name in points[0]}
    for axes, (title, names) in zip(panels, PANELS.items(), strict=True):
        for name in names:
            means, intervals = curves[name].mean(1).tolist(), (1.96 * curves[name].std(1) / count**0.5).tolist()
            look = plots.style(name, list(curves).index(name)) | ({"color": "0.4"} if name == "No surface" else {})
            plots.curve(axes, POSITIONS, means, intervals, **look)
        axes.set(title=title, xlabel="The surface's x (m)")
    panels[0].set(ylabel="Secrecy sum (bit/s/Hz)", ylim=(0, None))
    plots.legend(canvas)
    rows = [[name, *(f"{mean:.1f}" for mean in sums.mean(1))] for name, sums in curves.items()]
    print_table(["Surface", *(f"{x} m" for x in POSITIONS)], rows)
    print(f"figure: {plots.save(canvas, args.out / 'placement')}")


def secrecy_sums(x: float, count: int) -> dict[str, Tensor]:
    """[B] for each kind of surface at (x, SIDE)."""
    scenario = replace(SCENARIO, surface_position=(x, SIDE))
    channels, two_sided = scenario.sample(count), replace(scenario, surface_transmits=True).sample(count)
    levels: dict[str, Any] = {"power": POWER, "noise": scenario.noise}
    solutions = {
        **{name: seclm.solve_ris(channels, group_size=size, **levels) for name, size in ARCHITECTURES.items()},
        "STAR": seclm.solve_ris(two_sided, group_size=2, **levels),
        **{name: seclm.solve_ris(channels, phase_bits=bits, **levels) for name, bits in BITS.items()},
        "No surface": seclm.solve(channels.H, **levels),
    }
    return {name: each.rates.secrecy.sum(1) for name, each in solutions.items()}
