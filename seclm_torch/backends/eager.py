"""The torch back end: complex tensors on any device. It defines the result that the fused back end reproduces."""

import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ..model.inputs import Inputs
from ..model.power import rounding_margin
from ..model.reduction import Reduction, reduce
from ..planning.plan import Plan
from ..planning.routing import Route
from ..results.rates import score
from ..results.solution import Solution
from ..solvers import loop
from ..support.sizes import CHUNK_BYTES, check_memory, free_on_gpu
from ..support.tensors import as_index, put, repeat, take

_CPU_CHUNK = 2048  # larger chunks only fall out of the cache


class TorchBackend:
    """Solves chunks of one route, one after another."""

    name: ClassVar[str] = "torch"
    threads = 1

    def __init__(self, inputs: Inputs, route: Route) -> None:
        self.dtype, plan = route.dtype, route.plan
        device = inputs.H.device
        free = free_on_gpu(device)
        needed = self.instance_bytes(inputs, plan)
        check_memory(f"solving one instance with K, M, N = {list(inputs.H.shape[1:])}", needed, free)
        # A GPU needs long operations to hide their launch time.
        fitting = min(_CPU_CHUNK // plan.starts, CHUNK_BYTES // needed) if free is None else free // (4 * needed)
        self.chunk = max(1, min(fitting, plan.solver.max_chunk))

    def instance_bytes(self, inputs: Inputs, plan: Plan) -> int:
        return instance_bytes(inputs, plan, self.dtype)

    def solve_rows(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> Tensor | None:
        index = as_index(rows, inputs.H.device)
        part = take(out, index)
        history = self.solve_into(take(inputs, index), plan.of(index), part)
        if isinstance(index, Tensor):
            put(out, index, part)
        return history

    @torch.no_grad()
    def solve_into(self, inputs: Inputs, plan: Plan, out: Solution) -> Tensor | None:
        """`solve_rows` for all of a chunk."""
        problem = inputs.problem(self.dtype)
        starts = plan.starting_points(inputs, problem)
        reducing = plan.solver._reduces and plan.solver.max_iterations > 0
        reduced, reduction = reduce(problem) if reducing else (problem, Reduction(()))
        repeated = repeat(reduced, plan.starts)
        outcome = loop.run(plan.solver, repeated, reduction.compress(starts).flatten(0, 1).contiguous(), plan.history)
        outcome = loop.best_of(outcome, plan.starts)

        report(inputs, reduction.expand(outcome.V), out)
        put(out.counts, slice(None), outcome.counts)
        out.iterations.copy_(outcome.iterations)
        out.status.copy_(outcome.status)
        return None if outcome.history is None else outcome.history * inputs.utility.scale()[:, None] / math.log(2)


def report(inputs: Inputs, V: Tensor, out: Solution) -> None:
    """Store normalised beamformers [B, K, N, d] in the caller's units, with the figures of exactly what is stored."""
    V = V.to(torch.complex128)
    margin = 1 + rounding_margin(torch.finfo(out.beamformers.dtype).eps)
    out.beamformers.copy_(inputs.limits.feasible(V * margin) * (inputs.amplitude() / margin))
    rates, combiners = score(inputs, out.beamformers, combine=True)
    objective = inputs.utility.value(rates.intended, rates.leakage)
    put(out.rates, slice(None), rates)
    put(out.combiners, slice(None), combiners)
    out.objective.copy_(objective)


def instance_bytes(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> int:
    """A generous estimate of the working memory of one instance."""
    receivers, antennas = inputs.receiver_shape
    rows, transmit = receivers * antennas, inputs.H.shape[3]
    dimensions = sum(min(size, rows) for size in inputs.limits.pools) if plan.solver._reduces else transmit
    iterating = plan.solver._working_entries(receivers, antennas, dimensions) + 2 * rows * transmit
    return dtype.itemsize * plan.starts * iterating + 16 * (4 + 4 * plan.starts) * rows * transmit
