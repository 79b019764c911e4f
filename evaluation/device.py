"""Check a GPU's results against the CPU's and print its speed."""

import argparse
from functools import partial
from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.support import checks
from seclm_torch.support.tensors import check_device, map_tensors

from .markdown import print_table
from .measure import best_time

# Rounding may send single instances to another local optimum, so the means are compared.
MEAN_TOLERANCE = 2e-3
SCORE_TOLERANCE = 1e-4  # bit/s/Hz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="cuda", help="the device to check (default cuda)")
    parser.add_argument("--batch", type=int, default=8192, help="instances; slow methods get a 32nd (default 8192)")


def run(args: argparse.Namespace) -> None:
    check_device(args.device, "--device")
    device, batch = torch.device(args.device), checks.integer("--batch", args.batch, 32)
    channels = seclm.Scenario(surface=True).sample(batch, snr_db=15, seed=0)
    few = batch // 32
    jobs: dict[str, tuple[Any, dict[str, Tensor]]] = {
        "quasi-newton": (seclm.solve, {"H": channels.H}),
        "complex128": (seclm.solve, {"H": channels.H.to(torch.complex128)}),
        "per-AP power": (partial(seclm.solve, ap_power=[0.25] * 4), {"H": channels.H}),
        "learned start": (partial(seclm.solve, init="learned", max_iterations=0), {"H": channels.H}),
        **{
            method: (partial(seclm.solve, method=method, max_iterations=20), {"H": channels.H[:few]})
            for method in ("fp-ccp", "fp-ccp-cdm", "srm")
        },
        "BD-RIS": (
            partial(seclm.solve_ris, group_size=4, max_iterations=20),
            {name: getattr(channels, name)[:few] for name in ("H", "H_tx", "H_rx")},
        ),
    }
    rows = [[name, *_compare(solve, arrays, device)] for name, (solve, arrays) in jobs.items()]
    header = ["Job", "Instances", "Mean / CPU's", "Rate error (bit)", "CPU (µs)", f"{device} (µs)", "Result"]
    print_table(header, rows)
    if any(row[-1] != "agrees" for row in rows):
        raise SystemExit(f"{device} disagrees with the CPU")


def _compare(solve: Any, arrays: dict[str, Tensor], device: torch.device) -> list[object]:
    """The device's torch back end against the CPU's best, with its beamformers scored again on the CPU."""
    moved = {name: array.to(device) for name, array in arrays.items()}

    def on_device() -> Any:
        return map_tensors(Tensor.cpu, solve(**moved, backend="torch"))  # the copy waits for the device

    expected, actual, count = solve(**arrays), on_device(), len(arrays["H"])
    ratio = float(actual.objective.mean() / expected.objective.mean())
    rescored = seclm.rates(getattr(actual, "channel", arrays["H"]), actual.beamformers).secrecy
    error = float((rescored - actual.rates.secrecy).abs().max())
    times = (f"{1e6 * best_time(call, 1) / count:,.1f}" for call in (partial(solve, **arrays), on_device))
    agrees = abs(ratio - 1) <= MEAN_TOLERANCE and error <= SCORE_TOLERANCE
    return [count, f"{ratio:.5f}", f"{error:.0e}", *times, "agrees" if agrees else "DIFFERS"]
