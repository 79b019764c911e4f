"""A solve under uncertainty: every choice is made on the design's draws, and only the result meets the others."""

from dataclasses import replace

import torch
from torch import Tensor

from .. import tuning
from ..model.constraints import Measures
from ..model.inputs import Inputs
from ..planning.task import Solve, Task
from ..results.rates import check_draws, each_draw, score, with_room_for_draws
from ..results.solution import Solution, all_beams
from ..status import Status
from ..support.tensors import put, repeat, take
from .merging import invalidate

_ENTRIES = 2**16  # of the channels that are scored together, so that each set of normal numbers serves many


def applies(task: Task) -> bool:
    return task.inputs.draws is not None


def solve(task: Task, inner: Solve) -> Solution:
    draws, utility = task.inputs.draws, task.inputs.utility
    assert draws is not None
    held_out = replace(draws, scored_on="held out", report_count=1 if draws.is_void else draws.report_count)
    reporting = replace(task.inputs, draws=held_out)
    check_draws(reporting)
    ignores = draws.is_void or task.plan.solver.closed_form
    seen = replace(task.with_inputs(draws=None if ignores else draws.for_design), warns=task.warns)
    seen = seen if ignores else task.design.holding_errors(seen, inner)
    out = inner(seen)
    if ignores:
        _invalidate_unsound(task, out)
    elif any(each.measure != "received" for each in utility.constraints):  # probes are exact
        spread = tuning.STANDARD_ERRORS * (1 / draws.design_count + 1 / held_out.count("held out")) ** 0.5
        seen = task.design.holding_errors(seen, inner, out)
        aims = _tightened(seen, out, spread)
        out = inner(seen.with_utility(**aims))
        if out.multipliers:  # a margin grows with its level, which the aim's multiplier leaves out
            for name, next_aim in _tightened(seen, out, spread).items():
                growth = ((next_aim - aims[name]) / (aims[name] - getattr(utility, name))).nan_to_num(0, 0, 0)
                out.multipliers[name].mul_(1 + growth.clamp(0, 1))
    return _scored(replace(task, inputs=reporting), out)


def _tightened(task: Task, out: Solution, spread: float) -> dict[str, Tensor]:
    """Each constraint's levels, moved inward by `spread` standard deviations of its slack over the design's draws."""
    constraints = [each for each in task.inputs.utility.constraints if each.measure != "received"]
    levels = {each.option: each.levels.clone() for each in constraints}
    for index in _valid_pieces(out):
        part, V = _met(task, out, index), all_beams(take(out, index))
        intended, pairs = (torch.cat(each, 1) for each in zip(*each_draw(part, V), strict=True))
        drawn, utility = (
            Measures(intended.flatten(0, 1), pairs.amax(3).flatten(0, 1)),
            repeat(part.utility, pairs.shape[1]),
        )
        drawn = drawn if utility.own is None else utility.own.measured(drawn, repeat(V, pairs.shape[1]))
        for each in (each for each in utility.constraints if each.option in levels):
            margin = spread * each.slack(drawn, ...).unflatten(0, pairs.shape[:2]).std(1, correction=0).nan_to_num(0)
            level, is_set = each.levels[:: pairs.shape[1]], each.is_set(...)[:: pairs.shape[1]]
            levels[each.option][index] = (level + each.sign * margin).maximum(level / 2) * is_set
    return levels


def _met(task: Task, out: Solution, index: Tensor) -> Inputs:
    """The channels and errors that the beams at `index` go through."""
    return task.design.channels(take(task.inputs, index), take(out, index))


def _invalidate_unsound(task: Task, out: Solution) -> None:
    """Errors that the design ignored still have to be scored."""
    gains = torch.from_numpy(task.inputs.gains().sum(1)).to(out.status.device)
    unsound = gains.isfinite().logical_not().nonzero()[:, 0]
    invalidate(out, unsound)
    task.design.mark_invalid(out, unsound)


def _scored(task: Task, out: Solution) -> Solution:
    assert task.inputs.draws is not None
    out = replace(out, rates=with_room_for_draws(out.rates, outage=task.inputs.draws.outage_rate is not None))
    for index in _valid_pieces(out):
        part = _met(task, out, index)
        rates = score(part, all_beams(take(out, index)))
        put((out.rates, out.objective), index, (rates, part.utility.objective(rates.intended, rates.leakage)))
    return out


def _valid_pieces(out: Solution) -> tuple[Tensor, ...]:
    valid = (out.status != Status.INVALID_INPUT).nonzero()[:, 0]
    return valid.split(max(1, _ENTRIES // out.beamformers[0].numel())) if len(valid) else ()
