"""The exact transforms of a problem with a surface: to few elements, and to few transmit dimensions."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..model.cascade import Cascade
from ..support import blocks, decompositions
from ..transforms.chain import Transform
from ..transforms.row_space import Reduction, reduce
from . import manifolds


@dataclass(frozen=True)
class Frame(Transform):
    """How the small blocks that are solved for sit in the surface: Theta = Q0 (I + W (small - I) W^T) Q0^T."""

    origin: Tensor | None  # [B, G, n, n] Q0, the factor of the caller's starting surface
    basis: Tensor | None  # [B, G, n, m] W, real with orthonormal columns

    name = "small blocks"

    def expand_surface(self, theta: Tensor) -> Tensor:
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
    if origin is not None and cascade.drawn is not None:
        cascade = replace(cascade, drawn=blocks.multiply(origin.mT[:, None], cascade.drawn))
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
