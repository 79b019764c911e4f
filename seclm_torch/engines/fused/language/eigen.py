"""Eigenvectors of small Hermitian matrices by Jacobi rotations, which need no branch."""

from typing import Any

from . import algebra
from .emitter import LaneArray
from .values import Complex, where


def eigenvectors(A: LaneArray, U: LaneArray) -> None:
    """Diagonalise A [M, M] in place. The columns of U fall in eigenvalue, and each has a real first entry."""
    code, size = A.code, A.shape[0]
    U.fill(0.0)
    for i in code.small(size):
        U[i, i] = Complex(1.0)
    for _ in code.loop(1 if size == 2 else 4 + size.bit_length()):
        for p in code.loop(size - 1):
            for q in code.loop(size, p + 1):
                _rotate(A, U, p, q)
    for j in code.small(size):
        power = U[0, j].power()
        phase = where(
            power > algebra.TINY[U.bits], U[0, j].conj() * (1 / power.sqrt()), Complex(power.like(1.0), power.like(0.0))
        )
        for i in code.small(size):
            U[i, j] *= phase


def _rotate(A: LaneArray, U: LaneArray, p: Any, q: Any) -> None:
    """Clear A[p, q], and leave the larger eigenvalue at p. The sweeps then sort as they converge."""
    code, size = A.code, A.shape[0]
    half, coupling = (A[p, p].re - A[q, q].re) * 0.5, A[p, q]
    ordered = half >= 0.0
    reach = where(ordered, half, -half) + (half * half + coupling.power()).sqrt() + algebra.TINY[A.bits] ** 0.4
    length = 1 / (reach * reach + coupling.power()).sqrt()
    long = Complex(reach * length, reach.like(0.0))
    a, b = where(ordered, long, coupling * length), where(ordered, coupling.conj() * length, long)
    for X in (A, U):
        for i in code.small(size):
            first, second = X[i, p], X[i, q]
            X[i, p], X[i, q] = first * a + second * b, second * a.conj() - first * b.conj()
    for j in code.small(size):
        first, second = A[p, j], A[q, j]
        A[p, j], A[q, j] = first * a.conj() + second * b.conj(), second * a - first * b
