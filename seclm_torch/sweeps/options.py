"""A point's settings as the keywords of `solve` and `solve_ris`."""

from dataclasses import fields, replace
from typing import Any

from torch import Tensor

from .. import checks
from ..channels import Channels, Scenario
from ..errors import InputError, unknown
from ..ris.alternating import BEAMFORMER_ITERATIONS, Alternating
from ..solvers import resolve
from ..solvers.base import Solver
from .config import Settings
from .keys import SOLVE_KEYS, section

_ALTERNATION_KEYS = ("surface_iterations", "symmetry_penalty")
_EXCLUSIVE = (("snr_db", "power", "power_dbm"), ("snr_db", "noise_dbm"), ("noise", "noise_dbm"))


def scoring_options(settings: Settings, scenario: Scenario | None, channels: Channels) -> dict[str, Any]:
    """The keywords that `rates` takes as well: noise and weights. A list is always per receiver."""
    for keys in _EXCLUSIVE:
        if len(given := [key for key in keys if key in settings]) > 1:
            raise InputError(f"give either {given[0]} or {given[1]}, not both")
    noise = _watts(settings, "noise")
    if noise is None:
        if "snr_db" not in settings and scenario is None:
            raise InputError("a file needs snr_db, or else noise or noise_dbm")
        noise = scenario.noise if scenario and "snr_db" not in settings else 1.0
    return {
        "noise": _per_receiver("noise", noise, channels.H),
        "weights": _per_receiver("weights", settings.get("weights"), channels.H),
        "eavesdropper_noise": _per_receiver(
            "eavesdropper_noise", settings.get("eavesdropper_noise"), channels.eavesdroppers
        ),
    }


def solver_options(settings: Settings, scenario: Scenario | None, channels: Channels) -> dict[str, Any]:
    """The other keywords, but for a learned start and the eavesdroppers' channels."""
    if not settings.keys() & {"snr_db", "power", "power_dbm", "ap_power"}:
        raise InputError("the power is missing: give snr_db, power, power_dbm or ap_power")
    if not isinstance(settings.get("history", False), bool):
        raise InputError(f"history must be true or false, not {settings['history']!r}")
    options = {key: settings[key] for key in (*SOLVE_KEYS, "init", "ap_power", "ap_antennas") if key in settings}
    if scenario and "ap_power" in settings:
        options.setdefault("ap_antennas", [scenario.ap_antennas] * scenario.aps)
    if channels.H_tx is not None:
        options["group_size"] = settings.get("group_size", 1)
    elif "group_size" in settings and "scenario.surface" not in settings:
        raise InputError("group_size needs a surface: scenario.surface = true, or [file.H_tx] and [file.H_rx]")
    return options | {"power": _watts(settings, "power"), "method": _method(settings, channels.H_tx is not None)}


def _method(settings: Settings, surface: bool) -> Any:
    """The method's name, or its object if [settings] changes it.

    With a surface, the top-level limits are those of the alternation, and [settings] has those within a cycle.
    """
    name, changes = settings["method"], section(settings, "settings")
    if passed_on := section(settings, "settings.solver_options"):
        changes["solver_options"] = passed_on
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


def _watts(settings: Settings, key: str) -> Any:
    """The setting `key`, from its form in dBm if that is the one given."""
    if (dbm := settings.get(f"{key}_dbm")) is None:
        return settings.get(key)
    return 10 ** ((checks.as_tensor(f"{key}_dbm", dbm).double() - 30) / 10)


def _per_receiver(key: str, value: Any, channels: Tensor | None) -> Any:
    """A list as [1, receivers], so that no chunk of just that many instances can take it as one value per instance."""
    if value is None or channels is None or (tensor := checks.as_tensor(key, value)).ndim == 0:
        return value
    if tensor.shape != channels.shape[1:2]:
        raise InputError(f"{key} must be one number or a list of {channels.shape[1]}, not {tensor.tolist()}")
    return tensor[None]
