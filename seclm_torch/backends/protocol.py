"""What a back end is."""

from typing import ClassVar, Protocol

import numpy as np
from torch import Tensor

from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..planning.routing import Route
from ..results.solution import Solution


class Backend(Protocol):
    """Solves the instances of one route, `chunk` at a time on each of `threads`."""

    name: ClassVar[str]
    chunk: int
    threads: int

    def __init__(self, inputs: Inputs, route: Route) -> None: ...

    def solve_rows(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> Tensor | None:
        """Fill `rows` of `out`, and return their history [B, T + 1] in bit/s/Hz if the plan asks for it."""
