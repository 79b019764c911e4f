"""The default method under many power limits.

Steps within hundreds of limits are slow, because scaling each AP back to its limit breaks the nulls. Under prices there
is one limit, and the reduction works. So a few steps under prices alternate with an update of the prices. The priced
problem is a relaxation: if a feasible point comes within the tolerance of its optimum, the instance has converged. The
others go on within the limits themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..model.duals import Duals, Smoothing
from ..model.priced import PricedView
from ..model.prices import Prices
from ..model.problem import Problem
from ..search.effort import Effort
from ..status import Status
from ..support.tensors import map_tensors, put, select, take
from .loop import Outcome
from .protocol import Solver
from .quasi_newton import FIRST_TAU, QuasiNewton

ROUNDS, FIRST_CHECK = 14, 4
STEPS, REDUCED_STEPS = 4, 2  # fewer than a round of the method, after which it could fall silent
BALANCED = 0.8  # the share of the tolerance that keeping the limits may cost
COOLING = 0.6  # per round
FINAL_TAU = 3e-3  # nat
Runner = Callable[[Solver, Problem, Tensor | Effort, bool], Outcome]  # a back end's way to run a solver


@dataclass(frozen=True, kw_only=True)
class _Cooled(QuasiNewton):
    first_tau: float = FIRST_TAU  # type: ignore[misc]


@dataclass(frozen=True)
class _Market:
    prices: Prices
    V: Tensor  # at full power under the prices before the last update
    signals: Tensor  # [B, P, K d] of V
    best: Tensor  # the best feasible beamformers so far
    value: Tensor  # [B] theirs
    duals: Duals | None


def solve_priced(
    solver: QuasiNewton, problem: Problem, start: Tensor, effort: Effort | None, run: Runner, history: bool
) -> Outcome:
    """From feasible beamformers [B, K, N, d] or, with an `effort`, from the searched optimum under shared power.

    All the rounds under prices count as part of the first iteration.
    """
    signals = problem.transmit(start)
    first_value = problem.value_of(signals)
    market = _balance(
        problem,
        _Market(
            Prices.even(problem.limits, start),
            start,
            signals,
            start,
            first_value,
            None if problem.utility.is_linear else Duals.first(problem.utility),
        ),
        effort,
        solver.tolerance,
        run,
    )
    problem = replace(problem, duals=_to_start_from(market.duals))
    view, cooled = (
        PricedView.of(problem, market.prices.of_pools),
        _Cooled(tolerance=solver.tolerance, first_tau=FINAL_TAU),
    )
    bound = run(
        replace(cooled, max_iterations=10),
        view.problem,
        view.compress(market.best, problem.transmit(market.best)),
        False,
    )
    done = (bound.status == Status.CONVERGED) & (bound.value - market.value <= solver.tolerance * market.value.abs())
    ones = torch.ones_like(bound.iterations)
    outcome = Outcome(market.best, market.value, ones, ones * Status.CONVERGED, {})
    trace = market.value[:, None].repeat(1, 2)
    if len(rest := (~done | (market.value < problem.utility.of_silence())).nonzero()[:, 0]):
        # A subclass may have steps of its own, and knows of no cooled start.
        stepper = replace(cooled, max_iterations=solver.max_iterations) if type(solver) is QuasiNewton else solver
        stepped = run(stepper, take(problem, rest), market.best[rest], history)
        put(outcome, rest, replace(stepped, history=None))
        if stepped.history is not None:
            trace = trace[:, :1].repeat(1, stepped.history.shape[1]).index_copy(0, rest, stepped.history)
    trace[:, 0] = first_value
    return replace(outcome, history=trace) if history else outcome


def better_of(problem: Problem, V: Tensor, fallback: Tensor) -> Tensor:
    return select(problem.value(V) > problem.value(fallback), V, fallback)


def _balance(problem: Problem, market: _Market, effort: Effort | None, tolerance: float, run: Runner) -> _Market:
    """Move each instance's prices until keeping the limits costs less than the tolerance."""
    final, index = map_tensors(torch.clone, market), torch.arange(len(market.V), device=market.V.device)
    for number in range(ROUNDS):
        view = PricedView.of(replace(problem, duals=_to_start_from(market.duals)), market.prices.of_pools)
        if number == 0 and effort:
            found = run(QuasiNewton(), view.problem, effort, False)
        else:
            brief = _Cooled(
                max_iterations=REDUCED_STEPS if view.reduces else STEPS, first_tau=FIRST_TAU * COOLING**number
            )
            found = run(brief, view.problem, view.compress(market.V, market.signals), False)
        V = view.expand(found.V)
        market = replace(
            market, V=V, signals=view.problem.transmit(found.V), prices=market.prices.updated(problem.limits, V)
        )
        if market.duals is not None:
            duals = Smoothing(problem.utility, market.duals).advanced(*view.problem.rates(found.V), problem.streams)
            market = replace(market, duals=duals)
        if number >= FIRST_CHECK and (ROUNDS - 1 - number) % 2 == 0:
            market = _keep_feasible(problem, market)
            put(final, index, market)
            unbalanced = (found.value - market.value > BALANCED * tolerance * market.value.abs()).nonzero()[:, 0]
            if len(unbalanced) == 0:
                break
            if len(unbalanced) < len(index):
                problem, market, index = take((problem, market, index), unbalanced)
    return final


def _to_start_from(duals: Duals | None) -> Duals | None:
    return duals and replace(duals, coldness=duals.coldness * 0, stiffness=duals.stiffness * 0)


def _keep_feasible(problem: Problem, market: _Market) -> _Market:
    """Cutting each pool to its limit costs little power, and scaling all together keeps the nulls. Try both."""
    limits, V = problem.limits, market.V
    for candidate in (V * limits.spread(limits.spent(V).clamp(min=1).rsqrt()), V):
        candidate = limits.full_power(candidate)
        value = problem.value(candidate)
        best, value = select(value > market.value, (candidate, value), (market.best, market.value))
        market = replace(market, best=best, value=value)
    return market
