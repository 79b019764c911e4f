"""What the command and sweeps are told of the channels' errors, and the `Uncertainty` that they make of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from torch import Tensor

from ..channels import Channels
from ..channels.fading import hops_of, surface_hops_of
from ..channels.joint_errors import JointErrors
from ..errors import InputError
from ..files.reader import ChannelReader
from ..model.uncertainty import Uncertainty
from ..support import checks
from ..support.caller import warn_caller
from .error_arrays import book_covariance, open_covariance, open_hop_covariance, open_joint, open_variance, own_errors
from .error_keys import HOP_COVARIANCES, HOPS, PREFIXES, VARIANCES
from .opening import MEANINGS
from .origins import Drawn, Stored, gain_of

Spell = Callable[[str], str]  # a key as its user writes it
_OPENERS = dict.fromkeys(VARIANCES, open_variance) | dict.fromkeys(HOP_COVARIANCES, open_hop_covariance)


@dataclass(frozen=True)
class Errors:
    """`carried` names what is taken of the channels' own errors. `variances` are numbers, before any scaling."""

    carried: tuple[str, ...] = ()
    variances: Mapping[str, float] = field(default_factory=dict)
    is_joint: bool = False  # whether the channels' `joint_errors` describe all of those
    drawing: Mapping[str, Any] = field(default_factory=dict)  # for `Uncertainty`

    def uncertainty(self, channels: Channels, gain: float, outage_rate: Any) -> Uncertainty:
        given: dict[str, Any] = {
            name: channels.hop_errors.get(name) if name.startswith(tuple(HOPS)) else getattr(channels, name)
            for name in self.carried
        }
        given |= {name: number * gain_of(name, gain) for name, number in self.variances.items()}
        if self.is_joint and (joint := channels.joint_errors) is not None:
            has_left_out = channels.eavesdroppers is None and joint.eavesdropper_factor is not None
            given["joint"] = _UsersErrors(joint) if has_left_out else joint
        return Uncertainty(**given, **self.drawing, outage_rate=outage_rate)


@dataclass(frozen=True)
class _UsersErrors:
    """Where the eavesdroppers are left out, their pilots still tie the users' errors together."""

    of_all: JointErrors

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.of_all.batch_shape

    def draw(self, generator: np.random.Generator, count: int) -> list[Tensor]:
        return self.of_all.draw(generator, count)[:1]


def open_errors(
    origin: Drawn | Stored, given: Mapping[str, Any], ap_antennas: Any, spell: Spell
) -> tuple[Drawn | Stored, Errors]:
    """The errors that the `ERROR_KEYS` in `given` describe, or else the origin's, and the origin with their arrays."""
    kinds: dict[str, Any] = {}  # a number, the name of an array, or None for what the origin makes itself
    is_joint = True
    for prefix, channel in PREFIXES.items():
        if name := _given_kind(origin, prefix, given, spell):
            kinds[name] = given[name]
            is_joint &= prefix in HOPS
        elif _has(origin, channel):
            kinds |= _own_kind(origin, prefix, ap_antennas, spell)
            is_joint &= prefix in HOPS or f"{prefix}covariance" in kinds
    for name, text in kinds.items():
        if isinstance(text, str):
            if isinstance(origin, Drawn):
                raise InputError(f"{spell(name)} = {text!r} names a variable, which needs [file]")
            kinds[name] = _OPENERS.get(name, open_covariance)(origin, name, text, given, spell)
    readers = {name: each for name, each in kinds.items() if isinstance(each, ChannelReader)}
    carried = [name for name, each in kinds.items() if each is None or name in readers]
    numbers = {name: checks.number(spell(name), each) for name, each in kinds.items() if name not in carried}
    if not kinds:
        raise InputError(
            f"{spell('uncertainty')} needs the size of the errors: give {spell('variance')}, {spell('covariance')} or "
            f"their twins for eavesdroppers, or use a scenario or a generated file that has estimates"
        )
    if isinstance(origin, Stored):
        origin = replace(origin, arrays={**origin.arrays, **readers, **(open_joint(origin) if is_joint else {})})
    rows = (("draws", "draws", 1), ("design_draws", "design_draws", 2), ("draw_seed", "seed", 0))
    drawing = {name: checks.integer(spell(key), given[key], least) for key, name, least in rows if key in given}
    return origin, Errors(tuple(carried), numbers, is_joint, drawing)


def carries_errors(origin: Drawn | Stored) -> bool:
    """Whether `uncertainty` would need no other key."""
    if isinstance(origin, Drawn):
        return origin.scenario.has_estimates
    return origin.nmse_db is not None or bool(own_errors(origin, "") or book_covariance(origin))


def outage_rates(value: Any, users: int, spell: Spell) -> np.ndarray:
    """[1 or K]"""
    rates = [checks.number(spell("outage_rate"), each) for each in (value if isinstance(value, list) else [value])]
    if len(rates) not in (1, users):
        raise InputError(f"{spell('outage_rate')} takes one value or one per user ({users}), not {len(rates)}")
    return np.array(rates)


def _has(origin: Drawn | Stored, channel: str) -> bool:
    if isinstance(origin, Drawn):
        return channel in hops_of(origin.scenario) or channel in surface_hops_of(origin.scenario)
    return channel in origin.arrays


def _given_kind(origin: Drawn | Stored, prefix: str, given: Mapping[str, Any], spell: Spell) -> str | None:
    """Which of the variance and the covariance the user gave, if either."""
    variance, covariance = names = f"{prefix}variance", f"{prefix}covariance"
    if given.get(variance) is not None and given.get(covariance) is not None:
        raise InputError(f"give either {spell(variance)} or {spell(covariance)}, not both")
    if not isinstance(given.get(covariance), str | None):
        raise InputError(f"{spell(covariance)} takes a variable or a file; for a number, give {spell(variance)}")
    for name, key in ((name, f"{name}_{part}") for name in names for part in ("layout", "conjugate")):
        if given.get(key) is not None and not isinstance(given.get(name), str):
            raise InputError(f"{spell(key)} needs the name of a variable as {spell(name)}")
    kind = next((name for name in names if given.get(name) is not None), None)
    if kind and not _has(origin, PREFIXES[prefix]):
        raise InputError(f"{spell(kind)} needs {MEANINGS[PREFIXES[prefix]] if prefix in HOPS else 'eavesdroppers'}")
    return kind


def _own_kind(origin: Drawn | Stored, prefix: str, ap_antennas: Any, spell: Spell) -> dict[str, str | None]:
    """The best of what the origin has of a channel's errors, if anything, with its variable if it is in a file."""
    variance, covariance = f"{prefix}variance", f"{prefix}covariance"
    found: dict[str, str | None]
    if isinstance(origin, Drawn):
        found = dict.fromkeys((variance, covariance) if carries_errors(origin) else ())
    elif origin.nmse_db is not None:
        return {variance: None}
    elif not prefix and (name := book_covariance(origin)):
        return {covariance: name}
    else:
        found = {name: name for name in own_errors(origin, prefix)}
    own_aps = origin.stated.get("ap_antennas", 0)
    if covariance in found and (prefix in HOPS or ap_antennas is None or np.all(np.equal(ap_antennas, own_aps))):
        return {covariance: found[covariance]}
    if covariance in found:
        warn_caller(
            f"the channels' covariances are of APs with {own_aps} antennas, but {spell('ap_antennas')} groups the "
            "antennas otherwise, so only the variances are used"
        )
    return {variance: found[variance]} if variance in found else {}
