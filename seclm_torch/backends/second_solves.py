"""Solving again with less freedom, and keeping the better result.

A beam that should be off may have to shrink through many decades over which the objective is flat.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.inputs import Inputs
from ..planning.routing import Route
from ..results.solution import Solution
from ..support.tensors import put, take

_PIECE = 16384  # instances at a time, so that working memory doesn't grow with the batch
InputsT = TypeVar("InputsT", bound=Inputs)
SolutionT = TypeVar("SolutionT", bound=Solution)


def try_single_streams(
    out: SolutionT, inputs: InputsT, routes: list[Route], solve: Callable[[InputsT], SolutionT]
) -> SolutionT:
    """`out` with the results that `solve` gives for `streams=1`, where their `Effort` asks and those are better."""
    asking = [each.instances for each in routes if each.plan.effort and each.plan.effort.single_streams]
    if inputs.streams == 1 or not asking:
        return out
    for index in torch.from_numpy(np.concatenate(asking)).to(inputs.H.device).split(_PIECE):
        out = _merge(out, index, solve(replace(take(inputs, index), streams=1)))
    return out


def try_without_noise(out: SolutionT, inputs: InputsT, solve: Callable[[InputsT], SolutionT]) -> SolutionT:
    """`out` with the results that `solve` gives without artificial noise, so that allowing it never costs."""
    if out.artificial_noise is None or not len(inputs.H):
        return out
    for index in torch.arange(len(inputs.H), device=inputs.H.device).split(_PIECE):
        quiet = solve((inputs if len(index) == len(inputs.H) else take(inputs, index)).quiet)
        silence = out.beamformers.new_zeros(1, 1, 1).expand(len(index), *out.artificial_noise.shape[1:])
        out = _merge(out, index, replace(quiet, artificial_noise=silence), has_the_start=True)
    return out


def _merge(out: SolutionT, index: Tensor, other: SolutionT, *, has_the_start: bool = False) -> SolutionT:
    names = [field.name for field in fields(out) if field.name.endswith("history")]
    without: dict[str, Any] = dict.fromkeys(names)
    spare, better = out.beamformers.shape[-1] - other.beamformers.shape[-1], other.objective > out.objective[index]
    padded: dict[str, Any] = {
        "beamformers": pad(other.beamformers, (0, spare)),
        "combiners": pad(other.combiners, (0, 0, 0, spare)),
    }
    if better.any():
        put(replace(out, **without), index[better], take(replace(other, **without | padded), better))
    if out.history is None:
        return out
    steps = torch.arange(1 + int(out.iterations.max()), device=index.device)

    def stretched(solution: Solution) -> dict[str, Any]:
        histories = {name: getattr(solution, name) for name in names}
        return {name: history[:, steps.clamp(max=history.shape[1] - 1)] for name, history in histories.items()}

    mine, theirs = stretched(out), stretched(other)
    leads = torch.where(steps > 0, theirs["history"] > mine["history"][index], has_the_start)
    for name in names:
        mine[name][index] = torch.where(leads, theirs[name], mine[name][index])
    return replace(out, **mine)
