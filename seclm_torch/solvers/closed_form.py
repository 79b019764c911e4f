"""The baselines that take no steps: the paper's MMSE, and MRT, ZF and RZF as the field plots them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..model.options import BOTH_LIMITS, FAIRNESS, OWN_FUNCTIONS, RECEIVED_POWER
from ..model.prices import Prices
from ..model.problem import Problem
from ..starts import formulas
from ..support.tensors import in_precision, per_instance, select
from . import zero_forcing
from .protocol import Solver, State

PRICE_ROUNDS = 20


@dataclass(frozen=True, kw_only=True)
class ClosedForm(Solver[Problem, State]):
    """Its design is its start. An option that the formula has no place for still enters the rates and objective."""

    max_iterations: int = 0
    tolerance: float = 0.0

    options: ClassVar[frozenset[str]] = frozenset(
        {"ap_power", BOTH_LIMITS, "serving", "weights", "streams", "eavesdroppers", "leakage_weight"}
        | {"trusted_users", "adversary", "uncertainty", *FAIRNESS, RECEIVED_POWER, *OWN_FUNCTIONS}
    )
    closed_form: ClassVar[bool] = True
    folds: ClassVar[bool] = True
    memory_factor: ClassVar[float] = 0.3
    check_every: ClassVar[int] = 1

    @abstractmethod
    def design(self, problem: Problem) -> Tensor:
        """Feasible beamformers [B, K, N, d]."""

    def init(self, problem: Problem, V: Tensor) -> State:
        value = problem.value(V)
        return State(V=V, value=value, converged=torch.ones_like(value, dtype=torch.bool))

    def step(self, problem: Problem, state: State, iteration: int) -> State:
        return state


@dataclass(frozen=True, kw_only=True)
class MMSE(ClosedForm):
    name: ClassVar[str] = "mmse"

    def design(self, problem: Problem) -> Tensor:
        return formulas.mmse(problem)


@dataclass(frozen=True, kw_only=True)
class MRT(ClosedForm):
    """V_k is H_k^H, with equal power per user."""

    name: ClassVar[str] = "mrt"

    def design(self, problem: Problem) -> Tensor:
        return _priced(problem, lambda total: formulas.unit(total.for_each_user(formulas.stream_rows).mH, (2, 3)))


@dataclass(frozen=True, kw_only=True)
class RZF(ClosedForm):
    """The columns of F^H (F F^H + K d I)^-1 for the stacked streams F, each with the same power."""

    name: ClassVar[str] = "rzf"

    def design(self, problem: Problem) -> Tensor:
        return _priced(problem, formulas.rzf)


@dataclass(frozen=True, kw_only=True)
class ZF(ClosedForm):
    """Block diagonalisation with water-filling, for all users or as many as there is room for."""

    name: ClassVar[str] = "zf"
    step_cost: ClassVar[float] = 300.0
    largest_call: ClassVar[float] = 15.0

    def design(self, problem: Problem) -> Tensor:
        served = zero_forcing.choose_users(formulas.shared_power(problem))
        return _priced(problem, partial(zero_forcing.block_diagonalise, served=served))


@dataclass(frozen=True, kw_only=True)
class OwnPrecoder(ClosedForm):
    """A user's function from normalised channels [B, K, M, N] to beamformers."""

    function: Callable[[Tensor], Any]

    @property
    def name(self) -> str:  # type: ignore[override]
        function = self.function
        while isinstance(function, partial):
            function = function.func
        return getattr(function, "__name__", type(function).__name__)

    def design(self, problem: Problem) -> Tensor:
        return formulas.from_function(self.function, problem, problem.H.shape[2], f"method {self.name!r}")

    def init(self, problem: Problem, V: Tensor) -> State:
        failed = ~V.isfinite().flatten(1).all(1)
        return replace(super().init(problem, V.masked_fill(per_instance(failed, V), 0)), failed=failed)


def _priced(problem: Problem, formula: Callable[[Problem], Tensor]) -> Tensor:
    """A formula for a total limit, fitted to the limits of `problem` in double precision.

    Under per-AP limits, scaling it down to the fullest AP would waste most power. So it is applied with a price on
    each AP's power, which rises while that AP is over its share, and the best round is kept. Nulls stay exact.
    """
    exact = in_precision(problem, torch.complex128)
    limits, prices = exact.limits, Prices.even(exact.limits, exact.H)

    def design() -> Tensor:
        total = exact.under_total_limit(prices.of_groups)
        return total.limits.full_power(formula(total).contiguous()) * exact.scaling(prices.of_groups)

    V = design()
    best = limits.full_power(V)
    if len(limits) > 1:
        value = exact.value(best)
        for _ in range(PRICE_ROUNDS):
            prices = prices.updated(limits, V)
            V = design()
            found = exact.value(candidate := limits.full_power(V))
            best, value = select(found > value, (candidate, found), (best, value))
    return best.to(problem.H.dtype).contiguous()
