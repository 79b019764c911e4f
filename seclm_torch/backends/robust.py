"""A solve under uncertainty: every choice is made on the design's draws, and only the result meets the others."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..results.rates import each_draw, including_outage
from ..results.solution import Solution, all_beams
from ..status import Status
from ..support.tensors import put, take
from .eager import rescore

_ENTRIES = 2**14  # of the channels that are scored together, so that each set of normal numbers serves many
_STANDARD_ERRORS = 3.0  # by which a design exceeds a minimum rate, so that other draws find it met too


def design_under_uncertainty(inputs: Inputs, plan: Plan, design: Callable[[Inputs, bool], Solution]) -> Solution:
    """`design` is told whether it is called for the first time."""
    draws = inputs.draws
    assert draws is not None
    reported = draws.count("held out")  # it refuses too few samples before any work
    ignores = draws.is_void or plan.solver.closed_form
    seen = replace(inputs, draws=None if ignores else replace(draws, scored_on="design", outage_rate=None))
    out = design(seen, True)
    if not ignores and (least := inputs.utility.min_rate) is not None:
        margin = _deviations(seen, out) * _STANDARD_ERRORS * (1 / draws.design_count + 1 / reported) ** 0.5
        out = design(replace(seen, utility=replace(seen.utility, min_rate=least + margin * (least > 0))), False)
    if draws.outage_rate is not None:
        out = replace(out, rates=including_outage(out.rates, torch.full_like(out.rates.secrecy, torch.nan)))
    held_out = replace(draws, scored_on="held out", report_count=1 if draws.is_void else draws.report_count)
    for index in _valid_pieces(out):
        rescore(take(replace(inputs, draws=held_out), index), part := take(out, index))
        put((out.rates, out.objective), index, (part.rates, part.objective))
    return out


def _deviations(inputs: Inputs, out: Solution) -> Tensor:
    """[B, K]: the standard deviation of each user's rate over the design's draws."""
    deviations = torch.zeros_like(inputs.utility.weights)
    for index in _valid_pieces(out):
        part = take(inputs, index)
        drawn = each_draw(part, all_beams(take(out, index)))
        rates = [part.utility.rate(intended, pairs.amax(3))(...) for intended, pairs in drawn]
        deviations[index] = torch.cat(rates, 1).std(1, correction=0)
    return deviations


def _valid_pieces(out: Solution) -> tuple[Tensor, ...]:
    valid = (out.status != Status.INVALID_INPUT).nonzero()[:, 0]
    return valid.split(max(1, _ENTRIES // out.beamformers[0].numel())) if len(valid) else ()
