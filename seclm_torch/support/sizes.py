"""Size limits and memory checks, so that an impossible job is refused before it starts."""

from typing import TYPE_CHECKING

import psutil

from ..errors import InputError

if TYPE_CHECKING:
    import torch

LIMITS = {
    "users": 1024,
    "user antennas": 64,
    "transmit antennas": 65_536,
    "access points": 1024,
    "eavesdroppers": 1024,
    "eavesdropper antennas": 256,
    "surface elements": 65_536,
    "starts": 1024,
    "iterations": 1_000_000,
    "instances": 2**31 - 1,
}
CHUNK_BYTES = 256 * 2**20  # working memory that one chunk of a batch may take
_ALWAYS_FITS = 64 * 2**20  # below this, asking the system costs more than it can save


def check_size(what: str, size: int) -> None:
    """Refuse `size` of `what`, a key of LIMITS, if it is past the limit."""
    if size > LIMITS[what]:
        raise InputError(f"{size:,} {what} is past the limit of {LIMITS[what]:,}")


def check_memory(what: str, needed: int, free: int | None = None) -> None:
    """Refuse `what` if its `needed` bytes exceed `free`, by default the host's available memory."""
    if needed <= _ALWAYS_FITS:
        return
    free = psutil.virtual_memory().available if free is None else free
    if needed > free:
        raise InputError(f"{what} needs {needed / 1e9:,.1f} GB of memory, but {free / 1e9:,.1f} GB is free")


def free_on_gpu(device: "torch.device") -> int | None:
    """The bytes that torch can still use on a GPU, those in its own cache included; None for any other device."""
    if device.type != "cuda":
        return None
    from torch import cuda

    return cuda.mem_get_info(device)[0] + cuda.memory_reserved(device) - cuda.memory_allocated(device)
