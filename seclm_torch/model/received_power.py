"""Limits on the power that reaches given receivers. The code calls those probes: they measure, and decode nothing."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..errors import InputError
from ..support import arrays
from ..support.arrays import ArrayLike
from ..support.sizes import check_size
from ..support.tensors import squared, stack


@dataclass(frozen=True, eq=False)
class ReceivedPower:
    """A constraint on the power |G_p V|^2 that all beams together bring to each of P receivers.

    That is a sensing gain towards a target, a limit on interference, or the power that a device harvests. Artificial
    noise counts too. The receivers don't eavesdrop, and their channels are taken as exact.

    Attributes:
        channels: G [..., P, m, N], for receivers with m antennas.
        at_least, at_most: a scalar or [..., P], in the unit of `noise`. Give either or both.
        channels_rx: with a surface, the channels [..., P, m, R] from its elements to these receivers.

    Example:
        seclm.solve(H, constraints=[seclm.ReceivedPower(steering, at_least=2.0)])
    """

    channels: ArrayLike
    _: KW_ONLY
    at_least: ArrayLike | None = None
    at_most: ArrayLike | None = None
    channels_rx: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.at_least is None and self.at_most is None:
            raise InputError("ReceivedPower needs at_least or at_most")


@dataclass(frozen=True)
class Probes:
    """The receivers of every `ReceivedPower` of a call, padded with zero rows to one antenna count."""

    channels: Tensor  # [B, P, m, N]
    channels_rx: Tensor | None  # [B, P, m, R]

    def received(self, V: Tensor) -> Tensor:
        """[B, P] in double, of V [B, senders, N, d]. Any surface must be in `channels` by now."""
        heard = self.channels.flatten(1, 2).to(torch.complex128) @ stack(V.to(torch.complex128))
        return squared(heard).unflatten(1, self.channels.shape[1:3]).sum((2, 3))


def check_probes(given: list[ReceivedPower], H: Tensor, has_surface: bool) -> tuple[Probes, dict[str, Any]]:
    """On one batch axis, with the levels [B, P] by their names in `Utility`, for channels H [..., K, M, N]."""
    batch, count = H.shape[:-3], math.prod(H.shape[:-3])
    if any((each.channels_rx is not None) != has_surface for each in given):
        raise InputError(
            "with a surface, ReceivedPower needs channels_rx, the channels from its elements (zeros if there are none)"
            if has_surface
            else "the channels_rx of ReceivedPower needs a surface"
        )
    direct = [_channels("channels", each.channels, "P, m, N", H) for each in given]
    if wrong := [each.shape[3] for each in direct if each.shape[3] != H.shape[-1]]:
        raise InputError(f"ReceivedPower has N = {wrong[0]} transmit antennas, but H has {H.shape[-1]}")
    hops = [_channels("channels_rx", each.channels_rx, "P, m, R", H) for each in given if has_surface]
    if any(a.shape[:3] != b.shape[:3] or b.shape[3] != hops[0].shape[3] for a, b in zip(direct, hops, strict=False)):
        raise InputError("channels_rx must have shape [..., P, m, R], with the P and m of its channels and one R")

    def levels(name: str) -> Tensor | None:
        if all(getattr(each, name) is None for each in given):
            return None
        parts = []
        for each, G in zip(given, direct, strict=True):
            level = getattr(each, name)
            unset = level is None or name == "at_least"
            level = arrays.positive(name, 0.0 if level is None else level, H.device, zero_allowed=unset)
            parts.append(arrays.broadcast(name, level, (*batch, G.shape[1])).reshape(count, G.shape[1]))
        return torch.cat(parts, 1)

    probes = Probes(side_by_side(direct), side_by_side(hops) if hops else None)
    return probes, {name: levels(name) for name in ("at_least", "at_most")}


def side_by_side(groups: list[Tensor]) -> Tensor:
    """Groups of receivers [..., R, M, N] as one, padded with zero rows to the largest M."""
    antennas = max(each.shape[-2] for each in groups)
    return torch.cat([pad(each, (0, 0, 0, antennas - each.shape[-2])) for each in groups], -3)


def _channels(name: str, value: Any, axes: str, H: Tensor) -> Tensor:
    name = f"the {name} of ReceivedPower"
    G = arrays.complex_array(name, value, axes, H.device).to(H.dtype)
    check_size("eavesdroppers", G.shape[-3])
    check_size("eavesdropper antennas", G.shape[-2])
    return arrays.broadcast(name, G, (*H.shape[:-3], *G.shape[-3:])).reshape(math.prod(H.shape[:-3]), *G.shape[-3:])
