"""The torch engine: complex tensors on any device. It defines the result that the fused engine reproduces."""

from typing import Any, ClassVar

from torch import Tensor

from ..solvers import loop
from ..solvers.protocol import Solver
from ..solvers.quasi_newton import SmoothedAscent
from ..starts.budget import Search
from ..starts.searched import searched_starts
from ..support.tensors import repeat
from .cost import Workload


class TorchEngine:
    name: ClassVar[str] = "torch"
    solves_whole = False

    def __init__(self, workload: Workload) -> None:
        self.chunk = workload.torch_chunk()

    def iterate(self, solver: Solver, problem: Any, starts: Tensor | Search, history: bool) -> loop.Outcome:
        starts = positions(solver, problem, starts)
        count = starts.shape[1]
        return loop.best_of(loop.run(solver, repeat(problem, count), starts.flatten(0, 1).contiguous(), history), count)


def positions(solver: Solver, problem: Any, starts: Tensor | Search) -> Tensor:
    """[B, count, ...], after any search."""
    if isinstance(starts, Tensor):
        return starts
    assert isinstance(solver, SmoothedAscent)
    V = searched_starts(solver.geometry.beamforming(problem, starts.origin)[0], starts.budget)
    problem, origin = repeat((problem, starts.origin), V.shape[1])
    return solver.geometry.with_beamformers(problem, origin, V.flatten(0, 1)).unflatten(0, V.shape[:2])
