"""Seeded channels for tests, and rates from their definition in plain NumPy."""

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


def decodable(receiver, V, k, cancelled=None, noise=1.0):
    """The rate of user k's data at one receiver [M, N] that has removed user `cancelled`, for V [K, N, d]."""
    receiver, V = np.asarray(receiver, complex), np.asarray(V, complex)
    heard = [receiver @ beam @ (receiver @ beam).conj().T for beam in V]
    clutter = noise * np.eye(len(receiver)) + sum(S for j, S in enumerate(heard) if j not in (k, cancelled))
    return np.log2(np.linalg.det(np.eye(len(receiver)) + heard[k] @ np.linalg.inv(clutter)).real)


def water_filling(H):
    """The capacity of one link [M, N] at power = noise = 1, in bit/s/Hz."""
    gains = np.linalg.svd(np.asarray(H, complex), compute_uv=False) ** 2
    for used in range(len(gains), 0, -1):
        level = (1 + (1 / gains[:used]).sum()) / used
        if level * gains[used - 1] > 1:
            return np.log2(level * gains[:used]).sum()
