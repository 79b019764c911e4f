"""Solving a problem again in an easier form, and keeping the better result."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..model.inputs import Inputs
from ..model.utility import Utility
from ..planning.difficulty import starts_for_the_weak
from ..planning.plan import Plan
from ..planning.routing import Route
from ..results.rates import Rates
from ..results.solution import Solution, SolutionT
from ..status import Status
from ..support.tensors import put, take
from .merging import merge

_PIECE = 16384  # instances at a time, so that working memory doesn't grow with the batch
_WEAK, _SURPLUS = 0.4, 2.0
_NO_RATE = 1e-5  # as a share of the highest intended rate
InputsT = TypeVar("InputsT", bound=Inputs)


def solve_every_form(
    inputs: InputsT, plan: Plan, once: Callable[[InputsT, Plan, bool], tuple[SolutionT, list[Route]]]
) -> SolutionT:
    """`once` solves a problem as it is, and is told whether it is the caller's own."""

    steps = plan.solver._iterates

    def all_streams(inputs: InputsT, plan: Plan, first: bool = False) -> SolutionT:
        """A stream that should be off may have to shrink through many decades over which the objective is flat."""
        out, routes = once(inputs, plan, first)
        asking = [each.instances for each in routes if each.plan.effort and each.plan.effort.single_streams]
        if inputs.streams > 1 and asking:
            for index in torch.from_numpy(np.concatenate(asking)).to(inputs.H.device).split(_PIECE):
                single = once(replace(take(inputs, index), streams=1), plan, False)[0]
                out = merge(out, take(inputs.utility, index), index, single)
        return out

    def any_noise(inputs: InputsT, plan: Plan, first: bool = False) -> SolutionT:
        """Allowing artificial noise must never cost."""
        out = all_streams(inputs, plan, first)
        for start in range(0, len(inputs.H), _PIECE) if out.artificial_noise is not None and steps else ():
            piece = slice(start, start + _PIECE)
            part, index = take(inputs, piece), torch.arange(len(inputs.H), device=inputs.H.device)[piece]
            silence = part.H.new_zeros(()).expand(len(index), part.H.shape[3], part.threat.artificial_noise)
            quiet = replace(all_streams(part.quiet, plan.of(piece)), artificial_noise=silence)
            out = merge(out, part.utility, index, quiet, has_the_start=True)
        return out

    def thoroughly(inputs: InputsT, plan: Plan, first: bool = False) -> SolutionT:
        """Serving a user who can barely be served takes the right start, which the search's sum rate doesn't show."""
        out, utility = any_noise(inputs, plan, first), inputs.utility
        if utility.is_linear or not plan.effort or (count := starts_for_the_weak(inputs)) < 2:
            return out
        for index in _pieces(_has_a_weak_user(utility, out.rates)):
            part = take(inputs, index)
            for streams in sorted({1, inputs.streams}):
                other = any_noise(replace(part, streams=streams), replace(plan, effort=None, starts=count))
                out = merge(out, part.utility, index, other)
        return out

    out = thoroughly(inputs, plan, True)
    if steps and inputs.utility.fairness != "sum":
        out = _leave_out_the_hopeless(out, inputs, plan, thoroughly)
    return _meet_minimum_rates(out, inputs, plan, any_noise) if steps and inputs.utility.min_rate is not None else out


def flag_infeasible(out: SolutionT, utility: Utility) -> SolutionT:
    """By the rates as they are reported."""
    if utility.min_rate is not None:
        out.status.masked_fill_(_misses(utility, out.rates), Status.INFEASIBLE)
    return out


def _leave_out_the_hopeless(
    out: SolutionT, inputs: InputsT, plan: Plan, solve: Callable[[InputsT, Plan], SolutionT]
) -> SolutionT:
    """A user who can get no rate makes every fair objective zero. The others are then served as if it had no weight.

    Proportional fairness finds such users: it pushes hardest for them, and still serves the rest.
    """
    for index in _pieces(((inputs.utility.weights > 0) & _has_no_rate(inputs.utility, out.rates)).any(1)):
        part, utility = take(inputs, index), take(inputs.utility, index)
        probing = replace(utility, fairness="proportional", min_rate=None)
        known = utility.fairness == "proportional" and utility.min_rate is None
        probe = take(out, index) if known else solve(replace(part, utility=probing), plan.of(index))
        weights = utility.weights.masked_fill(_has_no_rate(utility, probe.rates), 0)
        fewer = replace(utility, weights=torch.where(weights.any(1, keepdim=True), weights, utility.weights))
        for other in (probe, solve(replace(part, utility=fewer), plan.of(index))):
            out = merge(out, fewer, index, other, leads_history=False)
        _value_anew(out, index, utility)
    return out


def _meet_minimum_rates(
    out: SolutionT, inputs: InputsT, plan: Plan, solve: Callable[[InputsT, Plan], SolutionT]
) -> SolutionT:
    """Near the edge of what can be met, steps drawn by the objective may end outside. Max-min has no such pull."""
    for index in _pieces(_misses(inputs.utility, out.rates)):
        part = take(inputs, index)
        level = solve(replace(part, utility=part.utility.towards_minimum_rates()), plan.of(index))
        out = merge(out, part.utility, index, level, leads_history=False)
        _value_anew(out, index, part.utility)
        met = ~_misses(part.utility, level.rates)
        if met.any() and not plan.solver.needs_surface:
            onward = replace(
                plan, effort=None, proposals=None, starts=1, init=level.beamformers, init_noise=level.artificial_noise
            )
            out = merge(out, take(part.utility, met), index[met], solve(take(part, met), onward.of(met)))
    return out


def _value_anew(out: Solution, index: Tensor, utility: Utility) -> None:
    """For results that were solved under another utility."""
    intended, leakage = out.rates.intended[index], out.rates.leakage[index]
    figures = (utility.objective(intended, leakage), utility.secrecy_sum(intended, leakage))
    put((out.objective, out.rates.secrecy_sum), index, figures)


def _misses(utility: Utility, rates: Rates) -> Tensor:
    """[B]; False for an invalid instance."""
    return (utility.rate(rates.intended, rates.leakage)(...).clamp(min=0) < utility.min_rate).any(1)


def _pieces(chosen: Tensor) -> tuple[Tensor, ...]:
    index = chosen.nonzero()[:, 0]
    return index.split(_PIECE) if len(index) else ()


def _has_a_weak_user(utility: Utility, rates: Rates) -> Tensor:
    """[B]: one that misses its minimum or, under fairness, leaks most of what it gets or is left far behind."""
    rate = utility.rate(rates.intended, rates.leakage)(...)
    weak = (rate <= _WEAK * rates.intended) & (utility.weights > 0) & (utility.fairness != "sum")
    if utility.levels:  # a user far above the level is the mark of a plateau
        weak |= utility.weights * rate > _SURPLUS * utility.objective(rates.intended, rates.leakage)[:, None]
    return weak.any(1) if utility.min_rate is None else weak.any(1) | _misses(utility, rates)


def _has_no_rate(utility: Utility, rates: Rates) -> Tensor:
    """[B, K]; False for an invalid instance."""
    return utility.rate(rates.intended, rates.leakage)(...) <= _NO_RATE * rates.intended.amax(1, keepdim=True)
