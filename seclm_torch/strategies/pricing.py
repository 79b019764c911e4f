"""Stopping at the fixed point of a large network's prices, wherever no step could gain the tolerance.

At those prices, one limit on the priced power is a relaxation of all the limits, and it reduces to a K x K problem.
If the beams are within the tolerance of the optimum that a Newton step foresees there, the instance has converged.
That test covers rounding too, so the first rounds run in the caller's precision whatever the SNR.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .. import tuning
from ..model.power import PowerLimits
from ..model.problem import Problem
from ..planning.routing import screen
from ..planning.task import Solve, Task
from ..results import report
from ..results.solution import Solution
from ..solvers.beam_geometry import BeamGeometry, Surrogate
from ..starts.fixed_point import FixedPoint, fixed_point
from ..status import Status
from ..support.tensors import as_index, in_precision, inner, put, select, stretched, take, unstack
from ..transforms.row_space import factor_of

_SHARP = 1e-6  # nat: a temperature at which the soft maximum is the maximum
_ENTRIES = 2**18  # of the channels that go through the rounds together on a CPU, which then stay in its cache


def applies(task: Task) -> bool:
    return suits(task) and not task.plan.solver.needs_surface


def suits(task: Task) -> bool:
    inputs, plan = task.inputs, task.plan
    return plan.large(inputs) and inputs.is_plain and inputs.utility.is_linear and not inputs.threat.artificial_noise


def solve(task: Task, inner: Solve) -> Solution:
    """The fixed point counts as one iteration. The instances that it doesn't settle get the method's steps."""
    H, out = task.inputs.H, task.design.allocate(task.inputs, task.plan)
    out.status.fill_(Status.MAX_ITERATIONS)
    size = torch.get_num_threads() * max(1, _ENTRIES * (1 if H.is_cpu else 64) // (2 * H.shape[1:].numel()))
    valid = np.flatnonzero(screen(task.inputs, task.plan, warn=task.warns) >= 0)
    for first in range(0, len(valid), size):
        index = as_index(valid[first : first + size], H.device)
        put(out, index, _priced(task.part(index), take(out, index)))
    if task.plan.history:
        out = replace(out, history=out.objective[:, None].repeat(1, 2))
    if len(rest := (out.status != Status.CONVERGED).nonzero()[:, 0]):
        stepped = inner(task.part(rest))
        if out.history is not None and stepped.history is not None:
            length = max(2, stepped.history.shape[1])
            out = replace(out, history=stretched(out.history, length))
            stepped = replace(stepped, history=stretched(stepped.history, length))
        put(out, rest, stepped)
    return out


def _priced(task: Task, out: Solution) -> Solution:
    problem = task.inputs.problem(task.inputs.H.dtype, folded=True)
    V, multipliers, settled = _rounds(problem, tuning.PRICING_ROUNDS, task.plan.solver.tolerance)
    report.store(task.inputs, V, out, fixes_phases=True)
    assert out.multipliers is not None
    report.store_multipliers(task.inputs, multipliers, out.multipliers)
    out.iterations.fill_(1)
    out.status.masked_fill_(settled, Status.CONVERGED)
    return out


def _rounds(problem: Problem, rounds: tuple[int, ...], tolerance: float) -> tuple[Tensor, Tensor, Tensor]:
    """Beams, the limits' multipliers, and which instances have settled [B]. It tests after each number of `rounds`."""
    found = fixed_point(problem, rounds[0])
    V = problem.limits.filled(found.V)
    if problem.duals is not None:  # late rounds: an AP may stay just below its limit, and filling it would break nulls
        scaled = problem.limits.full_power(found.V)
        V = select(problem.value(scaled) > problem.value(V), scaled, V)
    signals = problem.channel.apply(V)[0]
    value = problem.utility.value(*problem.rates_of(signals))
    optimum, push = _relaxed_optimum(problem, found, signals)
    result = V, found.prices * push[:, None].to(value.dtype), (optimum - value).abs() <= tolerance * value
    if rounds[1:] and len(rest := (~result[2]).nonzero()[:, 0]):
        left = in_precision(take(replace(problem, duals=found.next_prices), rest), torch.complex128)
        put(result, rest, _rounds(left, rounds[1:], tolerance))
    return result


def _relaxed_optimum(problem: Problem, found: FixedPoint, signals: Tensor) -> tuple[Tensor, Tensor]:
    """Its value [B] as foreseen from the cheapest beams with these `signals`, and the multiplier [B] of its limit."""
    rows, prices, geometry = problem.rows[:, 0], problem.limits.per_group(found.prices), BeamGeometry()
    R = factor_of((rows * problem.limits.spread(1 / prices)[:, 0].mT @ rows.mH).to(torch.complex128))
    V = unstack(torch.linalg.solve_triangular(R, signals.to(R.dtype), upper=False), problem.users).contiguous()
    limits, ones = PowerLimits((R.shape[2],)), R.real.new_ones(len(R), 1)
    utility = replace(problem.utility, weights=problem.utility.weights.double())
    relaxed = replace(problem, H=R.unflatten(1, problem.H.shape[1:3]), limits=limits, utility=utility)
    here, expansion = geometry.examine(relaxed, limits.full_power(V), Surrogate(ones[:, 0] * _SHARP, None, ones, None))
    promise = inner(here.slope, geometry.precondition(relaxed, geometry.factorise(expansion), here, here.slope))
    return here.figures.value + promise, here.push
