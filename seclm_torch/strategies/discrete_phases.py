"""Few-bit phases for a surface. The search needs to know the surface, so it is the design's: `ris.phase_search`."""

from ..planning.task import Solve, Task
from ..results.solution import Solution


def applies(task: Task) -> bool:
    return task.design.is_discrete(task.inputs)


def solve(task: Task, inner: Solve) -> Solution:
    return task.design.search_discrete(task, inner)
