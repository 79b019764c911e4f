"""An `Uncertainty` on one batch axis, and the two separate sets of channels that are drawn from it.

Every instance gets the same standard normal numbers, so its result doesn't depend on its batch.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays
from .uncertainty import Uncertainty

REPORT_DRAWS, DESIGN_DRAWS = 1000, 128
_ROWS_PER_ANTENNA = 4  # drawn for a design. With too few, beams would null just those that they saw
Purpose = Literal["design", "held out", "all"]


@dataclass(frozen=True)
class Doubt:
    """Of the users' channels or the eavesdroppers'. With neither field, they are known."""

    variance: Tensor | None = None  # [B, R, M, N]
    samples: Tensor | None = None  # [B, S, R, M, N]

    @property
    def is_absent(self) -> bool:
        return self.variance is None and self.samples is None

    def power(self, mean: Tensor) -> Tensor:
        """[B, R, M, N] in double: the mean square of each entry's error."""
        if self.samples is not None:
            parts = ((part - mean[:, None]).abs().double().square().sum(1) for part in self.samples.split(64, 1))
            return reduce(torch.add, parts) / self.samples.shape[1]
        return torch.zeros_like(mean.real, dtype=torch.float64) if self.variance is None else self.variance


@dataclass(frozen=True, kw_only=True)
class Draws:
    doubts: tuple[Doubt, ...]  # of the users, and of any eavesdroppers
    design_count: int
    report_count: int | None  # as the caller asked
    seed: int
    outage_rate: Tensor | None  # [B, K]
    scored_on: Purpose = "all"

    @property
    def is_void(self) -> bool:
        """Whether every variance is zero."""
        return all(each.samples is None and (each.variance is None or not each.variance.any()) for each in self.doubts)

    def count(self, purpose: Purpose) -> int:
        if purpose == "design":
            return self.design_count
        if not (available := self._samples):
            return self.report_count or REPORT_DRAWS
        available -= self.design_count * (purpose == "held out")
        if not self.design_count and purpose == "held out":
            raise InputError("a design needs at least 2 samples, so that its rates come from one that it didn't see")
        if (self.report_count or 0) > available:
            raise InputError(f"draws is {self.report_count}, but only {available} of the samples are left to score on")
        return self.report_count or available

    def channels(self, means: list[Tensor], purpose: Purpose, at_once: int) -> Iterator[list[Tensor]]:
        """The channels [B, s, R, M, N] in double of each group, whose `means` are [B, R, M, N], for s <= `at_once`."""
        count, designing = self.count(purpose), purpose == "design"
        order = np.random.default_rng([self.seed, 0]).permutation(self._samples)
        order = order[:count] if designing else order[::-1][:count]
        groups = []
        for number, (doubt, mean) in enumerate(zip(self.doubts, means, strict=True)):
            generator = np.random.default_rng([self.seed, 1 + designing, number])
            groups.append(_drawn(doubt, mean.to(torch.complex128), generator, order, count, at_once, designing))
        return map(list, zip(*groups, strict=True))

    @property
    def _samples(self) -> int:
        return max((each.samples.shape[1] for each in self.doubts if each.samples is not None), default=0)


def _drawn(
    doubt: Doubt,
    mean: Tensor,
    generator: np.random.Generator,
    order: np.ndarray,
    count: int,
    at_once: int,
    matched: bool,
) -> Iterator[Tensor]:
    fixed = _matched(_normals(generator, count, mean.shape[1:])) if matched and doubt.variance is not None else None
    for first in range(0, count, at_once):
        piece = slice(first, min(count, first + at_once))
        if doubt.samples is not None:
            yield doubt.samples[:, torch.from_numpy(order[piece].copy()).to(mean.device)].to(mean.dtype)
        elif doubt.variance is not None:
            normals = _normals(generator, piece.stop - first, mean.shape[1:]) if fixed is None else fixed[piece]
            yield mean[:, None] + doubt.variance.sqrt()[:, None] * normals.to(mean.device)
        else:
            yield mean[:, None].expand(-1, piece.stop - first, -1, -1, -1)


def _normals(generator: np.random.Generator, count: int, shape: torch.Size) -> Tensor:
    return torch.view_as_complex(torch.from_numpy(generator.standard_normal((count, *shape, 2)) * math.sqrt(0.5)))


def _matched(normals: Tensor) -> Tensor:
    """[S, R, M, N] with exactly the mean and, as far as S allows, the covariance of their distribution.

    A design exploits any chance pattern in its draws, and these two are the ones that it would find first.
    """
    count, _, antennas, transmit = normals.shape
    normals = normals - normals.mean(0)
    size = next((size for size in (antennas * transmit, transmit) if 2 * size <= count), 1)
    blocks = normals.reshape(count, -1, size).transpose(0, 1)
    factor = torch.linalg.cholesky(blocks.mH @ blocks / count, upper=True)
    return torch.linalg.solve_triangular(factor, blocks, upper=True, left=False).transpose(0, 1).reshape(normals.shape)


def implied_eavesdroppers(uncertainty: Any, H: Tensor) -> Tensor | None:
    """The mean channels [..., E, M_e, N] of eavesdroppers that only the uncertainty speaks of."""
    if not isinstance(uncertainty, Uncertainty):
        return None
    if uncertainty.eavesdropper_samples is not None:
        return arrays.complex_array(
            "eavesdropper_samples", uncertainty.eavesdropper_samples, "S, E, M_e, N", H.device
        ).mean(-4)
    if uncertainty.eavesdropper_variance is None:
        return None
    shape = arrays.as_tensor("eavesdropper_variance", uncertainty.eavesdropper_variance).shape
    if len(shape) < 3:
        raise InputError(
            "eavesdropper_variance needs eavesdroppers, or the shape [..., E, M_e, N] if their mean is zero"
        )
    return H.new_zeros(*shape[-3:-1], H.shape[-1])


def check_uncertainty(given: Any, H: Tensor, eavesdroppers: Tensor | None) -> Draws | None:
    """For channels with the caller's batch axes."""
    if given is None:
        return None
    if not isinstance(given, Uncertainty):
        raise InputError(
            f"uncertainty must be a seclm.Uncertainty, such as Uncertainty(variance=0.1), not {type(given).__name__}"
        )
    means = {"": H} | ({} if eavesdroppers is None else {"eavesdropper_": eavesdroppers})
    doubts = tuple(_doubt(given, prefix, mean) for prefix, mean in means.items())
    counts = {each.samples.shape[1] for each in doubts if each.samples is not None}
    if len(counts) > 1:
        raise InputError(f"samples and eavesdropper_samples are joint draws, but their counts differ: {sorted(counts)}")
    pairs = zip(doubts, means.values(), strict=True)
    rows = [math.prod(mean.shape[-3:-1]) for doubt, mean in pairs if not doubt.is_absent]
    needed = _ROWS_PER_ANTENNA * H.shape[-1] / min(rows, default=1)
    design = given.design_draws or max(DESIGN_DRAWS, 2 ** math.ceil(math.log2(needed)))
    for count in counts:
        if given.design_draws and design >= count:
            raise InputError(f"design_draws is {design}, which leaves none of the {count} samples to score on")
        design = given.design_draws or min(design, count // 2)
    draws = Draws(doubts=doubts, design_count=design, report_count=given.draws, seed=given.seed, outage_rate=None)
    if given.outage_rate is None:
        return draws
    rate = arrays.positive("outage_rate", given.outage_rate, H.device, zero_allowed=True)
    return replace(draws, outage_rate=arrays.broadcast("outage_rate", rate, H.shape[:-2]).reshape(-1, H.shape[-3]))


def _doubt(given: Uncertainty, prefix: str, mean: Tensor) -> Doubt:
    batch, shape = mean.shape[:-3], mean.shape[-3:]
    if (variance := getattr(given, name := f"{prefix}variance")) is not None:
        variance = arrays.positive(name, variance, mean.device, zero_allowed=True)
        return Doubt(variance=arrays.broadcast(name, variance, mean.shape).reshape(-1, *shape))
    if (samples := getattr(given, name := f"{prefix}samples")) is None:
        return Doubt()
    axes = "S, E, M_e, N" if prefix else "S, K, M, N"
    samples = arrays.complex_array(name, samples, axes, mean.device)
    if samples.shape[-3:] != shape:
        raise InputError(
            f"{name} must have shape [..., {axes}] that ends in {list(shape)}, but has {list(samples.shape)}"
        )
    shape = samples.shape[-4:]
    return Doubt(samples=arrays.broadcast(name, samples, (*batch, *shape)).reshape(-1, *shape))
