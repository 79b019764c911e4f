"""Solving a problem again in an easier form, and keeping the better result."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.inputs import Inputs
from ..model.utility import Utility
from ..planning.difficulty import starts_for_the_weak
from ..planning.plan import Plan
from ..planning.routing import Route
from ..results.rates import Rates
from ..results.solution import Solution
from ..status import Status
from ..support.tensors import put, take

_PIECE = 16384  # instances at a time, so that working memory doesn't grow with the batch
_WEAK = 0.4
_NO_RATE = 1e-5  # as a share of the highest intended rate
InputsT = TypeVar("InputsT", bound=Inputs)
SolutionT = TypeVar("SolutionT", bound=Solution)


def solve_every_form(
    inputs: InputsT, plan: Plan, once: Callable[[InputsT, Plan, bool], tuple[SolutionT, list[Route]]]
) -> SolutionT:
    """`once` solves a problem as it is, and is told whether it is the caller's own."""

    def all_streams(inputs: InputsT, plan: Plan, first: bool = False) -> SolutionT:
        """A stream that should be off may have to shrink through many decades over which the objective is flat."""
        out, routes = once(inputs, plan, first)
        asking = [each.instances for each in routes if each.plan.effort and each.plan.effort.single_streams]
        if inputs.streams > 1 and asking:
            for index in torch.from_numpy(np.concatenate(asking)).to(inputs.H.device).split(_PIECE):
                single = once(replace(take(inputs, index), streams=1), plan, False)[0]
                out = _merge(out, take(inputs.utility, index), index, single)
        return out

    def any_noise(inputs: InputsT, plan: Plan, first: bool = False) -> SolutionT:
        """Allowing artificial noise must never cost."""
        out = all_streams(inputs, plan, first)
        for start in range(0, len(inputs.H), _PIECE) if out.artificial_noise is not None else ():
            piece = slice(start, start + _PIECE)
            part, index = take(inputs, piece), torch.arange(len(inputs.H), device=inputs.H.device)[piece]
            silence = part.H.new_zeros(()).expand(len(index), part.H.shape[3], part.threat.artificial_noise)
            quiet = replace(all_streams(part.quiet, plan.of(piece)), artificial_noise=silence)
            out = _merge(out, part.utility, index, quiet, has_the_start=True)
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
                out = _merge(out, part.utility, index, other)
        return out

    out = thoroughly(inputs, plan, True)
    fair = inputs.utility.fairness != "sum" and plan.solver.max_iterations > 0 and not plan.solver.closed_form
    return _leave_out_the_hopeless(out, inputs, plan, thoroughly) if fair else out


def flag_infeasible(out: SolutionT, utility: Utility) -> SolutionT:
    """By the rates as they are reported."""
    if utility.min_rate is not None:
        rates = utility.rate(out.rates.intended, out.rates.leakage)(...).clamp(min=0)
        out.status.masked_fill_((rates < utility.min_rate).any(1), Status.INFEASIBLE)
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
        probe = solve(replace(part, utility=probing), plan.of(index))
        weights = utility.weights.masked_fill(_has_no_rate(utility, probe.rates), 0)
        fewer = replace(utility, weights=torch.where(weights.any(1, keepdim=True), weights, utility.weights))
        for other in (probe, solve(replace(part, utility=fewer), plan.of(index))):
            out = _merge(out, fewer, index, other, leads_history=False)
        intended, leakage = out.rates.intended[index], out.rates.leakage[index]
        figures = (utility.objective(intended, leakage), utility.secrecy_sum(intended, leakage))
        put((out.objective, out.rates.secrecy_sum), index, figures)
    return out


def _pieces(chosen: Tensor) -> tuple[Tensor, ...]:
    index = chosen.nonzero()[:, 0]
    return index.split(_PIECE) if len(index) else ()


def _has_a_weak_user(utility: Utility, rates: Rates) -> Tensor:
    """[B]: one that misses its minimum or, under fairness, leaks most of what it gets."""
    rate = utility.rate(rates.intended, rates.leakage)(...)
    weak = (rate <= _WEAK * rates.intended) & (utility.weights > 0) & (utility.fairness != "sum")
    return (weak if utility.min_rate is None else weak | (rate.clamp(min=0) < utility.min_rate)).any(1)


def _has_no_rate(utility: Utility, rates: Rates) -> Tensor:
    """[B, K]; False for an invalid instance."""
    return utility.rate(rates.intended, rates.leakage)(...) <= _NO_RATE * rates.intended.amax(1, keepdim=True)


def _merge(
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
