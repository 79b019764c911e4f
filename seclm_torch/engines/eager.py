"""The torch engine: complex tensors on any device. It defines the result that the fused engine reproduces."""

from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar

import torch
from torch import Tensor

from ..solvers import loop
from ..solvers.protocol import Solver
from ..solvers.quasi_newton import SmoothedAscent
from ..starts.budget import Search
from ..starts.searched import searched_together
from ..support.tensors import concatenated, repeat, take
from .cost import Workload
from .protocol import Batch


class TorchEngine:
    name: ClassVar[str] = "torch"
    solves_whole = False

    def __init__(self, workload: Workload) -> None:
        self.chunk = workload.torch_chunk()

    def iterate(self, solver: Solver, batches: list[Batch], history: bool) -> list[loop.Outcome]:
        """All in one loop, since a step takes as many operations for a few instances as for many."""
        with _without_autograd(solver):
            starts = positions(solver, batches)
            problem = concatenated([repeat(each.problem, V.shape[1]) for each, V in zip(batches, starts, strict=True)])
            outcome = loop.run(solver, problem, torch.cat([V.flatten(0, 1) for V in starts]).contiguous(), history)
        outcomes, first = [], 0
        for count, each in (V.shape[:2] for V in starts):
            outcomes.append(loop.best_of(take(outcome, slice(first, first + count * each)), each))
            first += count * each
        return outcomes


def _without_autograd(solver: Solver) -> AbstractContextManager[object]:
    """Its bookkeeping takes a third of a small batch's time. A method of the caller's own may need it."""
    methods = [solver, *(each for each in vars(solver).values() if isinstance(each, Solver))]  # it may wrap another
    are_ours = all(type(each).__module__.startswith("seclm_torch.") for each in methods)
    return torch.inference_mode() if are_ours else nullcontext()


def positions(solver: Solver, batches: list[Batch]) -> list[Tensor]:
    """Each batch's starts [B, count, ...], after any search."""
    searches = [(problem, starts) for problem, starts in batches if isinstance(starts, Search)]
    found = iter(_searched(solver, searches) if searches else [])
    return [next(found) if isinstance(starts, Search) else starts for _, starts in batches]


def _searched(solver: Solver, searches: list[tuple[object, Search]]) -> list[Tensor]:
    assert isinstance(solver, SmoothedAscent)
    problems = [solver.geometry.beamforming(problem, search.origin)[0] for problem, search in searches]
    beams, found = searched_together(problems, [search.budget for _, search in searches]), []
    for (problem, search), V in zip(searches, beams, strict=True):
        problem, origin = repeat((problem, search.origin), V.shape[1])
        found.append(solver.geometry.with_beamformers(problem, origin, V.flatten(0, 1)).unflatten(0, V.shape[:2]))
    return found
