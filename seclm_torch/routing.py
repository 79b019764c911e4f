"""Sorts a batch by each instance's own gain: is it valid, and what precision and how many starts does it need?"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from . import checks
from .batched import take
from .errors import UnitsWarning
from .inputs import Inputs, energy
from .plan import Plan

MAX_GAIN = 1e30  # 300 dB: beyond it even double precision means nothing
_PIECE = 8192  # instances screened at a time, so that working memory doesn't grow with the batch


@dataclass(frozen=True)
class Route:
    """Instances that are solved alike."""

    dtype: torch.dtype
    plan: Plan
    instances: np.ndarray


def screen(inputs: Inputs, plan: Plan) -> np.ndarray:
    """Each instance's total gain [B], NaN where it is invalid. Warns if the units look wrong."""
    count, users, antennas, transmit = inputs.H.shape
    total, of_users = np.empty(count), np.empty(count)
    for first in range(0, count, _PIECE):
        piece = slice(first, first + _PIECE)
        gains = (take(inputs, piece) if count > _PIECE else inputs).gains()
        total[piece], of_users[piece] = np.einsum("br->b", gains), np.einsum("br->b", gains[:, :users])
    finite = np.isfinite(total)
    if mean := of_users.sum(where=finite) / max(1, finite.sum()):
        text = checks.units_warning(10 * math.log10(mean / (users * antennas * transmit)))
        if text:
            warnings.warn(text, UnitsWarning, stacklevel=4)
    valid = total <= MAX_GAIN
    if isinstance(plan.init, Tensor):
        valid &= np.isfinite(energy(plan.init).sum(1))
    total[~valid] = np.nan
    return total


def route(inputs: Inputs, plan: Plan, gain: np.ndarray) -> list[Route]:
    """The routes of the instances whose `gain` [B] is not NaN."""
    low, high = _single_precision_gains(inputs)
    single = (inputs.H.dtype == torch.complex64) & (((gain >= low) & (gain <= high)) | (gain == 0))
    precisions = [(torch.complex64, single), (torch.complex128, ~single)]
    threshold = plan.starts_from_snr * math.prod(inputs.H.shape[1:])
    plans = [(plan, gain >= threshold)] + ([(replace(plan, starts=1), gain < threshold)] if threshold else [])
    routes = [Route(dtype, each, np.flatnonzero(a & b)) for dtype, a in precisions for each, b in plans]
    return [each for each in routes if len(each.instances)]


def _single_precision_gains(inputs: Inputs) -> tuple[float, float]:
    """The total gains between which single precision resolves both the signal and the noise.

    A covariance of several antennas loses eps x SNR in its weak directions. An outside eavesdropper's has such
    directions while its rate cancels much of the objective.
    """
    users, antennas = inputs.H.shape[1], inputs.receiver_shape[1]
    per_user = 1e6 if antennas == 1 else 1e5 if inputs.eavesdroppers is None else 100.0
    return 0.02 * users, per_user * users
