"""The baselines that take no steps: the paper's MMSE, and MRT, ZF and RZF as the field plots them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from ..model import starts
from ..model.power import PowerLimits
from ..model.problem import Problem
from ..support.tensors import in_precision, select
from . import zero_forcing
from .protocol import Solver, State

PRICE_ROUNDS = 30
LEAST_PRICE = 1e-6  # of the mean


@dataclass(frozen=True, kw_only=True)
class ClosedForm(Solver[Problem, State]):
    """Its design is its start. An option that the formula has no place for still enters the rates and objective."""

    max_iterations: int = 0
    tolerance: float = 0.0

    options: ClassVar[frozenset[str]] = frozenset({"ap_power", "weights", "streams", "eavesdroppers", "leakage_weight"})
    closed_form: ClassVar[bool] = True
    check_every: ClassVar[int] = 1

    @abstractmethod
    def design(self, problem: Problem) -> Tensor:
        """Feasible beamformers [B, K, N, d]."""

    def init(self, problem: Problem, V: Tensor) -> State:
        value = problem.value(V)
        return State(V=V, value=value, converged=torch.ones_like(value, dtype=torch.bool))

    def step(self, problem: Problem, state: State, iteration: int) -> State:
        return state

    def _working_entries(self, receivers: int, antennas: int, dimensions: int) -> int:
        return super()._working_entries(receivers, antennas, 0)


@dataclass(frozen=True, kw_only=True)
class MMSE(ClosedForm):
    name: ClassVar[str] = "mmse"

    def design(self, problem: Problem) -> Tensor:
        return starts.mmse(problem)


@dataclass(frozen=True, kw_only=True)
class MRT(ClosedForm):
    """V_k is H_k^H, with equal power per user."""

    name: ClassVar[str] = "mrt"

    def design(self, problem: Problem) -> Tensor:
        return _priced(problem, lambda total: starts.unit(starts.stream_rows(total).mH, (2, 3)))


@dataclass(frozen=True, kw_only=True)
class RZF(ClosedForm):
    """The columns of F^H (F F^H + K d I)^-1 for the stacked streams F, each with the same power."""

    name: ClassVar[str] = "rzf"

    def design(self, problem: Problem) -> Tensor:
        root = (problem.users * problem.streams) ** 0.5
        return _priced(
            problem, lambda total: starts.unit(starts.regularised_inverse(starts.stream_rows(total) / root), (2,))
        )


@dataclass(frozen=True, kw_only=True)
class ZF(ClosedForm):
    """Block diagonalisation with water-filling, for all users or as many as there is room for."""

    name: ClassVar[str] = "zf"

    def design(self, problem: Problem) -> Tensor:
        served = zero_forcing.choose_users(_under_total_limit(in_precision(problem, torch.complex128), 1.0))
        return _priced(problem, partial(zero_forcing.block_diagonalise, served=served))


def _priced(problem: Problem, formula: Callable[[Problem], Tensor]) -> Tensor:
    """A formula for a total limit, fitted to the limits of `problem` in double precision.

    Under per-AP limits, scaling it down to the fullest AP would waste most power. So it is applied with a price on
    each AP's power, which rises while that AP is over its share, and the best round is kept. Nulls stay exact.
    """
    exact, limits = in_precision(problem, torch.complex128), problem.limits
    best = V = limits.full_power(formula(_under_total_limit(exact, 1.0)))
    if len(limits) > 1:
        prices, best_value = torch.ones_like(limits.spent(V)), exact.value(V)
        for _ in range(PRICE_ROUNDS):
            prices = prices * limits.spent(V).sqrt()
            prices = (prices / prices.mean(1, keepdim=True)).nan_to_num(1).clamp(min=LEAST_PRICE)
            scale = limits.spread(prices.rsqrt())
            V = limits.full_power(formula(_under_total_limit(exact, scale.mT)) * scale)
            value = exact.value(V)
            best, best_value = select(value > best_value, (V, value), (best, best_value))
    return best.to(problem.H.dtype).contiguous()


def _under_total_limit(problem: Problem, scale: Tensor | float) -> Problem:
    """With the pools' power shared, on antennas multiplied by `scale` [B, 1, 1, N]."""
    H = problem.H * (scale * len(problem.limits) ** 0.5)
    return replace(problem, H=H, limits=PowerLimits((H.shape[3],)))
