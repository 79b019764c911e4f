"""How alike users' channels are. Alike users have many local optima at any load."""

import numpy as np
import torch
from torch import Tensor

MAX_COMPARED_ROWS = 1024  # past it, many starts would take minutes an instance
_PIECE_ENTRIES, _GPU_ENTRIES = 2**17, 2**24  # the host waits for each piece of a GPU
_SMALL_PRODUCT = 2**15  # multiplications, which NumPy's BLAS does on one thread


def overlaps(H: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """How alike the users [B, K, M, N] are, from 0 to 1, [B] each: over all pairs, and the closest pair."""
    count, users, antennas, transmit = H.shape
    rows = users * antennas
    # torch's threads keep spinning after an operation, and would slow a brief kernel that follows.
    channels = H.numpy(force=True) if H.is_cpu and rows**2 * transmit <= _SMALL_PRODUCT else H
    piece = max(1, (_PIECE_ENTRIES if H.is_cpu else _GPU_ENTRIES) // (rows * max(rows, transmit)))
    mean, closest = np.empty((2, count))
    with np.errstate(all="ignore"):  # a user with no channel gives NaN, which is like nobody
        for place in (slice(first, first + piece) for first in range(0, count, piece)):
            pairs = _pair_overlaps(channels[place]).reshape(-1, users**2)
            own = np.einsum("bk->b", pairs[:, :: users + 1])
            pairs[:, :: users + 1] = 0
            mean[place], closest[place] = np.einsum("bp->b", pairs) / ((users - 1) * own), pairs.max(1) * users / own
    return mean, closest


def _pair_overlaps(H: np.ndarray | Tensor) -> np.ndarray:
    """|H_k H_j^H|^2 / (|H_k|^2 |H_j|^2) [B, K, K]."""
    _, users, antennas, transmit = H.shape
    rows = H.reshape(-1, users * antennas, transmit)
    if isinstance(rows, Tensor):
        blocks = torch.view_as_real(rows @ rows.mH).view(-1, users, antennas, users, antennas, 2)
        norms = torch.linalg.vector_norm(blocks, dim=(2, 4, 5), dtype=torch.float64)
        traces = blocks[..., 0].diagonal(0, 1, 3).diagonal(0, 1, 2).sum(2, keepdim=True, dtype=torch.float64)
        pairs, own = np.split(torch.cat([norms, traces], 2).numpy(force=True), [users], 2)
        return pairs / own * (pairs / own.swapaxes(1, 2))
    gram = rows @ rows.conj().swapaxes(1, 2)
    energies = np.einsum("bkmkm->bk", gram.real.reshape(-1, users, antennas, users, antennas))
    parts = gram.view(energies.dtype).reshape(-1, users, 2 * users * antennas**2)
    parts *= energies[:, :, None] ** -0.5  # first, so that the squares of physical gains fit in single precision
    parts *= parts
    squares = np.einsum("bkmx->bkx", parts.reshape(-1, users, antennas, 2 * users * antennas))
    return sum(squares[..., part :: 2 * antennas] for part in range(2 * antennas)) / energies[:, None]
