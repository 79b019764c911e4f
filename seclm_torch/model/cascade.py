"""The normalised problem with a surface."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..support import blocks
from ..support.tensors import stack
from .channel import ExactChannel
from .problem import ClusteredProblem, Problem


@dataclass(frozen=True, kw_only=True)
class Cascade:
    """The problem on the `direct` path, with the two hops through R elements in groups of `group_size`.

    hops: [B, R, P + N], H_rx^T for the P stacked rows of H, and then H_tx. Theta = Q Q^T acts on both as Q^T.
    """

    direct: Problem
    hops: Tensor
    group_size: int
    drawn: Tensor | None = None  # [B, S, R, P + N]: the hops in each draw of `direct.sample`, if they have errors
    clusters: tuple[Tensor, Tensor] | None = None  # each sender's antennas [B, senders, n], and whether they serve

    @property
    def elements(self) -> int:
        return self.hops.shape[1]

    def split(self, hops: Tensor) -> tuple[Tensor, Tensor]:
        """The receive side [B, R, P] and the transmit side [B, R, N] of an array like `hops`."""
        rows = self.direct.H.shape[1] * self.direct.H.shape[2]
        return hops[..., :rows], hops[..., rows:]

    def turned(self, Q: Tensor) -> tuple[Tensor, Tensor]:
        """The two sides as they are seen from the factor Q [B, G, n, n], where the surface is the identity."""
        return self.split(blocks.multiply(Q.mT, self.hops))

    def turned_draws(self, Q: Tensor) -> tuple[Tensor, Tensor] | None:
        """The same for `drawn`."""
        return None if self.drawn is None else self.split(blocks.multiply(Q.mT[:, None], self.drawn))

    def joined(self, rx: Tensor, tx: Tensor, drawn: tuple[Tensor, Tensor] | None = None) -> Problem:
        """The beamforming problem on the channel H + rx^T tx, and likewise in each draw if its sides are `drawn`."""
        direct, reflected = self.direct, self._reflected(rx[:, None], tx[:, None])
        sample = direct.sample and direct.sample.shifted(reflected if drawn is None else self._reflected(*drawn))
        if isinstance(direct, ClusteredProblem):
            return replace(direct, local=direct.local + reflected, sample=sample)
        return replace(direct, H=direct.H + reflected.view(direct.H.shape), sample=sample)

    def _reflected(self, rx: Tensor, tx: Tensor) -> Tensor:
        """The sides [B, S, R, .] as the rows [B, 1 or senders, S P, n] of `model.channel`."""
        rows = (rx.mT @ tx).flatten(1, 2)[:, None]
        return rows if self.clusters is None else ExactChannel(rows).restricted(*self.clusters).rows

    def on_all_antennas(self, V: Tensor) -> Tensor:
        """The beams V [B, senders, n, d] side by side, [B, N, senders d]."""
        if self.clusters is not None:
            antennas, serves = (each[..., None].expand_as(V) for each in self.clusters)
            transmit = self.split(self.hops)[1].shape[2]
            V = V.new_zeros(*V.shape[:2], transmit, V.shape[3]).scatter(2, antennas, V * serves)
        return stack(V)

    def hops_of_senders(self) -> Tensor:
        """`hops` or, with clusters, [B, R, P + senders n] with each sender's own antennas in turn."""
        if self.clusters is None:
            return self.hops
        rx, tx = self.split(self.hops)
        own = ExactChannel(tx[:, None]).restricted(*self.clusters).rows
        return torch.cat([rx, own.transpose(1, 2).flatten(2)], 2)

    def at_factor(self, Q: Tensor) -> Problem:
        """The beamforming problem under the surface Q Q^T."""
        return self.joined(*self.turned(Q), self.turned_draws(Q))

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
