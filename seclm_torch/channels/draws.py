"""Random numbers addressed by instance, so that instance i never depends on what else is drawn."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError


@dataclass(frozen=True)
class Draws:
    """The random numbers of instances `first` to `first + count`, in double precision.

    Each name has its own stream, of which every instance takes a fixed share, so reaching one is a single jump.
    The bits are made on the host, which makes them the same for every device.
    """

    seed: int
    first: int
    count: int
    device: torch.device

    def uniform(self, name: str, *shape: int) -> Tensor:
        """[count, *shape], uniform on [0, 1)."""
        bits = np.random.PCG64DXSM(np.random.SeedSequence(self.seed, spawn_key=[zlib.crc32(name.encode())]))
        bits.advance(self.first * math.prod(shape))
        return torch.as_tensor(np.random.Generator(bits).random((self.count, *shape)), device=self.device)

    def complex_normal(self, name: str, *shape: int) -> Tensor:
        """[count, *shape], CN(0, 1). Box-Muller, because NumPy's sampler takes a varying number of bits."""
        radius, phase = self._polar(name, *shape)
        return torch.complex(phase.cos().mul_(radius), phase.sin_().mul_(radius))

    def normal(self, name: str, *shape: int) -> Tensor:
        """[count, *shape], N(0, 1)."""
        radius, phase = self._polar(name, *shape)
        return phase.cos_().mul_(radius).mul_(math.sqrt(2))

    def _polar(self, name: str, *shape: int) -> tuple[Tensor, Tensor]:
        radius = (1 - self.uniform(f"{name} radius", *shape)).log_().neg_().sqrt_()
        return radius, self.uniform(f"{name} phase", *shape).mul_(2 * math.pi)


def shared_normal(generator: np.random.Generator, count: int, size: int, like: Tensor) -> Tensor:
    """[count, size], CN(0, 1), in the complex type and on the device of `like`.

    Box-Muller on one 64-bit word each, which takes a third of the time of NumPy's sampler.
    """
    words = generator.integers(0, 2**64, (count, size), dtype=np.uint64).view(np.int32)
    radius, phase = torch.from_numpy(words).to(like.device).to(like.dtype.to_real()).split(size, 1)
    radius = radius.abs().add_(0.5).mul_(1 / (2**31 + 1)).log_().neg_().sqrt_()
    phase = phase * (math.pi / 2**31)
    return torch.complex(phase.cos().mul_(radius), phase.sin_().mul_(radius))


def complex_dtype(dtype: object) -> torch.dtype:
    if not isinstance(dtype, torch.dtype) or dtype not in (torch.complex64, torch.complex128):
        raise InputError(f"dtype must be torch.complex64 or torch.complex128, not {dtype!r}")
    return dtype
