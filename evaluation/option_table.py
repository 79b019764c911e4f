"""Every option in a small call of each solving function. The tests judge them, and the manual lists the refusals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

import seclm_torch as seclm

MIN_RATE = 0.5
CHANNELS = seclm.Scenario(users=2, aps=2, area_side=50, surface=True, surface_elements=2, eavesdroppers=1).sample(
    1, snr_db=10, dtype=torch.complex128
)
HOPS: dict[str, Any] = {"H_tx": CHANNELS.H_tx, "H_rx": CHANNELS.H_rx}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "`solve`": seclm.solve,
    "`solve_ris`": partial(seclm.solve_ris, **HOPS),
    "`minimise_power`": partial(seclm.minimise_power, min_rate=MIN_RATE),
    "`minimise_power` with a surface": partial(seclm.minimise_power, min_rate=MIN_RATE, **HOPS),
}
PROBE = torch.ones(1, 1, 4, dtype=torch.complex128)
FEW_DRAWS: dict[str, Any] = {"design_draws": 16, "draws": 16}


def examples(surface: bool) -> dict[str, dict[str, Any]]:
    """The keywords of each row, whose first is the one that the row is about."""
    listeners = {"eavesdroppers": CHANNELS.eavesdroppers}
    listeners |= {"eavesdroppers_rx": CHANNELS.eavesdroppers_rx} if surface else {}
    probe = seclm.ReceivedPower(PROBE, at_most=1e-3, channels_rx=PROBE[..., :2] / 10 if surface else None)
    single: dict[str, Any] = {
        "power": 0.01,
        "noise": 2.0,
        "ap_power": [0.02, 0.5],
        "weights": [1, 3],
        "serving": [[True, False], [True, True]],
        "streams": 1,
        "leakage_weight": 0.2,
        "fairness": "max-min",
        "min_rate": 1.0,
        "max_leakage": 0.01,
        "trusted_users": True,
        "artificial_noise": 1,
        "uncertainty": seclm.Uncertainty(variance=0.1, **FEW_DRAWS),
        "group_size": 2,
        "phase_bits": 1,
        "init_scattering": -torch.ones(2, 1, 1),
        "init": torch.eye(4).view(4, 2, 2).transpose(0, 1),
        "starts": 2,
        "max_iterations": 0,
        "tolerance": 0.5,
        "history": True,
        "backend": "torch",
        "objective": lambda design: design.intended[:, 0] - design.power,
        "differentiable": True,
        "progress": lambda count: None,
    }
    return {f"`{name}`": {name: value} for name, value in single.items()} | {
        "`ap_antennas`": {"ap_antennas": [1, 3], "ap_power": [0.02, 0.5]},
        "`eavesdroppers`": listeners,
        "`eavesdropper_noise`": {"eavesdropper_noise": 9.0, **listeners},
        "`adversary`": {"adversary": "colluding", **listeners},
        "`ReceivedPower` in `constraints`": {"constraints": [probe]},
        "A function in `constraints`": {
            "constraints": [
                lambda design: design.data["most"] - design.beamformers[:, :, 0].abs().square().sum((1, 2))
            ],
            "data": {"most": 1e-3},
        },
        "The hops' errors in `uncertainty`": {"uncertainty": seclm.Uncertainty(rx_variance=0.1, **FEW_DRAWS)},
        "`phase_bits` with a `group_size` above 1": {"phase_bits": 1, "group_size": 2},
        "`phase_bits` with `history`": {"phase_bits": 1, "history": True},
        '`method="fp-ccp"`': {"method": "fp-ccp"},
        '`method="mmse"`': {"method": "mmse"},
    }


def has_surface(function: str) -> bool:
    return "H_tx" in getattr(FUNCTIONS[function], "keywords", {})


def call(function: str, keywords: dict[str, Any]) -> Any:
    """The solution, or the error that refuses the `keywords`. A keyword that a function lacks is a `TypeError`."""
    try:
        return FUNCTIONS[function](CHANNELS.H, **{"starts": 1, "max_iterations": 1, "backend": "torch"} | keywords)
    except (seclm.InputError, TypeError) as error:
        return error


def refusals() -> str:
    """A Markdown table of the rows that some function refuses."""
    lines = [f"| Option | {' | '.join(FUNCTIONS)} |", "|---" * (1 + len(FUNCTIONS)) + "|"]
    for row in examples(surface=False):
        refused = [isinstance(call(name, examples(has_surface(name))[row]), Exception) for name in FUNCTIONS]
        lines += [f"| {row} | {' | '.join('Refused' if each else 'Works' for each in refused)} |"] * any(refused)
    return "\n".join(lines)
