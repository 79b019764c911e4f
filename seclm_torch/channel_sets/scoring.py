"""The rates of a finished design on a set's channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ..channels import Channels
from ..model.received_power import Probes, ReceivedPower, check_probes
from ..results.rates import Rates, including_outage
from ..results.records import rates_of_design, unless_invalid
from ..ris.equivalent import channels_under, equivalent_channel
from ..ris.scoring import expected_rates


@dataclass(frozen=True)
class Design:
    """All that is sent or set, and the instances [B] whose input was invalid."""

    beamformers: Tensor
    artificial_noise: Tensor | None
    scattering: Tensor | None
    invalid: Tensor


def design_rates(channels: Channels, design: Design, keywords: Mapping[str, Any]) -> Rates:
    if design.scattering is not None and keywords.get("uncertainty") is not None:
        sent = design.scattering, design.beamformers, design.artificial_noise
        return unless_invalid(expected_rates(channels, *sent, keywords), design.invalid)
    H, listeners = channels_under(channels, design.scattering)
    return rates_of_design(H, listeners, design.beamformers, design.artificial_noise, design.invalid, keywords)


def received_power(channels: Channels, design: Design, limits: list[ReceivedPower]) -> tuple[Tensor, dict[str, Tensor]]:
    """[B, P] at the receivers of `limits`, and the slacks of their levels."""
    probes, levels = check_probes(limits, channels.H, design.scattering is not None)
    if design.scattering is not None and channels.H_tx is not None and probes.channels_rx is not None:
        probes = Probes(equivalent_channel(probes.channels, channels.H_tx, probes.channels_rx, design.scattering), None)
    power = probes.received(design.beamformers)
    if design.artificial_noise is not None:
        power += probes.received(design.artificial_noise[:, None])
    power, real = power.masked_fill(design.invalid.to(power.device)[:, None], math.nan), channels.H.real.dtype
    slacks = {
        name: (sign * (power - level)).where((level > 0) | power.isnan(), math.inf).to(real)
        for name, sign in (("at_least", 1), ("at_most", -1))
        if (level := levels[name]) is not None
    }
    return power.to(real), slacks


def with_outage(scored: Rates, outage_rate: np.ndarray | None) -> Rates:
    """On one channel a user is in outage or not, so the mean over instances is the probability."""
    if outage_rate is None or scored.outage is not None:
        return scored
    secrecy = scored.secrecy
    short = (secrecy < secrecy.new_tensor(outage_rate)).to(secrecy.dtype)
    return including_outage(scored, short.masked_fill(secrecy.isnan(), math.nan))
