"""Solves one chunk of a batch: reductions, starts, the loop and the report."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..backends.eager import TorchBackend, report
from ..model.inputs import Inputs
from ..model.reduction import Reduction
from ..model.starts import alternatives, mmse
from ..planning.plan import Plan
from ..planning.starts import starting_points, with_noise
from ..results.solution import Solution
from ..search.starts import searched_starts
from ..solvers import loop
from ..support.tensors import in_precision, put, repeat
from . import starts
from .cascade import Cascade, reduce_antennas, reduce_groups, reduced_group_size
from .inputs import SurfaceInputs
from .solution import RisSolution

_STREAM_CHOICES = 8  # MMSE and its alternatives, which the starts after the first use in turn


class SurfaceBackend(TorchBackend):
    """The torch back end with a surface. Its histories are [B, T + 1, 3]: objective, secrecy sum and sum rate."""

    @torch.no_grad()
    def solve_into(self, inputs: Inputs, plan: Plan, out: Solution) -> Tensor | None:
        assert isinstance(inputs, SurfaceInputs) and isinstance(out, RisSolution)
        cascade, frame = reduce_groups(inputs.cascade(), inputs.init_scattering)
        cascade = in_precision(cascade, self.dtype)
        V, Q = _starting_points(inputs, plan, cascade)
        cascade, reduction = reduce_antennas(cascade) if plan.solver.max_iterations else (cascade, Reduction(()))
        repeated = repeat(cascade, plan.starts)
        start = cascade.pack(reduction.compress(V).flatten(0, 1), Q.flatten(0, 1))
        runs = loop.run(plan.solver, repeated, start, plan.history, _figures)
        best = loop.best_of(replace(runs, history=None), plan.starts)

        V, Q = cascade.unpack(best.V)
        out.scattering.copy_(frame.scattering(Q))
        equivalent = inputs.under(out.scattering)
        out.channel.copy_(equivalent.H)
        report(equivalent, reduction.expand(V), out)
        put(out.counts, slice(None), best.counts)
        out.iterations.copy_(best.iterations)
        out.status.copy_(best.status)
        return None if runs.history is None else _best_history(inputs, runs.history, plan.starts)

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


def with_second_surface(plan: Plan) -> Plan:
    """A search gets one more start than in `solve`, because the surface has local optima of its own."""
    return replace(plan, starts=plan.starts + 1) if plan.effort else plan


def _starting_points(inputs: SurfaceInputs, plan: Plan, cascade: Cascade) -> tuple[Tensor, Tensor]:
    """Beamformers [B, starts, K, N, d] and the factors [B, starts, G, n, n] that they are made for."""
    if plan.effort:
        first, second = starts.aligned(cascade, 0), starts.aligned(cascade, 1)
        sets = searched_starts(cascade.at_factor(first), plan.effort)
        # If the first surface tries just one set, the second tries the next best.
        other = replace(plan.effort, kept=2, solved=2 if plan.effort.solved == 1 else 1)
        last = searched_starts(cascade.at_factor(second), other)[:, -1:]
        return torch.cat([sets, last], 1), torch.stack([first] * plan.effort.solved + [second], 1)
    Q = [starts.aligned(cascade, 0) if inputs.init_scattering is None else starts.unturned(cascade)]
    V = [starting_points(replace(plan, starts=1), inputs, cascade.at_factor(Q[0]))[:, 0]]
    for number in range(1, plan.starts):
        Q.append(starts.aligned(cascade, number))
        problem, choice = cascade.at_factor(Q[-1]), (number - 1) % _STREAM_CHOICES
        V.append(
            with_noise(
                replace(plan, init_noise=None),
                inputs,
                problem,
                alternatives(problem, choice)[:, -1:] if choice else mmse(problem)[:, None],
            )[:, 0]
        )
    return torch.stack(V, 1), torch.stack(Q, 1)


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
