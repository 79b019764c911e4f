"""Rates from their definition, one matrix at a time in NumPy. It shares no code and no trick with the package."""

import numpy as np


def decodable(receiver, V, k, cancelled=None, noise=1.0):
    """The rate of user k's data at one receiver [M, N] that has removed user `cancelled`, for V [K, N, d]."""
    signals = np.asarray(receiver, complex) @ np.asarray(V, complex)
    clutter = noise * np.eye(len(receiver), dtype=complex)
    for j, signal in enumerate(signals):
        if j not in (k, cancelled):
            clutter += signal @ signal.conj().T
    sinrs = np.linalg.eigvalsh(signals[k].conj().T @ np.linalg.solve(clutter, signals[k]))
    return np.log1p(sinrs).sum() / np.log(2)


def rates(H, V, noise=1.0, eavesdroppers=None):
    """The intended rates and the worst leakage, [B, K] each in bit/s/Hz, for H [B, K, M, N] and V [B, K, N, d]."""
    H, V = np.asarray(H, complex), np.asarray(V, complex)
    outside = [[]] * len(H) if eavesdroppers is None else np.asarray(eavesdroppers, complex)
    intended, leakage = np.zeros((2, *H.shape[:2]))
    for b, k in np.ndindex(H.shape[:2]):
        listeners = [(user, e) for e, user in enumerate(H[b]) if e != k] + [(each, None) for each in outside[b]]
        intended[b, k] = decodable(H[b, k], V[b], k, noise=noise)
        leakage[b, k] = max((decodable(channel, V[b], k, own, noise) for channel, own in listeners), default=0)
    return intended, leakage


def secrecy_sum(H, V, noise=1.0, eavesdroppers=None):
    """[B], unclipped."""
    return np.subtract(*rates(H, V, noise, eavesdroppers)).sum(1)
