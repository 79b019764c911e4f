"""Sorts a batch by each instance's own gain: is it valid, and what precision and how many starts does it need?"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from . import checks
from .errors import UnitsWarning
from .inputs import Inputs
from .plan import Plan

MAX_GAIN = 1e30  # 300 dB: beyond it even double precision means nothing


@dataclass(frozen=True)
class Route:
    """Instances that are solved alike."""

    dtype: torch.dtype
    plan: Plan
    instances: np.ndarray


def screen(inputs: Inputs, plan: Plan) -> np.ndarray:
    """Each instance's total gain [B], NaN where it is invalid. Warns if the units look wrong."""
    _, users, antennas, transmit = inputs.H.shape
    gains = inputs.gains()
    total = gains.sum(1)
    valid = total <= MAX_GAIN
    if isinstance(plan.init, Tensor):
        valid &= plan.init.isfinite().flatten(1).all(1).numpy(force=True)
    measured = gains[np.isfinite(total), :users]
    if measured.any():
        text = checks.units_warning(10 * math.log10(measured.mean() / (antennas * transmit)))
        if text:
            warnings.warn(text, UnitsWarning, stacklevel=4)
    return np.where(valid, total, np.nan)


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
