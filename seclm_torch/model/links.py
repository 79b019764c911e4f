"""The rate formulas of the torch back end: what each receiver hears, and what it can decode.

With S[e, j] = H_e V_j V_j^H H_e^H, receiver e has K + 1 covariances, kept in slots:

    slot K         E_e     = I + sum of S[e, j] over j != e      all but its own signal
    slot k = e     T_e     = E_e + S[e, e]                       all that it hears
    slot k != e    X[e, k] = I + sum of S[e, j] over j != e, k   what hides user k from it

so logdet(slot K) - logdet(slot k) is the leakage of k to e, or minus the intended rate when k = e. Artificial noise
adds to every slot. A listener that cancels has one more slot, and others for k != e:

    slot K + 1     J_e     = I + the artificial noise
    slot k != e    J_e + S[e, k]

and its leakage is logdet(slot k) - logdet(slot K + 1). Each
covariance is a sum: subtracting a dominant term would lose the small ones. The small axes come first and the batch
last, which turns the small-matrix algebra into long elementwise operations.
"""

from functools import lru_cache

import torch
from torch import Tensor

from ..support.tensors import squared, stack
from .collusion import Coalitions
from .threat import PAPERS, Threat

# Every pivot of a matrix I + PSD is at least 1. Only rounding, at absurd SNRs, can reach this floor.
PIVOT_FLOOR = 0.5
_LARGE = 6  # antennas, above which LAPACK beats elementwise operations


def arrange(Z: Tensor, users: int, antennas: int, streams: int, fold: int) -> list[Tensor]:
    """Received signals [B, P, senders d] in tiers [M, d, receivers, senders, B] of receivers with one antenna count.

    That is one tier, unless each outside eavesdropper takes `fold` > 1 times a user's rows.
    """
    tiers = (
        [(Z, antennas)]
        if fold == 1
        else zip(Z.tensor_split([users * antennas], 1), (antennas, fold * antennas), strict=True)
    )
    return [
        part.unflatten(2, (-1, streams)).unflatten(1, (-1, size)).permute(2, 4, 1, 3, 0).contiguous()
        for part, size in tiers
    ]


def join(tiers: list[Tensor], axis: int = 0) -> Tensor:
    return tiers[0] if len(tiers) == 1 else torch.cat(tiers, axis)


def slots_of(signals: list[Tensor], threat: Threat) -> list[Tensor]:
    """The `covariances` of each tier. Only the first has users in it."""
    return [covariances(Z, threat, has_users=tier == 0) for tier, Z in enumerate(signals)]


def pair_rates(signals: list[Tensor], slots: list[Tensor], threat: Threat) -> tuple[Tensor, Tensor]:
    """`decodable`, from the tiers that `arrange` gives and their slots."""
    coalitions = Coalitions.of(signals, threat) if threat.colludes else None
    return decodable(join([logdet(each) for each in slots]), threat, coalitions)


def received(H: Tensor, V: Tensor) -> Tensor:
    """Z[e, k] = H_e V_k as [M, d, K + E, K, B], for H [B, K + E, M, N] and V [B, K, N, d]."""
    return arrange(H.flatten(1, 2) @ stack(V), V.shape[1], H.shape[2], V.shape[3], 1)[0]


def covariances(Z: Tensor, threat: Threat = PAPERS, *, has_users: bool = True) -> Tensor:
    """The slots [M, M, receivers, slots, B] of received signals [M, d, receivers, senders, B]."""
    streams, senders = Z.shape[1], Z.shape[3]
    users = senders - threat.jammers(streams)
    conjugate = Z.conj().resolve_conj()
    S = Z[:, None, 0] * conjugate[None, :, 0]
    for stream in range(1, streams):
        S = torch.addcmul(S, Z[:, None, stream], conjugate[None, :, stream])
    if has_users:
        own = _own(S, users).clone()
        _own(S, users).zero_()
    slots = _mix(_heard(users, senders, threat.cancels, Z.real.dtype, Z.device), S)
    if has_users and threat.cancels:
        _own(slots, users).copy_(own + slots[:, :, :users, users].mT)
    elif has_users:
        _own(slots, users).add_(own)
    slots.diagonal(dim1=0, dim2=1).add_(1)
    return slots


def back_project(sensitivity: Tensor, Z: Tensor, threat: Threat, *, has_users: bool = True) -> Tensor:
    """The adjoint of `covariances`: d f / d conj(Z) as [B, receivers M, senders d], from d f / d slots."""
    antennas, streams, receivers, senders, batch = Z.shape
    users, shared = senders - threat.jammers(streams), sensitivity
    if has_users and threat.cancels:
        shared = sensitivity.clone()
        shared[:, :, :users, users] += _own(sensitivity, users).mT
        _own(shared, users).zero_()
    P = _mix(_heard(users, senders, threat.cancels, Z.real.dtype, Z.device).mT, shared)
    if has_users:
        _own(P, users).copy_(_own(sensitivity, users))
    if antennas > _LARGE:
        return torch.einsum("ijekb,jdekb->beikd", P, Z).reshape(batch, receivers * antennas, senders * streams)
    product = P[:, 0, None] * Z[0]
    for antenna in range(1, antennas):
        product = torch.addcmul(product, P[:, antenna, None], Z[antenna])
    return product.permute(4, 2, 0, 3, 1).reshape(batch, receivers * antennas, senders * streams)


def decodable(logdets: Tensor, threat: Threat = PAPERS, coalitions: Coalitions | None = None) -> tuple[Tensor, Tensor]:
    """Intended rates [K, B] and leakage [K + E, K, B] in nat, from the slots' logdets.

    The leakage of k to e is zero where e doesn't listen to k. Each member of a coalition learns what all do.
    """
    users = logdets.shape[1] - 1 - threat.cancels
    leak = logdets[:, users : users + 1] - logdets[:, :users]
    intended = -leak.diagonal().mT
    if threat.cancels:
        leak = (
            logdets[:, :users] - logdets[:, -1:] if coalitions is None else coalitions.leakage.repeat(len(leak), 1, 1)
        )
    return intended, keep_listeners(leak, threat)


def slot_weights(weights: Tensor, penalties: Tensor, threat: Threat) -> Tensor:
    """The adjoint of `decodable`, [K + E, slots, B], for weights [B, K] and penalties [K + E, K, B] on leaks."""
    of_users = -penalties if threat.cancels else penalties.clone()
    of_users.diagonal().copy_(weights)
    if not threat.cancels:
        return torch.cat([of_users, -of_users.sum(1, keepdim=True)], 1)
    of_clutter = torch.nn.functional.pad(-weights.mT, (0, 0, 0, len(penalties) - weights.shape[1]))
    return torch.cat([of_users, of_clutter[:, None], penalties.sum(1, keepdim=True)], 1)


def keep_listeners(pairs: Tensor, threat: Threat) -> Tensor:
    """[K + E, K, B], zeroed in place where receiver e doesn't listen to user k."""
    (pairs[: pairs.shape[1]] if threat.trusted_users else pairs.diagonal()).zero_()
    if threat.probes:
        pairs[-threat.probes :] = 0
    return pairs


def probed_power(signals: list[Tensor], threat: Threat) -> Tensor | None:
    """[probes, B], from the tiers that `arrange` gives."""
    return squared(signals[-1][:, :, -threat.probes :]).sum((0, 1, 3)) if threat.probes else None


def logdet(matrices: Tensor) -> Tensor:
    """Log-determinants [...] of matrices [M, M, ...] of the form I + PSD."""
    if len(matrices) > _LARGE:
        return _factor(matrices)[1]
    pivot = matrices[0, 0].real.clamp(min=PIVOT_FLOOR)
    if len(matrices) == 1:
        return pivot.log()
    row = matrices[:1, 1:] * pivot.reciprocal()
    return pivot.log() + logdet(torch.addcmul(matrices[1:, 1:], matrices[1:, :1], row, value=-1))


def invert(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Inverses [M, M, ...] and log-determinants [...] of matrices of the form I + PSD, by bordering."""
    if len(matrices) > _LARGE:
        factor, logdets = _factor(matrices)
        root = torch.linalg.solve_triangular(
            factor, torch.eye(len(matrices), dtype=factor.dtype, device=factor.device), upper=False
        )
        return (root.mH @ root).movedim((-2, -1), (0, 1)), logdets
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


def _factor(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Cholesky factors [..., M, M] and log-determinants [...]."""
    factor = torch.linalg.cholesky_ex(matrices.movedim((0, 1), (-2, -1))).L
    return factor, 2 * factor.diagonal(dim1=-2, dim2=-1).real.clamp(min=PIVOT_FLOOR**0.5).log().sum(-1)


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


def _own(pairs: Tensor, users: int) -> Tensor:
    """A view [M, M, B, K] of the entries of [M, M, receivers, senders or slots, B] that pair a user with itself."""
    return (pairs if pairs.shape[2] == users else pairs[:, :, :users]).diagonal(dim1=2, dim2=3)


@lru_cache(maxsize=16)
def _heard(users: int, senders: int, cancels: bool, dtype: torch.dtype, device: torch.device) -> Tensor:
    """[slots, senders]: whose signals each slot holds."""
    with torch.inference_mode(False):  # a cached tensor may later meet autograd
        if not cancels:
            heard = 1 - torch.eye(users + 1, senders, dtype=dtype, device=device)
        else:
            heard = torch.eye(users + 2, senders, dtype=dtype, device=device)
        heard[users], heard[:, users:] = 1, 1
        return heard
