"""Meeting the constraints where the method ended outside them, by going on from designs for other objectives.

Near the edge of what can be met, steps that the objective draws may end at a local optimum outside. These designs
include every answer that the library gives without the constraints, so that none of them contradicts INFEASIBLE.
"""

from collections.abc import Callable
from dataclasses import replace

from .. import tuning
from ..model.operations import TENSORS
from ..model.options import CLOSED_FORMS, FAIRNESS_KINDS
from ..model.utility import Utility
from ..planning.task import Solve, Task
from ..results.solution import Solution, measures_of
from ..solvers.methods import resolve
from ..support.tensors import take
from .merging import first_design, misses, pieces, resume, unsearched

_RESUMED = 2  # of the designs, those that come nearest


def applies(task: Task) -> bool:
    utility = task.inputs.utility
    return bool(utility.constraints or utility.own) and task.plan.solver._iterates


def solve(task: Task, inner: Solve) -> Solution:
    out, utility = inner(task), task.inputs.utility
    out = _after_near_misses(task, inner, out, _aimed_inside)
    stages = [_aimed_at_the_rates] * (utility.min_rate is not None) + [_with_less_power] * (utility.own is not None)
    for designs in (*stages, unconstrained_designs):
        for index in pieces(misses(utility, out)):
            part = task.part(index)
            out = resume(part, inner, out, index, designs(part.with_plan(history=False), inner), _RESUMED)
    return out if utility.min_rate is None else _after_near_misses(task, inner, out, Utility.towards_minimum_rates)


def _after_near_misses(task: Task, inner: Solve, out: Solution, aim: Callable[[Utility], Utility]) -> Solution:
    """The method approaches a constraint from outside, and may end just short of it. It goes on with another `aim`."""
    utility = task.inputs.utility
    if not utility.constraints:
        return out
    shortfall = utility.shortfall(measures_of(utility, out))
    for index in pieces((shortfall > 0) & (shortfall < tuning.NEAR_MISS)):
        part = task.part(index)
        aimed = part.with_inputs(utility=aim(part.inputs.utility)).with_plan(history=False)
        out = resume(part, inner, out, index, [inner(task.design.resumed(aimed, take(out, index)))])
    return out


def _aimed_inside(utility: Utility) -> Utility:
    return replace(utility, **{each.option: each.tightened(tuning.NEAR_MISS, TENSORS) for each in utility.constraints})


def _aimed_at_the_rates(task: Task, inner: Solve) -> list[Solution]:
    return [inner(task.with_inputs(utility=task.inputs.utility.towards_minimum_rates()))]


def _with_less_power(task: Task, inner: Solve) -> list[Solution]:
    """The caller's own functions may be met, or defined, only far inside the power limits."""
    return [inner(first_design(task.with_inputs(power=task.inputs.power * share))) for share in tuning.LOWER_POWERS]


def unconstrained_designs(task: Task, inner: Solve) -> list[Solution]:
    """The library's answers without the constraints."""
    free = task.with_inputs(utility=task.inputs.utility.unconstrained)
    kinds = FAIRNESS_KINDS if "fairness" in task.plan.solver.options else FAIRNESS_KINDS[:1]
    designs = [inner(free.with_utility(fairness=kind)) for kind in kinds]
    formulas = () if task.plan.solver.needs_surface else CLOSED_FORMS
    return designs + [inner(unsearched(free, resolve(name))) for name in formulas]
