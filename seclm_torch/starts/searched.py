"""From the tabu searches' best sets of streams to starting beamformers."""

import math
from dataclasses import replace
from operator import mul
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model import jamming
from ..model.problem import Problem
from ..support.tensors import concatenated, repeat, take, unstack
from ..tuning import SAME_VALUE
from . import formulas, noise_beams
from .budget import Nulled, SearchBudget, View, first_avoided
from .tabu import TabuSearch, sweep_all


class _Search(NamedTuple):
    problem: Problem
    view: View
    budget: SearchBudget


def searched_starts(problem: Problem, budget: SearchBudget) -> Tensor:
    """[B, budget.solved, senders, N, d] at full power, the best first. Where too few differ, MMSE fills the rest."""
    return searched_together([problem], [budget])[0]


def searched_together(problems: list[Problem], budgets: list[SearchBudget]) -> list[Tensor]:
    """The `searched_starts` of batches of one shape. All searches whose beams avoid the same antennas are one batch."""
    found: dict[tuple[int, View], tuple[Tensor, Tensor]] = {}
    for beams in Nulled:
        if places := [(i, view) for i, each in enumerate(budgets) for view in each.views if view.beams == beams]:
            searches = [_Search(problems[i], view, budgets[i]) for i, view in places]
            found.update(zip(places, _best_sets(searches), strict=True))
    return [
        _shortlist(problem, budget.solved, [found[i, view] for view in budget.views])
        for i, (problem, budget) in enumerate(zip(problems, budgets, strict=True))
    ]


def best_distinct(problem: Problem, V: Tensor, count: int, exists: Tensor | None = None) -> Tensor:
    """The `count` best of the starts V [B, C, senders, N, d] that `exists` [B, C] allows. The first fills any gaps."""
    values = repeat(problem, V.shape[1]).value(V.flatten(0, 1)).view(V.shape[:2])
    values = values.masked_fill(values.isnan() if exists is None else ~exists | values.isnan(), -math.inf)
    alike = (values[:, :, None] - values[:, None]).abs() <= SAME_VALUE * values.abs()[:, :, None]
    values, order = values.masked_fill(alike.tril(-1).any(2), -math.inf).sort(dim=1, descending=True, stable=True)
    return V.take_along_dim((order * (values > -math.inf))[:, :count, None, None, None], 1)


def _shortlist(problem: Problem, count: int, found: list[tuple[Tensor, Tensor]]) -> Tensor:
    noisy = problem.senders > problem.users
    first = pad(formulas.mmse(problem), (0, 0, 0, 0, 0, problem.senders - problem.users))[:, None]
    V = torch.cat([first, *(beamformers for beamformers, _ in found)], 1)
    exists = torch.cat([torch.full_like(found[0][1][:, :1], not noisy), *(exists for _, exists in found)], 1)
    return best_distinct(problem, V, count, exists)


def _best_sets(searches: list[_Search]) -> list[tuple[Tensor, Tensor]]:
    """The starts [B, kept, K, N, d] of each search, and whether each exists [B, kept]."""
    problem, view = concatenated([each.problem for each in searches]), searches[0].view
    sizes, kept = [len(each.problem.H) for each in searches], [each.budget.kept for each in searches]
    H, streams = formulas.shared_power(problem).H, problem.users * problem.streams
    total_gain = torch.view_as_real(H).square().sum((1, 2, 3, 4))
    noise = (formulas.GRAM_FLOOR * torch.finfo(H.dtype).eps * total_gain).clamp(min=min(streams, H.shape[3]))
    if H.shape[2] > 1:
        H = _in_stream_directions(H, noise, searches)
    tabu = TabuSearch(_as_searched(problem, view), noise, _rows_of(view.beams, problem), view.beams != Nulled.ALL)
    patience = torch.from_numpy(np.repeat([each.budget.patience for each in searches], sizes))
    sets, scores = tabu.run(_gram(H, noise), streams <= H.shape[3], patience.to(H.device, non_blocking=True))
    scores, order = pad(scores, (0, max(kept)), value=-math.inf).sort(dim=1, descending=True, stable=True)
    best = sets.take_along_dim(order[:, : max(kept), None].clamp(max=sets.shape[1] - 1), 1)
    # From here on each kept set is an instance.
    instances = torch.from_numpy(np.repeat(np.arange(len(H)), np.repeat(kept, sizes))).to(H.device, non_blocking=True)
    on = torch.cat([part[:, :count].flatten(0, 1) for part, count in zip(best.split(sizes), kept, strict=True)])
    V = _beamformers(take(problem, instances), tabu, H.flatten(1, 2)[instances], on)
    parts = zip(V.split([*map(mul, sizes, kept)]), (scores > -math.inf).split(sizes), kept, strict=True)
    return [(each.unflatten(0, (-1, count)), exists[:, :count]) for each, exists, count in parts]


def _in_stream_directions(H: Tensor, noise: Tensor, searches: list[_Search]) -> Tensor:
    """H [B, K + E, M, N] with each user's antennas turned to the directions of its search's view, the best first."""
    users = searches[0].problem.users
    avoided = {view: _rows_of(view.directions, searches[0].problem) for view in {each.view for each in searches}}
    rows = torch.cat([avoided[each.view].expand(len(each.problem.H), -1) for each in searches])
    W = sweep_all(_gram(H, noise), rows).unflatten(1, H.shape[1:3])
    own = W.unflatten(3, H.shape[1:3]).diagonal(dim1=1, dim2=3).movedim(-1, 1)[:, :users]
    return torch.cat([formulas.strongest_first(own).mH @ H[:, :users], H[:, users:]], 1)


def _as_searched(problem: Problem, view: View) -> Problem:
    """The search has no artificial noise. Where beams avoid no outsider, it counts on the noise to stop all leaks."""
    if problem.threat.artificial_noise and view.beams == Nulled.NONE and problem.H.shape[1] > problem.users:
        problem = replace(problem, utility=replace(problem.utility, leakage_weight=0.0))
    return problem.quiet


def _beamformers(problem: Problem, tabu: TabuSearch, F: Tensor, on: Tensor) -> Tensor:
    """[B, senders, N, d]: the inversion of the antennas F [B, P, N], with equal powers for the sets [B, K d]."""
    rows = tabu.stream_rows
    trickle, share = formulas.trickle(F)[:, None], 1 / on.sum(1, keepdim=True, dtype=torch.float64).clamp(min=1)
    powers = torch.where(on, share, trickle)
    avoidance = (tabu.avoided * share).clamp(min=noise_beams.IGNORED)
    avoidance[:, rows] = avoidance[:, rows].maximum(powers)
    inverse = formulas.weighted_inverse(F, avoidance)
    V = unstack(formulas.unit(inverse[..., rows], (1,)) * powers.sqrt()[:, None], problem.users)
    if problem.threat.artificial_noise:
        served = torch.zeros_like(avoidance, dtype=torch.bool).index_copy(1, rows, on)
        V = jamming.with_noise(V, noise_beams.aimed(problem, inverse, served, trickle))
    return formulas.finish(problem, V)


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
