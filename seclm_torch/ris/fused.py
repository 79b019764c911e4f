"""The fused back end for a surface: the torch back end's stages around a bare kernel for the joint method."""

from dataclasses import replace

import torch
from torch import Tensor

from ..backends.fused import compiler
from ..backends.fused.scope import bare_shape
from ..backends.fused.staged import StagedBackend
from ..model.power import MANY_POOLS
from ..model.reduction import Reduction
from ..planning.plan import Plan
from ..search.effort import Effort
from ..solvers.loop import Outcome
from ..support.tensors import map_tensors, repeat, unstack
from . import starts
from .backend import SurfaceBackend
from .cascade import Cascade
from .inputs import SurfaceInputs


class FusedSurfaceBackend(StagedBackend, SurfaceBackend):
    def solve_starts(
        self, inputs: SurfaceInputs, plan: Plan, cascade: Cascade, reduced: Cascade, reduction: Reduction
    ) -> Outcome:
        limits = inputs.limits  # the kernel's search knows only of a few pools, and keeps the best run from a surface
        if plan.effort and limits.total_shares is None and len(limits) <= MANY_POOLS:
            runs = [self._run(plan, reduced, effort, Q) for Q, effort in starts.searches(cascade, plan.effort)]
            return map_tensors(lambda *each: torch.stack(each, 1).flatten(0, 1), *runs)
        V, Q = starts.starting_points(inputs, plan, cascade)
        return self._run(plan, repeat(reduced, plan.starts), reduction.compress(V).flatten(0, 1), Q.flatten(0, 1))

    def _run(self, plan: Plan, cascade: Cascade, start: Tensor | Effort, Q: Tensor) -> Outcome:
        shape = bare_shape(cascade.direct, isinstance(start, Effort), compiler.vector_bits())
        shape = replace(shape, elements=cascade.elements, group_size=cascade.group_size)
        outcome = self.kernels.run(shape, plan.solver, cascade.direct, start, False, hops=cascade.hops, factors=Q)
        V, Q = outcome.V.tensor_split([shape.beam_entries // 2], 1)
        return replace(outcome, V=cascade.pack(unstack(V.unflatten(1, (shape.dimensions, -1)), shape.senders), Q))
