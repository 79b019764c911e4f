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
    blocks_signals: bool  # one chunk may be a long native call, so the main thread must not make it

    def __init__(self, inputs: Inputs, route: Route) -> None: ...

    def cancel(self) -> None:
        """End the chunks that are under way soon, with no results."""

    def solve_rows(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> Tensor | None:
        """Fill `rows` of `out`, and return their history [B, T + 1] in bit/s/Hz if the plan asks for it."""
