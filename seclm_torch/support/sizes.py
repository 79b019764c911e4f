"""Size limits and memory checks, so that an impossible job is refused before it starts."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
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
    "draws": 10**8,
    "design draws": 65_536,
    "instances": 2**31 - 1,
}
CHUNK_BYTES = 256 * 2**20  # working memory that one chunk of a batch may take
MOST_AT_ONCE = 2e11  # floating-point operations in one library call: a few seconds of two cores
MOST_IN_ALL = 3e13  # about ten minutes of two cores
_ALWAYS_FITS = 64 * 2**20  # below this, asking the system costs more than it can save
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_CGROUP_FILES = {  # by controller: its folder, the files of limit and usage, and the cache's entry in memory.stat
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_size(what: str, size: int) -> None:
    """Refuse `size` of `what`, a key of LIMITS, if it is past the limit."""
    if size > LIMITS[what]:
        raise InputError(f"{size:,} {what} is past the limit of {LIMITS[what]:,}")


def check_memory(what: str, needed: int, free: int | None = None) -> None:
    """Refuse `what` if its `needed` bytes exceed `free`, by default what the host has free."""
    if needed <= _ALWAYS_FITS:
        return
    free = free_on_host() if free is None else free
    if needed > free:
        raise InputError(f"{what} needs {needed / 1e9:,.1f} GB of memory, but {free / 1e9:,.1f} GB is free")


def free_on_host() -> int:
    """The bytes that this process can still take, within the limits of a batch job or a container."""
    return max(0, min(psutil.virtual_memory().available, *_address_space_left(), *_cgroups_left(), sys.maxsize))


def _address_space_left() -> list[int]:
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return [] if limit == psutil.RLIM_INFINITY else [limit - process.memory_info().vms]


def _cgroups_left() -> Iterator[int]:
    """For this process's cgroup and those above it, in either version. Cached files give way, so they count as free."""
    try:
        lines = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in lines:
        if (names := _CGROUP_FILES.get("memory" if "memory" in controllers.split(",") else controllers)) is None:
            continue
        mount, limit, usage, cache = names
        for group in (PurePosixPath(path), *PurePosixPath(path).parents):
            folder = _CGROUP_ROOT / mount / str(group).lstrip("/")
            with suppress(OSError, ValueError):  # no such file, or the limit "max"
                cached = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines()).get(cache, 0)
                yield int((folder / limit).read_text()) - int((folder / usage).read_text()) + int(cached)


def free_on_gpu(device: "torch.device") -> int | None:
    """The bytes that torch can still use on a GPU, those in its own cache included; None for any other device."""
    if device.type != "cuda":
        return None
    from torch import cuda

    return cuda.mem_get_info(device)[0] + cuda.memory_reserved(device) - cuda.memory_allocated(device)
