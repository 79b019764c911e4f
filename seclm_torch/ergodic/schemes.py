"""The cell-free book's downlink precoders, as directions that long-term weights and prices steer.

All are the one formula, for user k and the estimated rows h_i with error covariances C_i,

    v_k = (sum_i w_i (h_i^H h_i + C_i) + diag(prices))^-1 h_k^H,

on one AP's antennas or on those of all the APs that serve k. Channels are scaled by sqrt(pilot power / noise), so that
the book's weights and prices are 1. Beams are held as the rows v^H [F, K, M, L, n], in the channels' own layout.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..errors import unknown
from .drop_statistics import squared

_LEAST_PIVOT = 1e-3  # of its diagonal entry: below this, single precision leaves fewer than four digits


@dataclass(frozen=True)
class Scheme:
    local: bool  # each AP forms its beams from its own estimates
    partial: bool = False  # it heeds only users whom the same APs serve
    with_errors: bool = True  # it heeds the covariances
    matched: bool = False  # it heeds nobody


SCHEMES = {
    "mr": Scheme(local=True, matched=True),
    "l-mmse": Scheme(local=True),
    "lp-mmse": Scheme(local=True, partial=True),
    "c-mmse": Scheme(local=False),
    "p-mmse": Scheme(local=False, partial=True),
    "p-rzf": Scheme(local=False, partial=True, with_errors=False),
}


def scheme_named(name: object) -> Scheme:
    """A caller's function has no weights, and its beams are scaled as a whole, as centralised ones are."""
    if callable(name):
        return Scheme(local=False, matched=True)
    if not isinstance(name, str) or name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    return SCHEMES[name]


def heeded(scheme: Scheme, serving: Tensor) -> Tensor:
    """[L or K, K], bool: the users in the sum of each AP, or of each user's centralised beam."""
    mask = serving.T if scheme.local else serving.double() @ serving.T.double() > 0
    return mask if scheme.partial else torch.ones_like(mask)


def directions(
    scheme: Scheme, rows: Tensor, covariance: Tensor, serving: Tensor, antennas: int, weights: Tensor, prices: Tensor
) -> Tensor:
    """[F, K, M, L, n], zero where an AP doesn't serve a user. It is differentiable in the weights and the prices.

    Args:
        rows: [F, R, L, n], the estimates: the users' K x M `antennas`, then those of any eavesdroppers.
        covariance: [R, L, n, n], of each row's error. This and the next two are in double precision.
        weights: [L or K, R], in the sum of each AP or of each user.
        prices: [L].
    """
    own = len(serving) * antennas
    if scheme.matched:
        beams = rows[:, :own]
    elif scheme.local:
        beams = _local(rows, covariance, own, weights, prices)
    else:
        beams = _centralised(rows, covariance if scheme.with_errors else None, serving, antennas, weights, prices)
    return beams.unflatten(1, (-1, antennas)) * serving[:, None, :, None]


def _local(rows: Tensor, covariance: Tensor, own: int, weights: Tensor, prices: Tensor) -> Tensor:
    """An AP hears its nearest user far above the others, so its matrix needs double precision."""
    fixed = torch.einsum("lr,rlab->lab", weights.to(covariance.dtype), covariance) + _on_diagonal(prices, rows)
    if rows.shape[3] == 1:
        heard = (squared(rows[..., 0]) * weights.T).sum(1, keepdim=True) + fixed.real.flatten()
        return rows[:, :own] * heard.reciprocal().to(rows.dtype)[..., None]
    by_ap = rows.transpose(1, 2).to(covariance.dtype).contiguous()  # [F, L, R, n]
    inverse = torch.linalg.inv_ex(_definite(by_ap.mH @ (weights[..., None] * by_ap) + fixed)).inverse
    return (by_ap[:, :, :own] @ inverse).to(rows.dtype).transpose(1, 2)


def _centralised(
    rows: Tensor, covariance: Tensor | None, serving: Tensor, antennas: int, weights: Tensor, prices: Tensor
) -> Tensor:
    fadings, count, aps, size = rows.shape
    blocks = _on_diagonal(prices, rows).expand(len(serving), -1, -1, -1)
    if covariance is not None:
        blocks = blocks + torch.einsum("kr,rlab->klab", weights.to(covariance.dtype), covariance)
    by_link = rows.permute(2, 1, 0, 3).reshape(aps * count, fadings, size)  # so that gathering copies long runs
    beams, places, blocks_of = [], [], blocks.unbind()
    for users in _alike(serving, weights):
        first = int(users[0])
        cluster, counted = (each[first].nonzero()[:, 0] for each in (serving, weights.detach()))
        own = (users[:, None] * antennas + torch.arange(antennas, device=users.device)).flatten()
        chosen = by_link.index_select(0, (cluster[:, None] * count + counted).flatten()).unflatten(
            0, (len(cluster), -1)
        )
        picks = own[:, None] == counted
        beams.append(_ClusterBeams.apply(chosen, picks, weights[first, counted], blocks_of[first][cluster]))
        places.append((own[:, None] * aps + cluster).flatten())
    result = rows.new_zeros(fadings, len(serving) * antennas * aps, size)
    if beams:
        result = result.index_copy(1, torch.cat(places), torch.cat(beams, 1))
    return result.unflatten(1, (-1, aps))


class _ClusterBeams(torch.autograd.Function):
    """The rows of H (H^H W H + A)^-1 that `picks` [U, R] marks, as [F, U L, n].

    H is the `rows` [L, R, F, n] of a cluster's L APs, W the `weights` [R], and A the `blocks` [L, n, n]. With
    X = H A^(-1/2), Woodbury's identity makes that W^-1 (W^-1 + X X^H)^-1 X A^(-1/2), with one equation for each row.
    The gradient is one more solve of those equations, a fifth of the cost of differentiating each step.
    """

    @staticmethod
    def forward(ctx: Any, rows: Tensor, picks: Tensor, weights: Tensor, blocks: Tensor) -> Tensor:
        whitening = torch.linalg.inv_ex(torch.linalg.cholesky_ex(_definite(blocks.clone())).L).inverse
        X, factor, accurate = _factorised(rows, weights, whitening)
        if not accurate and rows.dtype != torch.complex128:
            X, factor, _ = _factorised(rows.to(torch.complex128), weights, whitening)
        unit, whitening, weights = (each.to(X.dtype) for each in (picks / weights, whitening, weights))
        solved = _solved(factor, unit.T)
        beams = _each_ap(solved @ X, whitening)
        ctx.save_for_backward(X, factor, whitening, weights, unit - solved / weights, beams)
        return beams.view(len(X), -1, rows.shape[3]).to(rows.dtype)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, None, Tensor, Tensor]:
        X, factor, whitening, weights, heard, beams = ctx.saved_tensors
        whitened = _each_ap(gradients[0].reshape(beams.shape).to(X.dtype), whitening.mH)
        solved = _solved(factor, X @ whitened.mH)
        adjoint = _each_ap(whitened - solved @ X, whitening)
        by_ap = [each.reshape(-1, *whitening.shape[:2]).transpose(0, 1) for each in (beams, adjoint)]
        return None, None, -((heard * solved.conj()).sum((0, 1)) / weights).real, -(by_ap[0].mH @ by_ap[1])


def _factorised(rows: Tensor, weights: Tensor, whitening: Tensor) -> tuple[Tensor, Tensor, bool]:
    """X [F, R, L n], the Cholesky factor of W^-1 + X X^H, and whether single precision is enough for that."""
    _, count, fadings, _ = rows.shape
    X = _times_blocks(rows.flatten(1, 2), whitening.mH.to(rows.dtype)).unflatten(1, (count, fadings))
    X = X.permute(2, 1, 0, 3).reshape(fadings, count, -1).contiguous()
    system = X @ X.mH
    diagonal = system.diagonal(dim1=1, dim2=2).add_(1 / weights).real
    factor, failed = torch.linalg.cholesky_ex(_definite(system))
    pivots = factor.diagonal(dim1=1, dim2=2).real.square() / diagonal
    return X, factor, bool((pivots > _LEAST_PIVOT).all() & ~failed.any())


def _solved(factor: Tensor, columns: Tensor) -> Tensor:
    """The rows of (factor factor^H)^-1 `columns`, conjugated."""
    half = torch.linalg.solve_triangular(factor, columns, upper=False)
    return torch.linalg.solve_triangular(factor, half.mH, upper=False, left=False)


def _each_ap(rows: Tensor, blocks: Tensor) -> Tensor:
    """`rows` [..., L n] times the block diagonal matrix of `blocks` [L, n, n]."""
    by_ap = rows.reshape(-1, *blocks.shape[:2]).transpose(0, 1)
    return _times_blocks(by_ap, blocks).transpose(0, 1).reshape(rows.shape).contiguous()


def _times_blocks(rows: Tensor, blocks: Tensor) -> Tensor:
    return rows * blocks if blocks.shape[-1] == 1 else rows @ blocks


def _alike(serving: Tensor, weights: Tensor) -> list[Tensor]:
    """The served users, in groups that share their cluster and their weights, and so one system of equations."""
    groups: dict[tuple, list[int]] = {}
    for user, (cluster, row) in enumerate(zip(serving.tolist(), weights.tolist(), strict=True)):
        if any(cluster):
            groups.setdefault((*cluster, *row), []).append(user)
    return [torch.tensor(users, device=serving.device) for users in groups.values()]


def _on_diagonal(prices: Tensor, rows: Tensor) -> Tensor:
    return prices[:, None, None] * torch.eye(rows.shape[3], dtype=torch.complex128, device=rows.device)


def _definite(matrices: Tensor) -> Tensor:
    """With the diagonal raised by more than rounding in double precision could have taken from it."""
    matrices.diagonal(dim1=-2, dim2=-1).mul_(1 + 8 * torch.finfo(torch.float64).eps)
    return matrices
