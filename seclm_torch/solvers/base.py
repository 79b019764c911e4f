"""What a solver is: its settings, a first state and a step. `loop.run` drives them all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

from torch import Tensor

from .. import checks
from ..batched import per_instance
from ..inputs import Inputs
from ..limits import check_size
from ..problem import Problem

OPTIONS = frozenset({"ap_power", "weights", "streams", "eavesdroppers", "leakage_weight"})


@dataclass(frozen=True, kw_only=True)
class State:
    """A solver's state. Every tensor, in subclasses too, leads with the batch axis, so instances can be dropped."""

    V: Tensor  # [B, K, N, d] the feasible point to offer as a result
    value: Tensor  # [B] its exact objective in nat; NaN marks the instance as failed
    converged: Tensor  # [B] bool
    failed: Tensor | None = None  # [B] bool: V is sound, but the solver can't go on from it
    counts: dict[str, Tensor] = field(default_factory=dict)  # [B] running totals, under the names in Solver.counters


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """The settings of a method. Subclasses give both fields their defaults."""

    max_iterations: int
    tolerance: float

    name: ClassVar[str]
    options: ClassVar[frozenset[str]] = frozenset()  # those of OPTIONS that the method can honour
    counters: ClassVar[tuple[str, ...]] = ()
    default_leakage_weight: ClassVar[float] = 1.0
    needs_surface: ClassVar[bool] = False  # a method of `solve_ris`
    collinear_starts: ClassVar[int] = 0  # if not 0, the default starts for nearly collinear users with several streams
    check_every: ClassVar[int] = 5  # steps between host synchronisations
    max_chunk: ClassVar[int] = 2**16  # instances at a time; a slow method lowers it so that progress shows

    def __post_init__(self) -> None:
        check_size("iterations", checks.integer("max_iterations", self.max_iterations, 0))
        checks.number("tolerance", self.tolerance)

    @abstractmethod
    def _init(self, problem: Problem, V: Tensor) -> State:
        """The state at the feasible start V [B, K, N, d], which it must offer unchanged."""

    @abstractmethod
    def _step(self, problem: Problem, state: Any, iteration: int) -> State:
        """One iteration, counted from 0, of every instance. The loop ignores what finished instances go on to do."""

    @property
    def _reduces(self) -> bool:
        """Whether to solve in the row space of the channel."""
        return True

    @property
    def _keeps_best(self) -> bool:
        """Whether the result is the best iterate rather than the last."""
        return True

    def _default_starts(self, inputs: Inputs) -> tuple[int, float]:
        """How many starts to run, and the mean SNR (linear) below which an instance gets only one."""
        return 1, 0.0

    def _working_entries(self, receivers: int, antennas: int, dimensions: int) -> int:
        """A generous count of the complex numbers that one instance holds while it iterates."""
        return (
            12 * receivers * (receivers + 1) * antennas**2 + 32 * receivers * antennas * dimensions + 8 * dimensions**2
        )


def or_silence(V: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
    """V [B, K, N, d] and its objective [B], but zero where that is negative: sending nothing is better."""
    return V.masked_fill(per_instance(value < 0, V), 0), value.clamp(min=0)
