"""One chunk of a sweep, from its channels to the columns that are saved. This is what a worker runs."""

import functools
import tempfile
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..channel_sets.channel_set import ChannelSet
from ..channel_sets.origins import Drawn
from ..channels import Channels
from ..errors import InputError, UnitsWarning
from ..learned import LearnedStart
from ..results.solution import Solution
from ..support.tensors import check_device
from ..version import __version__
from .ergodic_task import ErgodicTask
from .folder import Columns

_OPTIONAL = ("history", "secrecy_history", "sum_rate_history", "received_power")


@dataclass(frozen=True, kw_only=True)
class Task:
    """Some instances of a point, with all that it takes to solve them anywhere."""

    version: str
    channels: ChannelSet
    search: dict[str, Any]
    checkpoint: bytes | None
    point: int = 0
    instances: range = range(0)

    @property
    def device(self) -> str:
        return self.channels.device

    def of(self, point: int, instances: range) -> "Task":
        return replace(self, point=point, instances=instances, channels=self.channels.portable(instances))

    def describe_levels(self, snr_db: float | None) -> str:
        if snr_db is None:
            return self.channels.describe_levels()
        reference = "a mean gain of 1" if isinstance(self.channels.origin, Drawn) else "the file's gains"
        return f"snr_db = {snr_db:g}: {self.channels.describe_levels()}, for {reference}"

    def read(self) -> Channels:
        return self.channels.read(self.instances)

    def solved(self, channels: Channels) -> Columns:
        return _columns(self.channels.solve(self.instances, channels, **self.keywords()))

    def keywords(self) -> dict[str, Any]:
        return self.search if self.checkpoint is None else self.search | {"init": _learned_start(self.checkpoint)}


@dataclass(frozen=True)
class SolvedChunk:
    point: int
    first: int
    columns: Columns
    units_warning: str | None


def run_task(task: Task | ErgodicTask) -> SolvedChunk:
    if task.version != __version__:
        raise InputError(f"a worker has seclm-torch {__version__}, but the sweep runs {task.version}: install the same")
    check_device(task.device, "the device")
    channels: Any = task.read()
    count = len(task.instances)
    cpu, wall = time.process_time(), time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnitsWarning)
        columns = task.solved(channels)
    spent = {"cpu_seconds": time.process_time() - cpu, "seconds": time.perf_counter() - wall}
    columns |= {name: np.full(count, seconds / count, np.float32) for name, seconds in spent.items()}
    units = None
    for warning in caught:
        if warning.category is UnitsWarning:
            units = str(warning.message)
        else:
            warnings.warn(warning.message, stacklevel=1)
    return SolvedChunk(task.point, task.instances.start, columns, units)


def _columns(solution: Solution) -> Columns:
    tensors = {
        "status": solution.status.to(torch.int8),
        "iterations": solution.iterations.to(torch.int32),
        "intended_rate": solution.rates.intended,
        "leakage_rate": solution.rates.leakage,
        "secrecy_sum": solution.rates.secrecy_sum,
        "objective": solution.objective,
        "transmit_power": solution.power,
        **({} if solution.rates.outage is None else {"outage": solution.rates.outage}),
        **{f"{name}_count": count for name, count in solution.counts.items()},
        **{name: getattr(solution, name) for name in _OPTIONAL if getattr(solution, name, None) is not None},
    }
    if solution.slacks:
        tensors |= {f"slack_{name}": values for name, values in solution.slacks.items()}
        tensors |= {f"multiplier_{name}": values for name, values in (solution.multipliers or {}).items()}
    return {name: tensor.numpy(force=True) for name, tensor in tensors.items()}


@functools.lru_cache(maxsize=8)
def _learned_start(checkpoint: bytes) -> LearnedStart:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "start.safetensors")
        path.write_bytes(checkpoint)
        return LearnedStart(path)
