"""A point of the grid, checked and cut into tasks."""

import hashlib
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from .. import __version__, checks
from ..channels import Scenario
from ..errors import InputError, unknown
from ..learned import LearnedStart
from ..limits import check_size
from .chunk import Task, channels_of, solve_channels
from .config import Point, Settings
from .keys import section
from .sources import ChannelFiles, InputFiles

DEFAULT_INSTANCES = 1000
_PRECISIONS = {"single": torch.complex64, "double": torch.complex128}
# Instances per chunk, for some seconds of work at the paper's size; larger problems get fewer.
_CHUNKS = {"quasi-newton": 4096, "mmse": 4096, "sdp": 2}
_OTHER_CHUNK = 512
_SURFACE_CHUNK = 128
_PAPER_ENTRIES = 64
_WORTH_COMPILING = 500  # instances of the paper's size
_FUSED_ROWS, _FUSED_TRANSMIT = 64, 1024  # larger problems come in chunks too small to fill the SIMD lanes
_SURFACE_KEYS = ("surface_elements", "surface_position", "surface_height", "reflected_db")


@dataclass(frozen=True)
class Job:
    """A point's work. `entry` is its record in the manifest, and `template` its task without instances."""

    entry: dict[str, Any]
    template: Task
    files: ChannelFiles | None

    @property
    def instances(self) -> int:
        return self.entry["instances"]

    @property
    def chunk(self) -> int:
        return self.entry["chunk"]

    def count(self, first: int) -> int:
        return min(self.chunk, self.instances - first)

    def task(self, point: int, first: int) -> Task:
        arrays = self.files.read(first, self.count(first)) if self.files else None
        return replace(self.template, point=point, first=first, count=self.count(first), arrays=arrays)


def make_jobs(points: list[Point], home: Path, device: str) -> list[Job]:
    """Check every point before any is run, so that a mistake in the last doesn't show after hours."""
    inputs, jobs = InputFiles(home), []
    for point in points:
        try:
            jobs.append(_job(point, inputs, device))
        except InputError as error:
            raise InputError(f"{error} (at {point})" if len(points) > 1 else str(error)) from None
    return jobs


def _job(point: Point, inputs: InputFiles, device: str) -> Job:
    settings, files = point.settings, inputs.channels(point.settings)
    surface = "H_tx" in files.readers if files else settings.get("scenario.surface")
    settings = {"method": "joint" if surface else "quasi-newton"} | (files.levels(settings) if files else settings)
    checkpoint = _checkpoint(settings, inputs)
    instances = _instances(settings, files)
    template = Task(
        version=__version__,
        settings=settings,
        scenario=_scenario(settings, files),
        arrays=files.read(0, 0) if files else None,
        mean_gain=files.mean_gain if files and "snr_db" in settings else None,
        checkpoint=checkpoint,
        dtype=_dtype(settings, files),
        device=device,
    )
    # Solving no instances runs every check of the solver's arguments, and nothing else.
    rehearsal = replace(template, device="cpu")
    channels = channels_of(rehearsal)
    solve_channels(rehearsal, channels)

    checksums = {name: inputs.checksum(name) for name in (files.names if files else [])}
    if checkpoint is not None:
        checksums[settings.get("checkpoint", "the default checkpoint")] = hashlib.sha256(checkpoint).hexdigest()
    elements = 0 if channels.H_tx is None else channels.H_tx.shape[1]
    chunk = settings.get("chunk", _default_chunk(settings["method"], channels.H.shape[1:], elements))
    sizes = {"instances": instances, "chunk": checks.integer("chunk", chunk, 1), "users": channels.H.shape[1]}
    if settings.get("backend", "auto") == "auto":
        backend = "torch" if elements or device != "cpu" else _cpu_backend(settings, channels.H.shape[1:], instances)
        template = replace(template, settings=settings | {"backend": backend})
    labels = point.labels | {"method": settings["method"]}
    return Job({"labels": labels, "settings": settings, "checksums": checksums} | sizes, template, files)


def _default_chunk(method: str, shape: tuple[int, ...], elements: int) -> int:
    """It depends on the config alone, so that every machine cuts a sweep alike."""
    usual = _SURFACE_CHUNK if elements else _CHUNKS.get(method, _OTHER_CHUNK)
    growth = max(1, math.prod(shape) / _PAPER_ENTRIES) * max(1, elements / 32)
    return 1 << max(0, int(usual / growth).bit_length() - 1)


def _cpu_backend(settings: Settings, shape: tuple[int, ...], instances: int) -> str:
    """Left to `solve`, the choice would depend on each machine's compiler cache, and the last digits with it."""
    users, antennas, transmit = shape
    rows = users * antennas
    iterates = settings["method"] == "quasi-newton" and settings.get("max_iterations") != 0
    suits = rows <= _FUSED_ROWS and transmit <= _FUSED_TRANSMIT
    pays = instances * rows * min(rows, transmit) >= _WORTH_COMPILING * _PAPER_ENTRIES
    return "fused" if iterates and suits and pays else "torch"


def _instances(settings: Settings, files: ChannelFiles | None) -> int:
    count = checks.integer("instances", settings.get("instances", files.instances if files else DEFAULT_INSTANCES), 1)
    check_size("instances", count)
    if files and count > files.instances:
        raise InputError(f"instances is {count:,}, but {files.names[0]!r} holds {files.instances:,}")
    return count


def _scenario(settings: Settings, files: ChannelFiles | None) -> Scenario | None:
    given = section(settings, "scenario")
    if files:
        if given:
            raise InputError("give either [scenario] or [file], not both")
        return None
    if "nmse_db" in settings:
        if "nmse_db" in given:
            raise InputError("give either nmse_db or scenario.nmse_db, not both")
        given["nmse_db"] = settings["nmse_db"]
    for key in _SURFACE_KEYS:
        if key in given and "surface" not in given:
            raise InputError(f"scenario.{key} needs scenario.surface = true")
    return Scenario(**given)


def _dtype(settings: Settings, files: ChannelFiles | None) -> torch.dtype:
    own = "double" if files and files.readers["H"].dtype.itemsize == 16 else "single"
    if (name := settings.get("precision", own)) not in _PRECISIONS:
        raise unknown("precision", name, _PRECISIONS)
    return _PRECISIONS[name]


def _checkpoint(settings: Settings, inputs: InputFiles) -> bytes | None:
    """The learned start's weights. Even the default ones travel, so that all workers use the same."""
    init = settings.get("init", "learned" if "checkpoint" in settings else "mmse")
    if init not in ("mmse", "learned"):
        raise unknown("init", init, ("mmse", "learned"))
    if init == "mmse":
        if "checkpoint" in settings:
            raise InputError("a checkpoint is for init = 'learned'; use [variants.NAME] tables to compare starts")
        return None
    path = inputs.path("checkpoint", settings["checkpoint"]) if "checkpoint" in settings else None
    return LearnedStart(path).path.read_bytes()
