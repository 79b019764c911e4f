"""One chunk of a sweep, from its channels to the columns that are saved. This is what a worker runs."""

import functools
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .. import __version__, checks
from ..api import solve
from ..channels import Channels, Scenario
from ..channels.estimates import white_estimate
from ..errors import InputError, UnitsWarning
from ..files.reader import ESTIMATE
from ..learned import LearnedStart
from ..metrics import Rates, rates
from ..ris import RisSolution, equivalent_channel, solve_ris
from ..solution import Solution
from ..status import Status
from .config import Settings
from .folder import Columns
from .options import scoring_options, solver_options

_HISTORIES = ("history", "secrecy_history", "sum_rate_history")


@dataclass(frozen=True, kw_only=True)
class Task:
    """Instances `first` to `first + count` of a point, with all that it takes to solve them anywhere."""

    version: str
    settings: Settings
    scenario: Scenario | None
    arrays: dict[str, np.ndarray] | None  # the channels, if they come from files
    mean_gain: float | None  # of those files, if snr_db scales them
    checkpoint: bytes | None
    dtype: torch.dtype
    device: str
    point: int = 0
    first: int = 0
    count: int = 0


@dataclass(frozen=True)
class Outcome:
    point: int
    first: int
    columns: Columns
    units_warning: str | None


def run_task(task: Task) -> Outcome:
    if task.version != __version__:
        raise InputError(f"a worker has seclm-torch {__version__}, but the sweep runs {task.version}: install the same")
    channels = channels_of(task)
    cpu, wall = time.process_time(), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnitsWarning)
        solution, scored = solve_channels(task, channels)
    columns = _columns(solution, scored)
    spent = {"cpu_seconds": time.process_time() - cpu, "seconds": time.perf_counter() - wall}
    columns |= {name: np.full(task.count, seconds / task.count, np.float32) for name, seconds in spent.items()}
    units = None
    for warning in caught:
        if warning.category is UnitsWarning:
            units = str(warning.message)
        else:
            warnings.warn(warning.message, stacklevel=1)
    return Outcome(task.point, task.first, columns, units)


def channels_of(task: Task) -> Channels:
    seed, snr_db = checks.integer("seed", task.settings.get("seed", 0), 0), task.settings.get("snr_db")
    device = _device(task.device)
    if task.scenario is not None:
        where: dict[str, Any] = {"seed": seed, "first": task.first, "dtype": task.dtype, "device": device}
        return task.scenario.sample(task.count, snr_db=snr_db, **where)
    assert task.arrays is not None
    scale = 1.0
    if task.mean_gain is not None:
        scale = 10 ** (checks.number_between("snr_db", snr_db, -300, 300) / 20) / task.mean_gain**0.5
    arrays = {  # H_tx goes unscaled, so that the reflected path is scaled once
        name: (checks.as_tensor(name, array, device) * (1.0 if name.startswith("H_tx") else scale)).to(task.dtype)
        for name, array in task.arrays.items()
    }
    estimates = {name.removesuffix(ESTIMATE): arrays.pop(name) for name in list(arrays) if name.endswith(ESTIMATE)}
    if "nmse_db" in task.settings:
        nmse_db = checks.number_between("nmse_db", task.settings["nmse_db"], -np.inf, 0)
        estimates = {name: white_estimate(name, array, nmse_db, seed, task.first) for name, array in arrays.items()}
    return Channels(**arrays, known=Channels(**arrays | estimates, known=None) if estimates else None)


def solve_channels(task: Task, channels: Channels) -> tuple[Solution, Rates]:
    """The design for the channels as the transmitter knows them, and its rates on the true ones."""
    scoring = scoring_options(task.settings, task.scenario, channels)
    options = solver_options(task.settings, task.scenario, channels) | scoring
    if task.checkpoint is not None:
        options["init"] = _learned_start(task.checkpoint)
    solution = _design(channels.known or channels, options)
    if channels.known is None:
        return solution, solution.rates
    H, listeners = channels.H, channels.eavesdroppers
    if isinstance(solution, RisSolution) and channels.H_tx is not None and channels.H_rx is not None:
        H = equivalent_channel(H, channels.H_tx, channels.H_rx, solution.scattering)
        if listeners is not None and channels.eavesdroppers_rx is not None:
            listeners = equivalent_channel(listeners, channels.H_tx, channels.eavesdroppers_rx, solution.scattering)
    return solution, rates(H, solution.beamformers, eavesdroppers=listeners, **scoring)


def _design(known: Channels, options: dict[str, Any]) -> Solution:
    options = options | {"eavesdroppers": known.eavesdroppers}
    if known.H_tx is None:
        return solve(known.H, **options)
    return solve_ris(known.H, known.H_tx, known.H_rx, eavesdroppers_rx=known.eavesdroppers_rx, **options)


def _columns(solution: Solution, scored: Rates) -> Columns:
    tensors = {
        "status": solution.status.to(torch.int8),
        "iterations": solution.iterations.to(torch.int32),
        "intended_rate": scored.intended,
        "leakage_rate": scored.leakage,
        "secrecy_sum": scored.secrecy_sum,
        **{f"{name}_count": count for name, count in solution.counts.items()},
        **{name: getattr(solution, name) for name in _HISTORIES if getattr(solution, name, None) is not None},
    }
    columns = {name: tensor.numpy(force=True) for name, tensor in tensors.items()}
    for name in ("intended_rate", "leakage_rate", "secrecy_sum"):
        columns[name][columns["status"] == Status.INVALID_INPUT] = np.nan
    return columns


def _device(name: str) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"can't use the device {name!r}: {str(error).splitlines()[0]}") from None


@functools.lru_cache(maxsize=8)
def _learned_start(checkpoint: bytes) -> LearnedStart:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "start.safetensors")
        path.write_bytes(checkpoint)
        return LearnedStart(path)
