"""Settings of a few-bit surface: one level for each element, of which level j of Q is the phase 2 pi j / Q."""

import math

import numpy as np
import torch
from torch import Tensor

from .. import tuning


def reflection(levels: Tensor, count: int) -> Tensor:
    """The unit numbers, in double, of `levels` out of `count`. Those on the axes are exact."""
    turn = torch.exp(2j * math.pi / count * levels.double())
    return torch.where(4 * levels % count == 0, torch.complex(turn.real.round(), turn.imag.round()), turn)


def nearest_levels(theta: Tensor, count: int) -> Tensor:
    return (theta.angle() * (count / (2 * math.pi))).round().long() % count


def roundings(theta: Tensor, count: int, number: int) -> Tensor:
    """[B, number, R]: the phases `theta` [B, R] rounded as they are, after common turns, and then at random.

    A common turn costs little where the direct path is weak, and yet rounds differently.
    """
    offsets = np.random.default_rng(0).uniform(-1, 1, (number, theta.shape[1])) * tuning.DITHER
    turns = np.arange(min(number, tuning.COMMON_TURNS)) / tuning.COMMON_TURNS
    offsets[: len(turns)] = (turns - turns.round())[:, None]
    return nearest_levels(theta[:, None] * torch.from_numpy(np.exp(2j * math.pi / count * offsets)).to(theta), count)


def neighbours(levels: Tensor, gradient: Tensor, count: int, number: int) -> Tensor:
    """[B, C, R]: settings near `levels` [B, R], of which the objective's `gradient` [B, R] favours the earlier ones.

    Changes of one element, up to `number` of them, alternate with the best 2, 3, 4, 6, ... changes made together.
    """
    elements, device = levels.shape[1], levels.device
    moves = torch.tensor(sorted({1, count // 2, count - 1}), device=device)
    gains = ((gradient.conj() * reflection(levels, count))[..., None] * (reflection(moves, count) - 1)).real
    place = gains.flatten(1).argsort(dim=1, descending=True, stable=True)[:, :number, None]
    singly = levels.new_zeros(*place.shape[:2], elements).scatter(2, place // len(moves), moves[place % len(moves)])

    gain, move = gains.max(2)
    rank = gain.argsort(dim=1, descending=True, stable=True).argsort(1)
    sizes = np.unique(np.geomspace(2, max(2, elements * tuning.MOST_CHANGED), tuning.JOINT_CHANGES).round())
    together = moves[move][:, None] * (rank[:, None] < torch.from_numpy(sizes).to(device)[:, None])

    order = np.concatenate([np.arange(singly.shape[1]), np.arange(len(sizes))]).argsort(kind="stable")
    return (levels[:, None] + torch.cat([singly, together], 1)[:, torch.from_numpy(order).to(device)]) % count


def keys(levels: Tensor) -> Tensor:
    """[...]: numbers that tell the settings [..., R] apart."""
    weights = np.random.default_rng(0).integers(2**30, size=levels.shape[-1])
    return (levels * torch.from_numpy(weights).to(levels.device)).sum(-1)


def repeats(keys: Tensor) -> Tensor:
    """[B, C]: whether an earlier key of the row is the same."""
    ordered, order = keys.sort(dim=1, stable=True)
    same = ordered.diff(dim=1, prepend=ordered[:, :1] - 1) == 0
    return torch.zeros_like(same).scatter(1, order, same)
