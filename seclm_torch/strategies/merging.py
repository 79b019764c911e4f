"""What strategies share: picking instances, going on from other designs, and keeping the better of two solutions."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..model.utility import Utility
from ..planning.task import Solve, Task
from ..results.solution import Solution, histories, history_names, measures_of
from ..solvers.methods import resolve
from ..solvers.protocol import Solver
from ..status import Status
from ..support.tensors import map_tensors, put, take, take_at_once

PIECE = 16384  # instances at a time, so that working memory doesn't grow with the batch


def pieces(chosen: Tensor) -> tuple[Tensor, ...]:
    """The indices of the `chosen` [B] instances."""
    index = chosen.nonzero()[:, 0]
    return index.split(PIECE) if len(index) else ()


def misses(utility: Utility, solution: Solution) -> Tensor:
    """[B]: whether it misses a constraint, or a function of the caller's isn't finite; False if it is invalid."""
    at = measures_of(utility, solution)
    met = (utility.shortfall(at) <= 0) & utility.rank(at).isfinite()
    return ~met & (solution.status != Status.INVALID_INPUT)


def value_of(utility: Utility, solution: Solution) -> Tensor:
    """[B]: what ranks designs. Meeting the constraints as they are reported counts before all else."""
    at = measures_of(utility, solution)
    if at.own_objective is not None:
        at = replace(at, own_objective=at.own_objective.double() / utility.scale())
    return utility.rank(at, margins=0.0).nan_to_num(-torch.inf)


def invalidate(out: Solution, index: Tensor) -> None:
    """Zero beamformers, and NaN rates so that they can't slip into an average unseen."""
    map_tensors(lambda tensor: tensor.index_fill_(0, index, torch.nan if tensor.is_floating_point() else 0), out)
    out.status.index_fill_(0, index, Status.INVALID_INPUT)


def unsearched(task: Task, solver: Solver) -> Task:
    """The task of a method that takes no steps, and so sends no artificial noise."""
    settings = {"budget": None, "proposals": None, "init": None, "starts": 1, "history": False, "backend": "torch"}
    return Task(task.inputs.quiet, replace(task.plan, solver=solver, goal="utility", **settings), task.design)  # type: ignore[arg-type]


def first_design(task: Task) -> Task:
    """The task of the MMSE start, without the constraints and the caller's own functions."""
    solver = replace(task.plan.solver, max_iterations=0) if task.plan.solver.needs_surface else resolve("mmse")
    return unsearched(task.with_inputs(utility=task.inputs.utility.unconstrained), solver)


def merge(out: Solution, utility: Utility, index: Tensor, other: Solution, *, better: Tensor | None = None) -> Solution:
    """`out`, in which the instances at `index` take the results of `other` where it is `better`.

    By default that is where `utility` values it more. The history is the higher of the two, after its start.
    """
    if better is None:
        better = value_of(utility, other) > value_of(utility, take(out, index))
    if len(rows := better.nonzero()[:, 0]):  # a mask would make the host wait for a GPU at every array
        put(_results(out), *take_at_once((index, _results(_like(out, other))), rows))
    if out.history is None or other.history is None:
        return out
    mine, theirs = (histories(each, 1 + int(out.iterations.max())) for each in (out, other))
    leads = theirs["history"] > mine["history"][index]
    leads[:, 0] = False
    for name in mine:
        mine[name][index] = torch.where(leads, theirs[name], mine[name][index])
    return replace(out, **mine)


def resume(task: Task, inner: Solve, out: Solution, index: Tensor, designs: list[Solution], count: int = 0) -> Solution:
    """Go on from other `designs` for the instances at `index`, whose `task` this is, and keep what is better.

    It takes the `count` best of them for each instance, and any that beats `out` already.
    """
    utility, designs = task.inputs.utility, [_like(out, each) for each in designs]
    values = torch.stack([value_of(utility, each) for each in designs])
    ranks = values.argsort(dim=0, descending=True, stable=True).argsort(0)
    wanted = (ranks < count) | ((ranks == 0) & (values > value_of(utility, take(out, index))))
    if not wanted.any():
        return out
    rows = [each.nonzero()[:, 0] for each in wanted]
    starts = map_tensors(lambda *parts: torch.cat(parts), *map(take, map(_results, designs), rows))
    further = inner(task.design.resumed(task.part(torch.cat(rows)), starts))
    for each, first in zip(rows, [0, *wanted.sum(1).cumsum(0).tolist()], strict=False):
        found = take(further, slice(first, first + len(each)))
        out = merge(out, take(utility, each), index[each], found)
    return out


def revalue(out: Solution, index: Tensor | slice, utility: Utility) -> None:
    """For results that were solved under another utility."""
    intended, leakage = out.rates.intended[index], out.rates.leakage[index]
    figures = (utility.objective(intended, leakage), utility.secrecy_sum(intended, leakage))
    put((out.objective, out.rates.secrecy_sum), index, figures)


def joined(solutions: Iterable[Solution], count: int) -> Solution:
    """One solution of `count` instances from consecutive parts."""
    out, first, kept = None, 0, list[Solution]()
    for part in solutions:
        results = _results(part)
        out = out or map_tensors(lambda each: each.new_empty(count, *each.shape[1:]), results)
        put(out, slice(first, first := first + len(part)), results)
        out, kept = replace(out, backend=part.backend), [*kept, *[part] * (part.history is not None)]
    assert out is not None
    parts = [histories(part, 1 + int(out.iterations.max())) for part in kept]
    return replace(out, **map_tensors(lambda *each: torch.cat(each), *parts)) if kept else out


def _results(solution: Solution) -> Solution:
    """Without its histories, whose lengths differ."""
    without: dict[str, Any] = dict.fromkeys(history_names(solution))
    return replace(solution, **without)


def _like(out: Solution, other: Solution) -> Solution:
    """A solution of a related problem with the arrays of `out`: zeros for the streams, noise and figures it lacks."""

    def zeros(model: Tensor) -> Tensor:
        return model.new_zeros(len(other), *model.shape[1:])

    def fitted(mine: dict[str, Tensor] | None, theirs: dict[str, Tensor] | None) -> Any:
        return mine and {
            name: theirs[name] if theirs and name in theirs else zeros(each) for name, each in mine.items()
        }

    spare, noise = out.beamformers.shape[-1] - other.beamformers.shape[-1], other.artificial_noise
    return replace(
        other,
        beamformers=pad(other.beamformers, (0, spare)),
        combiners=pad(other.combiners, (0, 0, 0, spare)),
        artificial_noise=zeros(out.artificial_noise) if noise is None and out.artificial_noise is not None else noise,
        counts=fitted(out.counts, other.counts),
        multipliers=fitted(out.multipliers, other.multipliers),
    )
