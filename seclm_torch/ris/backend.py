"""Solves one chunk of a batch: reductions, starts, the loop and the report."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..backends.eager import TorchBackend, report
from ..model.inputs import Inputs
from ..model.reduction import Reduction
from ..planning.plan import Plan
from ..results.solution import Solution
from ..solvers import loop
from ..support.tensors import in_precision, put, repeat
from . import starts
from .cascade import Cascade, reduce_antennas, reduce_groups, reduced_group_size
from .inputs import SurfaceInputs
from .solution import RisSolution


class SurfaceBackend(TorchBackend):
    """The torch back end with a surface. Its histories are [B, T + 1, 3]: objective, secrecy sum and sum rate."""

    @torch.no_grad()
    def solve_into(self, inputs: Inputs, plan: Plan, out: Solution) -> Tensor | None:
        assert isinstance(inputs, SurfaceInputs) and isinstance(out, RisSolution)
        cascade, frame = reduce_groups(inputs.cascade(), inputs.init_scattering)
        cascade = in_precision(cascade, self.dtype)
        reduced, reduction = reduce_antennas(cascade) if plan.solver.max_iterations else (cascade, Reduction(()))
        runs = self.solve_starts(inputs, plan, cascade, reduced, reduction)
        best = loop.best_of(replace(runs, history=None), len(runs.value) // len(inputs.H))

        V, Q = reduced.unpack(best.V)
        out.scattering.copy_(frame.scattering(Q))
        equivalent = inputs.under(out.scattering)
        out.channel.copy_(equivalent.H)
        report(equivalent, reduction.expand(V), out)
        put(out.counts, slice(None), best.counts)
        out.iterations.copy_(best.iterations)
        out.status.copy_(best.status)
        return None if runs.history is None else _best_history(inputs, runs.history, plan.starts)

    def solve_starts(
        self, inputs: SurfaceInputs, plan: Plan, cascade: Cascade, reduced: Cascade, reduction: Reduction
    ) -> loop.Outcome:
        """The same number of runs in a row for each instance, on the `reduced` cascade."""
        V, Q = starts.starting_points(inputs, plan, cascade)
        start = reduced.pack(reduction.compress(V).flatten(0, 1), Q.flatten(0, 1))
        return loop.run(plan.solver, repeat(reduced, plan.starts), start, plan.history, _figures)

    def instance_bytes(self, inputs: Inputs, plan: Plan) -> int:
        """A generous estimate of the working memory of one instance."""
        assert isinstance(inputs, SurfaceInputs)
        receivers, antennas = inputs.receiver_shape
        rows, (_, elements, transmit), group_size = receivers * antennas, inputs.H_tx.shape, inputs.group_size
        size = reduced_group_size(group_size, rows, transmit)
        kept = elements // group_size * size
        dimensions = sum(min(pool, rows + kept) for pool in inputs.limits.pools)
        iterating = (
            plan.solver._working_entries(receivers * (receivers + 1) * antennas**2, rows, dimensions)
            + 2 * rows * transmit
        )
        iterating += kept * (16 * (rows + transmit) + 32 * size)
        whole_blocks = (4 if inputs.init_scattering is None else 16) * elements * group_size
        in_double = 8 * rows * transmit + 8 * elements * (rows + transmit) + whole_blocks
        return self.dtype.itemsize * plan.starts * iterating + 16 * in_double


def _figures(cascade: Cascade, live: loop.Outcome) -> Tensor:
    """[B, 3] in nat: the objective, the secrecy sum and the sum rate of the point that each instance offers."""
    V, Q = cascade.unpack(live.V)
    intended, leakage = cascade.at_factor(Q).rates(V)
    return torch.stack([live.value, cascade.direct.utility.secrecy_sum(intended, leakage), intended.sum(1)], 1)


def _best_history(inputs: SurfaceInputs, history: Tensor, start_count: int) -> Tensor:
    """The figures [B, T + 1, 3] in bit/s/Hz of the start that leads at each step."""
    by_start = history.unflatten(0, (-1, start_count))
    leading = by_start.take_along_dim(by_start[..., :1].argmax(1, keepdim=True), 1)[:, 0] / math.log(2)
    return torch.cat([leading[..., :2] * inputs.utility.scale()[:, None, None], leading[..., 2:]], 2)
