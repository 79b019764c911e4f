"""What a solver is: its settings, a first state and a step. `loop.run` drives them all."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

from torch import Tensor

from ..model.utility import Utility
from ..support import checks
from ..support.sizes import check_size
from ..support.tensors import per_instance


@dataclass(frozen=True, kw_only=True)
class State:
    """What a `Solver` carries from step to step. Subclass it, as a dataclass, to carry more.

    Every tensor must lead with the batch axis, so that finished instances can be dropped.

    Attributes:
        V: [B, K, N, d], the feasible beamformers to offer as a result.
        value: [B], their `Problem.value`. NaN marks the instance as failed.
        converged: [B], bool.
        failed: [B], bool: V is sound, but the solver can't go on from it.
        counts: running totals [B], under the names in `Solver.counters`.

    Example:
        value = problem.value(V)
        seclm.State(V=V, value=value, converged=value - state.value < 1e-4)
    """

    V: Tensor
    value: Tensor
    converged: Tensor
    failed: Tensor | None = None
    counts: dict[str, Tensor] = field(default_factory=dict)


ProblemT = TypeVar("ProblemT")
StateT = TypeVar("StateT", bound=State)


@dataclass(frozen=True, kw_only=True)
class Solver(ABC, Generic[ProblemT, StateT]):
    """An iterative method for `solve`: a frozen dataclass of settings, with `init` and `step`.

    `solve` does the rest: checks, units, chunks, starts, keeping the best iterate, status, history and rates.
    Your own subclass, also of `QuasiNewton` if it overrides a method, runs on the torch back end.

    Attributes:
        max_iterations: the most steps from one start.
        tolerance: for the method's own stopping rule.
        name: what results call the method.
        options: those of "ap_power", "weights", "streams", "eavesdroppers", "leakage_weight", "trusted_users",
            "adversary" and "fairness" that the method honours. `solve` refuses the others.
        counters: the keys of `State.counts`.

    Example:
        @dataclass(frozen=True, kw_only=True)
        class KeepTheStart(seclm.Solver):
            name = "the start"

            def init(self, problem, V):
                return seclm.State(V=V, value=problem.value(V), converged=torch.ones(len(V), dtype=torch.bool))

            def step(self, problem, state, iteration):
                return state

        seclm.solve(H, method=KeepTheStart())
    """

    max_iterations: int = 100
    tolerance: float = 1e-4

    name: ClassVar[str] = "custom"
    options: ClassVar[frozenset[str]] = frozenset()
    counters: ClassVar[tuple[str, ...]] = ()

    # The rest of the class attributes are internal.
    default_leakage_weight: ClassVar[float] = 1.0
    needs_surface: ClassVar[bool] = False  # a method of `solve_ris`
    closed_form: ClassVar[bool] = False  # it takes no start and no steps
    folds: ClassVar[bool] = False  # it takes `Problem.fold`, so that users needn't be padded to a listener's size
    searches: ClassVar[bool] = False  # by default it starts from a search for the streams to serve, not from MMSE
    has_multipliers: ClassVar[bool] = False
    # For `engines.cost`, in units of the default method's step and memory, and of a matrix product:
    memory_factor: ClassVar[float] = 1.0
    usual_iterations: ClassVar[int] = 50
    step_cost: ClassVar[float] = 1.0
    largest_call: ClassVar[float] = 1.0
    check_every: ClassVar[int] = 5  # steps between host synchronisations
    max_chunk: ClassVar[int] = 2**16  # instances at a time; a slow method lowers it so that progress shows

    def __post_init__(self) -> None:
        check_size("iterations", checks.integer("max_iterations", self.max_iterations, 0))
        checks.number("tolerance", self.tolerance)

    @abstractmethod
    def init(self, problem: ProblemT, V: Tensor) -> StateT:
        """The state at the feasible start V [B, K, N, d], which it must offer unchanged."""

    @abstractmethod
    def step(self, problem: ProblemT, state: StateT, iteration: int) -> StateT:
        """One iteration, counted from 0, of every instance. What finished instances go on to do is ignored."""

    @property
    def _most_steps(self) -> int:
        return 0 if self.closed_form else self.max_iterations

    @property
    def _iterates(self) -> bool:
        return self._most_steps > 0

    @property
    def _reduces(self) -> bool:
        """Whether to solve in the row space of the channel."""
        return False

    @property
    def _keeps_best(self) -> bool:
        """Whether the result is the best iterate rather than the last."""
        return True

    @property
    def _tracks_best(self) -> bool:
        """Whether a state's offer is the best so far, and it converges only as `check_every` steps end."""
        return False

    def _steps(self, problem: ProblemT, state: StateT, iterations: range) -> Iterable[StateT]:
        """The state after each of the iterations between two checks."""
        for iteration in iterations:
            yield (state := self.step(problem, state, iteration))

    def _observe(self, problem: ProblemT, V: Tensor, value: Tensor) -> Tensor:
        """What the history records of an offer: its value [B], or more figures [B, ...] that begin with it."""
        return value

    def _multipliers(self, problem: ProblemT, state: StateT) -> Tensor | None:
        """As `Outcome` has them, if the method `has_multipliers`."""
        return None


def or_silence(utility: Utility, V: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
    """V [B, K, N, d] and its objective [B], but zero beamformers where sending nothing is better."""
    silence = utility.of_silence()
    return V.masked_fill(per_instance(value < silence, V), 0), value.clamp(min=silence)
