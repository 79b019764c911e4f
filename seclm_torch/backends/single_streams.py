"""The second solve, with one stream per user, of the instances whose `Effort` asks for it."""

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
    """`out` with the results that `solve` gives for `streams=1`, where those are better."""
    asking = [each.instances for each in routes if each.plan.effort and each.plan.effort.single_streams]
    if inputs.streams == 1 or not asking:
        return out
    for index in torch.from_numpy(np.concatenate(asking)).to(inputs.H.device).split(_PIECE):
        out = _merge(out, index, solve(replace(take(inputs, index), streams=1)))
    return out


def _merge(out: SolutionT, index: Tensor, single: SolutionT) -> SolutionT:
    names = [field.name for field in fields(out) if field.name.endswith("history")]
    without: dict[str, Any] = dict.fromkeys(names)
    spare, better = out.beamformers.shape[-1] - 1, single.objective > out.objective[index]
    padded: dict[str, Any] = {
        "beamformers": pad(single.beamformers, (0, spare)),
        "combiners": pad(single.combiners, (0, 0, 0, spare)),
    }
    put(replace(out, **without), index[better], take(replace(single, **without | padded), better))
    if out.history is None:
        return out
    steps = torch.arange(1 + int(out.iterations.max()), device=index.device)

    def stretched(solution: Solution) -> dict[str, Any]:
        histories = {name: getattr(solution, name) for name in names}
        return {name: history[:, steps.clamp(max=history.shape[1] - 1)] for name, history in histories.items()}

    mine, theirs = stretched(out), stretched(single)
    leads = (theirs["history"] > mine["history"][index]) & (steps > 0)
    for name in names:
        mine[name][index] = torch.where(leads, theirs[name], mine[name][index])
    return replace(out, **mine)
