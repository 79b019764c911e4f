"""A set of channels with its levels, and the solve of any range of its instances."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from ..api import solve
from ..channels import Channels
from ..errors import InputError, unknown
from ..least_power import minimise_power
from ..model.arguments import ap_sizes
from ..model.serving import strongest_aps
from ..results.rates import Rates
from ..results.solution import Solution
from ..ris import solve_ris
from ..status import Status
from ..support import checks
from ..support.caller import warn_caller
from ..support.sizes import CHUNK_BYTES
from .error_statistics import Errors, Spell, carries_errors, open_errors, outage_rates
from .origins import Drawn, Stored, rows_of
from .requirements import Requirements
from .scoring import Design, design_rates, received_power, with_outage
from .set_options import RECEIVERS, SET_OPTIONS

PRECISIONS = {"single": torch.complex64, "double": torch.complex128}
_CHUNK_BYTES = CHUNK_BYTES // 2  # of channels and results; the solver has its own working memory beside it


@dataclass(frozen=True)
class ChannelSet:
    """Channels, and the options that say what to solve on them.

    An array option is a number, or a table with one row or one per instance, and one column or one per AP, user or
    eavesdropper. `options` always holds a noise, and a total power, a power per AP or both. Its
    "serving" is a mask [1 or B, K, L], or a count of the APs that are strongest as the transmitter knows them.
    """

    origin: Drawn | Stored
    options: Mapping[str, Any]
    dtype: torch.dtype
    device: str = "cpu"
    errors: Errors | None = None  # present when the option "uncertainty" is on
    outage_rate: np.ndarray | None = None
    minimises: bool = False  # the power that meets the constraints
    unlimited: bool = False  # any "power" is only what an SNR refers to
    requirements: Requirements = field(default_factory=Requirements)

    @classmethod
    def of(
        cls, origin: Drawn | Stored, given: Mapping[str, Any], dtype: torch.dtype, device: str = "cpu"
    ) -> "ChannelSet":
        """With the levels that aren't `given` as the origin states them, or else 1."""
        tables = origin.tables if isinstance(origin, Stored) else {}
        given = {**given, **{name: given.get(name, 1) * table for name, table in tables.items()}}
        if isinstance(origin, Stored) and origin.has_sized_gains and not given.keys() & {"ap_power", "serving"}:
            given.pop("ap_antennas", None)  # it has done its job
        names = [
            "noise",
            *["ap_antennas"] * bool(given.keys() & {"ap_power", "serving"}),
            *["power"] * ("ap_power" not in given),
        ]
        known = {"power": 1.0, "noise": 1.0, **origin.stated}
        return cls(origin, {name: known[name] for name in names if name in known} | dict(given), dtype, device)

    def with_errors(self, given: Mapping[str, Any], spell: Spell) -> "ChannelSet":
        """With the "outage_rate" in `given` and, if the option "uncertainty" is on, its `ERROR_KEYS`.

        Channels that carry errors get a warning, unless `given` says either way.
        """
        origin, errors, rate = self.origin, None, given.get("outage_rate")
        if checks.switch(spell("uncertainty"), self.options.get("uncertainty", False)):
            origin, errors = open_errors(origin, given, self.options.get("ap_antennas"), spell)
        elif "uncertainty" not in given and carries_errors(origin) and self.read(range(0)).H_tx is None:
            on, off = ("--uncertainty", "--no-uncertainty") if spell is not str else ("uncertainty = true", "false")
            warn_caller(
                "these channels are estimates with known errors, but the design is blind to those; "
                f"give {on} to design for them, or {off} to take the estimates as exact"
            )
        rate = None if rate is None else outage_rates(rate, self.read(range(0)).H.shape[1], spell)
        return replace(self, origin=origin, errors=errors, outage_rate=rate)

    def minimising(self, capped: bool, spell: Spell) -> "ChannelSet":
        """For the least power. The total power limits it only if `capped`, as it may be a default or a file's."""
        if "min_rate" not in self.options:
            raise InputError(f"{spell('minimise_power')} needs {spell('min_rate')}, the secrecy rates to reach")
        return replace(self, minimises=True, unlimited=not capped)

    @property
    def in_force(self) -> dict[str, Any]:
        """The options that a solve gets."""
        return {name: value for name, value in self.options.items() if name != "power" or not self.unlimited}

    def chunks(self, result_bytes: int) -> list[range]:
        """Ranges of stored instances of nearly equal length, each of which fits in memory with its result."""
        assert isinstance(self.origin, Stored)
        count, arrays = len(self.origin), self.origin.arrays.values()
        total = count * sum(math.prod(each.shape[1:]) * each.dtype.itemsize for each in arrays) + result_bytes
        number = max(1, min(count, math.ceil(total / _CHUNK_BYTES)))
        return [range(*ends) for ends in pairwise(count * i // number for i in range(number + 1))]

    def read(self, instances: range) -> Channels:
        return self.origin.read(instances, self.dtype, torch.device(self.device))

    def portable(self, instances: range) -> "ChannelSet":
        """A set that needs no file to read `instances`."""
        return replace(self, origin=self.origin.portable(instances), requirements=self.requirements.portable(instances))

    def normalised(self) -> Tensor:
        """All of a stored H [B, K, M, N], scaled from one total power and one noise to power = noise = 1."""
        assert isinstance(self.origin, Stored)
        origin = replace(self.origin, gain=self.origin.gain * self._power_over_noise().item())
        return replace(self, origin=origin).read(range(len(origin))).H

    def mean_snr(self, advance: Callable[[int], object] = lambda count: None) -> float:
        """Total power x gain / noise of stored channels, as a linear mean over the users and the finite instances."""
        assert isinstance(self.origin, Stored)
        return self.origin.gain * self.origin.mean_gain(self._power_over_noise(), advance)

    def at_snr(self, snr_db: Any, moving: Literal["power", "noise", "channels"]) -> "ChannelSet":
        """The set at a mean SNR, reached by moving one level.

        Moving the "power" or the "noise" counts the other levels in. Moving the "channels" reaches the SNR at
        power = noise = 1, whatever the levels are, which makes those relative.
        """
        snr_db = checks.number_between("snr_db", snr_db, -300, 300)
        if isinstance(self.origin, Drawn):
            assert moving == "channels"
            return replace(self, origin=replace(self.origin, snr_db=snr_db))
        factors = np.ones((1, 1)) if moving == "channels" else self._power_over_noise()
        if "snr_db" in self.origin.stated:  # a file generated at an SNR knows its mean gain without the fading
            present = 10 ** (self.origin.stated["snr_db"] / 10) * factors.mean()
        elif not (present := self.origin.mean_gain(factors)):
            raise InputError("an SNR needs a gain to refer to, but the channels are all zero or not finite")
        rise = 1 / present * 10 ** (snr_db / 10)
        if moving == "channels":
            return replace(self, origin=replace(self.origin, gain=rise))
        changes = {"noise": 1 / rise} if moving == "noise" else {"power": rise, "ap_power": rise}
        moved = {name: self.options[name] * factor for name, factor in changes.items() if name in self.options}
        return replace(self, options={**self.options, **moved})

    def describe_levels(self, power: bool = True, suffix: str = "") -> str:
        """The power and the noise that apply to the channels as they were before any scaling."""
        per_ap = "power at each AP" if (aps := self._ap_count()) is None else f"power at each of {aps} APs"
        names = {"power": "power", "ap_power": per_ap, "noise": "noise", "eavesdropper_noise": "eavesdroppers' noise"}
        levels = ", ".join(
            f"{label} {_span(np.asarray(self.options[name]) / (self.origin.gain if 'noise' in name else 1))}"
            for name, label in names.items()
            if name in self.in_force and (power or "noise" in name)
        )
        return levels + suffix + self._describe_budget() * power

    def _describe_budget(self) -> str:
        """Where instances may be the subcarriers of one channel."""
        files = self.origin.files if isinstance(self.origin, Stored) else None
        if files and (count := files.direct.subcarriers) > 1:
            return f"; each of the {count:,} subcarriers is an instance, and gets the whole power budget"
        if files and sum(size > 1 for size in files.direct.file_layouts[0].batch_shape) > 1:
            return "; each instance, and so each subcarrier if there are any, gets the whole power budget"
        return ""

    def keywords(self, instances: range) -> dict[str, Any]:
        """`options` for these instances, as the keywords of `solve` but for the uncertainty and the `RECEIVERS`."""
        return {name: value for name, value in self._rows(instances).items() if name not in RECEIVERS}

    def _rows(self, instances: range) -> dict[str, Any]:
        keywords = {name: value for name, value in self.in_force.items() if name != "uncertainty"}
        for name, value in keywords.items():
            if (per := SET_OPTIONS[name].per) and np.ndim(value) == 2:
                keywords[name] = rows_of(value, instances)[:, 0] if per == "instance" else rows_of(value, instances)
            elif name == "serving" and np.ndim(value) == 3:
                keywords[name] = rows_of(value, instances)
        return keywords

    def solve(self, instances: range, channels: Channels | None = None, **search: Any) -> Solution:
        """Design on the channels as the transmitter knows them, and report the rates on the true ones."""
        channels, keywords = channels or self.read(instances), self.keywords(instances)
        known = channels.known or channels
        if isinstance(count := keywords.get("serving"), int):
            keywords["serving"] = strongest_aps(known.H, count, self._ap_antennas(known.H.shape[-1]))
        design: dict[str, Any] = (
            keywords | search | self._uncertainty(channels) | {"eavesdroppers": known.eavesdroppers}
        )
        design |= self.requirements.keywords(instances, self._rows(instances), channels)
        if self.minimises:
            hops = {name: getattr(known, name) for name in ("H_tx", "H_rx", "eavesdroppers_rx")}
            solution = minimise_power(known.H, **(hops if known.H_tx is not None else {}), **design)
        elif known.H_tx is None or known.H_rx is None:
            del design["eavesdroppers"]
            solution = solve(with_gains(channels), **design)
        else:
            solution = solve_ris(known.H, known.H_tx, known.H_rx, eavesdroppers_rx=known.eavesdroppers_rx, **design)
        scored = solution.rates
        if channels.known is not None:
            sent = (solution.beamformers, solution.artificial_noise, getattr(solution, "scattering", None))
            scored = design_rates(channels, Design(*sent, solution.status == Status.INVALID_INPUT), keywords)
        return replace(solution, rates=with_outage(scored, self.outage_rate))

    def score(self, instances: range, design: Design) -> Rates:
        """On the true channels or, under uncertainty, over draws around those that the transmitter knows."""
        channels = self.read(instances)
        keywords = self.keywords(instances) | self._uncertainty(channels)
        scored = design_rates((channels.known or channels) if self.errors else channels, design, keywords)
        return with_outage(scored, self.outage_rate)

    def slacks(self, instances: range, design: Design, scored: Rates) -> tuple[dict[str, Tensor], Tensor | None]:
        """Those of the limits on leakage and on received power, and that power [B, P], as in a `Solution`."""
        levels, received = self._rows(instances), None
        slacks = {}
        if "max_leakage" in levels:
            slacks["max_leakage"] = scored.leakage.new_tensor(levels["max_leakage"]) - scored.leakage
        if levels.keys() & RECEIVERS.keys():
            channels = self.read(instances)
            limits = self.requirements.keywords(instances, levels, channels)["constraints"]
            received, of_power = received_power(channels.known or channels, design, limits)
            slacks |= of_power
        return slacks, received

    def _uncertainty(self, channels: Channels) -> dict[str, Any]:
        if self.errors is None:
            return {}
        return {"uncertainty": self.errors.uncertainty(channels, self.origin.gain, self.outage_rate)}

    def _ap_antennas(self, transmit: int) -> tuple[int, ...]:
        aps = np.shape(self.options.get("ap_power", 0))[-1:]
        if "ap_antennas" not in self.options and aps in ((), (1,)):
            raise InputError(
                "a count of serving APs needs the antennas per AP: give ap_antennas, or a layout with an l axis"
            )
        return ap_sizes(self.options.get("ap_antennas"), transmit, *aps)

    def _ap_count(self) -> int | None:
        counts = self.options.get("ap_antennas")
        return len(counts) if isinstance(counts, list) else None

    def _power_over_noise(self) -> np.ndarray:
        """[1 or B, 1 or K], of the total power."""
        totals = [
            np.atleast_2d(self.options[name]).sum(1, keepdims=True)
            for name in ("power", "ap_power")
            if name in self.options
        ]
        return reduce(np.minimum, totals) / np.atleast_2d(self.options["noise"])


def with_gains(channels: Channels) -> Channels:
    """The direct channels as the transmitter knows them, with the gains that a user's precoder may ask for."""
    known = channels.known or channels
    return Channels(H=known.H, eavesdroppers=known.eavesdroppers, gains=channels.gains)


def precision_of(name: str | None, origin: Drawn | Stored) -> torch.dtype:
    """The named precision, or else that of stored channels, or single."""
    name = name or ("double" if isinstance(origin, Stored) and origin.arrays["H"].dtype.itemsize == 16 else "single")
    if name not in PRECISIONS:
        raise unknown("precision", name, PRECISIONS)
    return PRECISIONS[name]


def _span(table: np.ndarray) -> str:
    low, high = (table.min(), table.max()) if table.size else (np.nan, np.nan)
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
