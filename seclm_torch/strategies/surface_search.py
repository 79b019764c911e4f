"""Choosing a surface by other means than the method's steps: few-bit phases, and the surface of a large network.

These searches need to know the surface, so they are the design's: `ris.phase_search` and `ris.pricing`.
"""

from ..planning.task import Solve, Task
from ..results.solution import Solution


def applies(task: Task) -> bool:
    return task.design.has_search(task)


def solve(task: Task, inner: Solve) -> Solution:
    return task.design.search(task, inner)
