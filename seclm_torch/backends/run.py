"""Runs a plan over a whole batch: its results, routes and progress."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..model.clusters import cluster
from ..model.inputs import Inputs
from ..model.starts import alternatives, mmse
from ..planning.plan import Plan
from ..planning.routing import Route, route, screen
from ..results.rates import Rates
from ..results.solution import Solution
from ..status import Status
from ..support.sizes import check_memory, free_on_gpu
from ..support.tensors import as_index, map_tensors, take
from .choose import choose, falls_back
from .protocol import Backend
from .robust import design_under_uncertainty
from .second_solves import flag_infeasible, solve_every_form

Progress = bool | Callable[[int], object]  # whether to show a bar, or a function that is told of finished instances


@falls_back
def solve_batch(inputs: Inputs, plan: Plan, progress: Progress, *, warn: bool = True) -> Solution:
    """Solve every instance. Invalid ones never reach a solver, so they can't affect the others."""

    def once(inputs: Inputs, plan: Plan, first: bool) -> tuple[Solution, list[Route]]:
        backend = choose(inputs, plan)
        out = allocate(inputs, plan.solver.counters, plan.solver.name, backend.name)  # first: it refuses what can't fit
        routes = route(inputs, plan, screen(inputs, plan, warn=first and warn))
        history = solve_routes(out, backend, inputs, plan, routes, first and progress)
        return out if history is None else replace(out, history=history), routes

    def design(inputs: Inputs, first: bool = True) -> Solution:
        return solve_every_form(inputs, plan, once if first else lambda inputs, plan, _: once(inputs, plan, False))

    out = design(inputs) if inputs.draws is None else design_under_uncertainty(inputs, plan, design)
    return flag_infeasible(out, inputs.utility)


def solve_routes(
    out: Solution, backend: type[Backend], inputs: Inputs, plan: Plan, routes: list[Route], progress: Progress
) -> Tensor | None:
    """Solve into `out`; an instance on no route is invalid. Returns the history if the plan has one."""
    histories: list[tuple[Tensor | slice, Tensor]] = []
    count = inputs.H.shape[0]
    with progress_bar(progress, count) as advance:
        if invalid := count - sum(len(each.instances) for each in routes):
            mark_invalid(out, routes)
            advance(invalid)
        with closing(backend.solve(inputs, routes, out)) as chunks:
            for each, rows, history in chunks:
                advance(len(rows))
                if history is not None:
                    histories.append((index := as_index(rows, inputs.H.device), history))
                    if each.plan.effort and not each.plan.solver.needs_surface:
                        history[:, 0] = _unsearched_objective(take(inputs, index), each)
    return join_histories(histories, out) if plan.history else None


def allocate(inputs: Inputs, counters: tuple[str, ...], method: str, backend: str) -> Solution:
    """An unfilled solution, if it fits in memory."""
    count, users, antennas, transmit = inputs.H.shape
    streams, listeners, noise = inputs.streams, inputs.receiver_shape[0], inputs.threat.artificial_noise
    dtype, device = inputs.H.dtype, inputs.H.device
    needed = count * dtype.itemsize * (users * (streams * (transmit + antennas) + listeners + 2) + transmit * noise + 4)
    free = free_on_gpu(device)
    check_memory(f"the solution of {count:,} instances with K, M, N = {[users, antennas, transmit]}", needed, free)

    real = dtype.to_real()

    def empty(*shape: int, dtype: torch.dtype = real) -> Tensor:
        return torch.empty(count, *shape, dtype=dtype, device=device)

    return Solution(
        beamformers=empty(users, transmit, streams, dtype=dtype),
        combiners=empty(users, streams, antennas, dtype=dtype),
        rates=Rates(empty(users), empty(users), empty(users), empty(users, listeners), empty()),
        objective=empty(),
        iterations=empty(dtype=torch.int64),
        status=empty(dtype=torch.int64),
        counts={name: empty(dtype=torch.int64) for name in counters},
        history=None,
        method=method,
        backend=backend,
        artificial_noise=empty(transmit, noise, dtype=dtype) if noise else None,
    )


def mark_invalid(out: Solution, routes: list[Route]) -> None:
    """Zero beamformers, and NaN rates so that they can't slip into an average unseen."""
    invalid = np.ones(len(out.status), bool)
    for each in routes:
        invalid[each.instances] = False
    index = torch.from_numpy(np.flatnonzero(invalid)).to(out.status.device)
    map_tensors(lambda tensor: tensor.index_fill_(0, index, math.nan if tensor.is_floating_point() else 0), out)
    out.status.index_fill_(0, index, Status.INVALID_INPUT)


def join_histories(parts: list[tuple[Tensor | slice, Tensor]], out: Solution) -> Tensor:
    """[B, T + 1, ...] for the longest run; an instance that finished earlier keeps its last value."""
    length = 1 + (int(out.iterations.max()) if parts else 0)
    shape = (len(out.objective), length, *(parts[0][1].shape[2:] if parts else ()))
    check_memory("the history", math.prod(shape) * out.objective.itemsize)
    history = out.objective.new_full(shape, math.nan)
    for index, part in parts:
        columns = torch.arange(length, device=part.device).clamp(max=part.shape[1] - 1)
        history[index] = part[:, columns].to(history.dtype)
    return history


def progress_bar(shown: Progress, total: int) -> AbstractContextManager[Callable[[int], object]]:
    """Gives a function that advances the bar by a number of instances."""
    return nullcontext(shown or (lambda count: None)) if callable(shown) or not shown else _bar(total)


@contextmanager
def _bar(total: int) -> Iterator[Callable[[int], object]]:
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=" instances", desc="solving") as bar:
        yield bar.update


def _unsearched_objective(inputs: Inputs, route: Route) -> Tensor:
    """[B] in bit/s/Hz. It opens the history of a search, because no iterations mean no search either."""
    problem = inputs.quiet.problem(route.dtype, folded=True)
    problem = problem if problem.serving is None else cluster(problem, inputs.cluster_size)[0]
    value, effort = problem.value(mmse(problem)), route.plan.effort
    if effort and effort.fixed and (more := route.plan.starts - effort.solved):
        value = torch.stack([value, *map(problem.value, alternatives(problem, more).unbind(1))]).amax(0)
    return value * inputs.utility.scale() / math.log(2)
