"""The driver's steps for beamformers with a surface."""

import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor

from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..planning.preparation import Prepared
from ..planning.routing import Route, route, screen
from ..planning.task import Design, Solve, Task
from ..results import report
from ..results.records import ChannelRecord
from ..results.solution import Solution
from ..starts.budget import Search
from ..support.blocks import identity
from ..support.sizes import check_memory, free_on_gpu
from ..support.tensors import in_precision
from ..transforms.chain import Chain, transformed
from . import manifolds, pricing, surface_starts
from .equivalent import channels_under
from .inputs import SurfaceInputs
from .phase_search import with_discrete_phases
from .preparation import prepare_as_solve
from .reductions import reduce_antennas, reduce_groups
from .solution import RisSolution


class SurfaceDesign(Design):
    def allocate(self, inputs: SurfaceInputs, plan: Plan) -> RisSolution:
        H, elements, size = inputs.H, inputs.H_tx.shape[1], inputs.group_size
        needed, free = H.itemsize * (len(H) * elements * size + H.numel()), free_on_gpu(H.device)
        check_memory(f"the result of {len(H):,} surfaces of {elements:,} elements in groups of {size:,}", needed, free)
        plain = super().allocate(inputs, plan)
        scattering = H.new_empty(len(H), elements // size, size, size)
        return RisSolution(**vars(plain), scattering=scattering, channel=H.new_empty(H.shape))

    def routes(self, inputs: SurfaceInputs, plan: Plan, warn: bool) -> list[Route]:
        gain = screen(inputs, plan, warn=warn)
        with np.errstate(over="ignore", invalid="ignore"):
            peak = gain + inputs.reflected_gains().sum(1) * (inputs.H_tx.shape[1] - 1)
        routes = route(inputs, plan, gain, peak)
        if plan.large(inputs):
            return routes
        return [replace(each, plan=surface_starts.with_second_surface(each.plan)) for each in routes]

    def prepare(self, inputs: SurfaceInputs, plan: Plan, dtype: torch.dtype) -> Prepared:
        cascade, frame = transformed(inputs.cascade(), partial(reduce_groups, start=inputs.init_scattering))
        cascade = in_precision(cascade, dtype)
        if not inputs.is_plain or inputs.utility.own is not None or plan.large(inputs):
            return prepare_as_solve(inputs, plan, cascade, frame)
        reduced, reduction = transformed(cascade, *[reduce_antennas] * plan.solver._iterates)
        chain, direct = Chain(frame.links + reduction.links), reduced.direct
        if plan.budget:
            nothing = direct.H.new_zeros(len(direct.H), direct.senders, direct.H.shape[3], direct.streams)
            searches = surface_starts.searches(cascade, plan.budget)
            return Prepared(reduced, chain, [Search(budget, reduced.pack(nothing, Q)) for Q, budget in searches])
        V, Q = surface_starts.starting_points(inputs, plan, cascade)
        starts = reduced.pack(chain.compress(V).flatten(0, 1), Q.flatten(0, 1))
        return Prepared(reduced, chain, [starts.unflatten(0, V.shape[:2])])

    def report(self, inputs: SurfaceInputs, plan: Plan, prepared: Prepared, position: Tensor, out: RisSolution) -> None:
        V, Q = prepared.problem.unpack(position)
        out.scattering.copy_(prepared.chain.expand_surface(manifolds.exactly(Q)))
        equivalent = self.channels(inputs, out)
        out.channel.copy_(equivalent.H)
        report.store(equivalent, prepared.chain.expand(V), out, fixes_phases=plan.solver._iterates)

    def mark_invalid(self, out: RisSolution, index: Tensor) -> None:
        out.scattering[index] = identity(out.scattering)

    def channels(self, inputs: SurfaceInputs, solution: RisSolution) -> Inputs:
        return inputs.under(solution.scattering)

    def true_channels(self, true: ChannelRecord, solution: RisSolution) -> tuple[Tensor, Tensor | None]:
        return channels_under(true, solution.scattering)

    def history(self, inputs: SurfaceInputs, route: Route, values: Tensor) -> dict[str, Tensor]:
        objective, secrecy, sum_rate = (values / math.log(2)).unbind(2)
        scale = inputs.utility.scale()[:, None]
        return {"history": objective * scale, "secrecy_history": secrecy * scale, "sum_rate_history": sum_rate}

    def holding_errors(self, task: Task, inner: Solve, solution: RisSolution | None = None) -> Task:
        """The first design is the caller's start, or else blind to the errors. The task sets out from its surface."""
        inputs = cast(SurfaceInputs, task.inputs)
        surface = inputs.init_scattering if solution is None else solution.scattering
        if surface is None:
            surface = cast(RisSolution, inner(_blind(task))).scattering
        return replace(task, inputs=replace(inputs.with_errors_near(surface), init_scattering=surface))

    def has_search(self, task: Task) -> bool:
        return cast(SurfaceInputs, task.inputs).phase_bits is not None or pricing.applies(task) or _screens(task)

    def search(self, task: Task, inner: Solve) -> RisSolution:
        if pricing.applies(task):
            continuous = pricing.solve(task, inner)
        else:
            continuous = cast(RisSolution, _screened(task, inner) if _screens(task) else inner(task))
        is_discrete = cast(SurfaceInputs, task.inputs).phase_bits is not None
        return with_discrete_phases(task, inner, continuous) if is_discrete else continuous

    def resumed(self, task: Task, solution: RisSolution) -> Task:
        return super().resumed(task, solution).with_inputs(init_scattering=solution.scattering)


def _screens(task: Task) -> bool:
    draws, plan = task.inputs.draws, task.plan
    has_choice = plan.solver._iterates and (plan.budget is not None or plan.starts > 1)
    return draws is not None and draws.follow_surface and has_choice and not plan.history


def _screened(task: Task, inner: Solve) -> Solution:
    """The starts are compared with the errors held, where a step costs a fraction. Only the best goes on."""
    assert task.inputs.draws is not None
    held = replace(task.with_inputs(draws=task.inputs.draws.with_hops(follow=False)), warns=task.warns)
    return inner(task.design.resumed(task, inner(held)))


def _blind(task: Task) -> Task:
    """The quickest design that is near the task's. Beams that the caller gave go with the aligned start."""
    solver = task.plan.solver if task.plan.init is None else replace(task.plan.solver, max_iterations=0)
    utility, threat = replace(task.inputs.utility.unconstrained, fairness="sum"), task.inputs.threat.quiet
    serving = None if task.plan.large(task.inputs) else task.inputs.serving  # so that prices find a large one's
    plain = task.with_inputs(draws=None, serving=serving, phase_bits=None, utility=utility, threat=threat)
    return plain.with_plan(solver=solver, goal="utility", history=False)


SURFACE = SurfaceDesign()
