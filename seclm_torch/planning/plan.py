"""What to run: the solver with its settings, and the starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from torch import Tensor

from .. import tuning
from ..errors import InputError, unknown
from ..learned.proposals import Proposals
from ..learned.start import LearnedStart, proposals_of
from ..model import options
from ..model.inputs import Inputs
from ..results.solution import Solution
from ..solvers.protocol import Solver
from ..starts.budget import SearchBudget
from ..support import arrays
from ..support.sizes import check_size
from ..support.tensors import take
from .difficulty import brief_budget, can_search, least_budget

_STARTS_WITHOUT_SEARCH = 4
_SPARED, _FEW_STREAMS = ((), (0,), (1,), (0, 1)), 32
Start: TypeAlias = options.StartName | Solution | arrays.ArrayLike | Callable[[Tensor], arrays.ArrayLike]


@dataclass(frozen=True)
class StoredStart:
    """What a result file gives as `init`."""

    beamformers: Tensor
    artificial_noise: Tensor | None


@dataclass(frozen=True)
class Plan:
    """`init` is None for MMSE, beamformers [B, K, N, d] in the caller's units, or a function of normalised channels."""

    solver: Solver
    init: Tensor | Callable[[Tensor], Any] | None
    starts: int
    history: bool
    backend: options.BackendName  # as the caller asked
    budget: SearchBudget | None = None  # of the search that replaces `init`; routing fits it to each instance
    init_noise: Tensor | None = None  # [B, N, a], the noise beams of a solution that is `init`
    proposals: Proposals | None = None  # they replace a learned `init`, and are fitted likewise
    goal: Literal["utility", "least power", "least power under the limits"] = "utility"

    @property
    def has_multipliers(self) -> bool:
        return self.solver.has_multipliers and self.solver._iterates

    def searching(self, budget: SearchBudget) -> "Plan":
        return replace(self, budget=budget, starts=budget.solved)

    @property
    def found(self) -> int:
        """How many of the starts come from the search or the network. Those after the first that don't are fixed."""
        maker = self.budget or self.proposals
        return maker.solved if maker else 0

    def of(self, index: Tensor | slice) -> "Plan":
        """The plan of some of the instances."""
        if not isinstance(self.init, Tensor):
            return self
        return replace(self, init=self.init[index], init_noise=take(self.init_noise, index))

    def large(self, inputs: Inputs) -> bool:
        """Whether the default start is only a network's fixed point, because its streams need no search."""
        rows, transmit = inputs.extent(folded=True)[0], inputs.H.shape[3]
        if not self.budget or self.budget.fixed or rows <= tuning.LARGE_NETWORK:
            return False
        roomy = len(inputs.limits) > 1 and transmit >= tuning.ROOMY * rows
        return roomy or inputs.serving is not None or bool(inputs.error_blocks)


def spared_users(inputs: Inputs, plan: Plan) -> list[tuple[int, ...]]:
    """For each start beside the search's under uncertain users, the ranks in gain of those that it leaves out.

    The search can't see the errors, against which serving fewer users often pays.
    """
    users, errors = inputs.H.shape[1], inputs.draws and inputs.draws.models[0]
    if not plan.budget or not errors or errors.is_absent or plan.large(inputs):
        return []
    few = users * inputs.streams <= _FEW_STREAMS and inputs.utility.is_linear
    return [ranks for ranks in _SPARED if not ranks or (few and max(ranks) + 1 < users)]


def configure(solver: Solver, given: Mapping[str, Any]) -> Solver:
    """The solver with the keywords of `solve` in place of its own settings."""
    changes = {name: given[name] for name in ("max_iterations", "tolerance") if given.get(name) is not None}
    return replace(solver, **changes) if changes else solver


def make_plan(solver: Solver, inputs: Inputs, batch: tuple[int, ...], given: Mapping[str, Any]) -> Plan:
    """Check the `given` options against the solver. A start that the caller names runs alone, unless more are asked."""
    if lacking := options.lacking(inputs.in_use, solver.options):
        able = "joint" if solver.needs_surface else "quasi-newton"
        raise InputError(f"method {solver.name!r} doesn't support {lacking}; {able!r} does")
    start_count, backend = (options.OPTIONS[name].check(given.get(name)) for name in ("starts", "backend"))
    init, history = given.get("init"), bool(given.get("history"))
    searches = start_count is None and init is None and solver.max_iterations and solver.searches
    searches = searches and (inputs.receiver_shape[0] > 1 or solver.needs_surface)  # one link has no local optima
    if searches and not can_search(inputs):
        searches, start_count = False, _STARTS_WITHOUT_SEARCH
    start_count = start_count or 1
    check_size("starts", start_count)
    first = _checked_init(init.beamformers if isinstance(init, Solution | StoredStart) else init, inputs, batch)
    if solver.closed_form and (first is not None or start_count > 1):
        raise InputError(
            f"method {solver.name!r} takes no other init or starts; max_iterations=0 returns any method's start"
        )
    plan = Plan(solver, first, start_count, history, backend)
    if isinstance(init, Solution | StoredStart) and init.artificial_noise is not None:
        W = arrays.as_tensor("init", init.artificial_noise, inputs.H.device).detach()
        plan = replace(plan, init_noise=W.expand(*batch, *W.shape[-2:]).reshape(-1, *W.shape[-2:]))
    sees_problem = inputs.serving is None and not solver.needs_surface  # otherwise it is called as any function is
    if sees_problem and (proposals := proposals_of(first, inputs.H.device)):
        solved = min(start_count, proposals.network.architecture.proposals)
        return replace(plan, proposals=replace(proposals, count=solved, solved=solved))
    if not searches and init is None and _searches_briefly(inputs, plan):
        return replace(plan, budget=brief_budget(inputs))
    return plan.searching(least_budget(inputs)) if searches else plan


def _searches_briefly(inputs: Inputs, plan: Plan) -> bool:
    """Only for a problem that the search sees whole."""
    solver, whole = plan.solver, inputs.is_plain and not inputs.threat.artificial_noise and inputs.utility.is_linear
    iterates = solver.searches and solver.max_iterations > 0 and not solver.needs_surface
    return whole and iterates and inputs.receiver_shape[0] > 1 and can_search(inputs)


def _checked_init(init: Any, inputs: Inputs, batch: tuple[int, ...]) -> Tensor | Callable[[Tensor], Any] | None:
    if isinstance(init, str):
        if init == "learned":
            return LearnedStart()
        if init != "mmse":
            raise unknown("init", init, options.STARTS)
        return None
    if init is None or callable(init):
        return init
    count, users, _, transmit = inputs.H.shape
    shape = (users, transmit, inputs.streams)
    V = arrays.complex_array("init", init, "K, N, d", inputs.H.device).detach()
    if V.shape[-3:] != shape:
        raise InputError(f"init must have shape [..., K, N, d] with K, N, d = {list(shape)}, but has {list(V.shape)}")
    return arrays.broadcast("init", V, (*batch, *shape)).reshape(count, *shape)
