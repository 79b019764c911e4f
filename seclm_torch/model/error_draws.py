"""An `Uncertainty` on one batch axis, and the two separate sets of channels that are drawn from it.

Every instance gets the same standard normal numbers, so its result doesn't depend on its batch.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import tuning
from ..errors import InputError
from ..support import arrays
from ..support.tensors import map_tensors, take
from .channel import GaussianChannel
from .error_model import ErrorModel, check_error_model, coloured, complex_normals, moment_matched
from .hop_errors import HopErrors, Normals
from .uncertainty import JointErrors, Uncertainty

REPORT_DRAWS = 1000
Purpose = Literal["design", "held out", "all"]


@dataclass(frozen=True, kw_only=True)
class Draws:
    models: tuple[ErrorModel, ...]  # of the users, and of any eavesdroppers
    design_count: int
    report_count: int | None  # as the caller asked
    seed: int
    outage_rate: Tensor | None  # [B, K]
    blocks: tuple[int, ...] = ()  # the antenna counts of the covariances' blocks; ones for variances
    in_signals: bool = False  # whether the received signals are drawn, rather than whole channels
    joint: JointErrors | None = None  # it draws what is reported, in place of the models
    scored_on: Purpose = "all"
    hops: HopErrors | None = None  # of a surface; the models are then those of the direct paths

    @property
    def is_void(self) -> bool:
        """Whether every variance is zero."""
        return all(each.is_zero for each in self.models) and (self.hops is None or self.hops.is_zero)

    @property
    def follow_surface(self) -> bool:
        return self.hops is not None and self.hops.follow

    def with_hops(self, **changes: Any) -> "Draws":
        assert self.hops is not None
        return replace(self, hops=replace(self.hops, **changes))

    def under(self, scattering: Tensor) -> "Draws":
        """With the errors that the hops cause under the blocks [B, G, n, n]."""
        assert self.hops is not None
        hops = replace(self.hops, scattering=scattering)
        if self.scored_on != "design":  # whole draws keep the correlation between the APs that a surface reflects
            return replace(self, hops=hops, in_signals=False)
        aps = self.blocks if self.in_signals else (1,) * sum(self.blocks)
        pairs = zip(self.models, hops.covariances(Normals((self.seed, 6), tuning.HOP_DRAWS), aps), strict=True)
        return replace(
            self, hops=hops, models=tuple(replace(each, reflected=C, reflected_aps=aps) for each, C in pairs)
        )

    @property
    def for_design(self) -> "Draws":
        return replace(self, scored_on="design", outage_rate=None)

    def signals(self, channel: GaussianChannel, V: Tensor, at_once: int) -> Iterator[Tensor]:
        """[B, s, P, senders d]. Those that are reported keep the correlation between beams, so they are exact."""
        if self.scored_on == "design":
            yield channel.apply(V)[0].unflatten(1, (self.design_count, -1))
            return
        (mean, roots), generator, count = (
            channel.moments(V),
            np.random.default_rng([self.seed, 1]),
            self.count(self.scored_on),
        )
        for first in range(0, count, at_once):
            normals = complex_normals(generator, min(at_once, count - first), mean.shape[1:]).to(mean.device)
            yield mean[:, None] + (normals.transpose(0, 1) @ roots).transpose(1, 2)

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
        direct = self._direct_channels(means, purpose, at_once)
        if self.hops is None:
            return direct
        pairs = zip(direct, self.hops.errors(self._hop_normals(purpose), at_once), strict=True)
        return ([*map(_with_errors, groups, errors), *groups[len(errors) :]] for groups, errors in pairs)

    def drawn_hops(self) -> list[Tensor]:
        """All of the design's, as `HopErrors.drawn_hops` has them."""
        assert self.hops is not None
        return next(self.hops.drawn_hops(self._hop_normals("design"), self.design_count))

    def _hop_normals(self, purpose: Purpose) -> Normals:
        designing = purpose == "design"
        return Normals((self.seed, 4 + designing), self.count(purpose), matched=designing and not self.in_signals)

    def _direct_channels(self, means: list[Tensor], purpose: Purpose, at_once: int) -> Iterator[list[Tensor]]:
        count, designing = self.count(purpose), purpose == "design"
        if self.joint is not None and not designing:
            return _jointly_drawn(self.joint, means, np.random.default_rng([self.seed, 1]), count, at_once)
        order = np.random.default_rng([self.seed, 0]).permutation(self._samples)
        order = order[:count] if designing else order[::-1][:count]
        groups = []
        for number, (model, mean) in enumerate(zip(self.models, means, strict=True)):
            generator = np.random.default_rng([self.seed, 1 + designing, number])
            groups.append(_drawn(model, mean.to(torch.complex128), generator, order, count, at_once, designing))
        return map(list, zip(*groups, strict=True))

    @property
    def _samples(self) -> int:
        return max((each.samples.shape[1] for each in self.models if each.samples is not None), default=0)


def _with_errors(channels: Tensor, errors: Tensor) -> Tensor:
    """[B, s, R, M, N]. Probes may have joined the receivers since, and have none."""
    return channels + pad(
        errors, (0, 0, 0, channels.shape[3] - errors.shape[3], 0, channels.shape[2] - errors.shape[2])
    )


def _drawn(
    model: ErrorModel,
    mean: Tensor,
    generator: np.random.Generator,
    order: np.ndarray,
    count: int,
    at_once: int,
    matched: bool,
) -> Iterator[Tensor]:
    root = None if model.covariance is None else model.root()
    shape = mean.shape[1:] if root is None else torch.Size((*mean.shape[1:3], root.shape[2] * root.shape[3]))
    gaussian = model.variance is not None or root is not None
    fixed = moment_matched(complex_normals(generator, count, shape)) if matched and gaussian else None
    for first in range(0, count, at_once):
        piece = slice(first, min(count, first + at_once))
        if model.samples is not None:
            yield model.samples[:, torch.from_numpy(order[piece].copy()).to(mean.device)].to(mean.dtype)
        elif gaussian:
            normals = complex_normals(generator, piece.stop - first, shape) if fixed is None else fixed[piece]
            yield mean[:, None] + coloured(model, root, normals.to(mean.device))
        else:
            yield mean[:, None].expand(-1, piece.stop - first, -1, -1, -1)


def _jointly_drawn(
    joint: JointErrors, means: list[Tensor], generator: np.random.Generator, count: int, at_once: int
) -> Iterator[list[Tensor]]:
    for first in range(0, count, at_once):
        errors = joint.draw(generator, min(at_once, count - first))
        yield [mean[:, None].to(torch.complex128) + error for mean, error in zip(means, errors, strict=True)]


def implied_eavesdroppers(uncertainty: Any, H: Tensor) -> Tensor | None:
    """The mean channels [..., E, M_e, N] of eavesdroppers that only the uncertainty speaks of."""
    if not isinstance(uncertainty, Uncertainty):
        return None
    if uncertainty.eavesdropper_samples is not None:
        return arrays.complex_array(
            "eavesdropper_samples", uncertainty.eavesdropper_samples, "S, E, M_e, N", H.device
        ).mean(-4)
    if uncertainty.eavesdropper_covariance is not None:
        C = arrays.complex_array("eavesdropper_covariance", uncertainty.eavesdropper_covariance, "E, L, n, n")
        return H.new_zeros(C.shape[-4], 1, H.shape[-1])
    if uncertainty.eavesdropper_variance is None:
        return None
    shape = arrays.as_tensor("eavesdropper_variance", uncertainty.eavesdropper_variance).shape
    if len(shape) < 3:
        raise InputError(
            "eavesdropper_variance needs eavesdroppers, or the shape [..., E, M_e, N] if their mean is zero"
        )
    return H.new_zeros(*shape[-3:-1], H.shape[-1])


def check_uncertainty(
    given: Any, H: Tensor, eavesdroppers: Tensor | None, aps: tuple[int, ...] | None, *, surface: bool = False
) -> Draws | None:
    """For channels with the caller's batch axes. `aps` are the APs' antenna counts, if an option gave them.

    With a `surface`, the caller adds the errors of its hops.
    """
    if given is None:
        return None
    if not isinstance(given, Uncertainty):
        raise InputError(
            f"uncertainty must be a seclm.Uncertainty, such as Uncertainty(variance=0.1), not {type(given).__name__}"
        )
    if given.of_hops and not surface:
        raise InputError(f"{given.of_hops[0]} in the uncertainty needs a surface")
    means = {"": H} | ({} if eavesdroppers is None else {"eavesdropper_": eavesdroppers})
    models = tuple(check_error_model(given, prefix, mean, aps) for prefix, mean in means.items())
    counts = {each.samples.shape[1] for each in models if each.samples is not None}
    if len(counts) > 1:
        raise InputError(f"samples and eavesdropper_samples are joint draws, but their counts differ: {sorted(counts)}")
    pairs = zip(models, means.values(), strict=True)
    rows = [math.prod(mean.shape[-3:-1]) for model, mean in pairs if not model.is_absent]
    blocks = {each.ap_antennas for each in models if each.covariance is not None}
    # A surface correlates the errors of all antennas, which variances alone would miss.
    fits_blocks = bool(blocks or aps or not given.of_hops)
    blocks = blocks or {aps if aps and given.of_hops else (1,) * H.shape[-1]}
    if len(blocks) > 1:
        raise InputError("covariance and eavesdropper_covariance must have the same APs")
    in_signals = (
        fits_blocks
        and not counts
        and H.shape[-1] >= max(tuning.LEAST_ANTENNAS, tuning.ANTENNAS_PER_ROW * math.prod(H.shape[-3:-1]))
    )
    needed = tuning.ROWS_PER_ANTENNA * H.shape[-1] / min(rows, default=1)
    usual = tuning.SIGNAL_DRAWS if in_signals else max(tuning.CHANNEL_DRAWS, 2 ** math.ceil(math.log2(needed)))
    design = given.design_draws or usual
    for count in counts:
        if given.design_draws and design >= count:
            raise InputError(f"design_draws is {design}, which leaves none of the {count} samples to score on")
        design = given.design_draws or min(design, count // 2)
    draws = Draws(
        models=models,
        design_count=design,
        report_count=given.draws,
        seed=given.seed,
        outage_rate=None,
        blocks=blocks.pop(),
        in_signals=in_signals,
    )
    if given.joint is not None:
        draws = replace(draws, joint=_checked_joint(given.joint, list(means.values())))
    if given.outage_rate is None:
        return draws
    rate = arrays.positive("outage_rate", given.outage_rate, H.device, zero_allowed=True)
    return replace(draws, outage_rate=arrays.broadcast("outage_rate", rate, H.shape[:-2]).reshape(-1, H.shape[-3]))


def _checked_joint(joint: JointErrors, means: list[Tensor]) -> JointErrors:
    batch, device = tuple(means[0].shape[:-3]), means[0].device
    if not hasattr(joint, "draw") or tuple(joint.batch_shape) != batch:
        raise InputError(f"joint must be the joint_errors of Channels with the batch shape of H, {list(batch)}")
    joint = map_tensors(lambda each: each.reshape(math.prod(batch), *each.shape[len(batch) :]).to(device), joint)
    drawn = [each.shape[2:] for each in take(joint, slice(1)).draw(np.random.default_rng(0), 1)]
    if drawn != [mean.shape[-3:] for mean in means]:
        raise InputError(
            f"joint draws errors of shapes {[list(each) for each in drawn]}: pass the estimates of the same Channels, "
            "with those of their eavesdroppers"
        )
    return joint
