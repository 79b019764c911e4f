"""The surface of a large network. It moves under the APs' prices alone, which follow it between runs of steps.

The beams are then those of `solve`. Where their own test finds that nulling is nearly free, the rates that the surface
was chosen for are the true ones. Elsewhere the joint method goes on from here.
"""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor

from .. import tuning
from ..model.cascade import Cascade
from ..planning.routing import screen
from ..planning.task import BEAMFORMERS, Solve, Task
from ..solvers import loop
from ..solvers.protocol import Solver
from ..starts.fixed_point import fixed_point
from ..strategies import pricing
from ..strategies.merging import invalidate
from ..support.tensors import as_index, in_precision, put, take
from ..transforms.chain import transformed
from . import manifolds, surface_starts
from .beam_plans import plan_of_beams
from .inputs import SurfaceInputs
from .priced_rates import PricedRates, SurfaceAscent
from .reductions import reduce_groups
from .solution import RisSolution

_ENTRIES = 2**20  # of the hops and Gram matrices that are worked on together


def applies(task: Task) -> bool:
    elements, transmit = task.inputs.surface_sizes[0], task.inputs.H.shape[3]
    gram_pays = elements <= tuning.MOST_PRICED_ELEMENTS * transmit
    return pricing.suits(task) and task.inputs.probes is None and not task.plan.history and gram_pays


def solve(task: Task, inner: Solve) -> RisSolution:
    inputs = cast(SurfaceInputs, task.inputs)
    out = cast(RisSolution, task.design.allocate(inputs, task.plan))
    is_valid = screen(inputs, task.plan, warn=task.warns) >= 0
    invalid = torch.from_numpy(np.flatnonzero(~is_valid)).to(inputs.H.device)
    invalidate(out, invalid)
    task.design.mark_invalid(out, invalid)
    elements, valid = inputs.H_tx.shape[1], np.flatnonzero(is_valid)
    size = max(1, _ENTRIES // (elements * (inputs.surface_sizes[0] + inputs.H.shape[3])))
    for first in range(0, len(valid), size):
        index = as_index(valid[first : first + size], inputs.H.device)
        put(out, index, _solved(task.part(index), inner))
    return out


def _solved(task: Task, inner: Solve) -> RisSolution:
    inputs = cast(SurfaceInputs, task.inputs)
    cascade, frame = transformed(inputs.cascade(), partial(reduce_groups, start=inputs.init_scattering))
    Q, steps, settled = _surface(in_precision(cascade, inputs.H.dtype), task.plan.solver)
    scattering = frame.expand_surface(manifolds.exactly(Q)).to(inputs.H.dtype)
    equivalent = inputs.under(scattering, inputs.H.dtype)
    beams = inner(Task(equivalent, plan_of_beams(equivalent, task.plan), BEAMFORMERS))
    settled &= (beams.iterations == 1) & (inputs.streams == inputs.H.shape[2])
    beams = replace(beams, iterations=beams.iterations + steps)
    out = RisSolution(**vars(beams), scattering=scattering, channel=equivalent.H)
    if len(rest := (~settled).nonzero()[:, 0]):
        part = task.part(rest)
        further = inner(part.design.resumed(part, take(out, rest)))
        put(out, rest, replace(further, iterations=further.iterations + steps[rest]))
    return out


def _surface(cascade: Cascade, limits: Solver) -> tuple[Tensor, Tensor, Tensor]:
    """The factors [B, G, n, n], the steps [B] that they took, and whether new prices no longer moved them [B]."""
    problem, Q = cascade.direct, surface_starts.random_surface(cascade, 0)
    prices, powers = problem.limits.first_prices(problem.H), problem.utility.weights
    steps, active = torch.zeros_like(Q[:, 0, 0, 0], dtype=torch.int64), torch.arange(len(Q), device=Q.device)
    for number in range(min(tuning.SURFACE_PRICINGS, math.ceil(limits.max_iterations / tuning.PRICED_STEPS))):
        part = take(cascade, active)
        found = fixed_point(replace(part.at_factor(Q[active]), duals=prices[active]), tuning.REPRICING_ROUNDS)
        # The surface leans on whichever APs are cheap, so prices that followed it all the way would swing.
        share = tuning.REPRICING_SHARE if number else 1.0
        following = found.next_prices**share * prices[active] ** (1 - share)
        prices[active] = following / following.sum(1, keepdim=True)
        rates = PricedRates.of(part, prices[active], powers[active] / powers[active].sum(1, keepdim=True))
        most = min(limits.max_iterations - number * tuning.PRICED_STEPS, tuning.PRICED_STEPS)
        ascent = SurfaceAscent(max_iterations=most, tolerance=limits.tolerance * tuning.PRICED_TOLERANCE)
        before, after = rates.at(Q[active]).value, loop.run(ascent, rates, Q[active])
        Q[active], steps[active] = after.V, steps[active] + after.iterations
        worth = (1 - rates.at(after.V).errors).clamp(min=tuning.LEAST_WORTH)
        powers = powers.index_copy(0, active, (part.direct.utility.weights * worth).nan_to_num(0))
        active = active[~(after.value - before <= limits.tolerance * after.value)]
        if not len(active):
            break
    return Q, steps, torch.ones_like(steps, dtype=torch.bool).index_fill(0, active, False)
