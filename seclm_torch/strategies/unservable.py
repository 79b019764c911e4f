"""Serving the others well where some user can get no rate, which makes every fair objective zero."""

import torch
from torch import Tensor

from .. import tuning
from ..model.utility import Utility
from ..planning.task import Solve, Task
from ..results.rates import Rates
from ..results.solution import Solution
from ..support.tensors import take
from .merging import merge, pieces, resume, revalue


def applies(task: Task) -> bool:
    return task.inputs.utility.fairness != "sum" and task.plan.solver._iterates


def solve(task: Task, inner: Solve) -> Solution:
    """Proportional fairness finds such users: it pushes hardest for them, and still serves the rest."""
    out = inner(task)
    for index in pieces(((task.inputs.utility.weights > 0) & _has_no_rate(task.inputs.utility, out.rates)).any(1)):
        part, before = task.part(index).with_plan(history=False), take(out, index)
        utility = part.inputs.utility
        known = utility.fairness == "proportional" and not utility.constraints
        probe = (
            before
            if known
            else inner(part.with_inputs(utility=utility.unconstrained).with_utility(fairness="proportional"))
        )
        weights = utility.weights.masked_fill(_has_no_rate(utility, probe.rates), 0)
        fewer = part.with_utility(weights=torch.where(weights.any(1, keepdim=True), weights, utility.weights))
        served = resume(fewer, inner, inner(fewer), torch.arange(len(index), device=index.device), [before, probe])
        # A rate may be tiny and yet not nothing. The caller's own objective then decides.
        better = utility.objective(served.rates.intended, served.rates.leakage) >= before.objective
        out = merge(out, utility, index, served, better=better)
        revalue(out, index, utility)
        if utility.fairness == "proportional":  # max-min's own second solves may yet have found the user a rate
            level = solve(part.with_utility(fairness="max-min"), inner)
            for rows in pieces(~((utility.weights > 0) & _has_no_rate(utility, level.rates)).any(1)):
                out = resume(part.part(rows), inner, out, index[rows], [take(level, rows)])
    return out


def _has_no_rate(utility: Utility, rates: Rates) -> Tensor:
    """[B, K]; False for an invalid instance."""
    rate = utility.rate(rates.intended, rates.leakage)(...)
    return rate <= tuning.NO_RATE * rates.intended.amax(1, keepdim=True)
