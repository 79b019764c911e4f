"""The rate formulas of the torch back end: what each receiver hears, and what it can decode.

With S[e, j] = H_e V_j V_j^H H_e^H, receiver e has K + 1 covariances, kept in slots:

    slot K         E_e     = I + sum of S[e, j] over j != e      all but its own signal
    slot k = e     T_e     = E_e + S[e, e]                       all that it hears
    slot k != e    X[e, k] = I + sum of S[e, j] over j != e, k   what hides user k from it

so logdet(slot K) - logdet(slot k) is the leakage of k to e, or minus the intended rate when k = e. Each
covariance is a sum: subtracting a dominant term would lose the small ones. The small axes come first and the batch
last, which turns the small-matrix algebra into long elementwise operations.
"""

from functools import lru_cache

import torch
from torch import Tensor

from ..support.tensors import stack

# Every pivot of a matrix I + PSD is at least 1. Only rounding, at absurd SNRs, can reach this floor.
PIVOT_FLOOR = 0.5


def user_rates(H: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
    """The intended rates and the worst leakage, [B, K] each in nat, for H [B, K + E, M, N] and V [B, K, N, d]."""
    return rates_of_signals(received(H, V))


def rates_of_signals(Z: Tensor) -> tuple[Tensor, Tensor]:
    """`user_rates` of received signals [M, d, K + E, K, B]."""
    intended, leak = decodable(logdet(covariances(Z)))
    return intended.mT, leak.amax(0).mT


def received(H: Tensor, V: Tensor) -> Tensor:
    """Z[e, k] = H_e V_k as [M, d, K + E, K, B], for H [B, K + E, M, N] and V [B, K, N, d]."""
    Z = H.flatten(1, 2) @ stack(V)
    return Z.view(*H.shape[:3], V.shape[1], V.shape[3]).permute(2, 4, 1, 3, 0).contiguous()


def covariances(Z: Tensor) -> Tensor:
    """The slots [M, M, K + E, K + 1, B] of received signals [M, d, K + E, K, B]."""
    streams, users = Z.shape[1], Z.shape[3]
    conjugate = Z.conj().resolve_conj()
    S = Z[:, None, 0] * conjugate[None, :, 0]
    for stream in range(1, streams):
        S = torch.addcmul(S, Z[:, None, stream], conjugate[None, :, stream])
    own = S.diagonal(dim1=2, dim2=3).clone()
    S.diagonal(dim1=2, dim2=3).zero_()
    slots = _mix(_others(users, Z.real.dtype, Z.device), S)
    slots[:, :, :, :users].diagonal(dim1=2, dim2=3).add_(own)
    slots.diagonal(dim1=0, dim2=1).add_(1)
    return slots


def back_project(sensitivity: Tensor, Z: Tensor) -> Tensor:
    """The adjoint of `covariances`: d f / d conj(Z) as [B, (K + E) M, K d], from d f / d slots."""
    antennas, streams, receivers, users, batch = Z.shape
    P = _mix(_others(users, Z.real.dtype, Z.device).mT, sensitivity)
    P.diagonal(dim1=2, dim2=3).copy_(sensitivity[:, :, :, :users].diagonal(dim1=2, dim2=3))
    product = P[:, 0, None] * Z[0]
    for antenna in range(1, antennas):
        product = torch.addcmul(product, P[:, antenna, None], Z[antenna])
    return product.permute(4, 2, 0, 3, 1).reshape(batch, receivers * antennas, users * streams)


def decodable(logdets: Tensor) -> tuple[Tensor, Tensor]:
    """Intended rates [K, B] and leakage [K + E, K, B] of k to e (zero at e = k), in nat, from the slots' logdets."""
    leak = logdets[:, -1:] - logdets[:, :-1]
    intended = -leak.diagonal().mT
    leak.diagonal().zero_()
    return intended, leak


def logdet(matrices: Tensor) -> Tensor:
    """Log-determinants [...] of matrices [M, M, ...] of the form I + PSD."""
    pivot = matrices[0, 0].real.clamp(min=PIVOT_FLOOR)
    if len(matrices) == 1:
        return pivot.log()
    row = matrices[:1, 1:] * pivot.reciprocal()
    return pivot.log() + logdet(torch.addcmul(matrices[1:, 1:], matrices[1:, :1], row, value=-1))


def invert(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Inverses [M, M, ...] and log-determinants [...] of matrices of the form I + PSD, by bordering."""
    if len(matrices) == 2:
        return _invert_two_by_two(matrices)
    pivot = matrices[:1, :1].real.clamp(min=PIVOT_FLOOR)
    corner, log_pivot = pivot.reciprocal().to(matrices.dtype), pivot[0, 0].log()
    if len(matrices) == 1:
        return corner, log_pivot
    column = matrices[1:, :1] * corner
    rest, log_rest = invert(torch.addcmul(matrices[1:, 1:], column, matrices[:1, 1:], value=-1))
    edge = -(rest * column.transpose(0, 1)).sum(1, keepdim=True)
    top = edge.transpose(0, 1).conj()
    corner = corner - (top * column.transpose(0, 1)).sum(1, keepdim=True)
    return torch.cat([torch.cat([corner, top], 1), torch.cat([edge, rest], 1)]), log_pivot + log_rest


def _invert_two_by_two(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """By the adjugate, in half the operations of bordering."""
    first, last = matrices[0, 0], matrices[1, 1]
    determinant = torch.addcmul(first * last, matrices[0, 1], matrices[1, 0], value=-1).real.clamp(min=PIVOT_FLOOR)
    adjugate = -matrices
    adjugate[0, 0], adjugate[1, 1] = last, first
    return adjugate * determinant.reciprocal(), determinant.log()


def _mix(mixing: Tensor, terms: Tensor) -> Tensor:
    """Real combinations [..., I, B] of complex terms [..., J, B]."""
    stacked = torch.view_as_real(terms).flatten(-2).flatten(0, -3)
    mixed = torch.bmm(mixing.expand(len(stacked), -1, -1), stacked)  # `@` would transpose and copy the terms
    return torch.view_as_complex(mixed.view(*terms.shape[:-2], len(mixing), terms.shape[-1], 2))


@lru_cache(maxsize=16)
def _others(users: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """[K + 1, K]: row k selects every user but k, and the last row all."""
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        return 1 - torch.eye(users + 1, users, dtype=dtype, device=device)
