"""The kinds of channel that a problem can have: from beamformers to received signals, and back for gradients.

Rows are [B, 1, P, n] for the P receive antennas or, with clusters, [B, senders, P, n] from each sender's own antennas.
Signals are [B, S P, senders d], for S draws of the errors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Protocol, Self

import numpy as np
import torch
from torch import Tensor

from ..support.decompositions import semidefinite_root
from ..support.tensors import stack, unstack

_ENTRIES_AT_ONCE = 2**20
Adjoint = Callable[[Tensor], Tensor]  # from a gradient in the conjugate signals to that in the conjugate beamformers


class Channel(Protocol):
    @property
    def draws(self) -> int: ...

    @property
    def variance(self) -> Tensor | None:
        """Of each entry of the rows."""

    def apply(self, V: Tensor) -> tuple[Tensor, Adjoint]:
        """The signals of V [B, senders, n, d], and the adjoint there."""

    def restricted(self, antennas: Tensor, serves: Tensor) -> Self:
        """To each sender's own `antennas` [B, senders, n], of which those that don't `serve` reach nobody."""

    def shifted(self, rows: Tensor) -> Self:
        """With `rows` added to the estimates, and the same errors."""


@dataclass(frozen=True)
class ExactChannel:
    rows: Tensor

    draws = 1
    variance = None

    def apply(self, V: Tensor) -> tuple[Tensor, Adjoint]:
        return _heard(self.rows, V), partial(_pulled_back, self.rows, V.shape[1])

    def restricted(self, antennas: Tensor, serves: Tensor) -> "ExactChannel":
        return ExactChannel(_gathered(self.rows, antennas, serves))

    def shifted(self, rows: Tensor) -> "ExactChannel":
        return ExactChannel(self.rows + rows)


@dataclass(frozen=True)
class SampledChannel:
    """Draws of the whole channel, from any distribution."""

    channels: Tensor  # the rows of all draws, [B, 1 or senders, S P, n]
    variance: Tensor

    @property
    def draws(self) -> int:
        return self.channels.shape[2] // self.variance.shape[2]

    def apply(self, V: Tensor) -> tuple[Tensor, Adjoint]:
        return ExactChannel(self.channels).apply(V)

    def restricted(self, antennas: Tensor, serves: Tensor) -> "SampledChannel":
        return SampledChannel(*(_gathered(each, antennas, serves) for each in (self.channels, self.variance)))

    def shifted(self, rows: Tensor) -> "SampledChannel":
        """The `rows` may also be those of each draw."""
        channels, rows = (each.unflatten(2, (-1, self.variance.shape[2])) for each in (self.channels, rows))
        return replace(self, channels=(channels + rows).flatten(2, 3))


@dataclass(frozen=True)
class GaussianChannel:
    """Estimates with Gaussian errors, whose covariance C has a block for each AP.

    What a receive antenna hears of a beam v is Gaussian with the variance v^H C v, so it is drawn directly, at a cost
    that doesn't depend on the transmit antennas. Different beams are drawn independently. That is nearly true where
    there are many more antennas than beams.
    """

    rows: Tensor
    covariance: Tensor  # [B, 1 or senders, P, blocks, size, size]
    draws: int
    seed: int
    serves: Tensor | None = None  # [B, senders, n], with clusters: the antennas that aren't padding

    @property
    def variance(self) -> Tensor:
        return self.covariance.diagonal(dim1=4, dim2=5).real.flatten(3)

    def normals(self, columns: int) -> Tensor:
        """[S, P, columns]."""
        return _stratified_normals(self.draws, self.rows.shape[2], columns, self.seed).to(self.rows)

    def apply(self, V: Tensor) -> tuple[Tensor, Adjoint]:
        (count, senders, _, streams), (_, sets, rows, blocks, size, _) = V.shape, self.covariance.shape
        C, normals = torch.view_as_real(self.covariance).flatten(3), self.normals(senders * streams)
        beams = V.mT.reshape(count, sets, -1, blocks, size)
        outer = torch.view_as_real(beams[..., :, None] * beams.conj()[..., None, :]).flatten(3)
        deviation = (outer @ C.mT).flatten(1, 2).mT.clamp(min=torch.finfo(C.dtype).tiny ** 0.5).sqrt()

        def adjoint(G: Tensor) -> Tensor:
            G = G.unflatten(1, (self.draws, rows))
            in_variance = (G * normals.conj()).sum(1).real / deviation
            mixed = torch.view_as_complex((in_variance.mT.unflatten(1, (sets, -1)) @ C).view(*beams.shape, size, 2))
            of_errors = (mixed * beams[..., None, :]).sum(5).view(count, senders, streams, -1).mT
            of_errors = of_errors if self.serves is None else of_errors * self.serves[..., None]
            return _pulled_back(self.rows, senders, G.sum(1)) + of_errors

        return torch.addcmul(_heard(self.rows, V)[:, None], deviation[:, None], normals).flatten(1, 2), adjoint

    def moments(self, V: Tensor) -> tuple[Tensor, Tensor]:
        """Without clusters: the mean signals [B, P, beams], and U [B, P, beams, beams] with U^H U = V^H C V."""
        beams, C = stack(V), self.covariance[:, 0]
        per_block, rows_at_once = beams.unflatten(1, C.shape[2:4]), max(1, _ENTRIES_AT_ONCE // max(1, beams.numel()))
        weighted = (
            torch.einsum("bplij,bljs->bplis", part, per_block).flatten(2, 3) for part in C.split(rows_at_once, 1)
        )
        covariances = torch.cat([beams.mH[:, None] @ each for each in weighted], 1)
        return _heard(self.rows, V), semidefinite_root(covariances)

    def restricted(self, antennas: Tensor, serves: Tensor) -> "GaussianChannel":
        """Clusters hold whole blocks."""
        rows, C = _gathered(self.rows, antennas, serves), self.covariance
        if antennas.shape[2] == self.rows.shape[3]:  # all antennas, in their order
            return replace(self, rows=rows, serves=serves)
        size = C.shape[4]
        blocks, instances = antennas[..., ::size] // size, torch.arange(len(C), device=C.device)[:, None, None]
        C = C[:, 0].transpose(1, 2)[instances, blocks] * serves[..., ::size, None, None, None]
        return replace(self, rows=rows, serves=serves, covariance=C.transpose(2, 3).contiguous())

    def shifted(self, rows: Tensor) -> "GaussianChannel":
        return replace(self, rows=self.rows + rows)


def _heard(rows: Tensor, V: Tensor) -> Tensor:
    return rows[:, 0] @ stack(V) if rows.shape[1] == 1 else stack(rows @ V)


def _pulled_back(rows: Tensor, senders: int, G: Tensor) -> Tensor:
    if rows.shape[1] == 1:
        return unstack(rows[:, 0].mH @ G, senders).contiguous()
    return (unstack(G, senders).mH.resolve_conj() @ rows).mH.resolve_conj().contiguous()


def _gathered(rows: Tensor, antennas: Tensor, serves: Tensor) -> Tensor:
    rows = rows.expand(-1, antennas.shape[1], -1, -1)
    return rows.gather(3, antennas[:, :, None].expand(*rows.shape[:3], -1)) * serves[:, :, None]


@lru_cache(maxsize=4)
def _stratified_normals(draws: int, rows: int, columns: int, seed: int) -> Tensor:
    """Standard complex normals in pairs of opposite sign. Each entry's powers cover their distribution evenly.

    A design exploits any chance pattern in its draws, so few draws must leave as little to chance as they can.
    """
    generator, pairs = np.random.default_rng([seed, 3]), -(-draws // 2)
    tails = np.linspace(1, 0, pairs + 1).clip(min=1e-300)
    powers = -np.diff(tails * (1 - np.log(tails))) * pairs  # the mean of an exponential within each stratum
    strata, turns = (generator.permuted(np.tile(np.arange(pairs), (rows, columns, 1)), axis=2) for _ in range(2))
    phases = math.pi * (turns / pairs + generator.integers(2, size=turns.shape) + generator.random((rows, columns, 1)))
    half = np.sqrt(powers[strata]) * np.exp(1j * phases)
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        both = np.stack([half, -half], 3).reshape(rows, columns, -1)[..., :draws]
        return torch.from_numpy(both).permute(2, 0, 1).contiguous()
