"""The exact reduction of a problem to few transmit dimensions."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support import decompositions
from .chain import Transform

_JITTER = 1e-14  # per row, of its power: more than rounding can take from a pivot


@dataclass(frozen=True)
class Reduction(Transform):
    """Orthonormal bases, group by group, of the row space of the stacked channel, which holds the optimum."""

    bases: tuple[Tensor, ...]  # [B, N_l, min(N_l, (K + E) M)] each; empty when nothing is reduced

    name = "row space"

    def compress(self, V: Tensor) -> Tensor:
        """[B, ..., N, d] in the reduced coordinates. What is dropped reaches nobody."""
        return _apply_blocks([basis.mH for basis in self.bases], V)

    def expand(self, V: Tensor) -> Tensor:
        return _apply_blocks(list(self.bases), V)


def reduce(problem: Problem) -> tuple[Problem, Reduction]:
    return to_row_space(problem) or (problem, Reduction(()))


def to_row_space(problem: Problem) -> tuple[Problem, Reduction] | None:
    """The same problem on known channels with at most (K + E) M antennas in each power group."""
    rows = problem.H.flatten(1, 2)
    if max(problem.limits.groups) <= rows.shape[1]:
        return None
    factors = [decompositions.qr(part.mH) for part in rows.split(list(problem.limits.groups), -1)]
    H = torch.cat([factor.R.mH for factor in factors], -1).resolve_conj().unflatten(1, problem.H.shape[1:3])
    limits = replace(problem.limits, groups=tuple(factor.Q.shape[-1] for factor in factors))
    return replace(problem, H=H.contiguous(), limits=limits), Reduction(tuple(factor.Q for factor in factors))


def row_space(F: Tensor) -> tuple[Tensor, Tensor]:
    """R [..., P, P] and rows U [..., P, N] with F = R U, for P < N. The rows are orthonormal, or short if dependent.

    A Cholesky factor in double takes a fraction of the time of a QR decomposition, on a GPU above all.
    """
    exact = F.to(torch.complex128)
    R = factor_of(exact @ exact.mH)
    return R.to(F.dtype), torch.linalg.solve_triangular(R, exact, upper=False).to(F.dtype)


def factor_of(gram: Tensor) -> Tensor:
    """The R of `row_space`, lower triangular, from F F^H in double, which it overwrites."""
    diagonal = gram.diagonal(dim1=-2, dim2=-1)
    diagonal += diagonal * (_JITTER * gram.shape[-2]) + torch.finfo(torch.float64).tiny ** 0.5
    return torch.linalg.cholesky_ex(gram).L


def _apply_blocks(blocks: list[Tensor], V: Tensor) -> Tensor:
    if not blocks:
        return V
    parts = V.split([block.shape[-1] for block in blocks], -2)
    return torch.cat([torch.einsum("bin,b...nd->b...id", *pair) for pair in zip(blocks, parts, strict=True)], -2)
