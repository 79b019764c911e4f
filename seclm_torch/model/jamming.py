"""Artificial noise beams: where they start, and how they travel with the beamformers."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..support.tensors import stack, unstack
from . import starts
from .problem import Problem

NOISE_SHARE = 0.5  # at the start, of the power of the data
IGNORED = 1e-20  # the weight in an inversion of an antenna that beams needn't avoid


def with_noise(V: Tensor, W: Tensor) -> Tensor:
    """Beamformers [B, K, N, d] and noise beams [B, N, a] as [B, senders, N, d]. Spare columns are and stay zero."""
    streams = V.shape[3]
    return torch.cat([V, unstack(pad(W, (0, -W.shape[2] % streams)), -(-W.shape[2] // streams))], 1)


def noise_of(V: Tensor, users: int, rank: int) -> Tensor:
    """The W of `with_noise`."""
    return stack(V[:, users:])[..., :rank]


def aimed_rows(rows: int, outside: int, rank: int) -> int:
    """How many of the last receive antennas get noise. Counting from the last, antenna j gets beam j % rank."""
    return min(rows, max(outside, rank))


def noise_beams(problem: Problem, inverse: Tensor, served: Tensor, trickle: Tensor) -> Tensor:
    """[B, N, a] beside data of power 1, from beams [B, N, P] that each reach one antenna and avoid those `served`.

    A beam at an antenna that is `served` [B, P] itself gets a `trickle` [B, 1] of power.
    """
    rank, (_, receivers, antennas, _) = problem.threat.artificial_noise, problem.H.shape
    count = aimed_rows(receivers * antennas, (receivers - problem.users) * antennas, rank)

    def by_beam(per_row: Tensor) -> Tensor:
        return pad(per_row.flip(-1)[..., :count], (0, -count % rank)).unflatten(-1, (-1, rank)).sum(-2)

    loud = by_beam(~served) > 0
    powers = torch.where(loud, NOISE_SHARE / loud.sum(1, keepdim=True, dtype=torch.float64).clamp(min=1), trickle)
    return starts.unit(by_beam(inverse), (1,)) * powers.sqrt()[:, None]


def add_noise(problem: Problem, V: Tensor) -> Tensor:
    """Any starts [B, C, K, N, d] with noise that avoids the users who have power, [B, C, senders, N, d]."""
    (_, receivers, antennas, transmit), count = problem.H.shape, V.shape[1]
    total = starts.shared_power(problem)
    V = V.flatten(0, 1).to(torch.complex128)
    powers = torch.linalg.vector_norm(V, dim=(2, 3)).square()
    spent = powers.sum(1, keepdim=True)
    shares = pad((powers / spent).nan_to_num(0), (0, receivers - problem.users)).repeat_interleave(antennas, 1)
    F = total.H.flatten(1, 2).repeat_interleave(count, 0)
    if total.sample is None or receivers == problem.users:
        trickle = starts.trickle(F)[:, None]
        W = noise_beams(problem, starts.weighted_inverse(F, shares.clamp(min=IGNORED)), shares > 2 * trickle, trickle)
    else:
        rank = problem.threat.artificial_noise
        outside = total.sample.channels.view(len(total.H), -1, *F.shape[1:])[:, :, problem.users * antennas :]
        targets = outside.flatten(1, 2)[:, :rank].mH.repeat_interleave(count, 0)
        if rank == transmit:
            targets = torch.eye(rank, dtype=F.dtype, device=F.device)
        heard = F * shares.sqrt()[..., None]
        W = targets - starts.regularised_inverse(heard[:, None])[:, 0] @ (heard @ targets)
        W = pad(starts.unit(W, (1,)), (0, rank - W.shape[2])) * (NOISE_SHARE / rank) ** 0.5
    return starts.finish(problem, with_noise(V, W * spent.sqrt()[..., None])).unflatten(0, (-1, count))
