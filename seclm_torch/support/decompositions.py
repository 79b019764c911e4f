"""QR and Hermitian eigendecompositions that suit large batches on a GPU. On the CPU they are LAPACK's."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .sizes import CHUNK_BYTES, free_on_gpu

EIGH_BATCH = 16_384  # cuSOLVER refuses more than about 32,000 matrices
EIGH_WORKSPACE = 2**19  # bytes for each matrix, however small. It is reported to take over 4 GB for 16,384
QR_BATCH_PER_COLUMN = 8  # CUDA factors one matrix at a time, and this many cost about as much as one batched reflection


class QR(NamedTuple):
    Q: Tensor
    R: Tensor


class Eigen(NamedTuple):
    eigenvalues: Tensor
    eigenvectors: Tensor


def qr(X: Tensor) -> QR:
    """The reduced factors of X [..., m, n]. Q is orthonormal at any rank, and R's diagonal may have any phase."""
    if _has_lapack(X) or math.prod(X.shape[:-2]) <= QR_BATCH_PER_COLUMN * min(X.shape[-2:]):
        return QR(*torch.linalg.qr(X))
    return householder_qr(X)


def eigh(A: Tensor) -> Eigen:
    """Of Hermitian matrices [..., n, n], by rising eigenvalue."""
    if _has_lapack(A):
        return Eigen(*torch.linalg.eigh(A))
    if A.shape[-1] <= 2:
        return _closed_form_eigh(A)
    values, vectors = zip(*map(torch.linalg.eigh, _slices(A)), strict=True)
    return Eigen(torch.cat(values).reshape(A.shape[:-1]), torch.cat(vectors).reshape(A.shape))


def eigvalsh(A: Tensor) -> Tensor:
    if _has_lapack(A):
        return torch.linalg.eigvalsh(A)
    if A.shape[-1] <= 2:
        return _closed_form_eigh(A).eigenvalues
    return torch.cat([torch.linalg.eigvalsh(part) for part in _slices(A)]).reshape(A.shape[:-1])


def solve_definite(A: Tensor, B: Tensor) -> Tensor:
    """A^-1 B for positive definite A. MKL's batched LU fails on large matrices once the number of threads was set."""
    return torch.cholesky_solve(B, torch.linalg.cholesky_ex(A).L)


def shifted_cholesky(A: Tensor, shift: Tensor) -> Any:
    """`cholesky_ex` of A [..., n, n] + shift [...] I in double, with an upper factor."""
    shift = shift[..., None, None] + math.sqrt(torch.finfo(torch.float64).tiny)
    identity = torch.eye(A.shape[-1], dtype=torch.float64, device=A.device)
    return torch.linalg.cholesky_ex(A.to(torch.complex128) + shift * identity, upper=True)


def semidefinite_root(A: Tensor) -> Tensor:
    """U [..., n, n] in double with U^H U = A, for matrices that are positive semidefinite but for rounding."""
    trace = A.detach().diagonal(dim1=-2, dim2=-1).real.double().sum(-1).abs()
    shift = 4 * torch.finfo(A.dtype).eps * trace
    for _ in range(6):  # they may have been rounded more coarsely than their own precision
        root, failed = shifted_cholesky(A, shift)
        if not failed.any():
            break
        shift = torch.where(failed > 0, 1e3 * shift, shift)
    return root


def householder_qr(X: Tensor) -> QR:
    """One reflection per column for the whole batch. Cholesky and Gram-Schmidt forms lose Q where the rank is low."""
    rows, size = X.shape[-2], min(X.shape[-2:])
    R, normals = X.resolve_conj().clone(), []
    for j in range(size):
        normals.append(_normal(R[..., j:, j : j + 1]))
        _reflect(R[..., j:, j:], normals[j])
    Q = torch.eye(rows, size, dtype=X.dtype, device=X.device).repeat(*X.shape[:-2], 1, 1)
    for j in reversed(range(size)):
        _reflect(Q[..., j:, j:], normals[j])
    return QR(Q, R[..., :size, :].triu())


def _normal(column: Tensor) -> Tensor:
    """The unit normal [..., m, 1] of the mirror that takes `column` to the first axis; that axis if it is zero."""
    tiny = torch.finfo(column.dtype).tiny
    normal = column * column.abs().amax(-2, keepdim=True).clamp(min=tiny).reciprocal()  # so that squares stay in range
    first = normal[..., :1, :]
    size = first.abs()
    phase = torch.where(size < tiny, 1, first * size.reciprocal())
    first += phase * torch.linalg.vector_norm(normal, dim=-2, keepdim=True).clamp(min=0.5)
    return normal / torch.linalg.vector_norm(normal, dim=-2, keepdim=True)


def _reflect(block: Tensor, normal: Tensor) -> None:
    block -= 2 * normal * (normal.mH @ block)


def _has_lapack(X: Tensor) -> bool:
    return X.device.type == "cpu"


def _closed_form_eigh(A: Tensor) -> Eigen:
    """Of at most two rows, by one rotation. Like LAPACK it reads the lower triangle, and leaves the first row real."""
    diagonal = A.diagonal(dim1=-2, dim2=-1).real
    if A.shape[-1] < 2:
        return Eigen(diagonal.clone(), torch.ones_like(A))
    (first, second), coupling = (diagonal / 2).unbind(-1), A[..., 1, 0]
    size, mean, half_gap = coupling.abs(), first + second, first - second
    radius, angle = torch.hypot(half_gap, size), torch.atan2(size, half_gap) / 2
    phase = torch.where(size < torch.finfo(A.dtype).tiny, 1, coupling * size.reciprocal())
    cosine, sine = angle.cos(), angle.sin()
    vectors = torch.stack([-sine, cosine, cosine * phase, sine * phase], -1).unflatten(-1, (2, 2))
    return Eigen(torch.stack([mean - radius, mean + radius], -1), vectors)


def _slices(A: Tensor) -> tuple[Tensor, ...]:
    """Each one's workspace fits in a quarter of the free memory."""
    size, free = A.shape[-1], free_on_gpu(A.device)
    count = (CHUNK_BYTES if free is None else free // 4) // (EIGH_WORKSPACE + 8 * size**2 * A.itemsize)
    return A.reshape(-1, size, size).split(max(1, min(count, EIGH_BATCH)))
