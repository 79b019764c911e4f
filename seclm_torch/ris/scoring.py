"""The mean rates of a finished design with a surface, over the errors of the direct channels and the hops."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..model import jamming
from ..results.rates import Rates, check_draws, score
from ..results.records import ChannelRecord, scoring_options
from ..support.tensors import map_tensors, take
from .inputs import check_surface_inputs

_ENTRIES = 2**16  # of the beamformers that are scored together


def expected_rates(
    known: ChannelRecord, scattering: Tensor, V: Tensor, W: Tensor | None, given: Mapping[str, Any]
) -> Rates:
    """Of the blocks [B, G, n, n], beamformers [B, K, N, d] and noise beams [B, N, a], under the `given` options."""
    listeners: dict[str, Any] = {"eavesdroppers": known.eavesdroppers, "eavesdroppers_rx": known.eavesdroppers_rx}
    inputs = check_surface_inputs(known.H, known.H_tx, known.H_rx, scoring_options(given), **listeners)[0].under(
        scattering
    )
    threat = replace(inputs.threat, artificial_noise=0 if W is None else W.shape[2])
    inputs, beams = replace(inputs, streams=V.shape[3], threat=threat), V if W is None else jamming.with_noise(V, W)
    check_draws(inputs)
    size = max(1, _ENTRIES // V.shape[1:].numel())
    parts = [score(*take((inputs, beams), slice(first, first + size))) for first in range(0, max(1, len(V)), size)]
    return map_tensors(lambda *each: torch.cat(each).to(V.dtype.to_real()), *parts)
