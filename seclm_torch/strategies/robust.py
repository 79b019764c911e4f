"""A solve under uncertainty: every choice is made on the design's draws, and only the result meets the others."""

from dataclasses import replace

import torch
from torch import Tensor

from .. import tuning
from ..model.inputs import Inputs
from ..planning.task import Solve, Task
from ..results.rates import check_draws, each_draw, score, with_room_for_draws
from ..results.solution import Solution, all_beams
from ..status import Status
from ..support.tensors import map_tensors, put, take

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
    out = inner(seen)
    if ignores:
        _invalidate_unsound(task.inputs, out)
    elif utility.constraints:
        spread = tuning.STANDARD_ERRORS * (1 / draws.design_count + 1 / held_out.count("held out")) ** 0.5
        aims = _tightened(seen.inputs, out, spread)
        out = inner(seen.with_utility(**aims))
        if out.multipliers:  # a margin grows with its level, which the aim's multiplier leaves out
            for name, next_aim in _tightened(seen.inputs, out, spread).items():
                growth = ((next_aim - aims[name]) / (aims[name] - getattr(utility, name))).nan_to_num(0, 0, 0)
                out.multipliers[name].mul_(1 + growth.clamp(0, 1))
    return _scored(reporting, out)


def _tightened(inputs: Inputs, out: Solution, spread: float) -> dict[str, Tensor]:
    """Each constraint's levels, moved inward by `spread` standard deviations of its slack over the design's draws."""
    levels = {each.option: each.levels.clone() for each in inputs.utility.constraints}
    for index in _valid_pieces(out):
        part = take(inputs, index)
        intended, pairs = (
            torch.cat(each, 1) for each in zip(*each_draw(part, all_beams(take(out, index))), strict=True)
        )
        for each in part.utility.constraints:
            on_intended, on_leakage, on_level = each.slopes
            margin = spread * (on_intended * intended + on_leakage * pairs.amax(3)).std(1, correction=0)
            levels[each.option][index] = (each.levels - margin / on_level).clamp(min=1e-9) * (each.levels > 0)
    return levels


def _invalidate_unsound(inputs: Inputs, out: Solution) -> None:
    """Errors that the design ignored still have to be scored."""
    unsound = torch.from_numpy(inputs.gains().sum(1)).to(out.status.device).isfinite().logical_not().nonzero()[:, 0]
    map_tensors(lambda tensor: tensor.index_fill_(0, unsound, torch.nan if tensor.is_floating_point() else 0), out)
    out.status[unsound] = Status.INVALID_INPUT


def _scored(inputs: Inputs, out: Solution) -> Solution:
    assert inputs.draws is not None
    out = replace(out, rates=with_room_for_draws(out.rates, outage=inputs.draws.outage_rate is not None))
    for index in _valid_pieces(out):
        part = take(inputs, index)
        rates = score(part, all_beams(take(out, index)))
        put((out.rates, out.objective), index, (rates, part.utility.objective(rates.intended, rates.leakage)))
    return out


def _valid_pieces(out: Solution) -> tuple[Tensor, ...]:
    valid = (out.status != Status.INVALID_INPUT).nonzero()[:, 0]
    return valid.split(max(1, _ENTRIES // out.beamformers[0].numel())) if len(valid) else ()
