"""The caller's arrays, checked and flattened to one batch axis, and their scaling to a normalised problem."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from . import checks
from .errors import InputError
from .limits import check_size
from .problem import Problem


@dataclass(frozen=True)
class Inputs:
    """B instances in the caller's units. The small arrays are float64, and often expanded views."""

    H: Tensor  # [B, K, M, N]
    eavesdroppers: Tensor | None  # [B, E, M_e, N]
    noise: Tensor  # [B, K + E]
    power: Tensor  # [B, L]
    weights: Tensor  # [B, K]
    groups: tuple[int, ...]  # antennas under each of the L limits
    streams: int
    leakage_weight: float

    @property
    def receiver_shape(self) -> tuple[int, int]:
        """The count of users and eavesdroppers, and the most antennas that any has."""
        _, users, antennas, _ = self.H.shape
        if self.eavesdroppers is None:
            return users, antennas
        return users + self.eavesdroppers.shape[1], max(antennas, self.eavesdroppers.shape[2])

    def receivers(self) -> Tensor:
        """[B, R, M, N]: users, then eavesdroppers. A zero row pads without changing any rate."""
        if self.eavesdroppers is None:
            return self.H
        antennas = self.receiver_shape[1]
        parts = (self.H, self.eavesdroppers)
        return torch.cat([pad(part, (0, 0, 0, antennas - part.shape[2])) for part in parts], 1)

    def amplitude(self) -> Tensor:
        """[B, 1, N or 1, 1]: the factor from normalised beamformers to the caller's."""
        root = self.power.sqrt()
        if len(self.groups) > 1:
            root = root.repeat_interleave(
                torch.tensor(self.groups, device=root.device), 1, output_size=sum(self.groups)
            )
        return root[:, None, :, None]

    def weight_scale(self) -> Tensor:
        """[B]: the factor from the normalised problem's objective to the caller's."""
        return self.weights.amax(1)

    def problem(self, dtype: torch.dtype) -> Problem:
        """The normalised problem in `dtype`. Scaling is done in double, where physical units can't underflow."""
        scale = self.amplitude().mT * self.noise.rsqrt()[:, :, None, None]
        weights = self.weights / self.weight_scale()[:, None]
        H = (self.receivers() * scale).to(dtype).contiguous()
        return Problem(H, weights.to(dtype.to_real()), self.streams, self.groups, self.leakage_weight)

    def gains(self) -> np.ndarray:
        """[B, R] on the host: total power x |H_r|^2 / noise_r, which bounds the SNR of any stream."""
        parts = [self.H] if self.eavesdroppers is None else [self.H, self.eavesdroppers]
        energies = np.concatenate([energy(part) for part in parts], 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return energies * self.power.numpy(force=True).sum(1, keepdims=True) / self.noise.numpy(force=True)


def gather(
    H: Any,
    *,
    power: Any = None,
    noise: Any = 1.0,
    ap_power: Any = None,
    ap_antennas: Any = None,
    weights: Any = None,
    streams: int | None = None,
    eavesdroppers: Any = None,
    eavesdropper_noise: Any = None,
    leakage_weight: float = 1.0,
) -> tuple[Inputs, tuple[int, ...]]:
    """Check the arguments of `solve`. Returns them on one batch axis, and the batch shape that it replaces."""
    H = checks.complex_array("H", H, "K, M, N")
    batch, (users, antennas, transmit) = tuple(H.shape[:-3]), H.shape[-3:]
    count = math.prod(batch)
    sizes = {"instances": count, "users": users, "user antennas": antennas, "transmit antennas": transmit}
    for what, size in sizes.items():
        check_size(what, size)

    def flat(tensor: Tensor) -> Tensor:
        return tensor.reshape(count, *tensor.shape[len(batch) :])

    noise = checks.per_receiver("noise", checks.positive("noise", noise, H.device), batch, users)
    eavesdroppers = _eavesdroppers(eavesdroppers, H)
    if eavesdroppers is not None:
        noise = torch.cat([noise, _eavesdropper_noise(eavesdropper_noise, noise, eavesdroppers.shape[-3])], -1)
        eavesdroppers = flat(eavesdroppers)
    elif eavesdropper_noise is not None:
        raise InputError("eavesdropper_noise needs eavesdroppers")
    power, groups = _power_limits(power, ap_power, ap_antennas, H)
    streams = antennas if streams is None else checks.integer("streams", streams, 1)
    if streams > antennas:
        raise InputError(f"streams is {streams}, but a user with M = {antennas} antennas receives at most {antennas}")
    leakage_weight = checks.number("leakage_weight", leakage_weight)
    weights = flat(_weights(weights, H))
    return Inputs(flat(H), eavesdroppers, flat(noise), flat(power), weights, groups, streams, leakage_weight), batch


def _eavesdroppers(value: Any, H: Tensor) -> Tensor | None:
    if value is None:
        return None
    tensor = checks.as_tensor("eavesdroppers", value, H.device)
    if tensor.ndim >= 3 and tensor.shape[-3] == 0:
        return None
    tensor = checks.complex_array("eavesdroppers", tensor, "E, M_e, N")
    check_size("eavesdroppers", tensor.shape[-3])
    check_size("eavesdropper antennas", tensor.shape[-2])
    if tensor.shape[-1] != H.shape[-1]:
        raise InputError(f"eavesdroppers has N = {tensor.shape[-1]} transmit antennas, but H has {H.shape[-1]}")
    return checks.broadcast("eavesdroppers", tensor.to(H.dtype), (*H.shape[:-3], *tensor.shape[-3:]))


def _eavesdropper_noise(value: Any, user_noise: Tensor, count: int) -> Tensor:
    batch = user_noise.shape[:-1]
    if value is not None:
        noise = checks.positive("eavesdropper_noise", value, user_noise.device)
        return checks.per_receiver("eavesdropper_noise", noise, batch, count)
    if (user_noise != user_noise[..., :1]).any():
        raise InputError("noise differs between users, so the eavesdroppers' is unknown: give eavesdropper_noise")
    return user_noise[..., :1].expand(*batch, count)


def _weights(value: Any, H: Tensor) -> Tensor:
    if value is None:
        return torch.ones((), dtype=torch.float64, device=H.device).expand(H.shape[:-2])
    weights = checks.positive("weights", value, H.device, zero_allowed=True)
    weights = checks.broadcast("weights", weights, H.shape[:-2])
    if not weights.any(-1).all():
        raise InputError("weights must be positive for at least one user of every instance")
    return weights


def _power_limits(power: Any, ap_power: Any, ap_antennas: Any, H: Tensor) -> tuple[Tensor, tuple[int, ...]]:
    batch, transmit = H.shape[:-3], H.shape[-1]
    if ap_power is None:
        if ap_antennas is not None:
            raise InputError("ap_antennas needs ap_power")
        total = checks.positive("power", 1.0 if power is None else power, H.device)
        return checks.broadcast("power", total, batch)[..., None], (transmit,)
    if power is not None:
        raise InputError("give either power (the total) or ap_power (a limit per AP), not both")
    limits = checks.positive("ap_power", ap_power, H.device)
    groups = _groups(ap_antennas, limits.shape[-1] if limits.ndim else 0, transmit)
    check_size("access points", len(groups))
    return checks.broadcast("ap_power", limits, (*batch, len(groups))), groups


def _groups(ap_antennas: Any, aps: int, transmit: int) -> tuple[int, ...]:
    if ap_antennas is None:
        if aps == 0:
            raise InputError("ap_power needs one limit per AP, shape [..., L], unless ap_antennas gives the APs")
        if transmit % aps:
            raise InputError(f"ap_power's {aps} APs can't share N = {transmit} antennas equally: give ap_antennas")
        return (transmit // aps,) * aps
    counts = checks.as_tensor("ap_antennas", ap_antennas).tolist()
    if not isinstance(counts, list):
        counts = [counts] * (transmit // checks.integer("ap_antennas", counts, 1))
    groups = tuple(checks.integer("each of ap_antennas", count, 1) for count in counts)
    if sum(groups) != transmit:
        raise InputError(f"ap_antennas covers {sum(groups)} antennas, but H has N = {transmit}")
    if aps > 1 and aps != len(groups):
        raise InputError(f"ap_antennas gives {len(groups)} APs, but ap_power has {aps}")
    return groups


def energy(channels: Tensor) -> np.ndarray:
    """|H_r|^2 [B, R] in double."""
    parts = torch.view_as_real(channels.conj() if channels.is_conj() else channels).detach()
    if parts.device.type != "cpu":
        return torch.linalg.vector_norm(parts, dim=(2, 3, 4), dtype=torch.float64).square().numpy(force=True)
    # NumPy, because torch's threads keep spinning after an operation and would slow the fused back end's.
    array = parts.resolve_neg().numpy()
    energies = np.einsum("brmnc,brmnc->br", array, array).astype(np.float64)
    doubtful = ~((energies > 1e-30) & (energies < math.inf)).all(1)  # single precision may have left its range
    if doubtful.any():
        energies[doubtful] = np.einsum("brmnc,brmnc->br", *[array[doubtful]] * 2, dtype=np.float64)
    return energies
