"""How artificial noise beams travel with the beamformers."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..support.tensors import stack, unstack


def with_noise(V: Tensor, W: Tensor) -> Tensor:
    """Beamformers [B, K, N, d] and noise beams [B, N, a] as [B, senders, N, d]. Spare columns are and stay zero."""
    streams = V.shape[3]
    return torch.cat([V, unstack(pad(W, (0, -W.shape[2] % streams)), -(-W.shape[2] // streams))], 1)


def noise_of(V: Tensor, users: int, rank: int) -> Tensor:
    """The W of `with_noise`."""
    return stack(V[:, users:])[..., :rank]
