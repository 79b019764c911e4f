"""What a back end is."""

from collections.abc import Generator
from typing import ClassVar, Protocol, TypeAlias

import numpy as np
from torch import Tensor

from ..model.inputs import Inputs
from ..planning.routing import Route
from ..results.solution import Solution

# A chunk's route, its rows, and their history [B, T + 1] in bit/s/Hz if the plan asks for it.
Solved: TypeAlias = tuple[Route, np.ndarray, Tensor | None]


class Backend(Protocol):
    name: ClassVar[str]

    @classmethod
    def solve(cls, inputs: Inputs, routes: list[Route], out: Solution) -> Generator[Solved, None, None]:
        """Fill the routes' rows of `out`, chunk by chunk. Closing it ends the chunks that are under way."""
