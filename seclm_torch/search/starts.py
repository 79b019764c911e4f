"""From the walks' best sets of streams to starting beamformers."""

import math

import torch
from torch import Tensor

from ..model import starts
from ..model.problem import Problem
from ..support.tensors import repeat
from .effort import Effort, Nulled, View, first_avoided
from .walk import Walk, sweep_all

TRICKLE = 0.3  # the SNR at which anyone may hear a stream that is off. With no power at all it could never return
MOST_TRICKLE = 1e-2  # of the total power
SAME_VALUE = 1e-6  # starts whose objectives differ by less than this share count as one


def searched_starts(problem: Problem, effort: Effort) -> Tensor:
    """[B, effort.solved, K, N, d] at full power, the best first. Where too few differ, MMSE fills the rest."""
    first = starts.mmse(problem)[:, None]
    found = [_best_sets(problem, view, effort) for view in effort.views]
    V = torch.cat([first, *(beamformers for beamformers, _ in found)], 1)
    exists = torch.cat([torch.ones_like(found[0][1][:, :1]), *(exists for _, exists in found)], 1)
    values = repeat(problem, V.shape[1]).value(V.flatten(0, 1)).view(exists.shape)
    values = values.masked_fill(~exists | values.isnan(), -math.inf)
    alike = (values[:, :, None] - values[:, None]).abs() <= SAME_VALUE * values.abs()[:, :, None]
    values, order = values.masked_fill(alike.tril(-1).any(2), -math.inf).sort(dim=1, descending=True, stable=True)
    return V.take_along_dim((order * (values > -math.inf))[:, : effort.solved, None, None, None], 1)


def _best_sets(problem: Problem, view: View, effort: Effort) -> tuple[Tensor, Tensor]:
    """One view's starts [B, kept, K, N, d] and whether each exists [B, kept]."""
    H, users = starts.shared_power(problem).H, problem.users
    streams, transmit = users * problem.streams, H.shape[3]
    total_gain = torch.view_as_real(H).square().sum((1, 2, 3, 4))
    noise = (starts.GRAM_FLOOR * torch.finfo(H.dtype).eps * total_gain).clamp(min=min(streams, transmit))
    if H.shape[2] > 1:
        W = sweep_all(_gram(H, noise), _rows_of(view.directions, problem)).unflatten(1, H.shape[1:3])
        own = W.unflatten(3, H.shape[1:3]).diagonal(dim1=1, dim2=3).movedim(-1, 1)[:, :users]
        H = torch.cat([starts.strongest_first(own).mH @ H[:, :users], H[:, users:]], 1)
    walk = Walk(problem, noise, _rows_of(view.beams, problem), view.beams != Nulled.ALL)
    sets, scores = walk.run(_gram(H, noise), streams <= transmit, effort.patience)
    scores = torch.nn.functional.pad(scores, (0, effort.kept), value=-math.inf)
    scores, order = (each[:, : effort.kept] for each in scores.sort(dim=1, descending=True, stable=True))
    chosen = sets.take_along_dim(order.clamp(max=sets.shape[1] - 1)[..., None], 1)
    return _beamformers(walk, H.flatten(1, 2), chosen), scores > -math.inf


def _beamformers(walk: Walk, F: Tensor, on: Tensor) -> Tensor:
    """[B, C, K, N, d]: the inversion of the antennas F [B, P, N], with equal powers for the sets [B, C, K d]."""
    problem, rows = walk.problem, walk.stream_rows
    loudest = torch.view_as_real(F).square().sum((2, 3)).amax(1)
    trickle = (TRICKLE / loudest).clamp(max=MOST_TRICKLE)[:, None, None]
    share = 1 / on.sum(2, keepdim=True, dtype=torch.float64).clamp(min=1)
    powers = torch.where(on, share, trickle)
    avoidance = walk.avoided * share
    avoidance[..., rows] = avoidance[..., rows].maximum(powers)
    V = starts.regularised_inverse((F[:, None] * avoidance.sqrt()[..., None]).flatten(0, 1)[:, None])[:, 0][..., rows]
    V = starts.unit(V, (1,)) * powers.flatten(0, 1).sqrt()[:, None]
    return starts.finish(problem, V.unflatten(2, (problem.users, -1)).transpose(1, 2)).unflatten(0, on.shape[:2])


def _gram(H: Tensor, noise: Tensor) -> Tensor:
    F = H.flatten(1, 2)
    W = F @ F.mH
    W.diagonal(dim1=1, dim2=2).add_(noise[:, None])
    return W


def _rows_of(nulled: Nulled, problem: Problem) -> Tensor:
    """[P], bool."""
    _, receivers, antennas, _ = problem.H.shape
    first = first_avoided(nulled, problem.users, receivers)
    return torch.arange(receivers * antennas, device=problem.H.device) >= first * antennas
