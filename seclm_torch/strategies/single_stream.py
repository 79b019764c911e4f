"""Solving difficult instances with one stream per user too.

A stream that should be off may have to shrink through many decades over which the objective is flat.
"""

import numpy as np
import torch

from ..planning.task import Solve, Task
from ..results.solution import Solution
from .merging import PIECE, merge


def applies(task: Task) -> bool:
    return task.inputs.streams > 1 and task.plan.budget is not None and not task.plan.budget.fixed


def solve(task: Task, inner: Solve) -> Solution:
    out = inner(task)
    if asking := [each.instances for each in task.routes if each.plan.budget and each.plan.budget.single_streams]:
        for index in torch.from_numpy(np.concatenate(asking)).to(task.inputs.H.device).split(PIECE):
            part = task.part(index)
            utility, other = part.inputs.utility, inner(part.with_inputs(streams=1))
            better = other.objective > out.objective[index] if utility.is_linear else None  # in fewer operations
            out = merge(out, utility, index, other, better=better)
    return out
