"""The rates of a finished design on a set's channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ..channels import Channels
from ..model.options import OPTIONS
from ..results.rates import Rates, including_outage, rates
from ..ris import equivalent_channel
from ..support.tensors import map_tensors, per_instance


@dataclass(frozen=True)
class Design:
    """All that is sent or set, and the instances [B] whose input was invalid."""

    beamformers: Tensor
    artificial_noise: Tensor | None
    scattering: Tensor | None
    invalid: Tensor


def design_rates(channels: Channels, design: Design, keywords: Mapping[str, Any]) -> Rates:
    """Under those `keywords` that change a rate. NaN where the design's input was invalid, as in any solution."""
    H, listeners = channels.H, channels.eavesdroppers
    if design.scattering is not None and channels.H_tx is not None and channels.H_rx is not None:
        H = equivalent_channel(H, channels.H_tx, channels.H_rx, design.scattering)
        if listeners is not None and channels.eavesdroppers_rx is not None:
            listeners = equivalent_channel(listeners, channels.H_tx, channels.eavesdroppers_rx, design.scattering)
    scoring = {name: value for name, value in keywords.items() if OPTIONS[name].scores}
    scoring["artificial_noise"] = design.artificial_noise
    scored = rates(H, design.beamformers, eavesdroppers=listeners, **scoring)
    return map_tensors(lambda rate: rate.masked_fill(per_instance(design.invalid, rate), math.nan), scored)


def with_outage(scored: Rates, outage_rate: np.ndarray | None) -> Rates:
    """On one channel a user is in outage or not, so the mean over instances is the probability."""
    if outage_rate is None or scored.outage is not None:
        return scored
    secrecy = scored.secrecy
    short = (secrecy < secrecy.new_tensor(outage_rate)).to(secrecy.dtype)
    return including_outage(scored, short.masked_fill(secrecy.isnan(), math.nan))
