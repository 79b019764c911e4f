"""From the tabu searches' best sets of streams to starting beamformers."""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model import jamming
from ..model.problem import Problem
from ..support.tensors import repeat, unstack
from ..tuning import SAME_VALUE
from . import formulas, noise_beams
from .budget import Nulled, SearchBudget, View, first_avoided
from .tabu import TabuSearch, sweep_all


def searched_starts(problem: Problem, budget: SearchBudget) -> Tensor:
    """[B, budget.solved, senders, N, d] at full power, the best first. Where too few differ, MMSE fills the rest."""
    noisy = problem.senders > problem.users
    first = pad(formulas.mmse(problem), (0, 0, 0, 0, 0, problem.senders - problem.users))[:, None]
    found = [_best_sets(problem, view, budget) for view in budget.views]
    V = torch.cat([first, *(beamformers for beamformers, _ in found)], 1)
    exists = torch.cat([torch.full_like(found[0][1][:, :1], not noisy), *(exists for _, exists in found)], 1)
    return best_distinct(problem, V, budget.solved, exists)


def best_distinct(problem: Problem, V: Tensor, count: int, exists: Tensor | None = None) -> Tensor:
    """The `count` best of the starts V [B, C, senders, N, d] that `exists` [B, C] allows. The first fills any gaps."""
    values = repeat(problem, V.shape[1]).value(V.flatten(0, 1)).view(V.shape[:2])
    values = values.masked_fill(values.isnan() if exists is None else ~exists | values.isnan(), -math.inf)
    alike = (values[:, :, None] - values[:, None]).abs() <= SAME_VALUE * values.abs()[:, :, None]
    values, order = values.masked_fill(alike.tril(-1).any(2), -math.inf).sort(dim=1, descending=True, stable=True)
    return V.take_along_dim((order * (values > -math.inf))[:, :count, None, None, None], 1)


def _best_sets(problem: Problem, view: View, budget: SearchBudget) -> tuple[Tensor, Tensor]:
    """One view's starts [B, kept, K, N, d] and whether each exists [B, kept]."""
    H, users = formulas.shared_power(problem).H, problem.users
    streams, transmit = users * problem.streams, H.shape[3]
    total_gain = torch.view_as_real(H).square().sum((1, 2, 3, 4))
    noise = (formulas.GRAM_FLOOR * torch.finfo(H.dtype).eps * total_gain).clamp(min=min(streams, transmit))
    if H.shape[2] > 1:
        W = sweep_all(_gram(H, noise), _rows_of(view.directions, problem)).unflatten(1, H.shape[1:3])
        own = W.unflatten(3, H.shape[1:3]).diagonal(dim1=1, dim2=3).movedim(-1, 1)[:, :users]
        H = torch.cat([formulas.strongest_first(own).mH @ H[:, :users], H[:, users:]], 1)
    tabu = TabuSearch(_as_searched(problem, view), noise, _rows_of(view.beams, problem), view.beams != Nulled.ALL)
    sets, scores = tabu.run(_gram(H, noise), streams <= transmit, budget.patience)
    scores = pad(scores, (0, budget.kept), value=-math.inf)
    scores, order = (each[:, : budget.kept] for each in scores.sort(dim=1, descending=True, stable=True))
    chosen = sets.take_along_dim(order.clamp(max=sets.shape[1] - 1)[..., None], 1)
    return _beamformers(problem, tabu, H.flatten(1, 2), chosen), scores > -math.inf


def _as_searched(problem: Problem, view: View) -> Problem:
    """The search has no artificial noise. Where beams avoid no outsider, it counts on the noise to stop all leaks."""
    if problem.threat.artificial_noise and view.beams == Nulled.NONE and problem.H.shape[1] > problem.users:
        problem = replace(problem, utility=replace(problem.utility, leakage_weight=0.0))
    return problem.quiet


def _beamformers(problem: Problem, tabu: TabuSearch, F: Tensor, on: Tensor) -> Tensor:
    """[B, C, senders, N, d]: the inversion of the antennas F [B, P, N], with equal powers for the sets [B, C, K d]."""
    rows, batch = tabu.stream_rows, on.shape[:2]
    F, on = repeat(F, batch[1]), on.flatten(0, 1)
    trickle, share = formulas.trickle(F)[:, None], 1 / on.sum(1, keepdim=True, dtype=torch.float64).clamp(min=1)
    powers = torch.where(on, share, trickle)
    avoidance = (tabu.avoided * share).clamp(min=noise_beams.IGNORED)
    avoidance[:, rows] = avoidance[:, rows].maximum(powers)
    inverse = formulas.weighted_inverse(F, avoidance)
    V = unstack(formulas.unit(inverse[..., rows], (1,)) * powers.sqrt()[:, None], problem.users)
    if problem.threat.artificial_noise:
        served = torch.zeros_like(avoidance, dtype=torch.bool).index_copy(1, rows, on)
        V = jamming.with_noise(V, noise_beams.aimed(problem, inverse, served, trickle))
    return formulas.finish(problem, V).unflatten(0, batch)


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
