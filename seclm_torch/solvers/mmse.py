"""The MMSE baseline: the start itself."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ..model.problem import Problem
from .protocol import Solver, State


@dataclass(frozen=True, kw_only=True)
class MMSE(Solver[Problem, State]):
    """Weights, eavesdroppers and the leakage weight enter its reported rates and objective, not its design."""

    max_iterations: int = 0
    tolerance: float = 0.0

    name: ClassVar[str] = "mmse"
    options: ClassVar[frozenset[str]] = frozenset({"ap_power", "weights", "streams", "eavesdroppers", "leakage_weight"})
    closed_form: ClassVar[bool] = True
    check_every: ClassVar[int] = 1

    def init(self, problem: Problem, V: Tensor) -> State:
        value = problem.value(V)
        return State(V=V, value=value, converged=torch.ones_like(value, dtype=torch.bool))

    def step(self, problem: Problem, state: State, iteration: int) -> State:
        return state

    def _working_entries(self, receivers: int, antennas: int, dimensions: int) -> int:
        return super()._working_entries(receivers, antennas, 0)
