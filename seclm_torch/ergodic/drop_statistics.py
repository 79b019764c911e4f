"""One drop's fadings and long-term numbers, in the units of `schemes`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

_CHUNK_ENTRIES = 2**19  # of the channels that are worked on at once


@dataclass(frozen=True, kw_only=True)
class Network:
    """R counts the rows: the K x M antennas of the users, and then those of any eavesdroppers."""

    estimates: list[Tensor]  # [F, K, M, N] and perhaps [F, E, M_e, N], as they were given
    truths: list[Tensor | None]  # likewise
    scale: Tensor  # [R], sqrt(pilot power / noise)
    covariance: Tensor  # [R, L, n, n], of the scaled rows
    gains: Tensor  # [K, L], likewise
    serving: Tensor  # [K, L]
    limits: Tensor  # [L], each AP's power over the pilot power

    @property
    def fadings(self) -> int:
        return len(self.estimates[0])

    @property
    def antennas(self) -> int:
        return self.estimates[0].shape[2]


def scaled_rows(
    channels: Sequence[Tensor], scale: Tensor, aps: int, part: slice | Tensor, dtype: torch.dtype
) -> Tensor:
    """[f, R, L, n]: some fadings of `channels`, each [F, receivers, antennas, N], times `scale` [R]."""
    rows = torch.cat([each[part].flatten(1, 2) for each in channels], 1).to(dtype)
    return rows.mul_(scale[:, None].to(dtype)).unflatten(2, (aps, -1))


def chunks(channels: Tensor) -> Iterator[slice]:
    """Of the fadings of `channels` [F, ...]."""
    step = max(1, _CHUNK_ENTRIES // math.prod(channels.shape[1:]))
    return (slice(first, first + step) for first in range(0, len(channels), step))


def squared(values: Tensor) -> Tensor:
    """|values|^2, without the root that `abs` takes."""
    return values.real * values.real + values.imag * values.imag


def link_powers(beams: Tensor) -> Tensor:
    """[K, L], the sum over the fadings of the power of `beams` [F, K, M, L, n]."""
    parts = torch.view_as_real(beams.resolve_conj())
    return (parts * parts).sum(0).sum((1, 3, 4))
