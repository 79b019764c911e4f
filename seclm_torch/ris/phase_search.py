"""The search for the phases of a few-bit diagonal surface. Settings are compared with their beams solved anew.

It sets out from roundings of the continuous design. Each round takes the best settings whose neighbours haven't been
tried, and solves the beams for the neighbours that the gradient favours. So it goes on past a local optimum, and knows
nothing of the objective but its value and gradient.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from .. import tuning
from ..model.inputs import Inputs
from ..planning.task import BEAMFORMERS, Solve, Task
from ..results.envelope import with_gradient
from ..results.rates import score
from ..results.solution import Solution, all_beams
from ..status import Status
from ..strategies.merging import value_of
from ..support.tensors import map_tensors, put, repeat, take
from .beam_plans import plan_of_beams
from .inputs import SurfaceInputs
from .phase_levels import keys, nearest_levels, neighbours, reflection, repeats, roundings
from .solution import RisSolution

_ENTRIES = 2**21  # of the hops of all settings that are solved together


@dataclass(frozen=True)
class _Settings:
    """C settings of each instance, with their beams."""

    levels: Tensor  # [B, C, R]
    beams: Solution  # [B, C]
    value: Tensor  # [B, C]

    def at(self, places: Tensor) -> "_Settings":
        instances = torch.arange(len(places), device=places.device)[:, None]
        return map_tensors(lambda each: each[instances, places], self)

    def ranks(self) -> Tensor:
        """[B, C]: their places, the best first."""
        return self.value.nan_to_num(-math.inf).argsort(dim=1, descending=True, stable=True)

    def beside(self, other: "_Settings") -> "_Settings":
        return map_tensors(lambda *each: torch.cat(each, 1), self, other)

    def only(self, counts: Tensor) -> "_Settings":
        """The others, where `counts` [B, C] is false, only fill the batch."""
        return replace(self, value=self.value.masked_fill(~counts, -math.inf))

    def best(self) -> "_Settings":
        return self.at(self.ranks()[:, :1])


def with_discrete_phases(task: Task, inner: Solve, out: RisSolution) -> RisSolution:
    """It overwrites the continuous design `out`."""
    inputs = cast(SurfaceInputs, task.inputs)
    hops = inputs.H_tx.shape[1] * (math.prod(inputs.receiver_shape) + inputs.H.shape[3])
    size = max(1, _ENTRIES // (hops * _parents(inputs) * tuning.NEIGHBOURS))
    valid = (out.status != Status.INVALID_INPUT).nonzero()[:, 0]
    for index in valid.split(size) if len(valid) else ():
        put(out, index, _Search(task.part(index), inner).run(take(out, index)))
    return out


def _parents(inputs: SurfaceInputs) -> int:
    """The fewer the elements, the more each one changes, and the more the local optima differ."""
    return max(1, min(tuning.MOST_PARENTS, tuning.PARENT_ELEMENTS // inputs.H_tx.shape[1]))


class _Search:
    def __init__(self, task: Task, inner: Solve) -> None:
        self.plan, self.inner, self.inputs = task.plan, inner, cast(SurfaceInputs, task.inputs)
        self.count, self.parents = 2 ** cast(int, self.inputs.phase_bits), _parents(self.inputs)
        # Otherwise a whole solve costs many times what going on from a neighbour's beams does.
        self.solves_afresh = self.inputs.is_plain and self.inputs.utility.is_linear

    def run(self, continuous: RisSolution) -> RisSolution:
        theta, start = continuous.scattering.flatten(1), map_tensors(lambda each: each[:, None], continuous)
        rounded = self._solved(roundings(theta, self.count, 1), start)
        if not self.plan.solver._iterates:
            return self._as_solution(rounded, continuous)
        levels = roundings(theta, self.count, self.parents * tuning.COMMON_TURNS)
        if self.inputs.init_scattering is not None:
            levels = torch.cat([levels, nearest_levels(self.inputs.init_scattering.flatten(1)[:, None], self.count)], 1)
        best = self._searched(levels).beside(rounded).best()
        best = best.beside(self._solved(best.levels)).best()
        polished = self._solved(best.levels, best.beams, tuning.FINAL_TOLERANCE)
        return self._as_solution(best.beside(polished).best(), continuous)

    def _searched(self, starts: Tensor) -> _Settings:
        """The best setting that is found from the settings `starts` [B, C, R]."""
        seen = keys(starts)
        places, is_new = _first_new(seen, seen[:, :0], starts.shape[1])
        untried = self._solved(starts.take_along_dim(places[..., None], 1)).only(is_new)
        best = untried.best()
        for _ in range(tuning.PHASE_ROUNDS):
            ranks = untried.ranks()
            parents, rest = untried.at(ranks[:, : self.parents]), untried.at(ranks[:, self.parents : 3 * self.parents])
            levels = self._neighbours(parents)
            places, is_new = _first_new(keys(levels), seen, self.parents * tuning.NEIGHBOURS)
            if not places.shape[1]:
                break
            levels, origins = levels.take_along_dim(places[..., None], 1), places % parents.value.shape[1]
            found = self._solved(levels, None if self.solves_afresh else parents.at(origins).beams).only(is_new)
            best, untried, seen = best.beside(found).best(), rest.beside(found), torch.cat([seen, keys(levels)], 1)
        return best

    def _neighbours(self, parents: _Settings) -> Tensor:
        """[B, C, R]: those of all parents in turn, the most promising first."""
        near = neighbours(parents.levels.flatten(0, 1), self._gradient(parents), self.count, 2 * tuning.NEIGHBOURS)
        near, counts = near.unflatten(0, parents.value.shape), parents.value > -math.inf
        return torch.where(counts[..., None, None], near, parents.levels[:, :, None]).transpose(1, 2).flatten(1, 2)

    def _gradient(self, settings: _Settings) -> Tensor:
        """[B C, R]: that of the optimum over the beams in each element, by the envelope theorem."""
        point = repeat(self.inputs, settings.value.shape[1]), _flat(settings.beams), settings.levels.flatten(0, 1)
        with torch.inference_mode(False), torch.enable_grad():
            inputs, beams, levels = map_tensors(lambda each: each.detach().clone(), point)
            theta = self._blocks(levels).requires_grad_()
            equivalent = inputs.under(theta)
            if equivalent.utility.is_linear:  # only tied listeners have multipliers then, which hardly change the order
                rates = score(equivalent, all_beams(beams))
                optimum = equivalent.utility.objective(rates.intended, rates.leakage)
            else:
                optimum = with_gradient(beams, equivalent, BEAMFORMERS.channels).objective
            return torch.autograd.grad(optimum.sum(), theta)[0].flatten(1).nan_to_num(0, 0, 0)

    def _solved(self, levels: Tensor, start: Solution | None = None, of_tolerance: float = 1.0) -> _Settings:
        """The settings `levels` [B, C, R] with the beams of a whole `solve`, or those that follow from `start`."""
        equivalent = self._equivalent(repeat(self.inputs, levels.shape[1]), levels.flatten(0, 1))
        task = Task(equivalent, plan_of_beams(equivalent, self.plan, of_tolerance), BEAMFORMERS)
        beams = self.inner(task if start is None else BEAMFORMERS.resumed(task, _flat(start)))
        found = beams, value_of(equivalent.utility, beams)
        return _Settings(levels, *map_tensors(lambda each: each.unflatten(0, levels.shape[:2]), found))

    def _equivalent(self, inputs: SurfaceInputs, levels: Tensor) -> Inputs:
        return inputs.under(self._blocks(levels), inputs.H.dtype)

    def _blocks(self, levels: Tensor) -> Tensor:
        return reflection(levels, self.count)[..., None, None]

    def _as_solution(self, best: _Settings, continuous: RisSolution) -> RisSolution:
        levels, beams = best.levels[:, 0], _flat(best.beams)
        beams = replace(beams, iterations=beams.iterations + continuous.iterations)
        channel = self._equivalent(self.inputs, levels).H
        return RisSolution(**vars(beams), scattering=self._blocks(levels), channel=channel)


def _first_new(offered: Tensor, seen: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The places [B, C] of at most `most` keys that are neither `seen` nor offered before, and which of them are so."""
    known = repeats(torch.cat([seen, offered], 1))[:, seen.shape[1] :]
    places = known.byte().argsort(dim=1, stable=True)[:, : min(most, int((~known).sum(1).max()))]
    return places, ~known.gather(1, places)


def _flat(beams: Solution) -> Solution:
    return map_tensors(lambda each: each.flatten(0, 1), beams)
