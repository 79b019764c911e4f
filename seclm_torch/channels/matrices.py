"""Linear algebra on many small matrices [n, n, ...]. The batch comes last, so that each step is one long vector."""

import torch
from torch import Tensor

_SMALL = 8  # up to this size, the steps written out beat a call of LAPACK for each matrix


def power(values: Tensor) -> Tensor:
    """|values|^2, without the root that `abs` takes."""
    return (values.real * values.real).addcmul_(values.imag, values.imag)


def toeplitz_product(left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """The Kronecker product of Hermitian Toeplitz matrices with the first columns `left` [m, ...] and `right` [n, ...].

    It comes as its distinct entries [(2m - 1)(2n - 1), ...], and the index [m n, m n] of each place in them.
    `left[0]` is 1.
    """
    rows, entries = (torch.cat([column[1:].flip(0).conj(), column]) for column in (left, right))
    m, n = (torch.arange(len(column), device=column.device) for column in (left, right))
    offset = (m[:, None] * len(entries) + n).flatten()
    if len(left) > 1:
        entries = (rows[:, None] * entries).flatten(0, 1)
    return entries, offset[:, None] - offset + len(entries) // 2


def gather(entries: Tensor, place: Tensor) -> Tensor:
    """entries[place], at the speed of a copy."""
    return entries.index_select(0, place.flatten()).unflatten(0, place.shape)


def cholesky_(A: Tensor) -> Tensor:
    """The lower factors of positive definite A [n, n, ...], which it may overwrite. Ignore their upper triangles."""
    if len(A) > _SMALL:
        return _batch_last(torch.linalg.cholesky_ex(_batch_first(A)).L)
    for j in range(len(A)):
        for k in range(j):
            A[j:, j].addcmul_(A[j:, k], A[j, k].conj(), value=-1)
        A[j:, j].mul_(A[j, j].real.rsqrt().to(A.dtype))
    return A


def times_toeplitz_factor(column: Tensor, floor: float, X: Tensor) -> Tensor:
    """cholesky(toeplitz(column [n, ...]) + floor I) @ X [n, c, ...], where column[0] is 1.

    Schur's algorithm gets each column of the factor from the last by one hyperbolic rotation, in its stable mixed form.
    """
    u = column * (1 + floor) ** -0.5
    u[0] = (1 + floor) ** 0.5
    v, product = u[1:].clone(), u[:, None] * X[0]
    for j in range(1, len(column)):
        u = u[:-1]
        reflection = v[0] * u[0].real.reciprocal()
        cosine = (1 - power(reflection)).clamp_min_(1e-30).sqrt_()
        u.addcmul_(v, reflection.conj_physical(), value=-1).mul_(cosine.reciprocal().to(u.dtype))
        v = v[1:].mul_(cosine.to(u.dtype)).addcmul_(u[1:], reflection, value=-1)
        product[j:].addcmul_(u[:, None], X[j])
    return product


def solve_lower_(lower: Tensor, index: Tensor, X: Tensor) -> Tensor:
    """inverse(lower[:, :, index]) @ X [n, c, len(index), ...], which it may overwrite. The diagonal is real."""
    if len(lower) > _SMALL:
        factors = _batch_first(lower).index_select(0, index)
        return _batch_last(torch.linalg.solve_triangular(factors, _batch_first(X), upper=False))
    for j in range(len(lower)):
        X[j].mul_(lower[j, j].real.reciprocal().to(X.dtype).index_select(0, index))
        X[j + 1 :].addcmul_(lower[j + 1 :, j].index_select(1, index)[:, None], X[j], value=-1)
    return X


def _batch_first(A: Tensor) -> Tensor:
    return A.movedim((0, 1), (-2, -1))


def _batch_last(A: Tensor) -> Tensor:
    return A.movedim((-2, -1), (0, 1))
