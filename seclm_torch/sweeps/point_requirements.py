"""A point's limits on received power, and its own objective, constraints and data."""

from typing import Any

from ..channel_sets.requirements import Requirements
from ..channel_sets.set_options import COUNTED_IN, RECEIVER_AXES, RECEIVERS, SET_OPTIONS
from ..errors import InputError
from .config import Settings
from .own_objects import unwrapped


def requirements(settings: Settings, from_files: dict[str, Any], instances: int) -> Requirements:
    """`from_files` are the readers of the receivers that [file] tables name."""
    receivers = {name: unwrapped(settings[name]) for name in RECEIVER_AXES if name in settings}
    for name in receivers.keys() & from_files.keys():
        raise InputError(f"give either {name} or [file.{name}], not both")
    for name, reader in from_files.items():
        if 1 != len(reader) < instances:
            raise InputError(f"[file.{name}] has {len(reader):,} instances, but needs {instances:,}, or one for all")
    receivers |= from_files
    for level, name in RECEIVERS.items():
        has_level = bool(settings.keys() & set(SET_OPTIONS[level].keys))
        if name not in receivers and (has_level or f"{name}_rx" in receivers):
            raise InputError(f"{level} needs the channels of its receivers: [file.{name}], or in Python {name}")
    data = {key.removeprefix("data."): unwrapped(value) for key, value in settings.items() if key.startswith("data.")}
    constraints, objective = (unwrapped(settings.get(key)) for key in ("constraints", "objective"))
    if isinstance(objective, str) or not isinstance(constraints, list | tuple | None):
        raise InputError("objective takes a function and constraints a list, which only a config in Python can hold")
    return Requirements(receivers, tuple(constraints or ()), objective, data).checked(instances)


def check_limited(points: list[Settings]) -> None:
    """Some points may go without a limit, for comparison, but receivers that none limits are a mistake."""
    keys = {key for settings in points for key in settings}
    for level, name in RECEIVERS.items():
        is_named = any(key == name or key.startswith(f"file.{name}.") for key in keys)
        if is_named and not keys & set(SET_OPTIONS[level].keys):
            raise InputError(f"the channels of {name} need a limit on their received power: give {level}")


def receiver_counts(asked: Requirements) -> dict[str, int]:
    """By the `per` of their levels."""
    return {per: asked.receivers[name].shape[1] for per, name in COUNTED_IN.items() if name in asked.receivers}
