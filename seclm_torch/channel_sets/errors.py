"""What the command and sweeps are told of the channels' errors, and the `Uncertainty` that they make of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..channels import Channels
from ..errors import InputError
from ..files.reader import ESTIMATE, ChannelReader
from ..files.source import CHANNELS
from ..model.uncertainty import Uncertainty
from ..support import checks
from .error_keys import VARIANCES
from .opening import Location, open_array
from .origins import Drawn, Stored

Spell = Callable[[str], str]  # a key as its user writes it


@dataclass(frozen=True)
class Errors:
    """`variances` are numbers in place of the channels' own, before any scaling. `drawing` goes to `Uncertainty`."""

    variances: Mapping[str, float] = field(default_factory=dict)
    drawing: Mapping[str, Any] = field(default_factory=dict)

    def uncertainty(self, channels: Channels, gain: float, outage_rate: Any) -> Uncertainty:
        given: dict[str, Any] = {name: getattr(channels, name) for name in VARIANCES}
        given |= {name: number * gain for name, number in self.variances.items()}
        return Uncertainty(**given, **self.drawing, outage_rate=outage_rate)


def open_errors(origin: Drawn | Stored, given: Mapping[str, Any], spell: Spell) -> tuple[Drawn | Stored, Errors]:
    """The errors that the `ERROR_KEYS` in `given` describe, and the origin with any arrays of variances added."""
    numbers, readers = {}, {}
    for name, channel in VARIANCES.items():
        value, layout = given.get(name), given.get(f"{name}_layout")
        if value is not None and channel != "H" and not _has_eavesdroppers(origin):
            raise InputError(f"{spell(name)} needs eavesdroppers")
        if isinstance(value, str):
            if isinstance(origin, Drawn):
                raise InputError(f"{spell(name)} = {value!r} names a variable, which needs [file]")
            if (source := _reader(origin, channel).source).array(value).size > 1:
                readers[name] = _open_variance(origin, name, value, layout, spell)
                continue
            value = source.values(value).item()
        elif layout is not None:
            raise InputError(f"{spell(f'{name}_layout')} needs the name of a variable as {spell(name)}")
        if value is not None:
            numbers[name] = checks.number(spell(name), value)
        elif isinstance(origin, Stored) and origin.nmse_db is None and channel + ESTIMATE in origin.arrays:
            source = _reader(origin, channel).source
            if source.kind == CHANNELS and name in source.names:
                readers[name] = _open_variance(origin, name, name, None, spell)
    has_own = origin.scenario.has_estimates if isinstance(origin, Drawn) else origin.nmse_db is not None
    if not (numbers or readers or has_own):
        raise InputError(
            f"{spell('uncertainty')} needs the size of the errors: give {spell('variance')} or "
            f"{spell('eavesdropper_variance')}, or use a scenario or a generated file that has estimates"
        )
    if isinstance(origin, Stored):
        origin = replace(origin, arrays={**origin.arrays, **readers})
    rows = (("draws", "draws", 1), ("design_draws", "design_draws", 2), ("draw_seed", "seed", 0))
    drawing = {name: checks.integer(spell(key), given[key], least) for key, name, least in rows if key in given}
    return origin, Errors(numbers, drawing)


def outage_rates(value: Any, users: int, spell: Spell) -> np.ndarray:
    """[1 or K]"""
    rates = [checks.number(spell("outage_rate"), each) for each in (value if isinstance(value, list) else [value])]
    if len(rates) not in (1, users):
        raise InputError(f"{spell('outage_rate')} takes one value or one per user ({users}), not {len(rates)}")
    return np.array(rates)


def _has_eavesdroppers(origin: Drawn | Stored) -> bool:
    return origin.scenario.eavesdroppers > 0 if isinstance(origin, Drawn) else "eavesdroppers" in origin.arrays


def _reader(origin: Stored, channel: str) -> ChannelReader:
    reader = origin.arrays[channel]
    assert isinstance(reader, ChannelReader)
    return reader


def _open_variance(origin: Stored, name: str, var: str, layout: Any, spell: Spell) -> ChannelReader:
    """A variable in its channel's file, and by default in its layout. An axis that it lacks is broadcast."""
    channel, layout_key = _reader(origin, VARIANCES[name]), spell(f"{name}_layout")
    if channel.source.array(var).dtype.kind == "c":
        raise InputError(f"{spell(name)} must be real, but {var} is complex")
    letters = channel.letters if layout is None else layout
    if not isinstance(letters, str) or "c" in letters:
        raise InputError(f"give {layout_key}: a letter for each axis of {var}, from b, k, m, n and l")
    where = Location(channel.source, var, letters)
    try:
        reader = open_array(name, where, lambda _, part: layout_key if part == "layout" else spell(name), "kmn")
    except InputError as error:
        raise InputError(f"{error}; {layout_key} gives the axes of the variance") from None
    wanted = [len(origin), *channel.shape[1:]]
    fits = [size in (1, full) for size, full in zip(reader.shape, wanted, strict=True)]
    if "l" in reader.layout.letters and "n" not in reader.layout.letters:  # one value for each AP
        stated = origin.stated.get("ap_antennas")
        fits[-1] = reader.shape[-1] * stated == wanted[-1] if stated else wanted[-1] % reader.shape[-1] == 0
    if not all(fits):
        raise InputError(
            f"{spell(name)} {var}, read as {reader.letters}, has the shape {list(reader.shape)}, which doesn't "
            f"broadcast to its channels' {wanted}; {layout_key} gives its axes"
        )
    return reader
