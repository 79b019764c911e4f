"""A solve under uncertainty: every choice is made on the design's draws, and only the result meets the others."""

from collections.abc import Callable
from dataclasses import replace

import torch

from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..results.solution import Solution
from ..status import Status
from ..support.tensors import put, take
from .eager import rescore

_ENTRIES = 2**14  # of the channels that are scored together, so that each set of normal numbers serves many


def design_under_uncertainty(inputs: Inputs, plan: Plan, design: Callable[[Inputs], Solution]) -> Solution:
    draws = inputs.draws
    assert draws is not None
    held_out = replace(draws, scored_on="held out")
    held_out.count("held out")  # it refuses too few samples before any work
    ignores = draws.is_void or plan.solver.closed_form
    out = design(replace(inputs, draws=None if ignores else replace(draws, scored_on="design", outage_rate=None)))
    if draws.outage_rate is not None:
        out = replace(out, rates=replace(out.rates, outage=torch.full_like(out.rates.secrecy, torch.nan)))
    inputs = replace(inputs, draws=replace(held_out, report_count=1) if draws.is_void else held_out)
    valid = (out.status != Status.INVALID_INPUT).nonzero()[:, 0]
    for index in valid.split(max(1, _ENTRIES // inputs.H[:1].numel())) if len(valid) else ():
        rescore(take(inputs, index), part := take(out, index))
        put((out.rates, out.objective), index, (part.rates, part.objective))
    return out
