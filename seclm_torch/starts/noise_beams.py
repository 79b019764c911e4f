"""Where artificial noise beams start."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.jamming import with_noise
from ..model.problem import Problem
from ..tuning import NOISE_SHARE
from . import formulas

IGNORED = 1e-20  # the weight in an inversion of an antenna that beams needn't avoid


def aimed_rows(rows: int, outside: int, rank: int) -> int:
    """How many of the last receive antennas get noise. Counting from the last, antenna j gets beam j % rank."""
    return min(rows, max(outside, rank))


def aimed(problem: Problem, inverse: Tensor, served: Tensor, trickle: Tensor) -> Tensor:
    """[B, N, a] beside data of power 1, from beams [B, N, P] that each reach one antenna and avoid those `served`.

    A beam at an antenna that is `served` [B, P] itself gets a `trickle` [B, 1] of power.
    """
    rank, (_, receivers, antennas, _) = problem.threat.artificial_noise, problem.H.shape
    count = aimed_rows(receivers * antennas, (receivers - problem.users) * antennas, rank)

    def by_beam(per_row: Tensor) -> Tensor:
        return pad(per_row.flip(-1)[..., :count], (0, -count % rank)).unflatten(-1, (-1, rank)).sum(-2)

    loud = by_beam(~served) > 0
    powers = torch.where(loud, NOISE_SHARE / loud.sum(1, keepdim=True, dtype=torch.float64).clamp(min=1), trickle)
    return formulas.unit(by_beam(inverse), (1,)) * powers.sqrt()[:, None]


def add_noise(problem: Problem, V: Tensor, unseen: Tensor | None) -> Tensor:
    """Any starts [B, C, K, N, d] with noise that avoids the users who have power, [B, C, senders, N, d].

    Where the outsiders are uncertain, it is aimed at `unseen` [B, ., N], some draws of their channels.
    """
    (_, receivers, antennas, transmit), count = problem.H.shape, V.shape[1]
    total = formulas.shared_power(problem)
    V = V.flatten(0, 1).to(torch.complex128)
    powers = torch.linalg.vector_norm(V, dim=(2, 3)).square()
    spent = powers.sum(1, keepdim=True)
    shares = pad((powers / spent).nan_to_num(0), (0, receivers - problem.users)).repeat_interleave(antennas, 1)
    F = total.H.flatten(1, 2).repeat_interleave(count, 0)
    if unseen is None:
        trickle = formulas.trickle(F)[:, None]
        W = aimed(problem, formulas.weighted_inverse(F, shares.clamp(min=IGNORED)), shares > 2 * trickle, trickle)
    else:
        rank = problem.threat.artificial_noise
        targets = unseen[:, :rank].mH.repeat_interleave(count, 0)
        if rank == transmit:
            targets = torch.eye(rank, dtype=F.dtype, device=F.device)
        heard = F * shares.sqrt()[..., None]
        W = targets - formulas.regularised_inverse(heard[:, None])[:, 0] @ (heard @ targets)
        W = pad(formulas.unit(W, (1,)), (0, rank - W.shape[2])) * (NOISE_SHARE / rank) ** 0.5
    return formulas.finish(problem, with_noise(V, W * spent.sqrt()[..., None])).unflatten(0, (-1, count))
