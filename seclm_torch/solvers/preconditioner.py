"""The initial inverse Hessian of the quasi-Newton method, which makes its step count nearly independent of the SNR.

The curvature in V_k is about

    Q_k = mu I + a_k H_k^H T_k^-1 H_k + sum_{e != k} H_e^H C_e H_e
    C_e = a_e (E_e^-1 - T_e^-1) + w_e E_e^-1 - s_e E_e^-2

with a the weights, mu the power multiplier and w_e the mean penalty on leaking to e. s_e is the part of w_e that is
saturated: turning a signal that e already decodes well leaks no more. This is one shared matrix A plus a term of rank
M per user, so one factorisation and Woodbury's identity serve all users. For a listener that cancels, the last
two terms have J_e in place of E_e. Under uncertainty C_e is a mean over draws, and the errors' variance adds to mu.
A fair or constrained utility adds its own curvature in a rate to a_k in the second term.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from .. import tuning
from ..model import links, soft_limits
from ..model.objective import Evaluation
from ..model.power import PowerLimits
from ..model.problem import ClusteredProblem, Problem
from ..model.smoothed import Smoothed
from ..support.tensors import over_draws, repeat, squared, stack, unstack
from ..transforms.row_space import row_space

ROUNDING_FLOOR = 2.0  # in units of eps x trace(A): below it, the factorisation is rounding noise


@dataclass(frozen=True)
class Expansion:
    """The point at which a preconditioner is built."""

    problem: Problem
    V: Tensor
    evaluation: Evaluation
    push: Tensor  # [B] the multiplier of the level of `soft_limits`
    prices: Tensor  # [B, C]
    level: Tensor | None = None  # [B], if it may be under 1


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


@dataclass(frozen=True)
class WithinLimits:
    """With several limits, their penalties resist a change in each group's power. This is Woodbury's identity for them,
    as if the groups didn't interact. Its last factor is Q^-1, so that the correction keeps the nulls."""

    inverse: Callable[[Tensor], Tensor]
    limits: PowerLimits
    V: Tensor
    spent: Tensor  # [B, L], as are the next two
    slopes: Tensor
    resistance: Tensor

    def __call__(self, G: Tensor) -> Tensor:
        free = self.inverse(G)
        growth = self.limits.inner(self.V, free)
        growth = growth - self.spent * (self.slopes * growth).sum(1, keepdim=True)  # beyond what scaling undoes
        return free - self.inverse(self.V * self.limits.spread(self.resistance * growth))


def curvatures(problem: Problem, evaluation: Evaluation) -> tuple[list[Tensor], Tensor]:
    """C_e [B, receivers, M, M] for each tier of receivers, and the users' own a_k T_k^-1 [B, K, M, M]."""
    users, smoothed = problem.users, _for_curvature(problem, evaluation.smoothed)
    draws, (leak, shares, *inverses) = _first_draws(problem, evaluation.leak, evaluation.shares, *evaluation.inverses)
    weights, penalties = repeat(smoothed.on_intended, draws), shares * repeat(smoothed.on_leakage, draws)[:, None]
    if smoothed.leakage_curvatures is not None:
        of_caps = repeat(smoothed.leakage_curvatures, draws).mT.expand(leak.shape[1], -1, -1).clone()
        penalties = penalties + links.keep_listeners(of_caps, problem.threat).permute(2, 0, 1)
    own = inverses[0][:, :users].diagonal(dim1=1, dim2=2).movedim(-1, 1)
    means = torch.stack([penalties, penalties * _saturation(leak, problem)]).sum(3)[..., None, None]
    means[:, :, :users] /= max(users - 1, 1)
    means[:, :, users:] /= users
    tiers = zip(
        means.split([each.shape[1] for each in inverses], 2), (each[:, :, -1] for each in inverses), strict=True
    )
    C = [
        (penalty * inverse - saturated * _times(inverse, inverse)).contiguous()
        for (penalty, saturated), inverse in tiers
    ]
    C[0][:, :users] += weights[..., None, None] * (inverses[0][:, :users, users] - own)
    if probes := problem.threat.probes:
        C[-1][:, -probes:].diagonal(dim1=2, dim2=3).add_(repeat(smoothed.received_curvatures, draws)[..., None])
    weights = smoothed.on_intended
    if smoothed.curvatures is not None:
        weights = weights + 2 * smoothed.curvatures * _saturation(evaluation.intended, problem)
    return [over_draws(each, draws) for each in C], over_draws(own.contiguous(), draws) * weights[..., None, None]


def build(at: Expansion) -> Callable[[Tensor], Tensor]:
    problem, evaluation, limits = at.problem, at.evaluation, at.problem.limits
    rates = evaluation.intended / (1 + evaluation.intended / problem.streams)
    weights = _for_curvature(problem, evaluation.smoothed).on_intended
    weights = weights.clamp(min=tuning.LEAST_OWN_WEIGHT) if problem.utility.has_own_objective else weights
    floor = tuning.MULTIPLIER_FLOOR * (weights * rates).sum(1)
    floor = floor if at.level is None else floor / at.level.clamp(min=soft_limits.TINY_LOAD)
    multipliers = at.push.maximum(floor + torch.finfo(problem.H.dtype).tiny ** 0.5)[:, None]
    if limits.count == 1:
        return _inverse(at, multipliers)
    loads = limits.loads(at.V)
    slopes, spent = soft_limits.slopes(loads, at.prices), loads[:, : len(limits)]
    multipliers = multipliers * limits.per_group(slopes.maximum(at.prices)).clamp(min=tuning.GROUP_FLOOR / len(limits))
    resistance = soft_limits.resistance(spent, slopes[:, : len(limits)] * at.push[:, None], multipliers)
    inverse = _inverse(at, multipliers)
    return WithinLimits(inverse, limits, at.V, spent, limits.per_group(slopes), resistance)


def _inverse(at: Expansion, multipliers: Tensor) -> Callable[[Tensor], Tensor]:
    """Q^-1 for the groups' `multipliers` [B, L]."""
    problem, evaluation = at.problem, at.evaluation
    (C, own), rows, diagonal = curvatures(problem, evaluation), problem.rows, problem.limits.spread(multipliers)
    if evaluation.direct is not None:
        diagonal = diagonal + _own_prices(at.V, evaluation.direct, isinstance(problem, ClusteredProblem))
    if (variance := problem.channel.variance) is not None:
        weights = torch.cat([each.diagonal(dim1=2, dim2=3).real.flatten(1) for each in C], 1)
        diagonal = diagonal + variance.mT @ weights[:, None, :, None]
    invert: Any
    if isinstance(problem, ClusteredProblem):
        invert, C = (
            _per_user,
            [each[:, None] + pairs for each, pairs in zip(C, _of_pairs(problem, evaluation), strict=True)],
        )
    else:
        invert, C = _shared, [each[:, None] for each in C]
    if not uses_row_space(*rows.shape[2:]):
        return invert(rows, C, own, diagonal[..., 0])
    scaling = diagonal.rsqrt()
    rows, basis = row_space(rows * scaling.mT)
    return InRowSpace(scaling, basis, invert(rows, C, own, torch.ones_like(scaling[:, :1, 0])))


def _own_prices(V: Tensor, gradient: Tensor, per_sender: bool) -> Tensor:
    """[B, 1 or senders, n, 1]: the price on each antenna's power that would explain the own functions' gradient."""
    axes = (3,) if per_sender else (1, 3)
    pull, power = -(V.conj() * gradient).real.sum(axes, keepdim=True), squared(V).sum(axes, keepdim=True)
    least = power.mean(2, keepdim=True) * tuning.FAINT + torch.finfo(V.dtype).tiny
    return (pull.clamp(min=0) / (power + least)).nan_to_num(0, 0, 0)


def _of_pairs(problem: Problem, evaluation: Evaluation) -> list[Tensor]:
    """[B, senders, receivers, M, M] for each tier: the curvature of each leak, and of its tie with other listeners."""
    figures = (evaluation.leak, evaluation.shares, evaluation.temperatures, *evaluation.inverses)
    draws, (leak, shares, tau, *inverses) = _first_draws(problem, *figures)
    saturated = _saturation(leak, problem)
    weights = tuning.PAIR_CURVATURE * (1 - saturated) + tuning.TIE_CURVATURE * saturated * (1 - shares) / tau[:, None]
    weights = over_draws(weights * shares, draws) * _for_curvature(problem, evaluation.smoothed).on_leakage[:, None]
    weights = torch.nn.functional.pad(weights, (0, problem.senders - problem.users)).mT[..., None, None]
    tiers = zip(weights.split([each.shape[1] for each in inverses], 2), inverses, strict=True)
    return [part * over_draws(inverse[:, :, -1], draws)[:, None] for part, inverse in tiers]


def _for_curvature(problem: Problem, smoothed: Smoothed) -> Smoothed:
    """The caller's functions may fall as a rate rises, or hold rate formulas of their own that autograd can't tell."""
    if (own := problem.utility.own) is None:
        return smoothed
    hidden = 0.0 if own.objective is None or own.rate_likeness is None else own.rate_likeness[:, None]
    return replace(
        smoothed,
        on_intended=smoothed.on_intended.clamp(min=0) + hidden,
        on_leakage=smoothed.on_leakage.clamp(min=0) + hidden * problem.utility.leakage_weight,
    )


def _first_draws(problem: Problem, *tensors: Tensor) -> tuple[int, list[Tensor]]:
    draws = min(problem.draws, tuning.CURVATURE_DRAWS)
    if draws == problem.draws:
        return draws, list(tensors)
    return draws, [each.unflatten(0, (-1, problem.draws))[:, :draws].flatten(0, 1) for each in tensors]


def _saturation(rate: Tensor, problem: Problem) -> Tensor:
    """SINR / (1 + SINR) of a typical stream."""
    return -torch.expm1(rate / -problem.streams)


def _times(A: Tensor, B: Tensor) -> Tensor:
    return A * B if A.shape[-1] == 1 else A @ B


def uses_row_space(rows: int, dimensions: int) -> bool:
    return dimensions > 2 * rows and dimensions > 32


def _shared(rows: Tensor, C: list[Tensor], own: Tensor, multipliers: Tensor) -> Preconditioner:
    users, antennas = own.shape[1:3]
    root = _inverse_root(rows.mH @ _weigh(C, rows), multipliers)[:, 0]
    whitened = (rows[:, 0, : users * antennas] @ root.mH).unflatten(1, (users, -1))
    difference = own - C[0][:, 0, :users]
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
    """C_e [B, 1 or K, receivers, M, M] times each receiver's rows, for rows [B, 1 or K, P, n]."""
    parts = rows.split([each.shape[2] * each.shape[3] for each in C], 2)
    tiers = zip(C, parts, strict=True)
    return links.join([_times(each, part.unflatten(2, each.shape[2:4])).flatten(2, 3) for each, part in tiers], 2)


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
