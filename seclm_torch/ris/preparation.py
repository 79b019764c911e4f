"""Preparing a surface's problem with the transforms and starts of `solve`.

That takes in clusters, errors, large networks and the caller's own functions, under all of which the antennas stay.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ..model.cascade import Cascade
from ..planning import preparation
from ..planning.plan import Plan
from ..planning.preparation import Prepared
from ..support.tensors import repeat
from ..transforms.chain import Chain
from ..transforms.clusters import Clusters
from . import manifolds, surface_starts
from .inputs import SurfaceInputs


def prepare_as_solve(inputs: SurfaceInputs, plan: Plan, cascade: Cascade, frame: Chain) -> Prepared:
    """From the normalised `cascade`, whose blocks `frame` takes to the caller's."""
    problem, chain = _transformed(inputs, cascade)
    known, starts = replace(cascade, direct=replace(cascade.direct, sample=None), drawn=None), []
    for Q, each, kept in _surfaces(inputs, plan, known):
        equivalent = inputs.under(frame.expand_surface(manifolds.exactly(Q)), inputs.H.dtype)
        beams = preparation.prepare(equivalent, each, Q.dtype)
        V = chain.compress(beams.full_size_starts()[:, kept])
        starts.append(problem.pack(V.flatten(0, 1), repeat(Q, V.shape[1])).unflatten(0, V.shape[:2]))
    problem = replace(problem, direct=replace(problem.direct, duals=beams.problem.duals))
    return Prepared(problem, Chain(frame.links + chain.links), [torch.cat(starts, 1)])


def _transformed(inputs: SurfaceInputs, cascade: Cascade) -> tuple[Cascade, Chain]:
    """The first hop follows a change of the antennas' basis, but keeps all antennas under clusters."""
    direct, chain = preparation.transform(inputs, cascade.direct, reduces=False)
    (rx, tx), clusters = cascade.split(cascade.hops), None
    for link in chain.links:
        if isinstance(link, Clusters):
            clusters = link.antennas, link.serves
        else:
            tx = link.compress(tx.mH).mH
    return replace(cascade, direct=direct, hops=torch.cat([rx, tx], 2), clusters=clusters), chain


def _surfaces(inputs: SurfaceInputs, plan: Plan, cascade: Cascade) -> list[tuple[Tensor, Plan, slice]]:
    """The starting factors, each with the plan of its beams' starts and those of them that are kept."""
    first = surface_starts.first_surface(inputs, cascade)
    if plan.large(inputs):
        return [(first, plan, slice(None))]
    if plan.budget:
        second = surface_starts.aligned(cascade, 1)
        return [(first, plan, slice(None)), (second, plan, slice(1))]
    surfaces = [(first, replace(plan, starts=1), slice(None))]
    for number in range(1, plan.starts):
        fresh = replace(plan, init=None, init_noise=None, starts=1 + surface_starts.stream_choice(number))
        surfaces.append((surface_starts.aligned(cascade, number), fresh, slice(-1, None)))
    return surfaces
