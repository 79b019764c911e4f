"""The caller's instances on one batch axis, and their scaling to a normalised problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..support.remembering import remembered
from ..support.tensors import in_precision
from .channel import GaussianChannel, SampledChannel
from .error_draws import Draws, Purpose
from .error_model import ErrorModel, padded
from .power import PowerLimits
from .problem import Problem
from .received_power import Probes
from .threat import Threat
from .utility import Utility

_DRAWS_AT_ONCE = 16


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """B instances in the caller's units. The small arrays are float64, and often expanded views.

    A field that `Problem` has too is handed on to it.
    """

    H: Tensor  # [B, K, M, N]
    eavesdroppers: Tensor | None  # [B, E, M_e, N]
    noise: Tensor  # [B, K + E]
    power: Tensor  # [B, L] of each group
    limits: PowerLimits
    utility: Utility
    streams: int
    serving: Tensor | None  # [B, K, N] bool
    cluster_size: int  # the most antennas that may serve a user of the batch
    in_use: tuple[str, ...]  # the options that a method or a back end may lack
    threat: Threat
    draws: Draws | None
    probes: Probes | None = None  # of `ReceivedPower`
    ap_antennas: tuple[int, ...] = ()  # of one AP, unless an option tells them apart
    statistics: Any = None  # `context.Statistics`, if a function of the caller's asks for them

    @property
    def senders(self) -> int:
        """As in `Problem`."""
        return self.H.shape[1] + self.threat.jammers(self.streams)

    @property
    def design_draws(self) -> int:
        return 1 if self.draws is None else self.draws.design_count

    @property
    def is_plain(self) -> bool:
        """Whether the channels are known, and every antenna may serve every user."""
        return self.serving is None and self.draws is None

    @property
    def error_blocks(self) -> tuple[int, ...]:
        """The sizes of the covariances' blocks, where a design draws the received signals; otherwise empty."""
        return self.draws.blocks if self.draws is not None and self.draws.in_signals else ()

    @property
    def padded_transmit(self) -> int:
        """N, once those blocks are of one size."""
        return len(self.error_blocks) * max(self.error_blocks) if self.error_blocks else self.H.shape[3]

    @property
    def own_antennas(self) -> int:
        """The most of those that one sender may use. All send artificial noise."""
        if self.serving is None or self.threat.artificial_noise:
            return self.padded_transmit
        blocks = self.error_blocks or (1,)
        return min(self.padded_transmit, -(-self.cluster_size // min(blocks)) * max(blocks))

    @property
    def surface_sizes(self) -> tuple[int, int, int]:
        """A surface's elements and group size as they are iterated on, and the numbers that it holds beside."""
        return 0, 0, 0

    @property
    def quiet(self) -> Self:
        """Without artificial noise."""
        return replace(self, threat=self.threat.quiet)

    @property
    def channels(self) -> list[Tensor]:
        """The users' channels, and any eavesdroppers'."""
        return [self.H] if self.eavesdroppers is None else [self.H, self.eavesdroppers]

    @property
    def receiver_shape(self) -> tuple[int, int]:
        """The count of users and eavesdroppers, and the most antennas that any has."""
        _, users, antennas, _ = self.H.shape
        if self.eavesdroppers is None:
            return users, antennas
        return users + self.eavesdroppers.shape[1], max(antennas, self.eavesdroppers.shape[2])

    @property
    def fold(self) -> int:
        """How many times a user's antennas an outside eavesdropper has, rounded up."""
        return -(-self.receiver_shape[1] // self.H.shape[2])

    def extent(self, *, folded: bool) -> tuple[int, int]:
        """P, the rows of `receivers`, and the entries of all their covariances in `links`."""
        (_, users, antennas, _), (receivers, largest) = self.H.shape, self.receiver_shape
        own, outside = (antennas, self.fold * antennas) if folded else (largest, largest)
        return users * own + (receivers - users) * outside, (self.senders + 1) * (
            users * own**2 + (receivers - users) * outside**2
        )

    def receivers(self, *, folded: bool) -> Tensor:
        """[B, ., ., N]: users, then eavesdroppers. A zero row pads without changing any rate.

        All are padded to one size or, if `folded`, each eavesdropper is cut into `fold` pieces of a user's size.
        """
        return self._joined(self.channels, folded)

    def drawn_receivers(self, purpose: Purpose, at_once: int, *, folded: bool) -> Iterator[Tensor]:
        """`receivers` [B, s, ., ., N] of each draw, for s <= `at_once`."""
        assert self.draws is not None
        return (self._joined(groups, folded) for groups in self.draws.channels(self.channels, purpose, at_once))

    def error_powers(self) -> list[Tensor]:
        """The mean square of each entry's error, in the shapes of `channels`."""
        assert self.draws is not None
        return [model.power(mean) for model, mean in zip(self.draws.models, self.channels, strict=True)]

    def _joined(self, groups: list[Tensor], folded: bool) -> Tensor:
        if len(groups) == 1:
            return groups[0]
        size = self.H.shape[2] if folded else self.receiver_shape[1]
        parts = (pad(part, (0, 0, 0, -part.shape[-2] % size)) for part in groups)
        return torch.cat([part.unflatten(-2, (-1, size)).flatten(-4, -3) for part in parts], -3)

    def whitening(self, *, folded: bool) -> Tensor:
        """[B, ., 1, 1]: 1 / sqrt(noise) for each entry of `receivers`."""
        root, users = self.noise.rsqrt(), self.H.shape[1]
        if folded and self.fold > 1:
            root = torch.cat([root[:, :users], root[:, users:].repeat_interleave(self.fold, 1)], 1)
        return root[:, :, None, None]

    def amplitude(self) -> Tensor:
        """[B, 1, N or 1, 1]: the factor from normalised beamformers to the caller's."""
        return self.limits.spread(self.power.sqrt())

    def problem(self, dtype: torch.dtype, *, folded: bool = False) -> Problem:
        """The normalised problem in `dtype`. Scaling is done in double, where physical units can't underflow."""
        scale = self.amplitude().mT * self.whitening(folded=folded)
        H = (self.receivers(folded=folded) * scale).to(dtype).contiguous()
        utility = self.utility.normalised()
        if utility.own is not None:
            utility = replace(utility, own=replace(utility.own, amplitude=self.amplitude()))
        utility, limits = in_precision((utility, self.limits), dtype)
        alike: dict[str, Any] = {field.name: getattr(self, field.name, None) for field in fields(Problem)}
        if self.error_blocks:
            alike["sample"] = self.gaussian_channel(scale, dtype, folded=folded)
        elif self.draws is not None:
            drawn = self.drawn_receivers("design", _DRAWS_AT_ONCE, folded=folded)
            channels = torch.cat([(each * scale[:, None]).to(dtype) for each in drawn], 1).flatten(1, 3)
            variance = (self._joined(self.error_powers(), folded) * scale.square()).flatten(1, 2)
            alike["sample"] = SampledChannel(channels[:, None], variance[:, None].to(dtype.to_real()))
        alike.update(H=H, utility=utility, limits=limits, fold=self.fold if folded else 1)
        return Problem(**alike)

    def gaussian_channel(self, scale: Tensor, dtype: torch.dtype, *, folded: bool) -> GaussianChannel:
        """Of `receivers` times `scale` [B, ., 1, N or 1], with every AP padded to the largest."""
        assert self.draws is not None
        aps, rows = self.error_blocks, self.receivers(folded=folded) * scale
        blocks = [
            model.blocks(mean, aps).flatten(3) for model, mean in zip(self.draws.models, self.channels, strict=True)
        ]
        squares = scale.square() if scale.shape[3] == 1 else padded(scale, aps)[..., 0].square()
        C = self._joined(blocks, folded).unflatten(3, (len(aps), max(aps), -1)) * squares[..., None, None]
        rows, C = (each.to(dtype).flatten(1, 2)[:, None].contiguous() for each in (padded(rows, aps).flatten(3), C))
        return GaussianChannel(rows, C, self.draws.design_count, self.draws.seed)

    def unseen_listeners(self, problem: Problem) -> Tensor | None:
        """[B, ., N] in double: draws of uncertain outsiders' antennas, enough to aim each noise beam at another."""
        if self.draws is None or self.eavesdroppers is None:
            return None
        count = -(-problem.threat.artificial_noise // math.prod(self.eavesdroppers.shape[1:3]))
        draws = replace(self.draws, design_count=max(count, 2)) if self.error_blocks else self.draws
        return next(draws.channels(self.channels, "design", count))[1].flatten(1, 3) * self.amplitude()[:, 0].mT

    def has_sound_errors(self) -> Tensor:
        """[B], bool."""
        assert self.draws is not None
        return torch.stack(list(map(ErrorModel.is_sound, self.draws.models, self.channels))).all(0)

    def total_power(self) -> np.ndarray:
        """[B, 1] on the host: the most that can be sent."""
        total = self.power.numpy(force=True).sum(1, keepdims=True)
        shares = self.limits.total_shares
        return total if shares is None else total / shares.numpy(force=True).sum(1, keepdims=True).clip(min=1)

    def probe_energies(self) -> np.ndarray:
        """[B, probes] on the host: |G_p|^2."""
        assert self.probes is not None
        return energy(self.probes.channels)

    def gains(self) -> np.ndarray:
        """[B, K + E] on the host: total power x |H_r|^2 / noise_r, which bounds the SNR of any stream."""
        if not self.H.is_cpu and self.draws is None and self.probes is None and self.limits.total_shares is None:
            return self._gains_in_one_copy()
        energies = energy(self.H) if self.eavesdroppers is None else np.concatenate([*map(energy, self.channels)], 1)
        if self.draws is not None:
            energies += torch.cat([each.sum((2, 3)) for each in self.error_powers()], 1).numpy(force=True)
            energies[~self.has_sound_errors().numpy(force=True)] = np.nan
        if self.probes is not None:
            energies[~np.isfinite(self.probe_energies().sum(1))] = np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            return energies * self._power_over_noise()

    def _gains_in_one_copy(self) -> np.ndarray:
        """The host waits for each copy from a GPU."""
        joined = torch.cat([*map(_norms, self.channels), self.noise, self.power], 1).numpy(force=True)
        norms, noise, power = np.split(joined, [self.noise.shape[1], 2 * self.noise.shape[1]], 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return norms**2 * (power.sum(1, keepdims=True) / noise)

    @remembered
    def _power_over_noise(self) -> np.ndarray:
        return self.total_power() / self.noise.numpy(force=True)


def energy(channels: Tensor) -> np.ndarray:
    """|H_r|^2 [B, K + E] in double."""
    if not channels.is_cpu:
        return _norms(channels).square().numpy(force=True)
    # NumPy, because torch's threads keep spinning after an operation and would slow the fused back end's.
    array = (channels.conj() if channels.is_conj() else channels).numpy(force=True)[..., None]
    array = array.view(array.real.dtype)
    energies = np.einsum("brmnc,brmnc->br", array, array).astype(np.float64)
    if not 1e-30 < energies.min(initial=1) <= energies.max(initial=1) < math.inf:  # single precision left its range
        doubtful = ~((energies > 1e-30) & (energies < math.inf)).all(1)
        energies[doubtful] = np.einsum("brmnc,brmnc->br", *[array[doubtful]] * 2, dtype=np.float64)
    return energies


def _norms(channels: Tensor) -> Tensor:
    parts = torch.view_as_real(channels.conj() if channels.is_conj() else channels).detach()
    return torch.linalg.vector_norm(parts, dim=(2, 3, 4), dtype=torch.float64)
