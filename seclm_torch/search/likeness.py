"""How alike users' channels are. Alike users have many local optima at any load."""

import numpy as np
import torch
from torch import Tensor

ALIKE = 0.6  # the mean overlap of users whose fading is about 0.8 correlated
MAX_COMPARED_ROWS = 1024  # past it, many starts would take minutes an instance
_PIECE_ENTRIES = 2**17


def overlaps(H: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """How alike the users [B, K, M, N] are, from 0 to 1, [B] each: over all pairs, and the closest pair."""
    _, users, antennas, transmit = H.shape

    def of_piece(piece: Tensor) -> Tensor:
        rows = piece.flatten(1, 2)
        gram = (rows @ rows.mH).view(-1, users, antennas, users, antennas)
        scale = gram.real.flatten(3).flatten(1, 2).diagonal(dim1=1, dim2=2).unflatten(1, (users, -1)).sum(2).rsqrt()
        # Normalising before squaring keeps physical gains within the range of single precision.
        parts = torch.view_as_real(gram).flatten(4) * (scale[:, :, None] * scale[:, None])[:, :, None, :, None]
        pairs = parts.square_().sum(2).sum(3)
        own = pairs.diagonal(dim1=1, dim2=2).sum(1)
        pairs.diagonal(dim1=1, dim2=2).zero_()
        return torch.stack([pairs.sum((1, 2)) / ((users - 1) * own), pairs.amax((1, 2)) * users / own])

    entries = users * antennas * max(users * antennas, transmit)
    mean, closest = torch.cat([of_piece(piece) for piece in H.split(max(1, _PIECE_ENTRIES // entries))], 1).numpy(
        force=True
    )
    return mean, closest
