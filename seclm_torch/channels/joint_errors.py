"""`JointErrors`: the errors of all estimates together, which are correlated between receivers that share a pilot."""

import math
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor

from ..support.batched import Batched
from .draws import shared_normal
from .estimator import Estimator, add_pilots_, as_channels, for_products, own_pilots, square_root, times

_CACHED_ENTRIES = 2**16  # of draws, worked on at once


@dataclass(frozen=True, repr=False)
class JointErrors(Batched):
    """The distribution of truth minus estimate, given the estimates, for every link of a drop at once.

    With w white, a link's x = `factor` w has the covariance of its fading. Its error is x - `weights` y, where y is
    the sum of `amplitude` times x over the receivers with its `pilot_index`.

    Example:
        users, *eavesdroppers = channels.joint_errors.draw(numpy.random.default_rng(0), 100)
    """

    factor: Tensor  # [B, K, L, M, n, M n]
    weights: Tensor  # [B, K, L, M, n, M n]
    pilot_index: Tensor  # [B, K], int64
    amplitude: Tensor  # [B, K], real
    eavesdropper_factor: Tensor | None = None  # [B, E, L, M_e, n, M_e n]
    eavesdropper_weights: Tensor | None = None  # [B, E, L, M_e, n, M n]
    eavesdropper_pilot_index: Tensor | None = None  # [B, E]
    eavesdropper_amplitude: Tensor | None = None  # [B, E]; 0 for one who sends no pilot

    @classmethod
    def of(cls, estimator: Estimator, ap_antennas: int) -> "JointErrors":
        parts = []
        for tier, weights in zip(estimator.tiers, estimator.error_weights(), strict=True):
            matrices = (each.unflatten(-2, (-1, ap_antennas)) for each in (square_root(tier.covariance), weights))
            parts += [*matrices, tier.pilot_index, tier.amplitude]
        return cls(*parts)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.pilot_index.shape[:-1])

    def draw(self, generator: np.random.Generator, count: int) -> list[Tensor]:
        """`count` joint draws: the users' errors [B, count, K, M, N], then any eavesdroppers' [B, count, E, M_e, N].

        All instances use the same normal numbers, so that an instance's draws don't depend on its batch. A second call
        continues the first.
        """
        batch, (aps, _, columns, size) = self.batch_shape, self.factor.shape[-4:]
        instances, tiers = math.prod(batch), self._tiers()
        shapes = [(tier.size, tier.receivers, aps) for tier in tiers]
        entries = [math.prod(shape) for shape in shapes]
        results = [self.factor.new_empty(instances, count, tier.receivers, tier.rows, aps, columns) for tier in tiers]
        groups = 1 + max(int(tier.pilot_index.max()) for tier in tiers) if instances else 1
        step = max(size, _CACHED_ENTRIES // max(1, instances * sum(entries)))  # no smaller than the matrices
        for first in range(0, count, step):
            length = min(step, count - first)
            whites = shared_normal(generator, length, sum(entries), self.factor).split(entries, 1)
            heard, links = self.factor.new_zeros(size, length, instances, groups, aps), []
            for tier, white, shape in zip(tiers, whites, shapes, strict=True):
                links.append(times(tier.factor, white.unflatten(1, shape).transpose(0, 1)[:, :, None]))
                add_pilots_(heard, links[-1], tier.pilot_index, tier.amplitude)
            for tier, link, result in zip(tiers, links, results, strict=True):
                link -= times(tier.weights, own_pilots(heard, tier.pilot_index))
                result[:, first : first + length] = as_channels(link, tier.rows)
        return [result.view(*batch, *result.shape[1:4], aps * columns) for result in results]

    def _tiers(self) -> list["_Tier"]:
        axes, instances = len(self.batch_shape), math.prod(self.batch_shape)
        given = (getattr(self, field.name) for field in fields(self))
        flat = [each.reshape(instances, *each.shape[axes:]) for each in given if each is not None]
        return [_Tier(*flat[first : first + 4]) for first in range(0, len(flat), 4)]


class _Tier:
    """The users' or the eavesdroppers' fields, with one batch axis and laid out for products."""

    def __init__(self, factor: Tensor, weights: Tensor, pilot_index: Tensor, amplitude: Tensor) -> None:
        _, self.receivers, _, self.rows, _, self.size = factor.shape
        self.factor, self.weights = (for_products(each.flatten(3, 4)) for each in (factor, weights))
        self.pilot_index, self.amplitude = pilot_index.to(torch.int64), amplitude
