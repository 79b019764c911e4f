"""Whole `Channels` as an argument. They come from a later layer, so they are known by their attributes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeGuard

from torch import Tensor

from ..errors import InputError
from ..model.options import OPTIONS
from ..status import Status
from ..support.tensors import map_tensors
from .rates import Rates, including_outage, rates
from .solution import SolutionT


class ChannelRecord(Protocol):
    @property
    def H(self) -> Tensor: ...
    @property
    def H_tx(self) -> Tensor | None: ...
    @property
    def H_rx(self) -> Tensor | None: ...
    @property
    def eavesdroppers(self) -> Tensor | None: ...
    @property
    def eavesdroppers_rx(self) -> Tensor | None: ...
    @property
    def known(self) -> "ChannelRecord | None": ...


def is_record(value: object) -> TypeGuard[ChannelRecord]:
    return hasattr(value, "known") and hasattr(value, "eavesdroppers")


def as_designed_on(channels: ChannelRecord, *, surface: bool, **also_given: Any) -> ChannelRecord:
    """The channels as the transmitter knows them."""
    for name, value in also_given.items():
        if value is not None:
            raise InputError(f"give either whole Channels or {name}, not both: pass channels.H for the users' alone")
    if surface != (channels.H_tx is not None):
        advice = "no surface: use solve" if surface else "a surface: use solve_ris, or pass channels.H to ignore it"
        raise InputError(f"these channels have {advice}")
    return channels.known or channels


def scored_on(solution: SolutionT, H: Tensor, eavesdroppers: Tensor | None, given: Mapping[str, Any]) -> SolutionT:
    """With its rates on the true channels."""
    sent, invalid = (solution.beamformers, solution.artificial_noise), solution.status == Status.INVALID_INPUT
    true = rates_of_design(H, eavesdroppers, *sent, invalid, {**given, "uncertainty": None})
    return replace(solution, rates=including_outage(map_tensors(Tensor.detach, true), solution.rates.outage))


def rates_of_design(
    H: Tensor, eavesdroppers: Tensor | None, V: Tensor, W: Tensor | None, invalid: Tensor, given: Mapping[str, Any]
) -> Rates:
    """Of beamformers V and noise beams W, under those `given` options that change a rate.

    They are NaN where the design's input was `invalid` [...], as in any solution.
    """
    scoring = {name: value for name, value in given.items() if OPTIONS[name].scores}
    scored = rates(H, V, eavesdroppers=eavesdroppers, artificial_noise=W, **scoring)
    return map_tensors(
        lambda rate: rate.masked_fill(invalid[(..., *[None] * (rate.ndim - invalid.ndim))], math.nan), scored
    )
