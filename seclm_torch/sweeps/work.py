"""A point of the grid, checked and cut into tasks."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

from ..channel_sets.channel_set import ChannelSet, precision_of
from ..channel_sets.error_keys import ERROR_KEYS
from ..channel_sets.masks import read_mask
from ..channel_sets.origins import Drawn, Stored
from ..channel_sets.requirements import Requirements
from ..channels import Drop, Scenario
from ..channels.deployment import IMPLY_SURFACE, SURFACE_SETTINGS
from ..channels.presets import preset_settings
from ..ergodic.schemes import SCHEMES
from ..errors import InputError, unknown
from ..learned import LearnedStart
from ..model.arguments import ap_sizes
from ..model.options import CLOSED_FORMS, STARTS
from ..support import checks
from ..support.sizes import check_size
from ..version import __version__
from .chunk import Task
from .config import GridPoint, Settings
from .ergodic_task import ErgodicTask
from .ergodic_work import DEFAULT_DROPS, ergodic_task, stored_drops
from .folder import SHIPPED_CHECKPOINT
from .keys import ERGODIC_KEYS, section
from .keywords import problem_options, search_options
from .own_objects import Own
from .point_requirements import check_limited, receiver_counts, requirements
from .sources import InputFiles

DEFAULT_INSTANCES = 1000
# Instances per chunk, for some seconds of work at the paper's size; larger problems get fewer.
_CHUNKS = {"quasi-newton": 4096, "sdp": 2, **dict.fromkeys(CLOSED_FORMS, 4096)}
_OTHER_CHUNK = 512
_SURFACE_CHUNK = 128
_PAPER_ENTRIES = 64
_POWER_KEYS = {"snr_db", "power", "power_dbm", "ap_power", "ap_power_dbm"}
_NOISE_KEYS = {"snr_db", "noise", "noise_dbm"}


@dataclass(frozen=True)
class PointWork:
    """A point's work. `entry` is its record in the manifest, and `template` its task without instances."""

    entry: dict[str, Any]
    template: Task | ErgodicTask

    @property
    def instances(self) -> int:
        return self.entry["instances"]

    @property
    def chunk(self) -> int:
        return self.entry["chunk"]

    def count(self, first: int) -> int:
        return min(self.chunk, self.instances - first)

    def task(self, point: int, first: int) -> Task | ErgodicTask:
        return self.template.of(point, range(first, first + self.count(first)))

    def describe_levels(self) -> str:
        return self.template.describe_levels(self.entry["settings"].get("snr_db"))


def plan_work(points: list[GridPoint], inputs: InputFiles, device: str) -> list[PointWork]:
    """Check every point before any is run, so that a mistake in the last doesn't show after hours."""
    check_limited([point.settings for point in points])
    work = []
    drops: dict[str, Drop] = {}
    for point in points:
        try:
            if "fadings" in point.settings:
                work.append(_plan_ergodic_point(point, inputs, drops, device))
            else:
                work.append(_plan_point(point, inputs, device))
        except InputError as error:
            raise InputError(f"{error} (at {point})" if len(points) > 1 else str(error)) from None
    return work


def _plan_ergodic_point(point: GridPoint, inputs: InputFiles, opened: dict[str, Drop], device: str) -> PointWork:
    """Its instances are drops."""
    stored = stored_drops(point.settings, inputs, opened)
    settings = {"method": "quasi-newton"} | point.settings
    receivers, more = inputs.receivers(settings, None)
    names = [*([] if stored is None else [settings["drops.path"]]), *more]
    instances = _instances(settings, stored, names, DEFAULT_DROPS)
    task = ergodic_task(settings, stored or _drawn(settings), requirements(settings, receivers, instances), device)
    sizes = {
        "instances": instances,
        "chunk": checks.integer("chunk", settings.get("chunk", 1), 1),
        "users": len(task.first_drop().gains),
    }
    labels = point.labels | {"method": settings["method"]}
    if "power_control" in labels and task.scheme is not None:
        labels["power_control"] = settings.get("power_control", "fractional")
    entry = {"labels": labels, "settings": settings, "checksums": _checksums(settings, inputs, names)}
    return PointWork(entry | sizes, task)


def _plan_point(point: GridPoint, inputs: InputFiles, device: str) -> PointWork:
    for key, value in point.settings.items():
        if key in ERGODIC_KEYS or key.startswith("drops.") or (key == "method" and value in tuple(SCHEMES)):
            raise InputError(f"{key} = {value!r} needs fadings, the number to draw of each drop")
    stored, names = inputs.channels(point.settings)
    origin = _origin(point.settings, stored)
    dtype = precision_of(point.settings.get("precision"), origin)
    empty = ChannelSet.of(origin, {}, dtype).read(range(0))
    elements = 0 if empty.H_tx is None else empty.H_tx.shape[1]
    settings = (
        {"method": "joint" if elements else "quasi-newton"} | _stated_levels(point.settings, stored) | point.settings
    )
    lengths = {"user": empty.H.shape[1]} | (
        {} if empty.eavesdroppers is None else {"eavesdropper": empty.eavesdroppers.shape[1]}
    )
    receivers, more = inputs.receivers(settings, stored)
    instances = _instances(settings, stored, names, DEFAULT_INSTANCES)
    asked = requirements(settings, receivers, instances)
    options = problem_options(settings, lengths | receiver_counts(asked), elements > 0)
    if "serving" in options:
        options["serving"] = _serving(settings, inputs, stored, empty.H.shape[1:])
    for key in ERROR_KEYS:
        if key in settings and "uncertainty" not in settings:  # false is let through, so that a grid can compare both
            raise InputError(f"{key} needs uncertainty = true")
    channels = _channel_set(settings, origin, options, asked, dtype).with_errors(settings, str)
    checkpoint = _checkpoint(settings, inputs)
    task = Task(
        version=__version__, channels=channels, search=search_options(settings, elements > 0), checkpoint=checkpoint
    )
    checksums = _checksums(settings, inputs, [*names, *more])
    if checkpoint is not None:
        checksums[settings.get("checkpoint", SHIPPED_CHECKPOINT)] = hashlib.sha256(checkpoint).hexdigest()
    # Solving no instances runs every check of the solver's arguments, and nothing else.
    # A user's functions show their mistakes only on a design, so they get the start of one instance.
    trial: dict[str, Any] = {"max_iterations": 0} if asked.has_functions else {}
    channels.solve(range(1 if trial else 0), **task.keywords() | trial)
    chunk = checks.integer(
        "chunk",
        settings.get(
            "chunk", _default_chunk("own" if asked.has_functions else settings["method"], empty.H.shape[1:], elements)
        ),
        1,
    )
    sizes = {"instances": instances, "chunk": chunk, "users": lengths["user"]}
    entry = {"labels": point.labels | {"method": settings["method"]}, "settings": settings, "checksums": checksums}
    return PointWork(entry | sizes, replace(task, channels=replace(channels, device=device)))


def _checksums(settings: Settings, inputs: InputFiles, files: list[str]) -> dict[str, str]:
    checksums = {name: inputs.checksum(name) for name in files}
    for value in settings.values():
        checksums |= value.checksums if isinstance(value, Own) else {}
    return checksums


def _serving(settings: Settings, inputs: InputFiles, stored: Stored | None, shape: tuple[int, ...]) -> Any:
    """A count as it is, or the mask that a name stands for."""
    if not isinstance(name := settings["serving"], str):
        return checks.integer("serving, a count of APs or the name of a mask,", name, 1)
    if stored is None:
        raise InputError(
            f"serving = {name!r} names a variable, which needs [file]; with a scenario, give a count of APs"
        )
    aps = len(ap_sizes(settings["ap_antennas"], shape[-1])) if "ap_antennas" in settings else None
    return read_mask(inputs.source("file.path", settings["file.path"]), name, len(stored), shape[0], aps)


def _stated_levels(settings: Settings, stored: Stored | None) -> Settings:
    """What a file knows and the settings leave open. The manifest records it."""
    is_open = {
        "power": not (settings.keys() & _POWER_KEYS or settings.get("minimise_power")),
        "noise": not settings.keys() & _NOISE_KEYS,
        "ap_antennas": bool(settings.keys() & {"ap_power", "ap_power_dbm", "serving"}),
    }
    return {} if stored is None else {name: value for name, value in stored.stated.items() if is_open.get(name)}


def _channel_set(
    settings: Settings, origin: Drawn | Stored, options: dict[str, Any], asked: Requirements, dtype: Any
) -> ChannelSet:
    if isinstance(origin, Stored) and not settings.keys() & _NOISE_KEYS:
        raise InputError("a file needs snr_db, or else noise or noise_dbm")
    minimises = checks.switch("minimise_power", settings.get("minimise_power", False))
    if not (minimises or settings.keys() & _POWER_KEYS):
        raise InputError("the power is missing: give snr_db, power, power_dbm or ap_power")
    if "snr_db" not in settings:
        channels = ChannelSet.of(origin, options, dtype)
    else:
        relative = {"noise": 1.0} | ({} if "ap_power" in options else {"power": 1.0})
        channels = ChannelSet.of(origin, relative | options, dtype).at_snr(settings["snr_db"], "channels")
    channels = replace(channels, requirements=asked)
    return channels.minimising(capped="power" in options, spell=str) if minimises else channels


def _default_chunk(method: str, shape: tuple[int, ...], elements: int) -> int:
    """It depends on the config alone, so that every machine cuts a sweep alike."""
    usual = _SURFACE_CHUNK if elements else _CHUNKS.get(method, _OTHER_CHUNK)
    growth = max(1, math.prod(shape) / _PAPER_ENTRIES) * max(1, elements / 32)
    return 1 << max(0, int(usual / growth).bit_length() - 1)


def _instances(settings: Settings, stored: Stored | Drop | None, names: list[str], usual: int) -> int:
    count = checks.integer("instances", settings.get("instances", len(stored) if stored else usual), 1)
    check_size("instances", count)
    if stored and count > len(stored):
        raise InputError(f"instances is {count:,}, but {names[0]!r} holds {len(stored):,}")
    return count


def _origin(settings: Settings, stored: Stored | None) -> Drawn | Stored:
    if not stored:
        return _drawn(settings)
    seed = checks.integer("seed", settings.get("seed", 0), 0)
    if section(settings, "scenario"):
        raise InputError("give either [scenario] or [file], not both")
    if "nmse_db" not in settings:
        return stored
    return replace(stored, nmse_db=checks.number_between("nmse_db", settings["nmse_db"], -math.inf, 0), seed=seed)


def _drawn(settings: Settings) -> Drawn:
    given, seed = section(settings, "scenario"), checks.integer("seed", settings.get("seed", 0), 0)
    if "nmse_db" in settings:
        if "nmse_db" in given:
            raise InputError("give either nmse_db or scenario.nmse_db, not both")
        given["nmse_db"] = settings["nmse_db"]
    if given.get("surface") is False:  # so that a grid can compare with no surface
        given = {key: value for key, value in given.items() if key not in SURFACE_SETTINGS}
    has_surface = "surface" in given or any(map(given.get, IMPLY_SURFACE))
    if not has_surface and (keys := sorted(given.keys() & {*SURFACE_SETTINGS} - {*IMPLY_SURFACE})):
        raise InputError(f"scenario.{keys[0]} needs scenario.surface = true")
    preset = given.pop("preset", None)
    return Drawn(Scenario(**preset_settings(preset, given)), seed)


def _checkpoint(settings: Settings, inputs: InputFiles) -> bytes | None:
    """The learned start's weights. Even the default ones travel, so that all workers use the same."""
    init = settings.get("init", "learned" if "checkpoint" in settings else "mmse")
    if init not in STARTS:
        raise unknown("init", init, STARTS)
    if init == "mmse":
        if "checkpoint" in settings:
            raise InputError("a checkpoint is for init = 'learned'; use [variants.NAME] tables to compare starts")
        return None
    path = inputs.path("checkpoint", settings["checkpoint"]) if "checkpoint" in settings else None
    return LearnedStart(path).path.read_bytes()
