"""Stopping at the fixed point of a large network's prices, wherever no step could gain the tolerance.

At those prices, one limit on the priced power is a relaxation of all the limits, and it reduces to a K x K problem.
If the start is within the tolerance of the optimum that a Newton step foresees there, the instance has converged.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..model.inputs import Inputs
from ..model.power import PowerLimits
from ..model.problem import Problem
from ..planning.plan import Plan
from ..planning.preparation import Prepared
from ..solvers.geometry import BeamGeometry, Surrogate
from ..solvers.loop import Outcome
from ..status import Status
from ..support.tensors import inner, put, take, unstack
from ..transforms.row_space import factor_of

_SHARP = 1e-6  # nat: a temperature at which the soft maximum is the maximum


def applies(inputs: Inputs, plan: Plan) -> bool:
    return plan.large(inputs) and inputs.is_plain and inputs.utility.is_linear and not inputs.threat.artificial_noise


def solve(prepared: Prepared, plan: Plan, iterate: Callable[[Any, Tensor], Outcome]) -> Outcome:
    """The fixed point counts as the first iteration."""
    problem, (starts,) = prepared.problem, prepared.starts
    assert isinstance(starts, Tensor)
    signals = problem.channel.apply(starts[:, 0])[0]
    value = problem.utility.value(*problem.rates_of(signals))
    bound, push = _relaxed_optimum(problem, signals)
    ones = torch.ones_like(value, dtype=torch.int64)
    out = Outcome(starts[:, 0], value, ones, ones * Status.CONVERGED, {}, multipliers=problem.duals * push[:, None])
    history = value[:, None].repeat(1, 2)
    if len(rest := (~(bound - value <= plan.solver.tolerance * value)).nonzero()[:, 0]):
        stepped = iterate(take(problem, rest), starts[rest])
        put(out, rest, replace(stepped, history=None))
        if stepped.history is not None:
            history = history[:, :1].repeat(1, stepped.history.shape[1]).index_copy(0, rest, stepped.history)
    return replace(out, history=history) if plan.history else out


def _relaxed_optimum(problem: Problem, signals: Tensor) -> tuple[Tensor, Tensor]:
    """Its value [B] as foreseen from the cheapest beams with these `signals`, and the multiplier [B] of its limit."""
    rows = problem.rows[:, 0]
    assert problem.duals is not None
    priced = rows * problem.limits.spread(problem.limits.per_group(problem.duals))[:, 0].mT.reciprocal()
    R = factor_of((priced @ rows.mH).to(torch.complex128))
    V = unstack(torch.linalg.solve_triangular(R, signals.to(R.dtype), upper=False).to(rows.dtype), problem.users)
    H, limits = R.to(rows.dtype).unflatten(1, problem.H.shape[1:3]), PowerLimits((R.shape[2],))
    relaxed, ones, geometry = (
        replace(problem, H=H, limits=limits),
        torch.ones_like(signals.real[:, 0, :1]),
        BeamGeometry(),
    )
    here, expansion = geometry.examine(
        relaxed, limits.full_power(V.contiguous()), Surrogate(ones[:, 0] * _SHARP, None, ones, None)
    )
    promise = inner(here.slope, geometry.precondition(relaxed, geometry.factorise(expansion), here, here.slope))
    return here.figures.value + promise, here.push
