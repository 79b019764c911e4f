"""The initial inverse Hessian of the quasi-Newton method, which makes its step count nearly independent of the SNR.

The curvature in V_k is about

    Q_k = mu I + a_k H_k^H T_k^-1 H_k + sum_{e != k} H_e^H C_e H_e
    C_e = a_e (E_e^-1 - T_e^-1) + w_e E_e^-1 - s_e E_e^-2

with a the weights, mu the power multiplier and w_e the mean penalty on leaking to e. s_e is the part of w_e that is
saturated: turning a signal that e already decodes well leaks no more. This is one shared matrix A plus a term of rank
M per user, so one factorisation and Woodbury's identity serve all users.
"""

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from ..model.objective import Evaluation
from ..model.problem import Problem
from ..support.tensors import stack, unstack

MULTIPLIER_FLOOR = 0.5  # as a share of the multiplier that a system without interference would have
ROUNDING_FLOOR = 2.0  # in units of eps x trace(A): below it, the factorisation is rounding noise


@dataclass(frozen=True)
class Preconditioner:
    """Q_k^-1 = A^-1 - U_k Psi_k U_k^H, with U_k = A^-1 H_k^H."""

    first: Tensor  # [B, N + K M, N] A^-1 above the stacked U_k^H
    second: Tensor  # [B, N, K M] the U_k Psi_k side by side

    def __call__(self, G: Tensor) -> Tensor:
        """Q_k^-1 G_k for G [B, K, N, d]. Two wide products and a mask are quicker than 2 K tiny products."""
        _, users, transmit, _ = G.shape
        both = self.first @ stack(G)
        heard = both[:, transmit:] * _own_blocks(users, *both[:, transmit:].shape[1:], G.dtype, G.device)
        result = torch.baddbmm(both[:, :transmit], self.second, heard, alpha=-1)
        return unstack(result, users).contiguous()


def curvatures(problem: Problem, evaluation: Evaluation) -> tuple[Tensor, Tensor]:
    """C_e [B, K + E, M, M], and the users' own a_k T_k^-1 [B, K, M, M]."""
    users = problem.users
    weights = evaluation.weights[:, :, None, None]
    E_inverse = evaluation.inverses[:, :, users]
    own = weights * evaluation.inverses[:, :users].diagonal(dim1=1, dim2=2).movedim(-1, 1)
    saturation = -torch.expm1(evaluation.leak / -problem.streams)
    penalty, saturated = means = torch.stack([evaluation.penalties, evaluation.penalties * saturation]).sum(3)[
        ..., None, None
    ]
    means[:, :, :users] /= max(users - 1, 1)
    means[:, :, users:] /= users
    C = penalty * E_inverse - saturated * (E_inverse @ E_inverse)
    C[:, :users] += weights * E_inverse[:, :users] - own
    return C.contiguous(), own.contiguous()


def build(problem: Problem, evaluation: Evaluation, multipliers: Tensor) -> Preconditioner:
    """The preconditioner at an evaluated point whose power multipliers are [B, L]."""
    H, users = problem.H, problem.users
    C, own = curvatures(problem, evaluation)
    A = H.flatten(1, 2).mH @ (C @ H).flatten(1, 2)
    diagonal = A.diagonal(dim1=1, dim2=2)
    precision = torch.finfo(H.dtype)
    served = (evaluation.weights * evaluation.intended / (1 + evaluation.intended / problem.streams)).sum(
        1, keepdim=True
    )
    floor = MULTIPLIER_FLOOR / len(problem.limits) * served + precision.tiny**0.5
    floor = floor.maximum(ROUNDING_FLOOR * precision.eps * diagonal.real.sum(1, keepdim=True))
    diagonal += problem.limits.spread(multipliers.maximum(floor))[:, 0, :, 0]

    identity = torch.eye(A.shape[1], dtype=A.dtype, device=A.device)
    root = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(A).L, identity, upper=False)
    whitened = (H[:, :users].flatten(1, 2) @ root.mH).unflatten(1, (users, -1))
    difference = own - C[:, :users]
    core = difference @ (whitened @ whitened.mH)
    core.diagonal(dim1=2, dim2=3).add_(1)
    first = torch.cat([root.mH, whitened.flatten(1, 2)], 1) @ root
    U = first[:, len(identity) :].unflatten(1, (users, -1)).mH
    return Preconditioner(first, stack(U @ torch.linalg.solve_ex(core, difference).result))


@lru_cache(maxsize=16)
def _own_blocks(users: int, rows: int, columns: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.block_diag(*torch.ones(users, rows // users, columns // users, dtype=dtype, device=device))
