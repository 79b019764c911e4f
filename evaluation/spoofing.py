"""The secrecy that spoofed users keep on their true channels, against the spoofers' power."""

import argparse
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch import plots
from seclm_torch.support import checks

from .markdown import print_table

POWERS_DBM = (-10, 0, 10, 20, 30)  # the users send their pilots at 20 dBm
VICTIMS, DISTANCE, AP_POWER, AP_ANTENNAS = [0, 1, 2, 3], 20.0, 0.2, 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("out/spoofing"), help="for the figure (default out/spoofing)")
    parser.add_argument("--instances", type=int, default=32, help="drops of the book's network (default 32)")


def run(args: argparse.Namespace) -> None:
    count = checks.integer("--instances", args.instances, 2)
    canvas, (axes,) = plots.figure()
    args.out.mkdir(parents=True, exist_ok=True)
    points, rows = [victims_secrecy(power, count) for power in POWERS_DBM], []
    for place, name in enumerate(points[0]):
        rates = torch.stack([point[name] for point in points])
        means, intervals = rates.mean(1).tolist(), (1.96 * rates.std(1) / count**0.5).tolist()
        plots.curve(axes, POWERS_DBM, means, intervals, **plots.style(name, place))
        rows.append([name, *(f"{mean:.2f}" for mean in means)])
    axes.set(xlabel="Spoofer's pilot power (dBm)", ylabel="Victims' secrecy rate (bit/s/Hz)", ylim=(0, None))
    plots.legend(canvas, 1)
    print_table(["Design", *(f"{power} dBm" for power in POWERS_DBM)], rows)
    print(f"figure: {plots.save(canvas, args.out / 'spoofing')}")


def victims_secrecy(power_dbm: float, count: int) -> dict[str, Tensor]:
    """Each design's mean over the victims [B]."""
    network = seclm.Scenario.cell_free_book(
        spoofed_users=VICTIMS, spoofer_distance=DISTANCE, spoofing_power_dbm=power_dbm
    )
    channels = network.sample(count)
    limits: dict[str, Any] = {"noise": network.noise, "ap_power": AP_POWER, "ap_antennas": AP_ANTENNAS}
    mmse = _textbook_mmse(channels, network.noise)
    rates = {
        "Ours, with the covariances": seclm.solve(channels, uncertainty=True, **limits).rates,
        "Ours, blind to the errors": seclm.solve(channels, uncertainty=False, **limits).rates,
        "MMSE with the covariances": seclm.rates(channels.H, mmse, network.noise, eavesdroppers=channels.eavesdroppers),
    }
    return {name: each.secrecy[:, VICTIMS].mean(1) for name, each in rates.items()}


def _textbook_mmse(channels: seclm.Channels, noise: float) -> Tensor:
    """Centralised MMSE for uplink powers of 100 mW, at equal powers that fill the fullest AP."""
    assert channels.estimate is not None and channels.covariance is not None
    H, errors = channels.estimate[:, :, 0].to(torch.complex128), channels.covariance
    heard = H.mH @ H + torch.stack([torch.block_diag(*each) for each in errors.sum(1)])
    V = torch.linalg.solve(heard + noise / 0.1 * torch.eye(H.shape[2], dtype=torch.float64), H.mH)
    V = V / torch.linalg.vector_norm(V, dim=1, keepdim=True)
    fullest = V.abs().square().sum(2).unflatten(1, (-1, AP_ANTENNAS)).sum(2).amax(1)
    return (V * (AP_POWER / fullest).sqrt()[:, None, None]).mT[..., None]
