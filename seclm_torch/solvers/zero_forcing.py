"""Block diagonalisation with water-filling under a total limit. Problems are in double precision."""

import math

import torch
from torch import Tensor

from ..model.problem import ClusteredProblem, Problem
from ..starts.formulas import strongest_first, unit
from ..support import decompositions
from ..support.tensors import repeat, select, stack, unstack

RANK_TOLERANCE = 1e-6  # singular values below this share of the largest count as zero; single precision's are 1e-7
REACHABLE = 1e-9  # a direction at a user that depends more than this on other antennas can't be reached alone
MOST_SUBSETS = 16  # with more users, sizes are tried in even strides


def block_diagonalise(problem: Problem, served: Tensor) -> Tensor:
    """[B, K, N, d]: each `served` [B, K] user's beams reach no other served user and no outside eavesdropper."""
    beams = problem.for_each_user(lambda each: _beams(each, repeat(served, len(each.H) // max(1, len(served)))))
    gains = torch.linalg.vector_norm(beams, dim=2).square()
    powers = water_fill(gains.flatten(1), problem.utility.weights.repeat_interleave(problem.streams, 1))
    return unit(beams, (2,)) * powers.view(gains.shape).sqrt()[:, :, None]


def _beams(problem: Problem, served: Tensor) -> Tensor:
    """[B, K, N, d], where each beam's squared norm is the gain at which it arrives.

    With F the stacked antennas to be nulled, F^+ y is the weakest beam that arrives as y, if any beam does. So one
    SVD gives every user's null space.
    """
    _, receivers, antennas, _ = problem.H.shape
    users, streams = problem.users, problem.streams
    norms = torch.linalg.matrix_norm(problem.H)
    nulled = torch.nn.functional.pad(served, (0, receivers - users), value=True)
    outside = unit(problem.H[:, users:].unflatten(1, (-1, problem.fold)), (2, 3, 4)).flatten(1, 2)
    # Equal norms keep a far receiver's rank beside a near one.
    F = torch.cat([unit(problem.H[:, :users], (2, 3)), outside], 1) * nulled[..., None, None]
    U, singular, Vh = torch.linalg.svd(F.flatten(1, 2), full_matrices=False)
    counts = singular > RANK_TOLERANCE * singular[:, :1]
    U = U.unflatten(1, (receivers, antennas))[:, :users] * counts[:, None, None]
    shares, directions = decompositions.eigh(U @ U.mH)
    reachable = shares > 1 - REACHABLE
    beams = torch.where(counts, 1 / singular, 0)[:, None, :, None] * (U.mH @ (directions * reachable[:, :, None]))
    beams = beams @ strongest_first(beams.mH @ beams)  # orthogonal, the dearest first and the unreachable last
    cheapest = reachable.sum(2, keepdim=True) - 1 - torch.arange(streams, device=served.device)
    beams = beams.take_along_dim(cheapest.clamp(min=0)[:, :, None], 3)
    amplitudes = torch.where(cheapest >= 0, norms[:, :users, None] / torch.linalg.vector_norm(beams, dim=2), 0)
    return unstack(Vh.mH @ stack(unit(beams, (2,)) * amplitudes[:, :, None]), users)


def water_fill(gains: Tensor, weights: Tensor) -> Tensor:
    """The powers [B, S], 1 in all, that maximise sum_s weight_s log(1 + gain_s power_s)."""
    thresholds, order = (1 / (gains * weights)).sort(1)
    floors, ranked = (1 / gains).gather(1, order), weights.gather(1, order)
    levels = (1 + floors.cumsum(1)) / ranked.cumsum(1)
    level = levels.masked_fill(~thresholds.isfinite(), math.inf).amin(1, keepdim=True)
    return torch.where(gains * weights > 0, weights * level - 1 / gains, 0).clamp(min=0)


def choose_users(problem: Problem) -> Tensor:
    """[B, K]: everyone, if that leaves each user a stream. Otherwise the best of the greedily grown subsets."""
    users, clustered = problem.users, isinstance(problem, ClusteredProblem)
    everyone = torch.ones_like(problem.utility.weights, dtype=torch.bool)
    has_room = _has_room(problem)
    if has_room.all():
        return everyone
    best, best_value = everyone, problem.value(block_diagonalise(problem, everyone))
    served, own = ~everyone, problem.for_each_user(lambda each: each.H[:, :users])
    # Clusters have no antennas in common to project on, so there the strongest users come first.
    rest = own if clustered else _without(own, problem.H[:, users:].flatten(1, 2))
    most = min(users - 1, own.shape[3])
    for count in range(1, most + 1):
        gains = decompositions.eigvalsh(rest @ rest.mH)[..., -problem.streams :].clamp(min=0)
        rates = problem.utility.weights * (gains / (count * problem.streams)).log1p().sum(2)
        user = rates.masked_fill(served, -1).argmax(1, keepdim=True)
        served = served.scatter(1, user, True)
        rest = rest if clustered else _without(rest, rest.take_along_dim(user[..., None, None], 1)[:, 0])
        if (most - count) % -(-most // MOST_SUBSETS) == 0:
            value = problem.value(block_diagonalise(problem, served))
            best, best_value = select((value > best_value) & ~has_room, (served, value), (best, best_value))
    return best


def _has_room(problem: Problem) -> Tensor:
    """[B]: whether every user has fewer antennas to avoid than antennas that serve it."""

    def of_users(each: Problem) -> Tensor:
        heard = each.H != 0
        live, transmit = heard.any(3).sum(2), heard.flatten(1, 2).any(1).sum(1, keepdim=True)
        own = live[:, : each.users]
        return (live.sum(1, keepdim=True) - own < transmit) | (own == 0)

    return problem.for_each_user(of_users).all(1)


def _without(H: Tensor, rows: Tensor) -> Tensor:
    """H [B, K, M, N] projected off the span of `rows` [B, ., N]."""
    if rows.shape[1] == 0:
        return H
    return H - (H.flatten(1, 2) @ torch.linalg.pinv(rows, rtol=RANK_TOLERANCE) @ rows).view(H.shape)
