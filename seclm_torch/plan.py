"""What to run: the solver with its settings, and the starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from . import checks, starts
from .batched import select
from .errors import InputError, unknown
from .inputs import Inputs
from .limits import check_size
from .problem import Problem
from .solvers.base import Solver


@dataclass(frozen=True)
class Plan:
    """`init` is None for MMSE, beamformers [B, K, N, d] in the caller's units, or a function of normalised channels."""

    solver: Solver
    init: Tensor | Callable[[Tensor], Any] | None
    starts: int
    history: bool
    starts_from_snr: float = 0.0  # an instance whose mean SNR is lower runs only the first start
    collinear_starts: int = 0  # if not 0, replaces `starts` where the users are nearly collinear

    def starting_points(self, inputs: Inputs, problem: Problem) -> Tensor:
        """[B, starts, K, N, d], feasible for `problem`, the normalised form of `inputs`."""
        first = self._first(inputs, problem)[:, None]
        if self.starts == 1:
            return first
        return torch.cat([first, starts.alternatives(problem, self.starts - 1)], 1)

    def _first(self, inputs: Inputs, problem: Problem) -> Tensor:
        if self.init is None:
            return starts.mmse(problem)
        if isinstance(self.init, Tensor):
            return problem.feasible((self.init / inputs.amplitude()).to(problem.H.dtype))
        V = _call(self.init, inputs, problem)
        # A function that fails on one instance must not cost the batch.
        return select(V.isfinite().flatten(1).all(1), V, starts.mmse(problem))


def configure(solver: Solver, max_iterations: int | None, tolerance: float | None) -> Solver:
    """The solver with the keywords of `solve` in place of its own settings."""
    given: dict[str, Any] = {"max_iterations": max_iterations, "tolerance": tolerance}
    return replace(solver, **{name: value for name, value in given.items() if value is not None})


def check_options(solver: Solver, inputs: Inputs, *, ap_power: bool, weights: bool) -> None:
    """Refuse an option that is in use but that the solver would ignore. The keywords say whether those were given."""
    used = {
        "ap_power": ap_power,
        "weights": weights,
        "streams": inputs.streams < inputs.H.shape[2],
        "eavesdroppers": inputs.eavesdroppers is not None,
        "leakage_weight": inputs.leakage_weight != solver.default_leakage_weight,
    }
    lacking = [name for name, in_use in used.items() if in_use and name not in solver.options]
    if lacking:
        raise InputError(f"method {solver.name!r} doesn't support {' or '.join(lacking)}; 'quasi-newton' does")


def make_plan(
    solver: Solver, inputs: Inputs, batch: tuple[int, ...], init: Any, start_count: int | None, history: bool
) -> Plan:
    """Check `init` and `starts`. A start that the caller names runs alone unless more are asked for."""
    from_snr, collinear = 0.0, 0
    if start_count is None and init is None and solver.max_iterations:
        (start_count, from_snr), collinear = solver._default_starts(inputs), solver.collinear_starts
    start_count = 1 if start_count is None else start_count
    check_size("starts", checks.integer("starts", start_count, 1))
    first = _checked_init(init, inputs, batch)
    if solver.name == "mmse" and (first is not None or start_count > 1):
        raise InputError("method 'mmse' takes no other init or starts; max_iterations=0 returns any method's start")
    return Plan(solver, first, int(start_count), bool(history), from_snr, collinear)


def _checked_init(init: Any, inputs: Inputs, batch: tuple[int, ...]) -> Tensor | Callable[[Tensor], Any] | None:
    if isinstance(init, str):
        if init == "learned":
            from .learned import LearnedStart

            return LearnedStart()
        if init != "mmse":
            raise unknown("init", init, ["mmse", "learned"])
        return None
    if init is None or callable(init):
        return init
    count, users, _, transmit = inputs.H.shape
    shape = (users, transmit, inputs.streams)
    V = checks.complex_array("init", init, "K, N, d", inputs.H.device).detach()
    if V.shape[-3:] != shape:
        raise InputError(f"init must have shape [..., K, N, d] with K, N, d = {list(shape)}, but has {list(V.shape)}")
    return checks.broadcast("init", V, (*batch, *shape)).reshape(count, *shape)


def _call(function: Callable[[Tensor], Any], inputs: Inputs, problem: Problem) -> Tensor:
    """Run a start function, which knows only a total power of 1, and fit its answer to the streams and limits."""
    count, users, antennas, transmit = inputs.H.shape
    pooling = len(problem.groups) ** 0.5
    answer = function(problem.H[:, :users, :antennas] * pooling)
    V = checks.complex_array("the result of init", answer, "K, N, d", problem.H.device).detach().to(problem.H.dtype)
    if V.shape[:-1] != (count, users, transmit) or V.shape[-1] not in (problem.streams, antennas):
        raise InputError(f"init must return shape {[count, users, transmit, problem.streams]}, not {list(V.shape)}")
    if V.shape[-1] == problem.streams and pooling == 1:
        return problem.feasible(V)
    return problem.full_power(V[..., : problem.streams])
