"""Keeping the better of two solutions, instance by instance."""

from dataclasses import fields, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.utility import Utility
from ..results.solution import Solution, SolutionT
from ..support.tensors import put, take


def merge(
    out: SolutionT,
    utility: Utility,
    index: Tensor,
    other: SolutionT,
    *,
    has_the_start: bool = False,
    leads_history: bool = True,
) -> SolutionT:
    """`out`, in which the instances at `index` take the results of `other` where their `utility` is higher."""
    names = [field.name for field in fields(out) if field.name.endswith("history")]
    without: dict[str, Any] = dict.fromkeys(names)
    spare = out.beamformers.shape[-1] - other.beamformers.shape[-1]
    if utility.is_linear:
        better = other.objective > out.objective[index]
    else:
        better = torch.gt(
            *(utility.value(each.intended, each.leakage) for each in (other.rates, take(out.rates, index)))
        )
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
    leads = torch.where(steps > 0, (theirs["history"] > mine["history"][index]) & leads_history, has_the_start)
    for name in names:
        mine[name][index] = torch.where(leads, theirs[name], mine[name][index])
    return replace(out, **mine)
