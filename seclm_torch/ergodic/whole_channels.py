"""Whole `Channels` in place of arrays."""

from typing import Any

import torch

from ..channels import Channels
from ..channels.drop import HeldDrops
from ..errors import InputError

_AXES = {"covariance": 4, "eavesdropper_covariance": 4, "gains": 2, "noise": 0, "pilot_power": 0}  # after the batch


def check_fadings(channels: Channels) -> None:
    """Refuse channels whose last batch axis doesn't run over the fadings of one drop."""
    if not channels.batch_shape or not channels.batch_shape[-1]:
        raise InputError(
            f"these channels need an axis of fadings, [..., F, K, M, N], but H is {list(channels.H.shape)}"
        )
    if channels.H_tx is not None:
        raise InputError("ergodic rates and their precoders can't use a surface")
    if channels.gains is not None:
        gains = torch.as_tensor(channels.gains)
        if gains.ndim == channels.H.ndim - 1 and gains.stride(-3) and ((gains - gains[..., :1, :, :]).abs() > 0).any():
            raise InputError(
                "each of these channels is a drop of its own, but ergodic rates need many fadings of one drop: "
                "draw them with scenario.drops(count).sample(fadings)"
            )


def long_term(channels: Channels, *names: str) -> dict[str, Any]:
    """Those of these statistics and levels that the channels carry, without the axis of fadings."""
    drops = (channels.errors or {}).get("drops")
    levels = drops.levels(torch.as_tensor(channels.H).device) if isinstance(drops, HeldDrops) else {}
    values = {name: levels.get(name, getattr(channels, name, None)) for name in names}
    first = {name: torch.as_tensor(value) for name, value in values.items() if value is not None}
    for name, value in first.items():
        if value.ndim == len(channels.batch_shape) + _AXES[name]:  # channels made by hand may lack that axis
            first[name] = value.select(len(channels.batch_shape) - 1, 0)
    if "noise" in first:  # so that it can't be taken for one value per user
        first["noise"] = first["noise"][..., None]
    return first
