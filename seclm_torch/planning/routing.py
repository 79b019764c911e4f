"""Sorts a batch by each instance's own channel: is it valid, and what precision and how many starts does it need?"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..errors import UnitsWarning
from ..model.inputs import Inputs, energy
from ..support.tensors import take
from ..support.units import units_warning
from .plan import Plan

MAX_GAIN = 1e30  # 300 dB: beyond it even double precision means nothing
_COLLINEAR = 0.6  # the coherence of users whose fading is about 0.8 correlated
_MAX_COMPARED_ROWS = 1024  # past it, many starts would take minutes an instance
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
        text = units_warning(10 * math.log10(mean / (users * antennas * transmit)))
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
    _, users, antennas, _ = inputs.H.shape
    may_pay = users > 1 and inputs.streams > 1 and users * antennas <= _MAX_COMPARED_ROWS
    if plan.collinear_starts and may_pay and not np.isnan(gain).all():
        alike = (coherence(inputs.H) > _COLLINEAR).numpy(force=True) & (gain > 0)
        plans = [(replace(plan, starts=plan.collinear_starts), alike), *((each, b & ~alike) for each, b in plans)]
    routes = [Route(dtype, each, np.flatnonzero(a & b)) for dtype, a in precisions for each, b in plans]
    return [each for each in routes if len(each.instances)]


def coherence(H: Tensor) -> Tensor:
    """[B]: the mean overlap of two users' channels [B, K, M, N] over that of a user's with itself, from 0 to 1."""
    _, users, antennas, transmit = H.shape

    def of_piece(piece: Tensor) -> Tensor:
        rows = piece.flatten(1, 2)
        gram = (rows @ rows.mH).view(-1, users, antennas, users, antennas)
        scale = gram.real.flatten(3).flatten(1, 2).diagonal(dim1=1, dim2=2).unflatten(1, (users, -1)).sum(2).rsqrt()
        # Normalising before squaring keeps physical gains within the range of single precision.
        parts = torch.view_as_real(gram).flatten(4) * (scale[:, :, None] * scale[:, None])[:, :, None, :, None]
        overlaps = parts.square_().sum(2).sum(3)
        own = overlaps.diagonal(dim1=1, dim2=2).sum(1)
        return (overlaps.sum((1, 2)) - own) / ((users - 1) * own)

    entries = users * antennas * max(users * antennas, transmit)
    return torch.cat([of_piece(piece) for piece in H.split(max(1, 16 * _PIECE // entries))])


def _single_precision_gains(inputs: Inputs) -> tuple[float, float]:
    """The total gains between which single precision resolves both the signal and the noise.

    A covariance of several antennas loses eps x SNR in its weak directions. An outside eavesdropper's has such
    directions while its rate cancels much of the objective.
    """
    users, antennas = inputs.H.shape[1], inputs.receiver_shape[1]
    per_user = 1e6 if antennas == 1 else 1e5 if inputs.eavesdroppers is None else 100.0
    return 0.02 * users, per_user * users
