"""What an engine is."""

from typing import Any, ClassVar, Protocol

from torch import Tensor

from ..solvers.loop import Outcome
from ..solvers.protocol import Solver
from ..starts.budget import Search


class Engine(Protocol):
    """It is made for the instances of one route, and only iterates."""

    name: ClassVar[str]
    solves_whole: bool  # whether `Engines.solve_whole` takes the route instead, from the inputs to the report
    chunk: int  # the instances that it should get at a time

    def iterate(self, solver: Solver, problem: Any, starts: Tensor | Search, history: bool) -> Outcome:
        """The best run of each instance, from its starts [B, count, ...] or from those that a search finds."""
