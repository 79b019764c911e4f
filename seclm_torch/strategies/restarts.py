"""More starts under fairness or minimum rates, where a weak user may have held the method at a poor optimum."""

import math

from torch import Tensor

from .. import tuning
from ..model.utility import Utility
from ..planning.task import Solve, Task
from ..results.solution import Solution
from ..status import Status
from ..support.tensors import take
from .merging import merge, pieces, resume


def applies(task: Task) -> bool:
    """Only the default search promises more than the optimum nearest to its start."""
    utility, searches = task.inputs.utility, task.plan.budget is not None and not task.plan.budget.fixed
    return searches and (utility.fairness != "sum" or (utility.min_rate is not None and _is_crowded(task)))


def solve(task: Task, inner: Solve) -> Solution:
    out, utility = inner(task), task.inputs.utility
    crowded = _is_crowded(task) and utility.fairness == "max-min"  # then somebody always gives way
    for index in pieces(_has_a_weak_user(utility, out) | (crowded & (out.status != Status.INVALID_INPUT))):
        out = _for_weak_users(task.part(index), inner, out, index)
    if utility.fairness == "max-min":
        weights = utility.weights
        most = tuning.WEIGHT_RANGE * weights.masked_fill(weights == 0, math.inf).amin(1, keepdim=True)
        for index in pieces((weights > most).any(1)):
            # A user who asks for next to nothing is lost in the others' rounding. Asking more for it finds its beam.
            part = task.part(index)
            evener = solve(part.with_utility(weights=weights.minimum(most)[index]), inner)
            out = resume(part, inner, out, index, [evener], 1)
    return out


def _for_weak_users(task: Task, inner: Solve, out: Solution, index: Tensor) -> Solution:
    """Serving a user who can barely be served takes the right start, which the search's sum rate doesn't show."""
    inputs, utility = task.inputs, task.inputs.utility
    streams = inputs.H.shape[1] * inputs.streams
    starts = tuning.CROWDED_STARTS if _is_crowded(task) else tuning.WEAK_STARTS
    count = min(starts, starts * tuning.FEW_STREAMS // streams)
    stream_counts = sorted({1, inputs.streams}) if count > 1 else []
    fixed = [task.with_inputs(streams=each).with_plan(budget=None, starts=count) for each in stream_counts]
    for each in fixed:
        out = merge(out, utility, index, inner(each))
    if utility.fairness == "proportional":
        return resume(task, inner, out, index, [solve(task.with_utility(fairness="max-min"), inner)], 1)
    if utility.fairness == "sum":
        designs = [solve(task.with_inputs(utility=utility.towards_minimum_rates()), inner)]
    else:  # proportional fairness pushes for all weak users at once, and max-min only for the weakest
        tasks = [task, *fixed] if _is_crowded(task) else [task]
        designs = [inner(each.with_utility(fairness="proportional", weights=utility.weights.sign())) for each in tasks]
    designs.append(take(out, index))  # fresh multipliers often take a design off a plateau
    return resume(task, inner, out, index, designs, len(designs))


def _is_crowded(task: Task) -> bool:
    """Whether there are more streams than transmit antennas, or so many users that each has just one."""
    _, users, _, transmit = task.inputs.H.shape
    return users * task.inputs.streams > transmit or users == transmit


def _has_a_weak_user(utility: Utility, out: Solution) -> Tensor:
    """[B]: one that leaks most of what it gets or, under max-min, is left behind."""
    rates = out.rates
    rate = utility.rate(rates.intended, rates.leakage)(...)
    asks = (utility.min_rate if utility.fairness == "sum" else utility.weights) > 0
    weak = (rate <= tuning.WEAK_SHARE * rates.intended) & asks
    if utility.fairness == "max-min" and not utility.constraints:
        weak |= utility.weights * rate > tuning.SURPLUS * out.objective[:, None]
    return weak.any(1)
