"""The MMSE baseline: the start itself."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from .. import objective
from ..problem import Problem
from .base import OPTIONS, Solver, State


@dataclass(frozen=True, kw_only=True)
class MMSE(Solver):
    """Weights, eavesdroppers and the leakage weight enter its reported rates and objective, not its design."""

    max_iterations: int = 0
    tolerance: float = 0.0

    name: ClassVar[str] = "mmse"
    options: ClassVar[frozenset[str]] = OPTIONS
    check_every: ClassVar[int] = 1

    def _init(self, problem: Problem, V: Tensor) -> State:
        value = objective.value(problem, V)
        return State(V=V, value=value, converged=torch.ones_like(value, dtype=torch.bool))

    def _step(self, problem: Problem, state: State, iteration: int) -> State:
        return state

    @property
    def _reduces(self) -> bool:
        return False

    def _working_entries(self, receivers: int, antennas: int, dimensions: int) -> int:
        return super()._working_entries(receivers, antennas, 0)
