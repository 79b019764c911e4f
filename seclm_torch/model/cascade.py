"""The normalised problem with a surface."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..support import blocks
from .problem import Problem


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

    def figures(self, point: Tensor, value: Tensor) -> Tensor:
        """[B, 3] in nat: a packed point's `value`, its secrecy sum and its sum rate."""
        V, Q = self.unpack(point)
        intended, leakage = self.at_factor(Q).rates(V)
        return torch.stack([value, self.direct.utility.secrecy_sum(intended, leakage), intended.sum(1)], 1)

    def pack(self, V: Tensor, Q: Tensor) -> Tensor:
        """Beamformers and factor as the one array [B, D] that the solver loop keeps for each instance."""
        return torch.cat([V.flatten(1), Q.flatten(1)], 1)

    def unpack(self, point: Tensor) -> tuple[Tensor, Tensor]:
        size = self.group_size
        V, Q = point.tensor_split([point.shape[1] - self.elements * size], 1)
        return V.unflatten(1, (self.direct.senders, -1, self.direct.streams)).contiguous(), Q.unflatten(
            1, (-1, size, size)
        )
