"""Measure surfaces in networks: few-bit phases, designs on estimates with clusters, and the book's network."""

import argparse
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.driver import drive
from seclm_torch.planning.task import BEAMFORMERS, Task
from seclm_torch.ris.api import checked_surface_call
from seclm_torch.ris.beam_plans import plan_of_beams

from .markdown import print_table
from .measure import best_time, peak_memory

SNR_DB = 15.0
SMALL_SURFACES = ((12, 1), (6, 2), (4, 3))  # elements and bits: 4,096 settings each
LARGE_SURFACE = 256
ESTIMATES: dict[str, dict[str, Any]] = {"NMSE of -10 dB": {"nmse_db": -10}, "8 pilots": {"pilots": 8}}
BOOK_SURFACES = {"surface_positions": list(itertools.product((-250, 250), repeat=2)), "surface_elements": 64}
BUDGETS: dict[str, dict[str, Any]] = {"reflected_db=-10": {}, "physical": {"physical_surface": True}}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=f"any of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--instances", type=int, default=32, help="default: 32, and a quarter as many of the book's")
    parser.add_argument("--seed", type=int, default=0)


def run(args: argparse.Namespace) -> None:
    if unknown := set(args.tables) - TABLES.keys():
        raise seclm.InputError(f"no table is called {min(unknown)}; choose from {', '.join(TABLES)}")
    for header, rows in map(TABLES.__getitem__, args.tables):
        print_table(header, rows(args.instances, args.seed))


def rounded(channels: seclm.Channels, continuous: seclm.RisSolution, bits: int) -> Tensor:
    """The secrecy sums [B] of rounding the phases, with the beams solved anew."""
    step = 2 * torch.pi / 2**bits
    theta = torch.exp(1j * step * (continuous.scattering.angle() / step).round())
    return seclm.solve(seclm.equivalent_channel(*_hops(channels), theta)).objective


def exhaustive(channels: seclm.Channels, bits: int) -> Tensor:
    """The best secrecy sums [B] of all settings."""
    H, H_tx, H_rx = _hops(channels)
    levels = torch.tensor(list(itertools.product(range(2**bits), repeat=H_tx.shape[1])))
    theta = torch.exp(2j * torch.pi / 2**bits * levels)[..., None, None]
    return torch.stack(
        [
            seclm.solve(seclm.equivalent_channel(*each, theta)).objective.max()
            for each in zip(H, H_tx, H_rx, strict=True)
        ]
    )


def robust_beams(channels: seclm.Channels, scattering: Tensor, **options: Any) -> seclm.Solution:
    """Beams that are designed for the errors of all paths, under a surface that is held."""
    names = ("H", "H_tx", "H_rx", "eavesdroppers", "eavesdroppers_rx")
    given = options | {"method": "joint", "init": None, "uncertainty": channels.uncertainty()}
    task: Any = checked_surface_call({name: getattr(channels.known, name) for name in names}, given, None)[0]
    equivalent = replace(task.inputs, draws=task.inputs.draws.for_design).under(scattering, channels.H.dtype)
    return drive(Task(equivalent, plan_of_beams(equivalent, task.plan), BEAMFORMERS), False)


def _small_surfaces(instances: int, seed: int) -> Iterator[list[object]]:
    for elements, bits in SMALL_SURFACES:
        channels = seclm.Scenario(surface=True, surface_elements=elements).sample(instances, snr_db=SNR_DB, seed=seed)
        best = exhaustive(channels, bits)
        values = (
            seclm.solve_ris(channels, phase_bits=bits).objective,
            rounded(channels, seclm.solve_ris(channels), bits),
        )
        yield [elements, bits, *(f"{each.mean() / best.mean():.2%} ({(each / best).min():.1%})" for each in values)]


def _large_surface(instances: int, seed: int) -> Iterator[list[object]]:
    channels = seclm.Scenario(surface=True, surface_elements=LARGE_SURFACE).sample(instances, snr_db=SNR_DB, seed=seed)
    seconds, continuous = _timed(partial(seclm.solve_ris, channels))
    for bits in (1, 2, 3):
        longer, found = _timed(partial(seclm.solve_ris, channels, phase_bits=bits))
        values = found.objective, rounded(channels, continuous, bits), continuous.objective
        yield [bits, *(f"{each.mean():.2f}" for each in values), f"{longer / seconds:.1f}"]


def _estimates(instances: int, seed: int) -> Iterator[list[object]]:
    for name, settings in ESTIMATES.items():
        channels = seclm.Scenario(surface=True, **settings).sample(instances, snr_db=SNR_DB, seed=seed)
        serving = seclm.strongest_aps(channels.estimate, 3, ap_antennas=2)  # type: ignore[arg-type]
        blind, joint = (seclm.solve_ris(channels, serving=serving, uncertainty=each) for each in (False, True))
        V = robust_beams(channels, blind.scattering, serving=serving).beamformers
        two_steps = seclm.rates(seclm.equivalent_channel(*_hops(channels), blind.scattering), V).secrecy_sum
        gain = joint.rates.secrecy_sum - two_steps
        values = blind.objective, blind.rates.secrecy_sum, two_steps, joint.objective, joint.rates.secrecy_sum
        yield [
            name,
            *(f"{each.mean():.2f}" for each in values),
            f"{gain.mean():.2f} ± {gain.std() / instances**0.5:.2f}",
        ]


def _book(instances: int, seed: int) -> Iterator[list[object]]:
    for name, settings in BUDGETS.items():
        scenario = seclm.Scenario.cell_free_book(**BOOK_SURFACES, **settings)
        channels = scenario.sample(max(1, instances // 4), seed=seed)
        options: dict[str, Any] = {"ap_power": 0.2, "ap_antennas": scenario.ap_antennas, "noise": scenario.noise}
        solve = partial(seclm.solve_ris, *_hops(channels), **options)
        (shorter, without), (seconds, found) = _timed(partial(seclm.solve, channels.H, **options)), _timed(solve)
        yield [
            name,
            *(f"{each.objective.mean():.1f}" for each in (without, found)),
            f"{(found.status == seclm.Status.CONVERGED).double().mean():.0%}",
            f"{1e3 * seconds / len(found):.0f}",
            f"{seconds / shorter:.0f}",
            f"{peak_memory(solve) / 1e6:.0f}",
        ]


def _timed(solve: Callable[[], Any]) -> tuple[float, Any]:
    """The first call compiles any kernels."""
    solution = solve()
    return best_time(solve, 2), solution


def _hops(channels: seclm.Channels) -> tuple[Tensor, Tensor, Tensor]:
    assert channels.H_tx is not None and channels.H_rx is not None
    return channels.H, channels.H_tx, channels.H_rx


TABLES = {
    "exhaustive": (("Elements", "Bits", "Search (worst instance)", "Rounding (worst instance)"), _small_surfaces),
    "bits": (("Bits", "Search", "Rounding", "Continuous", "Time over the continuous solve's"), _large_surface),
    "estimates": (
        ("Estimates", "Blind expects", "Blind gets", "Then robust beams", "Joint expects", "Joint gets", "Gain"),
        _estimates,
    ),
    "book": (("Link budget", "Without", "With", "Converged", "Time (ms)", "Times as long", "Memory (MB)"), _book),
}
