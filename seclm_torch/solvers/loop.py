"""The one loop that runs every solver: best iterates, status, history and the retirement of finished instances."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import torch
from torch import Tensor

from ..status import Status
from ..support.tensors import map_tensors, put, select, stretched, take
from .protocol import ProblemT, Solver, State


@dataclass(frozen=True)
class Outcome:
    """Where each instance ended."""

    V: Tensor  # [B, K, N, d]
    value: Tensor  # [B] nat
    iterations: Tensor  # [B]
    status: Tensor  # [B]; MAX_ITERATIONS until it finishes
    counts: dict[str, Tensor]
    history: Tensor | None = None  # [B, T + 1, ...] nat
    # [B, ...] of the power limits; for a utility that isn't linear, then of each user's rate and of each constraint
    multipliers: Tensor | None = None


def run(solver: Solver[ProblemT, Any], problem: ProblemT, start: Tensor, history: bool = False) -> Outcome:
    """Iterate from `start` [B, K, N, d] until every instance has converged, failed or met the iteration limit."""
    state = solver.init(problem, start)
    zeros = torch.zeros(len(start), dtype=torch.int64, device=start.device)
    status = torch.where(state.converged, Status.CONVERGED, zeros + Status.MAX_ITERATIONS)
    status = status if state.failed is None else status.masked_fill(state.failed, Status.SOLVER_FAILED)
    live = Outcome(state.V, state.value, zeros, status, dict.fromkeys(solver.counters, zeros))
    final = map_tensors(torch.clone, replace(live, multipliers=solver._multipliers(problem, state)))
    index = torch.arange(len(start), device=start.device)
    trace = [solver._observe(problem, live.V, live.value)] if history else []

    for first in range(0, solver.max_iterations, solver.check_every):
        iterations = range(first, min(first + solver.check_every, solver.max_iterations))
        stride = len(iterations) if solver._tracks_best and not history else 1
        for state in islice(solver._steps(problem, state, iterations), stride - 1, None, stride):  # noqa: B020
            live = _advance(live, state, stride, solver._keeps_best)
            if history:
                trace.append(trace[-1].index_copy(0, index, solver._observe(problem, live.V, live.value)))
        if len(iterations) < solver.check_every:
            break
        running = (live.status == Status.MAX_ITERATIONS).nonzero()[:, 0]
        if len(running) == 0:
            break
        if len(running) < len(index):
            put(final, index, replace(live, multipliers=solver._multipliers(problem, state)))
            problem, state, live, index = take((problem, state, live, index), running)
    put(final, index, replace(live, multipliers=solver._multipliers(problem, state)))
    return replace(final, history=torch.stack(trace, 1)) if history else final


def best_of(outcome: Outcome, starts: int) -> Outcome:
    """The winner of each run of `starts` consecutive instances, with the best history of any of them."""
    if starts == 1:
        return outcome
    values = outcome.value.view(-1, starts).nan_to_num(-torch.inf)
    winners = take(outcome, values.argmax(1) + starts * torch.arange(len(values), device=values.device))
    if outcome.history is None:
        return winners
    runs = outcome.history.unflatten(0, (-1, starts))
    leaders = (runs if runs.ndim == 3 else runs[..., :1]).argmax(1, keepdim=True)
    return replace(winners, history=runs.take_along_dim(leaders, 1)[:, 0])


def best_among(outcomes: list[Outcome]) -> Outcome:
    """The same for several outcomes of one batch."""
    if len(outcomes) == 1:
        return outcomes[0]
    if histories := [each.history for each in outcomes if each.history is not None]:
        length = max(each.shape[1] for each in histories)
        outcomes = [
            replace(each, history=stretched(part, length)) for each, part in zip(outcomes, histories, strict=True)
        ]
    return best_of(map_tensors(lambda *each: torch.stack(each, 1).flatten(0, 1), *outcomes), len(outcomes))


def _advance(live: Outcome, state: State, steps: int, keep_best: bool) -> Outcome:
    """After that many more steps."""
    running = live.status == Status.MAX_ITERATIONS
    kept = running & (state.value.abs() < torch.inf)
    failed = running ^ kept if state.failed is None else running & (state.failed | ~kept)
    if keep_best:
        kept &= state.value > live.value
    status = live.status.masked_fill(running & state.converged, Status.CONVERGED)
    return Outcome(
        V=select(kept, state.V, live.V),
        value=torch.where(kept, state.value, live.value),
        iterations=live.iterations.add(running, alpha=steps),
        status=status.masked_fill(failed, Status.SOLVER_FAILED),
        counts=select(running, state.counts, live.counts),
    )
