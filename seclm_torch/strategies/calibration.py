"""Measuring the caller's own functions before a solve, and going on where they prove to have another scale."""

import math
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from .. import tuning
from ..model.constraints import Measures
from ..model.own_functions import OwnFunctions
from ..model.own_units import with_units
from ..planning.task import Solve, Task
from ..results.rates import score
from ..results.solution import Solution, all_beams, measures_of
from ..status import Status
from ..support.caller import warn_caller
from ..support.tensors import per_instance, take
from .merging import first_design, invalidate, merge, pieces


def applies(task: Task) -> bool:
    return task.inputs.utility.own is not None


def solve(task: Task, inner: Solve) -> Solution:
    first = _calibrated(task, inner(first_design(task)))
    out = inner(replace(first, warns=task.warns))
    if task.plan.solver._iterates:
        second = _calibrated(task, out)
        for index in pieces(_rescaled(_own(first), _own(second)) & (out.status != Status.INVALID_INPUT)):
            part = second.part(index)
            out = merge(out, part.inputs.utility, index, inner(part.design.resumed(part, take(out, index))))
    _set_aside_where_not_finite(task, out)
    return out


def _own(task: Task) -> OwnFunctions:
    assert task.inputs.utility.own is not None
    return task.inputs.utility.own


def _calibrated(task: Task, design: Solution) -> Task:
    at, V = Measures(design.rates.intended, design.rates.leakage), all_beams(design)
    own = with_units(_own(task), at, V)
    if own.objective is not None:
        own = replace(own, rate_likeness=_rate_likeness(task, own, design))
    return task.with_utility(own=own)


def _rate_likeness(task: Task, own: OwnFunctions, design: Solution) -> Tensor:
    """[B]: the objective's second difference in the beams over the secrecy sum's, along a change that is just heard."""
    inputs, V = replace(task.design.channels(task.inputs.quiet, design), draws=None), design.beamformers
    at, gain = Measures(design.rates.intended, design.rates.leakage), torch.from_numpy(inputs.gains().sum(1))
    change = torch.randn(V.shape[1:], dtype=V.dtype, generator=torch.Generator().manual_seed(0), device="cpu")
    power = design.power * (inputs.H.shape[3] / gain.to(V.device)).clamp(1e-4, 1e-2)
    change = (change / torch.linalg.vector_norm(change)).to(V.device) * per_instance(power.sqrt().to(V.dtype), V)
    differences = torch.zeros(2, len(V), dtype=torch.float64, device=V.device)
    for factor, beams in ((1, V + change), (-2, V), (1, V - change)):
        differences[0] += factor * own.measured(at, beams).own_objective / own.objective_unit
        differences[1] += factor * score(inputs, beams).secrecy_sum / inputs.utility.unconstrained.scale()
    return (differences[0] / differences[1]).abs().nan_to_num(0, 0, 0).clamp(max=1)


def _rescaled(before: OwnFunctions, after: OwnFunctions) -> Tensor:
    first, second = (
        torch.column_stack(cast(list[Tensor], [each.objective_unit, each.constraint_units])) for each in (before, after)
    )
    changes = (first / second).log().abs()[:, int(before.objective is None) :]
    return (changes > math.log(tuning.UNIT_RANGE)).any(1)


def _set_aside_where_not_finite(task: Task, out: Solution) -> None:
    own, at = _own(task), measures_of(task.inputs.utility, out)
    for name, values in (("objective", at.own_objective), ("a function in constraints", at.own_constraints)):
        if values is not None:
            failed = ~torch.column_stack([values]).isfinite().all(1) & (out.status != Status.INVALID_INPUT)
            if count := int(failed.sum()):
                warn_caller(f"{name} is NaN or Inf at every design that was tried for {count} instances")
                invalidate(out, failed.nonzero()[:, 0])
    if own.objective is not None:
        out.objective.copy_(at.own_objective.masked_fill(out.status == Status.INVALID_INPUT, math.nan))
