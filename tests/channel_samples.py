"""Seeded channels for tests, and a closed form to hold results against."""

import numpy as np
import torch

BACKENDS = ["torch", "fused"]
PRECISIONS = [torch.complex64, torch.complex128]


def gaussian(*shape, snr_db=0.0, seed=0, dtype=torch.complex128):
    generator = torch.Generator(device="cpu").manual_seed(seed)
    draw = torch.randn(*shape, dtype=torch.complex128, generator=generator, device="cpu")
    return (draw * 10 ** (snr_db / 20)).to(dtype)


def unitary(*shape, seed=0):
    return torch.linalg.qr(gaussian(*shape, shape[-1], seed=seed)).Q


def power(V):
    """[...] in double precision."""
    return V.to(torch.complex128).abs().square().sum((-3, -2, -1))


def water_filling(H):
    """The capacity of one link [M, N] at power = noise = 1, in bit/s/Hz."""
    gains = np.linalg.svd(np.asarray(H, complex), compute_uv=False) ** 2
    for used in range(len(gains), 0, -1):
        level = (1 + (1 / gains[:used]).sum()) / used
        if level * gains[used - 1] > 1:
            return np.log2(level * gains[:used]).sum()
