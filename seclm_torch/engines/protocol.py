"""What an engine is."""

from typing import Any, ClassVar, NamedTuple, Protocol

from torch import Tensor

from ..solvers.loop import Outcome
from ..solvers.protocol import Solver
from ..starts.budget import Search


class Batch(NamedTuple):
    problem: Any
    starts: Tensor | Search  # positions [B, count, ...], or a search for them


class Engine(Protocol):
    """It is made for the instances of one route, and only iterates."""

    name: ClassVar[str]
    solves_whole: bool  # whether `Engines.solve_whole` takes the route instead, from the inputs to the report
    chunk: int  # the instances that it should get at a time

    def iterate(self, solver: Solver, batches: list[Batch], history: bool) -> list[Outcome]:
        """For each of some batches of one shape, the best run of each instance."""
