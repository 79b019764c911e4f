"""A point's settings as the keywords of `solve` and `solve_ris`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..channel_sets.set_options import SET_OPTIONS
from ..errors import InputError, unknown
from ..model.options import Option
from ..ris.alternating import BEAMFORMER_ITERATIONS, Alternating
from ..solvers.methods import resolve
from ..solvers.protocol import Solver
from ..support.arrays import as_tensor
from ..support.units import watts
from .config import Settings
from .keys import section
from .own_objects import Own

_ALTERNATION_KEYS = ("surface_iterations", "symmetry_penalty")
_EXCLUSIVE = (("snr_db", "power_dbm"), ("snr_db", "noise_dbm"))


def problem_options(settings: Settings, lengths: Mapping[str, int], surface: bool) -> dict[str, Any]:
    """The options of a `ChannelSet`. `lengths` counts the users and any eavesdroppers."""
    for keys in (*_EXCLUSIVE, *(option.keys for option in SET_OPTIONS.values())):
        if len(given := [key for key in keys if key in settings]) > 1:
            raise InputError(f"give either {given[0]} or {given[1]}, not both")
    is_second_limit = settings.keys() & set(SET_OPTIONS["ap_power"].keys) or settings.get("minimise_power")
    if {"snr_db", "power"} <= settings.keys() and not is_second_limit:
        raise InputError("give either snr_db or power, not both")
    options = {}
    for option in SET_OPTIONS.values():
        key = next((key for key in option.keys if key in settings), None)
        if key is None or option.role != "problem":
            continue
        if surface or not option.surface:
            options[option.name] = _array(option, key, settings[key], lengths) if option.per else settings[key]
        elif "scenario.surface" not in settings:
            raise InputError(f"{key} needs a surface: scenario.surface = true, or [file.H_tx] and [file.H_rx]")
    return options


def search_options(settings: Settings, surface: bool) -> dict[str, Any]:
    """The other keywords, but for a learned start."""
    rows = [option for option in SET_OPTIONS.values() if option.role == "search" and option.name in settings]
    return {row.name: row.check(settings[row.name]) for row in rows} | {"method": _method(settings, surface)}


def _array(option: Option, key: str, value: Any, lengths: Mapping[str, int]) -> Any:
    """A list as one row, so that no chunk of just that many instances can take it as one value per instance."""
    values = as_tensor(key, value).numpy()
    values = values if key == option.name else watts(values)
    if values.ndim == 0:
        return values.item()
    length = lengths.get(option.per or "")
    if values.ndim > 1 or length not in (None, len(values)):
        raise InputError(f"{key} must be one number or a list{f' of {length}' if length else ''}, not {value}")
    return values[np.newaxis]


def _method(settings: Settings, surface: bool) -> Any:
    """The method's name, or its object if [settings] changes it.

    With a surface, the top-level limits are those of the alternation, and [settings] has those within a cycle.
    """
    name, changes = settings["method"], section(settings, "settings")
    if passed_on := section(settings, "settings.solver_options"):
        changes["solver_options"] = passed_on
    if isinstance(name, Own):
        if changes:
            raise InputError(f"[settings] is for a method given by its name, but {name!r} is an object: set it there")
        return name.value
    if not changes:
        return name
    if not surface:
        for key in changes.keys() & settings.keys():
            raise InputError(f"give either {key} or settings.{key}, not both")
        return _changed(resolve(name), changes)
    if name == "joint":
        raise InputError("method 'joint' has no [settings]; its max_iterations and tolerance go at the top")
    outer = {key: changes.pop(key) for key in _ALTERNATION_KEYS if key in changes}
    inner = _changed(resolve(name), {"max_iterations": BEAMFORMER_ITERATIONS} | changes, _ALTERNATION_KEYS)
    return Alternating(beamformer=inner, **outer)


def _changed(solver: Solver, changes: dict[str, Any], other_keys: tuple[str, ...] = ()) -> Solver:
    valid = [field.name for field in fields(solver)]
    for key in changes:
        if key not in valid:
            raise unknown("[settings] key", key, [*valid, *other_keys])
    return replace(solver, **changes)
