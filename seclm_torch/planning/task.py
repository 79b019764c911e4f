"""What the driver and the strategies hand on: inputs, a plan, and the kind of design that is sought."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from ..model.inputs import Inputs
from ..model.utility import LEAST_OWN_VALUE
from ..results import report
from ..results.records import ChannelRecord
from ..results.solution import Solution
from ..support.tensors import take_to_read
from .plan import Plan
from .preparation import Prepared, prepare, unsearched_value
from .routing import Route, route, screen


class Design:
    """Beamformers. `ris.design` adds a surface, by overriding these steps of the driver."""

    def allocate(self, inputs: Any, plan: Plan) -> Solution:
        return report.allocate(inputs, plan.solver.name, plan.solver.counters, plan.has_multipliers)

    def routes(self, inputs: Any, plan: Plan, warn: bool) -> list[Route]:
        return route(inputs, plan, screen(inputs, plan, warn=warn))

    def prepare(self, inputs: Any, plan: Plan, dtype: torch.dtype) -> Prepared:
        return prepare(inputs, plan, dtype)

    def report(self, inputs: Any, plan: Plan, prepared: Prepared, position: Tensor, out: Any) -> None:
        """Store a position of the prepared problem in the caller's units, and score it."""
        report.store(inputs, prepared.chain.expand(position), out, fixes_phases=plan.solver._iterates)

    def mark_invalid(self, out: Any, index: Tensor) -> None:
        """Beyond the zeros and NaN that such instances have already."""

    def channels(self, inputs: Any, solution: Any) -> Inputs:
        """The inputs with the channels that the solution's beams go through."""
        return inputs

    def true_channels(self, true: ChannelRecord, solution: Any) -> tuple[Tensor, Tensor | None]:
        """The same for whole `Channels`: the users' and any eavesdroppers'."""
        return true.H, true.eavesdroppers

    def history(self, inputs: Any, route: Route, values: Tensor) -> dict[str, Tensor]:
        """The solution's histories [B, T + 1] by name, from what the solver observed."""
        if route.plan.budget:
            values[:, 0] = unsearched_value(inputs, route.plan, route.dtype)
        values = values.masked_fill(values <= LEAST_OWN_VALUE, -math.inf)
        return {"history": values * inputs.utility.scale()[:, None] / math.log(2)}

    def holding_errors(self, task: "Task", inner: "Solve", solution: Any = None) -> "Task":
        """The task with errors that don't depend on the design: those that `solution` meets, or a first design."""
        return task

    def has_search(self, task: "Task") -> bool:
        """Whether `search` is to solve the task: a strategy that only this kind of design has."""
        return False

    def search(self, task: "Task", inner: "Solve") -> Solution:
        raise NotImplementedError

    def resumed(self, task: "Task", solution: Any) -> "Task":
        """The task of going on from a solution alone."""
        start = {"init": solution.beamformers, "init_noise": solution.artificial_noise}
        return task.with_plan(budget=None, proposals=None, starts=1, **start)


@dataclass(frozen=True, eq=False)
class Task:
    inputs: Inputs
    plan: Plan
    design: Design
    warns: bool = False  # of units that look wrong. Only the caller's own task does

    @cached_property
    def routes(self) -> list[Route]:
        return self.design.routes(self.inputs, self.plan, self.warns)

    def part(self, index: Tensor | slice) -> "Task":
        return Task(take_to_read(self.inputs, index), self.plan.of(index), self.design)

    def with_inputs(self, **changes: Any) -> "Task":
        return Task(replace(self.inputs, **changes), self.plan, self.design)

    def with_utility(self, **changes: Any) -> "Task":
        return self.with_inputs(utility=replace(self.inputs.utility, **changes))

    def with_plan(self, **changes: Any) -> "Task":
        return Task(self.inputs, replace(self.plan, **changes), self.design)


BEAMFORMERS = Design()
Solve = Callable[[Task], Solution]
