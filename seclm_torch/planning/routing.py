"""Sorts a batch by each instance's own channel: is it valid, and what precision and search does it need?"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..model.inputs import Inputs, energy
from ..support.remembering import remembered
from ..support.tensors import take
from ..support.units import warn_of_units
from .difficulty import budgets_for
from .plan import Plan, spared_users

MAX_GAIN = 1e30  # 300 dB: beyond it even double precision means nothing
_PIECE = 8192  # instances screened at a time, so that working memory doesn't grow with the batch
_GPU_ENTRIES = 2**24  # a GPU takes larger pieces, since the host waits for each


@dataclass(frozen=True)
class Route:
    """Instances that are solved alike."""

    dtype: torch.dtype
    plan: Plan
    instances: np.ndarray


def screen(inputs: Inputs, plan: Plan, *, warn: bool = True) -> np.ndarray:
    """Each instance's total gain [B], NaN where it is invalid. It can warn that the units look wrong."""
    count, users, antennas, transmit = inputs.H.shape
    piece = _PIECE if inputs.H.is_cpu else max(_PIECE, _GPU_ENTRIES // (users * antennas * transmit))
    if count <= piece:
        total, of_users = _summed_gains(inputs)
    else:
        pieces = (take(inputs, slice(first, first + piece)) for first in range(0, count, piece))
        total, of_users = map(np.concatenate, zip(*map(_summed_gains, pieces), strict=True))
    ordinary = total.max(initial=0) <= MAX_GAIN
    if warn:
        warn_of_units(of_users if ordinary else of_users[np.isfinite(total)], users * antennas * transmit)
    if not ordinary:
        total[total > MAX_GAIN] = np.nan
    if isinstance(plan.init, Tensor):
        total[~np.isfinite(energy(plan.init).sum(1))] = np.nan
    return total


def _summed_gains(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """[B] each: over all receivers, and over the users."""
    gains = inputs.gains()
    total = np.einsum("br->b", gains)
    return total, total if inputs.eavesdroppers is None else np.einsum("br->b", gains[:, : inputs.H.shape[1]])


def route(inputs: Inputs, plan: Plan, gain: np.ndarray, peak: np.ndarray | None = None) -> list[Route]:
    """The routes of the instances whose `gain` [B] is not NaN. A surface may raise it to `peak`."""
    budgets = budgets_for(inputs, gain) if plan.budget and not (plan.budget.fixed or plan.large(inputs)) else []
    plans = [(plan.searching(budget), chosen) for budget, chosen in budgets]
    if plan.proposals:
        plans = [(replace(plan, proposals=each), chosen) for each, chosen in plan.proposals.fitted(inputs.H, gain)]
    plans = plans or [(plan, gain >= 0)]
    if inputs.draws is not None:
        plans = [(replace(each, starts=each.starts + len(spared_users(inputs, each))), rows) for each, rows in plans]
    precisions = _precisions(inputs, gain, gain if peak is None else peak)
    found = ((dtype, each, (b if a is None else a & b).nonzero()[0]) for dtype, a in precisions for each, b in plans)
    return [Route(dtype, each, instances) for dtype, each, instances in found if len(instances)]


def _precisions(inputs: Inputs, gain: np.ndarray, peak: np.ndarray) -> list[tuple[torch.dtype, np.ndarray | None]]:
    """Each with its instances [B], or None for all."""
    if inputs.H.dtype != torch.complex64:
        return [(torch.complex128, None)]
    low, high = _single_precision_gains(inputs)
    if len(inputs.limits) > 1 and peak is gain and np.nanmax(gain, initial=0) > high:
        peak = np.minimum(gain, _gain_under_ap_limits(inputs))
    if gain.min(initial=low) >= low and peak.max(initial=high) <= high:
        return [(torch.complex64, None)]
    single = ((gain >= low) & (peak <= high)) | (gain == 0)
    return [(torch.complex64, single), (torch.complex128, ~single)]


def _gain_under_ap_limits(inputs: Inputs) -> np.ndarray:
    """[B]: the total gain when each AP keeps to its own limit, and can't lend its power to the nearest."""
    gains = []
    for H in inputs.channels:
        per_ap = inputs.limits.spent(H.flatten(0, 1)[..., None]).unflatten(0, H.shape[:2]).double()
        gains.append((per_ap * inputs.power[:, None]).sqrt().sum(2).square())
    floor = inputs.noise
    if inputs.error_blocks:  # no null is deeper than the errors, which let through about what even beams would
        errors = torch.cat([each.mean((2, 3)) for each in inputs.error_powers()], 1)
        floor = floor + errors * inputs.power.sum(1, keepdim=True) / inputs.H.shape[1]
    total = (torch.cat(gains, 1) / floor).sum(1).numpy(force=True)
    return np.where(total > 0, total, np.inf)  # zero if single precision has underflowed


@remembered
def _single_precision_gains(inputs: Inputs) -> tuple[float, float]:
    """The total gains between which single precision resolves both the signal and the noise.

    A covariance of several antennas loses eps x SNR in its weak directions. An outside eavesdropper's has such
    directions while its rate cancels much of the objective.
    """
    users, antennas = inputs.H.shape[1], inputs.receiver_shape[1]
    noisy = inputs.threat.artificial_noise > 0
    if antennas == 1 and not (inputs.threat.colludes and noisy):
        per_user = 1e6
    else:
        per_user = 100.0 if inputs.receiver_shape[0] > users + inputs.threat.probes else 1e4 if noisy else 1e5
    return 0.02 * users, per_user * users
