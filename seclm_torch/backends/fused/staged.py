"""The fused back end for networks: the torch back end's stages, with bare kernels in place of its loop."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...model.clusters import ClusteredProblem
from ...model.duals import Duals
from ...model.inputs import Inputs
from ...model.problem import Problem
from ...planning.routing import Route
from ...search.effort import Effort
from ...solvers.loop import Outcome
from ...solvers.protocol import Solver
from ...support.sizes import check_memory
from ...support.tensors import unstack
from ...support.threads import in_threads
from ..eager import TorchBackend
from . import compiler
from .launch import Launcher, Workspace, address, best_history, dense, settings
from .scope import bare_pays, bare_shape, work_bytes
from .shape import Shape
from .signature import ITERATIONS, LEDGER, STATUS, VALUE

_MORE_MEMORY = 4  # times the usual, which a chunk may take to fill more of the threads' lanes


class BareKernels:
    """Runs bare kernels on threads, for chunks of one route that have up to `jobs` jobs."""

    def __init__(self, dtype: torch.dtype, jobs: int) -> None:
        self.dtype, self.workers = dtype, torch.get_num_threads()
        self.lanes = compiler.vector_bits() // (4 * dtype.itemsize)
        self._piece = self._share_of(jobs)
        self._workspace, self._fitting = Workspace(), set[Shape]()
        self._pool = ThreadPoolExecutor(self.workers)  # its threads keep their scratch, and end with this object

    def run(
        self, shape: Shape, solver: Solver, problem: Problem, start: Tensor | Effort, history: bool, **more: Tensor
    ) -> Outcome:
        """Its `V` is the kernel's positions [B, D]: the beamformers [n, columns], and then any factors."""
        effort, count = start if isinstance(start, Effort) else None, len(problem.H)
        piece, launch = min(self._piece, self._share_of(count)), self._launcher(shape, effort.solved if effort else 1)
        given = more if isinstance(start, Effort) else more | {"given_starts": start}
        arrays = _arrays(problem, shape) | {name: dense(tensor, self.dtype) for name, tensor in given.items()}
        positions = torch.empty((count, shape.beam_entries // 2 + shape.turn_entries), dtype=self.dtype, device="cpu")
        ledger, rows = np.zeros((count, len(LEDGER)), f"float{shape.bits}"), np.arange(piece, dtype=np.int64)
        arrays |= {"beamformers": positions.numpy(), "ledger": ledger}
        arguments = settings(shape, solver, problem.utility, effort, launch.starts)

        def run(first: int) -> np.ndarray | None:
            part = {name: address(array[first:]) for name, array in arrays.items()}
            part |= {"H_rows": address(rows), "rows": address(rows), "count": min(piece, count - first)}
            return launch(arguments | part, history)

        pieces = in_threads(run, range(0, count, piece), self._pool, self._workspace.cancel)
        histories = [each for each in pieces if each is not None]
        value, iterations, status = (torch.from_numpy(ledger[:, column]) for column in (VALUE, ITERATIONS, STATUS))
        trace = torch.from_numpy(best_history(np.concatenate(histories), ledger[:, ITERATIONS])) if history else None
        return Outcome(positions, value, iterations.long(), status.long(), {}, trace)

    def _share_of(self, jobs: int) -> int:
        return self.lanes * math.ceil(jobs / (self.lanes * self.workers))

    def _launcher(self, shape: Shape, starts: int) -> Launcher:
        if shape not in self._fitting:  # later its own scratch would count against it
            check_memory("the fused back end at this size (try backend 'torch')", self.workers * work_bytes(shape))
            self._fitting.add(shape)
        return Launcher(shape, starts, self._workspace)


class StagedBackend(TorchBackend):
    name: ClassVar[str] = "fused"

    def __init__(self, inputs: Inputs, route: Route) -> None:
        super().__init__(inputs, route)
        self.always = route.plan.backend == "fused"
        lanes = torch.get_num_threads() * compiler.vector_bits() // (4 * route.dtype.itemsize)
        filling = math.ceil(self.chunk / lanes) * lanes
        self.chunk = max(1, min(filling, int(_MORE_MEMORY * self.fitting)))
        self.kernels = BareKernels(route.dtype, min(self.chunk, len(route.instances)))

    def iterate(self, solver: Solver, problem: Problem, start: Tensor | Effort, history: bool) -> Outcome:
        shape = bare_shape(problem, isinstance(start, Effort), compiler.vector_bits())
        if not solver._iterates or not (self.always or bare_pays(shape, len(problem.H))):
            return super().iterate(solver, problem, start, history)
        outcome = self.kernels.run(shape, solver, problem, start, history)
        return replace(outcome, V=unstack(outcome.V.view(-1, shape.dimensions, shape.columns), shape.senders))


def _arrays(problem: Problem, shape: Shape) -> dict[str, np.ndarray]:
    """`Objective.data`."""
    H, limits = problem.local if isinstance(problem, ClusteredProblem) else problem.H, problem.limits
    utility = problem.utility
    real = {"weights": utility.weights, "min_rate": utility.min_rate, "total_shares": limits.total_shares}
    if not utility.is_linear:
        duals = problem.duals or Duals.first(utility)
        real["duals"] = torch.column_stack(
            [duals.shares, duals.prices, duals.stiffness, duals.softness, duals.coldness, duals.knee]
        )
    if shape.listed_pools:
        listed = limits.pool_of_antenna(H.device).expand(len(H), -1) if limits.listed is None else limits.listed
        real["listed"] = listed[..., :: shape.grain]
    channels = {"H": dense(H, H.dtype)}
    if (sample := problem.sample) is not None:
        real["variance"] = sample.variance
        channels["sample"] = dense(sample.channels.unflatten(2, (shape.draws, -1)).transpose(1, 2), H.dtype)
    return channels | {name: dense(x, H.dtype.to_real()) for name, x in real.items() if x is not None}
