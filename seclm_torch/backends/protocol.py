"""What a back end is."""

from collections.abc import Generator
from typing import ClassVar, Protocol, TypeAlias

import numpy as np
from torch import Tensor

from ..model.inputs import Inputs
from ..planning.routing import Route
from ..results.solution import Solution

Solved: TypeAlias = tuple[np.ndarray, Tensor | None]  # rows, and their history [B, T + 1] in bit/s/Hz if the plan asks


class Backend(Protocol):
    """Solves the instances of one route into their rows of `out`. Making one refuses what is too large."""

    name: ClassVar[str]

    def __init__(self, inputs: Inputs, route: Route, out: Solution) -> None: ...

    def solve(self) -> Generator[Solved, None, None]:
        """Chunk by chunk. Closing it ends the chunks that are under way."""
