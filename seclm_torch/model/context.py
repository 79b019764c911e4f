"""What a caller's precoder gets beside the channels, where its signature asks for it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..support.tensors import in_precision, squared
from .error_model import padded
from .inputs import Inputs

KEYWORDS = frozenset({"gains", "covariance", "serving", "eavesdroppers", "ap_antennas", "ap_power"})


@dataclass(frozen=True)
class Statistics:
    """In the caller's units. They outlast `Inputs.draws`, which a closed form is spared."""

    gains: Tensor  # [B, K, L]
    covariance: Tensor | None  # [B, K, L, n, n]
    ap_antennas: tuple[int, ...]


def asked_by(function: Any) -> frozenset[str]:
    """The keywords that it names after its first argument, and that no `partial` has given."""
    try:
        names = list(inspect.signature(function).parameters)[1:]
    except (TypeError, ValueError):  # no function, or a built-in one
        return frozenset()
    return KEYWORDS.intersection(names).difference(function.keywords if isinstance(function, partial) else ())


def known_aps(inputs: Inputs, gains: Tensor | None) -> tuple[int, ...]:
    """The APs' antenna counts: from the errors' covariances, an option, or else the large-scale `gains` [..., K, L]."""
    errors, transmit = inputs.draws and inputs.draws.models[0], inputs.H.shape[3]
    if errors and errors.covariance is not None:
        return errors.ap_antennas
    if len(inputs.ap_antennas) == 1 and gains is not None and transmit % gains.shape[-1] == 0:
        return (transmit // gains.shape[-1],) * gains.shape[-1]
    return inputs.ap_antennas


def with_statistics(inputs: Inputs, gains: Tensor | None) -> Inputs:
    """Without the large-scale `gains` [..., K, L] of whole `Channels`, the mean square of the channels stands in."""
    H, errors, aps = inputs.H, inputs.draws and inputs.draws.models[0], known_aps(inputs, gains)
    if gains is None:
        powers = squared(H.to(torch.complex128)) + (errors.power(H) if errors else 0)
        gains = padded(powers.mean(2), aps).sum(3) / torch.tensor(aps, device=H.device)
    elif gains.shape[-1] != len(aps):
        raise InputError(f"the channels have gains for {gains.shape[-1]} APs, but the options give {len(aps)}")
    covariance = errors.blocks(H, aps).mean(2) if errors and not errors.is_absent else None
    return replace(inputs, statistics=Statistics(gains.reshape(*H.shape[:2], len(aps)), covariance, aps))


def informed(function: Callable[..., Any], inputs: Inputs, dtype: torch.dtype) -> Callable[[Tensor], Any]:
    """With what it asks for, scaled as its channels are: to a noise of 1, and limits that are equal and 1 in all."""
    if not (asked := asked_by(function)):
        return function
    known, users, groups = (
        inputs.statistics or with_statistics(inputs, None).statistics,
        inputs.H.shape[1],
        len(inputs.limits),
    )
    scale = inputs.amplitude().mT * groups**0.5 * inputs.whitening(folded=False)  # [B, K + E, 1, N or 1]
    aps = known.ap_antennas
    squares = padded(scale[:, :users, 0].expand(-1, -1, sum(aps)), aps)[..., 0].square()
    context = {
        "gains": known.gains * squares,
        "covariance": None if known.covariance is None else known.covariance * squares[..., None, None],
        "serving": None if inputs.serving is None else padded(inputs.serving, aps)[..., 0],
        "eavesdroppers": None if inputs.eavesdroppers is None else inputs.eavesdroppers * scale[:, users:],
        "ap_antennas": aps,
        "ap_power": torch.full_like(inputs.power, 1 / groups) if "ap_power" in inputs.in_use else None,
    }
    return partial(function, **in_precision({name: context[name] for name in asked}, dtype))
