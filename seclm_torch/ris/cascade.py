"""The normalised problem with a surface, and its exact reductions to few elements and few transmit dimensions."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..model.problem import Problem
from ..model.reduction import Reduction, reduce
from ..support import decompositions
from . import blocks, manifolds


@dataclass(frozen=True, kw_only=True)
class Cascade:
    """The problem on the `direct` path, with the two hops through R elements in groups of `group_size`.

    hops: [B, R, P + N], H_rx^T for the P stacked rows of H, and then H_tx. Theta = Q Q^T acts on both as Q^T.
    """

    direct: Problem
    hops: Tensor
    group_size: int

    @property
    def elements(self) -> int:
        return self.hops.shape[1]

    def split(self, hops: Tensor) -> tuple[Tensor, Tensor]:
        """The receive side [B, R, P] and the transmit side [B, R, N] of an array like `hops`."""
        transmit = self.direct.H.shape[3]
        return hops[..., :-transmit], hops[..., -transmit:]

    def turned(self, Q: Tensor) -> tuple[Tensor, Tensor]:
        """The two sides as they are seen from the factor Q [B, G, n, n], where the surface is the identity."""
        return self.split(blocks.multiply(Q.mT, self.hops))

    def joined(self, rx: Tensor, tx: Tensor) -> Problem:
        """The beamforming problem on the channel H + rx^T tx."""
        H = torch.baddbmm(self.direct.H.flatten(1, 2), rx.mT, tx).view(self.direct.H.shape)
        return replace(self.direct, H=H)

    def at_factor(self, Q: Tensor) -> Problem:
        """The beamforming problem under the surface Q Q^T."""
        return self.joined(*self.turned(Q))

    def at_blocks(self, theta: Tensor) -> Problem:
        """The beamforming problem under any blocks [B, G, n, n]."""
        rx, tx = self.split(self.hops)
        return self.joined(rx, blocks.multiply(theta, tx))

    def to_blocks(self, channel_gradient: Tensor) -> Tensor:
        """A gradient in the equivalent channel [B, P, N] as the gradient in the blocks [B, G, n, n]."""
        rx, tx = self.split(self.hops.conj())
        return blocks.outer(rx @ channel_gradient, tx, self.group_size)

    def pack(self, V: Tensor, Q: Tensor) -> Tensor:
        """Beamformers and factor as the one array [B, D] that the solver loop keeps for each instance."""
        return torch.cat([V.flatten(1), Q.flatten(1)], 1)

    def unpack(self, point: Tensor) -> tuple[Tensor, Tensor]:
        size = self.group_size
        V, Q = point.tensor_split([point.shape[1] - self.elements * size], 1)
        return V.unflatten(1, (self.direct.senders, -1, self.direct.streams)).contiguous(), Q.unflatten(
            1, (-1, size, size)
        )


@dataclass(frozen=True)
class Frame:
    """How the small blocks that are solved for sit in the surface: Theta = Q0 (I + W (small - I) W^T) Q0^T."""

    origin: Tensor | None  # [B, G, n, n] Q0, the factor of the caller's starting surface
    basis: Tensor | None  # [B, G, n, m] W, real with orthonormal columns

    def scattering(self, Q: Tensor) -> Tensor:
        """The blocks [B, G, n, n] of a small factor [B, G, m, m], in double and rid of its rounding errors."""
        theta = manifolds.from_factor(manifolds.qr_retraction(Q.to(torch.complex128)))
        if self.basis is not None:
            theta = self.basis @ (theta - blocks.identity(theta)) @ self.basis.mT
            theta.diagonal(dim1=2, dim2=3).add_(1)
        if self.origin is not None:
            theta = self.origin @ theta @ self.origin.mT
        return blocks.symmetric_part(theta)


def reduced_group_size(group_size: int, rows: int, transmit: int) -> int:
    """The block size that is enough for P = `rows` receive and N = `transmit` antennas."""
    return min(group_size, 2 * (rows + transmit))


def reduce_groups(cascade: Cascade, start: Tensor | None) -> tuple[Cascade, Frame]:
    """The same problem in blocks of at most 2 (P + N), in which the blocks `start` become the identity.

    A block matters only on the P + N directions that the hops span. There it acts as a symmetric contraction, and
    each of those is a corner of a symmetric unitary matrix of twice the size, so nothing is lost.
    """
    origin = None if start is None else manifolds.nearest_factor(start.to(cascade.hops.dtype))
    hops = cascade.hops if origin is None else blocks.multiply(origin.mT, cascade.hops)
    size = reduced_group_size(cascade.group_size, *(side.shape[2] for side in cascade.split(hops)))
    if size == cascade.group_size:
        return replace(cascade, hops=hops), Frame(origin, None)
    basis, parts = decompositions.qr(torch.cat([hops.real, hops.imag], 2).unflatten(1, (-1, cascade.group_size)))
    hops = torch.complex(*parts.flatten(1, 2).chunk(2, 2))
    return replace(cascade, hops=hops, group_size=size), Frame(origin, basis.to(hops.dtype))


def reduce_antennas(cascade: Cascade) -> tuple[Cascade, Reduction]:
    """The same problem in the space that the rows of H and H_tx span, which holds every equivalent channel."""
    rx, tx = cascade.split(cascade.hops)
    direct = cascade.direct
    reduced, reduction = reduce(replace(direct, H=torch.cat([direct.H.flatten(1, 2), tx], 1)[:, None]))
    H, tx = reduced.H[:, 0].tensor_split([rx.shape[2]], 1)
    direct = replace(reduced, H=H.unflatten(1, direct.H.shape[1:3]).contiguous())
    return replace(cascade, direct=direct, hops=torch.cat([rx, tx], 2)), reduction
