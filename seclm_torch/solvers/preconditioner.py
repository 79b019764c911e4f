"""The initial inverse Hessian of the quasi-Newton method, which makes its step count nearly independent of the SNR.

The curvature in V_k is about

    Q_k = mu I + a_k H_k^H T_k^-1 H_k + sum_{e != k} H_e^H C_e H_e
    C_e = a_e (E_e^-1 - T_e^-1) + w_e E_e^-1 - s_e E_e^-2

with a the weights, mu the power multiplier and w_e the mean penalty on leaking to e. s_e is the part of w_e that is
saturated: turning a signal that e already decodes well leaks no more. This is one shared matrix A plus a term of rank
M per user, so one factorisation and Woodbury's identity serve all users. For a listener that cancels, the last
two terms have J_e in place of E_e. Under uncertainty C_e is a mean over draws, and the errors' variance adds to mu.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from ..model import links
from ..model.clusters import ClusteredProblem
from ..model.objective import Evaluation
from ..model.power import MANY_POOLS
from ..model.problem import Problem
from ..model.reduction import row_space
from ..support.tensors import over_draws, repeat, stack, unstack

MULTIPLIER_FLOOR = 0.5  # as a share of the multiplier that a system without interference would have
MANY_POOLS_FLOOR = 0.05  # the multipliers of a large network's APs span decades
ROUNDING_FLOOR = 2.0  # in units of eps x trace(A): below it, the factorisation is rounding noise
CURVATURE_DRAWS = 16  # the first few draws are enough for a preconditioner


@dataclass(frozen=True)
class Preconditioner:
    """Q_k^-1 = A^-1 - U_k Psi_k U_k^H, with U_k = A^-1 H_k^H."""

    first: Tensor  # [B, N + K M, N] A^-1 above the stacked U_k^H
    second: Tensor  # [B, N, K M] the U_k Psi_k side by side
    users: int

    def __call__(self, G: Tensor) -> Tensor:
        """Q_k^-1 G_k for G [B, K, N, d]. Two wide products and a mask are quicker than 2 K tiny products."""
        _, senders, transmit, _ = G.shape
        both = self.first @ stack(G)
        heard = both[:, transmit:] * _own_blocks(self.users, self.second.shape[2], *G.shape[1::2], G.dtype, G.device)
        result = torch.baddbmm(both[:, :transmit], self.second, heard, alpha=-1)
        return unstack(result, senders).contiguous()


@dataclass(frozen=True)
class PerUser:
    """For clusters, where no matrix is shared."""

    inverses: Tensor  # [B, K, n, n]

    def __call__(self, G: Tensor) -> Tensor:
        return self.inverses @ G


@dataclass(frozen=True)
class InRowSpace:
    """For far more antennas than the channel has rows: outside their span, Q is just the multipliers."""

    scaling: Tensor  # [B, 1 or K, N, 1] multiplier^-1/2
    basis: Tensor  # [B, 1 or K, P, N] of the scaled rows
    inner: Preconditioner | PerUser

    def __call__(self, G: Tensor) -> Tensor:
        G = G * self.scaling
        inside = _apply(self.basis, G)
        return (G + _apply(self.basis.mH, self.inner(inside) - inside)).mul_(self.scaling).contiguous()


def curvatures(problem: Problem, evaluation: Evaluation) -> tuple[list[Tensor], Tensor]:
    """C_e [B, receivers, M, M] for each tier of receivers, and the users' own a_k T_k^-1 [B, K, M, M]."""
    users, draws = problem.users, min(problem.draws, CURVATURE_DRAWS)

    def first_draws(tensor: Tensor) -> Tensor:
        return tensor if draws == problem.draws else tensor.unflatten(0, (-1, problem.draws))[:, :draws].flatten(0, 1)

    leak, penalties, *inverses = map(first_draws, (evaluation.leak, evaluation.penalties, *evaluation.inverses))
    weights = repeat(evaluation.weights, draws)[:, :, None, None]
    own = weights * inverses[0][:, :users].diagonal(dim1=1, dim2=2).movedim(-1, 1)
    means = torch.stack([penalties, penalties * -torch.expm1(leak / -problem.streams)]).sum(3)[..., None, None]
    means[:, :, :users] /= max(users - 1, 1)
    means[:, :, users:] /= users
    tiers = zip(
        means.split([each.shape[1] for each in inverses], 2), (each[:, :, -1] for each in inverses), strict=True
    )
    C = [(penalty * inverse - saturated * (inverse @ inverse)).contiguous() for (penalty, saturated), inverse in tiers]
    C[0][:, :users] += weights * inverses[0][:, :users, users] - own
    return [over_draws(each, draws) for each in C], over_draws(own.contiguous(), draws)


def build(problem: Problem, evaluation: Evaluation, multipliers: Tensor) -> Callable[[Tensor], Tensor]:
    """The preconditioner at an evaluated point whose power multipliers are [B, L]."""
    C, own = curvatures(problem, evaluation)
    served = (evaluation.weights * evaluation.intended / (1 + evaluation.intended / problem.streams)).sum(
        1, keepdim=True
    )
    floor = multiplier_floor(len(problem.limits)) * served + torch.finfo(problem.H.dtype).tiny ** 0.5
    multipliers = problem.limits.spread(multipliers.maximum(floor))
    if problem.sample is not None:
        diagonal = torch.cat([each.diagonal(dim1=2, dim2=3).real.flatten(1) for each in C], 1)
        multipliers = multipliers + problem.sample.variance.mT @ diagonal[:, None, :, None]
    clustered = isinstance(problem, ClusteredProblem)
    rows = problem.local if isinstance(problem, ClusteredProblem) else problem.H.flatten(1, 2)[:, None]
    invert = _per_user if clustered else _shared
    if not uses_row_space(*rows.shape[2:]):
        return invert(rows, C, own, multipliers[..., 0])
    scaling = multipliers.rsqrt()
    rows, basis = row_space(rows * scaling.mT)
    return InRowSpace(scaling, basis, invert(rows, C, own, torch.ones_like(floor[..., None])))


def multiplier_floor(pools: int) -> float:
    return (MULTIPLIER_FLOOR if pools <= MANY_POOLS else MANY_POOLS_FLOOR) / pools


def uses_row_space(rows: int, dimensions: int) -> bool:
    return dimensions > 2 * rows and dimensions > 32


def _shared(rows: Tensor, C: list[Tensor], own: Tensor, multipliers: Tensor) -> Preconditioner:
    users, antennas = own.shape[1:3]
    root = _inverse_root(rows.mH @ _weigh(C, rows), multipliers)[:, 0]
    whitened = (rows[:, 0, : users * antennas] @ root.mH).unflatten(1, (users, -1))
    difference = own - C[0][:, :users]
    core = difference @ (whitened @ whitened.mH)
    core.diagonal(dim1=2, dim2=3).add_(1)
    first = torch.cat([root.mH, whitened.flatten(1, 2)], 1) @ root
    U = first[:, root.shape[1] :].unflatten(1, (users, -1)).mH
    return Preconditioner(first, stack(U @ torch.linalg.solve_ex(core, difference).result), users)


def _per_user(rows: Tensor, C: list[Tensor], own: Tensor, multipliers: Tensor) -> PerUser:
    users, antennas = own.shape[1:3]

    def own_rows(X: Tensor) -> Tensor:
        return X[:, :users, : users * antennas].unflatten(2, (users, -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)

    weighted = _weigh(C, rows)
    own_rows(weighted).copy_(own @ own_rows(rows))
    root = _inverse_root(rows.mH @ weighted, multipliers)
    return PerUser(root.mH @ root)


def _weigh(C: list[Tensor], rows: Tensor) -> Tensor:
    """C_e times each receiver's rows, for rows [B, 1 or K, P, n]."""
    parts = rows.split([each.shape[1] * each.shape[2] for each in C], 2)
    tiers = ((each[:, None], part.unflatten(2, each.shape[1:3])) for each, part in zip(C, parts, strict=True))
    return links.join([(each * part if each.shape[-1] == 1 else each @ part).flatten(2, 3) for each, part in tiers], 2)


def _inverse_root(A: Tensor, multipliers: Tensor) -> Tensor:
    """L^-1 for L L^H = A + diag(multipliers)."""
    diagonal = A.diagonal(dim1=-2, dim2=-1)
    diagonal += multipliers.maximum(ROUNDING_FLOOR * torch.finfo(A.dtype).eps * diagonal.real.sum(-1, keepdim=True))
    identity = torch.eye(A.shape[-1], dtype=A.dtype, device=A.device)
    return torch.linalg.solve_triangular(torch.linalg.cholesky_ex(A).L, identity, upper=False)


def _apply(matrices: Tensor, G: Tensor) -> Tensor:
    """matrices [B, 1 or K, ., n] times G [B, K, n, d], as one wide product where the users share the matrix."""
    return matrices @ G if matrices.shape[1] > 1 else unstack(matrices[:, 0] @ stack(G), G.shape[1])


@lru_cache(maxsize=16)
def _own_blocks(users: int, rows: int, senders: int, streams: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.block_diag(*torch.ones(senders, rows // users, streams, dtype=dtype, device=device))[:rows]
