"""What listeners decode when they pool their antennas and remove all other users' data.

With Y the signals of the noise beams and then of user k at k's listeners, and L L^H = I + Y^H Y, the leakage is the
part of log det(L L^H) that the last d pivots add. So the work follows the number of beams, not of antennas.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from .threat import Threat


@dataclass(frozen=True)
class Coalitions:
    """One for each user."""

    heard: Tensor  # Y [B, K, P, a + d]
    factor: Tensor  # L [B, K, a + d, a + d]
    streams: int

    @classmethod
    def of(cls, signals: list[Tensor], threat: Threat) -> "Coalitions":
        """From the tiers that `links.arrange` gives."""
        antennas, streams, _, senders, _ = signals[0].shape
        users = senders - threat.jammers(streams)
        Z = torch.cat([each.permute(4, 3, 2, 0, 1).flatten(2, 3) for each in signals], 2)
        noise = Z[:, users:].transpose(1, 2).flatten(2)[:, None].expand(-1, users, -1, -1)
        owner = torch.arange(Z.shape[2], device=Z.device) // antennas
        listens = (owner != torch.arange(users, device=Z.device)[:, None]) & (owner >= threat.first_listener(users))
        listens &= torch.arange(Z.shape[2], device=Z.device) < Z.shape[2] - threat.probes * len(signals[-1])
        heard = torch.cat([noise, Z[:, :users]], 3) * listens[..., None]
        identity = torch.eye(heard.shape[3], dtype=Z.dtype, device=Z.device)
        return cls(heard, torch.linalg.cholesky_ex(identity + heard.mH @ heard).L, streams)

    @property
    def leakage(self) -> Tensor:
        """[K, B] in nat."""
        return 2 * self.factor.diagonal(dim1=2, dim2=3).real[..., -self.streams :].log().sum(2).mT

    def gradient(self, weights: Tensor) -> Tensor:
        """Of the leakages' sum with `weights` [B, K], in the conjugate of the received signals: [B, P, senders d]."""
        d, size = self.streams, self.factor.shape[2]
        last = torch.eye(size, dtype=self.factor.dtype, device=self.factor.device)[:, -d:]
        X = torch.linalg.solve_triangular(self.factor.mH, last, upper=True)
        each = (self.heard @ X) @ (X.mH * weights[:, :, None, None])
        return torch.cat([each[..., -d:].transpose(1, 2).flatten(2), each[..., :-d].sum(1)], 2)
