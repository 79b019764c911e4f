"""The search for the multiplier of the power limit, for every instance at once."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

MAX_TRIALS = 60
STRIDE_GROWTH = 4.0
_DEVICE_CHECK_EVERY = 5


def bisect(
    power: Callable[[Tensor, Tensor], Tensor],
    guess: Tensor,
    stride: Tensor,
    tolerance: float,
    active: Tensor,
    leniency: Tensor | None = None,
    most_trials: int = MAX_TRIALS,
) -> tuple[Tensor, Tensor, Tensor]:
    """Find mu >= 0 with power 1, or mu = 0 if the power there is below 1.

    The search strides away from `guess` [B] until the answer is bracketed, and then halves the bracket. It returns mu,
    the trials taken, and whether they ran out first, [B] each.

    Args:
        power: maps mu [B] and a mask [B] of the instances still searching to their power [B], which falls with mu.
        stride: [B], the first.
        tolerance: on the power, and on the relative width of the bracket.
        active: [B], the instances to search for.
        leniency: [B], a wider tolerance for the first trial alone. A search that stopped halfway would spoil the step.
    """
    mu, tolerance = guess, max(tolerance, 4 * torch.finfo(guess.dtype).eps)
    low, high = guess.new_full((), -math.inf), guess.new_full((), math.inf)
    trials = torch.zeros_like(mu, dtype=torch.int64)
    for trial in range(most_trials):
        excess = power(mu, active) - 1
        trials += active
        active = active & (excess.abs() > (tolerance if trial or leniency is None else leniency.clamp(min=tolerance)))
        if active.is_cpu and not active.any():
            break
        over = excess > 0
        low, high = torch.where(over, mu, low), torch.where(over, high, mu)
        active = active & (high > 0) & (low < high * (1 - tolerance / 2))
        if trial == most_trials - 1 or none_left(active, trial):
            break
        middle = (low + high) / 2
        outward = torch.where(over, mu + stride, mu - stride).clamp(min=0)
        mu = torch.where(active, torch.where(middle.isfinite(), middle, outward), mu)
        stride = stride * STRIDE_GROWTH
    return mu, trials, active


def none_left(active: Tensor, step: int) -> bool:
    """Whether an inner loop can end. Off the CPU it asks only now and then; the masks make that harmless."""
    return (active.is_cpu or (step + 1) % _DEVICE_CHECK_EVERY == 0) and not active.any()
