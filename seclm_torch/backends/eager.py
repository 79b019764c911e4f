"""The torch back end: complex tensors on any device. It defines the result that the fused back end reproduces."""

import math
from collections.abc import Generator
from typing import ClassVar

import torch
from torch import Tensor

from ..model import jamming
from ..model.inputs import Inputs
from ..model.power import MANY_POOLS, rounding_margin
from ..model.problem import Problem
from ..planning.plan import Plan
from ..planning.routing import Route
from ..planning.starts import prepare
from ..planning.workload import check_workload
from ..results.rates import combiners, score
from ..results.solution import Solution, all_beams
from ..search.effort import Effort
from ..search.starts import searched_starts
from ..solvers import loop, pricing
from ..solvers.protocol import Solver
from ..solvers.quasi_newton import QuasiNewton
from ..support.sizes import CHUNK_BYTES, check_memory, free_on_gpu
from ..support.tensors import as_index, put, repeat, take
from .protocol import Solved

_CPU_CHUNK = 2048  # larger chunks only fall out of the cache


class TorchBackend:
    """Solves chunks of one route, one after another."""

    name: ClassVar[str] = "torch"

    def __init__(self, inputs: Inputs, route: Route) -> None:
        self.dtype, plan = route.dtype, route.plan
        device = inputs.H.device
        free = free_on_gpu(device)
        needed = self.instance_bytes(inputs, plan)
        check_memory(f"solving one instance with K, M, N = {list(inputs.H.shape[1:])}", needed, free)
        check_workload(inputs, plan)
        self.fitting = (CHUNK_BYTES if free is None else free / 4) / needed  # instances in a chunk's memory
        # A GPU needs long operations to hide their launch time.
        efficient = _CPU_CHUNK // plan.starts if free is None else math.inf
        self.chunk = max(1, int(min(self.fitting, efficient, plan.solver.max_chunk)))

    def instance_bytes(self, inputs: Inputs, plan: Plan) -> int:
        return instance_bytes(inputs, plan, self.dtype)

    @classmethod
    def solve(cls, inputs: Inputs, routes: list[Route], out: Solution) -> Generator[Solved, None, None]:
        for route in routes:
            backend = cls(inputs, route)
            for first in range(0, len(route.instances), backend.chunk):
                rows = route.instances[first : first + backend.chunk]
                index = as_index(rows, inputs.H.device)
                part = take(out, index)
                history = backend.solve_into(take(inputs, index), route.plan.of(index), part)
                if isinstance(index, Tensor):
                    put(out, index, part)
                yield route, rows, history

    @torch.no_grad()
    def solve_into(self, inputs: Inputs, plan: Plan, out: Solution) -> Tensor | None:
        """Fill all of `out`, and return any history."""
        problem, way_back, starts = prepare(inputs, plan, self.dtype)
        count = starts.shape[1]
        problem, starts = repeat(problem, count), starts.flatten(0, 1).contiguous()
        if isinstance(plan.solver, QuasiNewton) and plan.prices_first(inputs):
            effort = plan.effort if inputs.serving is None and inputs.draws is None else None
            outcome = pricing.solve_priced(plan.solver, problem, starts, effort, self.iterate, plan.history)
        else:
            outcome = self.iterate(plan.solver, problem, starts, plan.history)
        outcome = loop.best_of(outcome, count)

        report(inputs, way_back.expand(outcome.V), out)
        put(out.counts, slice(None), outcome.counts)
        out.iterations.copy_(outcome.iterations)
        out.status.copy_(outcome.status)
        return None if outcome.history is None else outcome.history * inputs.utility.scale()[:, None] / math.log(2)

    def iterate(self, solver: Solver, problem: Problem, start: Tensor | Effort, history: bool) -> loop.Outcome:
        """Run from beamformers [B, K, n, d], or from the starts that a search finds."""
        if isinstance(start, Tensor):
            return loop.run(solver, problem, start.contiguous(), history)
        starts = searched_starts(problem, start).flatten(0, 1)
        return loop.best_of(loop.run(solver, repeat(problem, start.solved), starts, history), start.solved)


def report(inputs: Inputs, V: Tensor, out: Solution) -> None:
    """Store normalised beamformers [B, senders, N, d] in the caller's units, and score exactly what is stored."""
    V = V.to(torch.complex128)
    margin = 1 + rounding_margin(torch.finfo(out.beamformers.dtype).eps)
    V = (inputs.limits.feasible(V * margin) * (inputs.amplitude() / margin)).to(out.beamformers.dtype)
    users = out.beamformers.shape[1]
    out.beamformers.copy_(V[:, :users])
    if out.artificial_noise is not None:
        out.artificial_noise.copy_(jamming.noise_of(V, users, inputs.threat.artificial_noise))
    out.combiners.copy_(combiners(inputs, V))
    rescore(inputs, out)


def rescore(inputs: Inputs, out: Solution) -> None:
    """Set the rates and the objective of what `out` stores."""
    rates = score(inputs, all_beams(out))
    put(out.rates, slice(None), rates)
    out.objective.copy_(inputs.utility.objective(rates.intended, rates.leakage))


def instance_bytes(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> int:
    """A generous estimate of the working memory of one instance."""
    solver, (_, users, _, transmit) = plan.solver, inputs.H.shape
    rows, slots = inputs.extent(folded=solver.folds)
    reduces = solver._reduces and len(inputs.limits) <= MANY_POOLS and inputs.draws is None
    dimensions = sum(min(size, rows) for size in inputs.limits.pools) if reduces else transmit
    local = 0
    if inputs.serving is not None:
        dimensions = inputs.cluster_size if inputs.senders == users else transmit
        local = (
            inputs.senders
            * dimensions
            * (8 * (rows + min(dimensions, 2 * rows)) + 3 * rows * (inputs.design_draws - 1))
        )
    iterating = solver._working_entries(slots, rows, dimensions) + local + 2 * rows * transmit
    beams, noise = inputs.senders * inputs.streams, inputs.threat.artificial_noise
    pooled = 4 * users * (noise + inputs.streams) * (rows + noise) * inputs.threat.colludes
    iterating += 48 * dimensions * noise + pooled
    iterating += (inputs.design_draws - 1) * (12 * slots + pooled + 3 * rows * (transmit + 2 * beams))
    searching = (
        12 * rows**2 + 4 * len(plan.effort.views) * plan.effort.kept * (slots + rows * transmit) if plan.effort else 0
    )
    proposing = plan.proposals.instance_bytes(*inputs.H.shape[1:]) if plan.proposals else 0
    return (
        proposing
        + dtype.itemsize * plan.starts * iterating
        + 16 * ((4 + 4 * plan.starts) * rows * transmit + local + searching)
    )
