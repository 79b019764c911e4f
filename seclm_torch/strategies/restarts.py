"""Going on from the library's other designs, wherever one of them might beat the method's local optimum."""

import torch
from torch import Tensor

from .. import tuning
from ..model.options import CLOSED_FORMS
from ..model.utility import Utility
from ..planning.task import Solve, Task
from ..results.rates import Rates
from ..results.solution import Solution
from ..solvers.methods import resolve
from .merging import merge, misses, pieces, resume


def applies(task: Task) -> bool:
    """Only the default search promises more than the optimum nearest to its start."""
    return task.plan.budget is not None and not task.plan.budget.fixed


def solve(task: Task, inner: Solve) -> Solution:
    out, utility = inner(task), task.inputs.utility
    doubtful = [each.instances for each in task.routes if each.doubtful]
    if utility.is_linear and not doubtful:
        return out
    weak = _has_a_weak_user(utility, out.rates)
    for index in pieces(weak):
        out = _for_weak_users(task.part(index), inner, out, index)
    for rows in doubtful:
        weak[torch.from_numpy(rows).to(weak.device)] = True
    for index in () if task.plan.solver.needs_surface else pieces(weak):
        out = resume(task.part(index), inner, out, index, closed_forms(task.part(index), inner))
    return out


def closed_forms(task: Task, inner: Solve) -> list[Solution]:
    plain = task.with_inputs(threat=task.inputs.threat.quiet)
    settings = {"budget": None, "proposals": None, "init": None, "starts": 1, "history": False, "backend": "torch"}
    return [inner(plain.with_plan(solver=resolve(name), **settings)) for name in CLOSED_FORMS]


def _for_weak_users(task: Task, inner: Solve, out: Solution, index: Tensor) -> Solution:
    """Serving a user who can barely be served takes the right start, which the search's sum rate doesn't show."""
    inputs = task.inputs
    if (count := min(tuning.WEAK_STARTS, tuning.STREAM_BUDGET // (2 * inputs.H.shape[1] * inputs.streams))) > 1:
        for streams in sorted({1, inputs.streams}):
            fixed = task.with_inputs(streams=streams).with_plan(budget=None, starts=count)
            out = merge(out, inputs.utility, index, inner(fixed))
    if inputs.utility.fairness == "proportional":
        level = task.with_utility(fairness="max-min")
        out = resume(task, inner, out, index, [solve(level, inner)])
    return out


def _has_a_weak_user(utility: Utility, rates: Rates) -> Tensor:
    """[B]: one that misses a constraint or, under fairness, leaks most of what it gets or is left far behind."""
    rate = utility.rate(rates.intended, rates.leakage)(...)
    weak = (rate <= tuning.WEAK_SHARE * rates.intended) & (utility.weights > 0) & (utility.fairness != "sum")
    if utility.fairness == "max-min" and not utility.constraints:
        weak |= utility.weights * rate > tuning.SURPLUS * utility.objective(rates.intended, rates.leakage)[:, None]
    return weak.any(1) | misses(utility, rates) if utility.constraints else weak.any(1)
