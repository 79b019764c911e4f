"""The rates of a finished design on a set's channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ..channels import Channels
from ..results.rates import Rates, including_outage
from ..results.records import rates_of_design
from ..ris.equivalent import channels_under


@dataclass(frozen=True)
class Design:
    """All that is sent or set, and the instances [B] whose input was invalid."""

    beamformers: Tensor
    artificial_noise: Tensor | None
    scattering: Tensor | None
    invalid: Tensor


def design_rates(channels: Channels, design: Design, keywords: Mapping[str, Any]) -> Rates:
    H, listeners = channels_under(channels, design.scattering)
    return rates_of_design(H, listeners, design.beamformers, design.artificial_noise, design.invalid, keywords)


def with_outage(scored: Rates, outage_rate: np.ndarray | None) -> Rates:
    """On one channel a user is in outage or not, so the mean over instances is the probability."""
    if outage_rate is None or scored.outage is not None:
        return scored
    secrecy = scored.secrecy
    short = (secrecy < secrecy.new_tensor(outage_rate)).to(secrecy.dtype)
    return including_outage(scored, short.masked_fill(secrecy.isnan(), math.nan))
