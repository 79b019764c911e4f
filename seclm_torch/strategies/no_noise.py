"""Solving without artificial noise too, because allowing it must never cost."""

from ..planning.task import Solve, Task
from ..results.solution import Solution
from ..status import Status
from .merging import merge, pieces


def applies(task: Task) -> bool:
    return task.inputs.threat.artificial_noise > 0 and task.plan.solver._iterates


def solve(task: Task, inner: Solve) -> Solution:
    out = inner(task)
    for index in pieces(out.status != Status.INVALID_INPUT):
        part = task.part(index)
        quiet = inner(part.with_inputs(threat=part.inputs.threat.quiet))
        out = merge(out, part.inputs.utility, index, quiet)
        if out.history is not None and quiet.history is not None:  # with no iterations no noise is sent
            out.history[index, 0] = quiet.history[:, 0]
    return out
