"""Whole `Channels` as an argument. They come from a later layer, so they are known by their attributes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, TypeGuard

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..model.options import OPTIONS
from ..model.uncertainty import JointErrors, Uncertainty
from ..status import Status
from ..support.caller import warn_caller
from ..support.tensors import map_tensors
from .rates import Rates, including_outage, rates
from .solution import SolutionT

_BLIND = (
    "these channels are estimates, and the design is blind to their errors: pass uncertainty=True to design for them, "
    "or uncertainty=False to ignore them without this warning"
)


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
    @property
    def variance(self) -> Tensor | None: ...
    @property
    def covariance(self) -> Tensor | None: ...
    @property
    def joint_errors(self) -> JointErrors | None: ...
    def uncertainty(self) -> Uncertainty: ...


def is_record(value: object) -> TypeGuard[ChannelRecord]:
    return hasattr(value, "known") and hasattr(value, "eavesdroppers")


def as_known(
    H: Any, arrays: dict[str, Any], given: dict[str, Any], *, surface: bool
) -> tuple[dict[str, Any], ChannelRecord | None]:
    """`H` and the other channel `arrays` as the transmitter knows them, and the true channels if those differ.

    In `given`, it replaces an "uncertainty" of True or False by what that stands for.
    """
    asked = given["uncertainty"]
    if isinstance(asked, bool | np.bool_):
        given["uncertainty"] = None
    if not is_record(H):
        if asked is not given["uncertainty"] and asked:
            raise InputError("uncertainty=True needs whole Channels; with arrays, give a seclm.Uncertainty")
        return arrays | {"H": H}, None
    for name, value in arrays.items():
        if value is not None:
            raise InputError(f"give either whole Channels or {name}, not both: pass channels.H for the users' alone")
    if surface != (H.H_tx is not None):
        advice = "no surface: use solve" if surface else "a surface: use solve_ris, or pass channels.H to ignore it"
        raise InputError(f"these channels have {advice}")
    if isinstance(asked, Uncertainty):
        given["uncertainty"] = _with_joint_errors(asked, H)
    elif asked is not None and asked and given["uncertainty"] is None:
        given["uncertainty"] = H.uncertainty()
    elif asked is None and H.known is not None and H.variance is not None:
        warn_caller(_BLIND)
    return {name: getattr(H.known or H, name) for name in ("H", *arrays)}, None if H.known is None else H


def _with_joint_errors(asked: Uncertainty, channels: ChannelRecord) -> Uncertainty:
    """The channels' own covariances come with the correlation between receivers that share a pilot."""
    if asked.joint is not None or asked.covariance is None or channels.covariance is None:
        return asked
    pairs = [(getattr(asked, name), getattr(channels, name)) for name in ("covariance", "eavesdropper_covariance")]
    own = all(a is b or (isinstance(a, Tensor) and b is not None and torch.equal(a, b)) for a, b in pairs)
    return replace(asked, joint=channels.joint_errors) if own else asked


def scored_on(solution: SolutionT, H: Tensor, eavesdroppers: Tensor | None, given: Mapping[str, Any]) -> SolutionT:
    """With its rates on the true channels."""
    sent, invalid = (solution.beamformers, solution.artificial_noise), solution.status == Status.INVALID_INPUT
    true = rates_of_design(H, eavesdroppers, *sent, invalid, {**given, "uncertainty": None})
    true = including_outage(map_tensors(Tensor.detach, true), solution.rates.outage)
    return replace(solution, rates=true, design_rates=solution.rates)


def rates_of_design(
    H: Tensor, eavesdroppers: Tensor | None, V: Tensor, W: Tensor | None, invalid: Tensor, given: Mapping[str, Any]
) -> Rates:
    """Of beamformers V and noise beams W, under those `given` options that change a rate.

    They are NaN where the design's input was `invalid` [...], as in any solution.
    """
    return unless_invalid(
        rates(H, V, eavesdroppers=eavesdroppers, artificial_noise=W, **scoring_options(given)), invalid
    )


def scoring_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that change a rate."""
    scoring = {name: value for name, value in given.items() if OPTIONS[name].scores}
    errors = scoring.get("uncertainty")
    if any(getattr(errors, name, None) is not None for name in ("covariance", "eavesdropper_covariance")):
        scoring["ap_antennas"] = given.get("ap_antennas")  # which pads the blocks of unequal APs
    return scoring


def unless_invalid(scored: Rates, invalid: Tensor) -> Rates:
    return map_tensors(
        lambda rate: rate.masked_fill(invalid[(..., *[None] * (rate.ndim - invalid.ndim))], math.nan), scored
    )
