"""The one driver behind `solve`, `solve_ris` and `minimise_power`: strategies around one run of the method."""

import math
import os
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .engines import cost
from .engines.choice import Engines
from .engines.chunks import Chunk, grouped_chunks
from .engines.fused.availability import KernelError
from .engines.protocol import Batch
from .model.inputs import Inputs
from .planning.plan import Plan
from .planning.preparation import Prepared
from .planning.routing import Route
from .planning.task import Solve, Task
from .results import report
from .results.solution import Solution, history_names
from .solvers import loop
from .strategies import (
    calibration,
    feasibility,
    no_noise,
    power_search,
    pricing,
    probing,
    restarts,
    robust,
    single_stream,
    surface_search,
    unservable,
)
from .strategies.merging import invalidate, joined
from .support.caller import warn_caller
from .support.progress import Progress, progress_bar
from .support.sizes import check_memory
from .support.tensors import as_index, put, stretched, take
from .support.tracing import traced

# From the outermost. Each is a module with `applies(task)` and `solve(task, inner)`.
STRATEGIES = (
    calibration,
    robust,
    power_search,
    surface_search,
    feasibility,
    unservable,
    restarts,
    no_noise,
    single_stream,
    probing,
    pricing,
)
_warned = threading.Lock()  # taken for good by the one call that warns of a missing kernel


@torch.no_grad()
def drive(task: Task, progress: Progress) -> Solution:
    """Solve every instance. With `progress` they go piece by piece, each through all of its second solves."""
    _guard_forks()
    count, engines = len(task.inputs.H), Engines(task.inputs, task.plan)
    if not progress or not count:
        return _solve_piece(task, engines)
    size = cost.workload_of(task.inputs, task.plan, task.inputs.H.dtype).piece(engines.may_fuse)
    with progress_bar(progress, count) as advance:

        def pieces() -> Iterator[Solution]:
            for first in range(0, count, size):
                part = replace(task.part(slice(first, first + size)), warns=task.warns and not first)
                yield _solve_piece(part, engines)
                advance(len(part.inputs.H))

        return joined(pieces(), count)


def _solve_piece(task: Task, engines: Engines) -> Solution:
    """Under "auto", it starts again on torch if a kernel can't be had, so that one engine is behind all of it."""
    try:
        out = _with_strategies(STRATEGIES, partial(run, engines=engines), task)
    except KernelError as error:
        if task.plan.backend != "auto":
            raise
        if _warned.acquire(blocking=False):
            text = (
                f"using the slower torch back end, because {error.reason}; backend 'torch' does so without this warning"
            )
            warn_caller(text, RuntimeWarning)
        torch_task = task.with_plan(backend="torch")
        return _solve_piece(torch_task, Engines(torch_task.inputs, torch_task.plan))
    if task.inputs.utility.constraints:
        out = report.with_slacks(task.inputs.utility, out)
    vars(out)["backend"] = engines.name  # it is still ours, and a copy would slow a small call
    return out


def _with_strategies(strategies: tuple, innermost: Solve, task: Task) -> Solution:
    for place, strategy in enumerate(strategies):
        if strategy.applies(task):
            with traced("strategy %s: %d instances", strategy.__name__.rpartition(".")[2], len(task.inputs.H)):
                return strategy.solve(task, partial(_with_strategies, strategies[place + 1 :], innermost))
    return innermost(task)


def run(task: Task, engines: Engines) -> Solution:
    """One run of the method. An invalid instance is on no route, so it can't affect the others."""
    inputs, out = task.inputs, task.design.allocate(task.inputs, task.plan)  # first: it refuses what can't fit
    if sum(len(route.instances) for route in task.routes) < len(inputs.H):
        _mark_invalid(task, out)
    # The route with the most work chooses first, while the call's allowance for compiling is whole.
    by_work = sorted(task.routes, key=lambda route: -len(route.instances) * route.plan.starts)
    chosen = sorted(
        ((route, engines.choose(inputs, route)) for route in by_work), key=lambda each: each[0].dtype.itemsize
    )
    observed = []  # each chunk's route, rows and history
    if whole := [(route, engine) for route, engine in chosen if engine.solves_whole]:
        with traced("%s on %s, as one kernel: %d instances", task.plan.solver.name, engines.name, len(inputs.H)):
            observed += engines.solve_whole(inputs, whole, out)
    for chunks in grouped_chunks(chosen):
        observed += _solve_chunks(task, chunks, out)
    return _with_histories(task, out, observed) if task.plan.history else out


def _solve_chunks(task: Task, chunks: list[Chunk], out: Solution) -> list[tuple[Route, np.ndarray, Tensor | None]]:
    """They iterate together. Returns each one's route, rows and history."""
    (route, _, engine), solver = chunks[0], task.plan.solver
    indices = [as_index(chunk.rows, task.inputs.H.device) for chunk in chunks]
    parts = [(take(task.inputs, index), each.route.plan.of(index)) for each, index in zip(chunks, indices, strict=True)]
    prepared = [task.design.prepare(inputs, plan, route.dtype) for inputs, plan in parts]
    with traced("%s on %s, in %s", solver.name, engine.name, route.dtype):
        batches = [Batch(each.problem, starts) for each in prepared for starts in each.starts]
        found = iter(engine.iterate(solver, batches, task.plan.history))
    observed = []
    for chunk, index, (inputs, plan), each in zip(chunks, indices, parts, prepared, strict=True):
        outcome = loop.best_among([next(found) for _ in each.starts])
        _report(task, inputs, plan, each, outcome, out, index)
        observed.append((chunk.route, chunk.rows, outcome.history))
    return observed


def _report(
    task: Task,
    inputs: Inputs,
    plan: Plan,
    prepared: Prepared,
    outcome: loop.Outcome,
    out: Solution,
    index: Tensor | slice,
) -> None:
    part = take(out, index)
    with traced("report"):
        task.design.report(inputs, plan, prepared, outcome.V, part)
    put((part.counts, part.iterations, part.status), slice(None), (outcome.counts, outcome.iterations, outcome.status))
    if part.multipliers is not None and outcome.multipliers is not None:
        report.store_multipliers(inputs, outcome.multipliers, part.multipliers)
    if isinstance(index, Tensor):
        put(out, index, part)


def _mark_invalid(task: Task, out: Solution) -> None:
    invalid = np.ones(len(out.status), bool)
    for route in task.routes:
        invalid[route.instances] = False
    index = torch.from_numpy(np.flatnonzero(invalid)).to(out.status.device)
    invalidate(out, index)
    task.design.mark_invalid(out, index)


def _with_histories(task: Task, out: Solution, observed: list[tuple[Route, np.ndarray, Tensor]]) -> Solution:
    """[B, T + 1] for the longest run; an instance that finished earlier keeps its last value."""
    shape, device = (len(out.objective), 1 + (int(out.iterations.max()) if observed else 0)), out.objective.device
    check_memory("the history", math.prod(shape) * out.objective.itemsize)
    histories: dict[str, Any] = {name: out.objective.new_full(shape, math.nan) for name in history_names(out)}
    for route, rows, values in observed:
        index = as_index(rows, device)
        put(histories, index, task.design.history(take(task.inputs, index), route, stretched(values, shape[1])))
    return replace(out, **histories)


@cache
def _guard_forks() -> None:
    """torch's OpenMP threads don't survive a fork, and a child that waited for them would hang."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=partial(torch.set_num_threads, 1))
