"""The utility: from the users' secrecy rates to one value. It is written once, for both engines."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch

from ..tuning import LEAST_RATE_SHARE
from .constraints import CONSTRAINTS, Constraint, Measures
from .operations import TENSORS, Array, Number, Operations, Term, zeros_like
from .own_functions import OwnFunctions

TINY_RATE = 1e-30  # stands for no rate under a logarithm
_BELOW_ANY_SHORTFALL = 1e-25  # shrinks a negative objective, which must still beat a design that misses a constraint
LEAST_OWN_VALUE = -1e6  # of the caller's objective, in its unit. A design that misses a constraint ranks below it


@dataclass(frozen=True, kw_only=True)
class Utility:
    """A value of the users' rates r_k = intended_k - leakage_weight leakage_k, in their unit. Its fields are options.

    It is sum_k weight_k r_k, the weighted geometric mean, or the least weight_k r_k of the users with a weight.
    """

    weights: Array
    leakage_weight: Any = 1.0
    fairness: str = "sum"
    min_rate: Array = None
    max_leakage: Array = None
    at_least: Array = None  # [P] the power at each probe
    at_most: Array = None
    own_constraints: Array = None  # [C] their levels
    own: OwnFunctions | None = None  # with an objective, the weighted sum only guides the starts

    @property
    def constraints(self) -> list[Constraint]:
        given = ((kind, getattr(self, kind.option)) for kind in CONSTRAINTS)
        return [kind(levels, self) for kind, levels in given if levels is not None]

    @property
    def upper_limits(self) -> list[Constraint]:
        """The constraints that less power meets."""
        return [each for each in self.constraints if each.sign < 0]

    @property
    def has_own_objective(self) -> bool:
        return self.own is not None and self.own.objective is not None

    @property
    def unconstrained(self) -> "Utility":
        """And with a built-in objective."""
        nothing: dict[str, Any] = {kind.option: None for kind in CONSTRAINTS}
        return replace(self, own=None, **nothing)

    @property
    def is_linear(self) -> bool:
        """Whether the marginal weights are just the weights. Otherwise solvers need `model.duals`."""
        return self.fairness == "sum" and self.own is None and not self.constraints

    def rate(self, intended: Array, leakage: Array) -> Term:
        if isinstance(self.leakage_weight, float) and self.leakage_weight == 1:  # torch would spend an operation on it
            return lambda k: intended[k] - leakage[k]
        return lambda k: intended[k] - leakage[k] * self.leakage_weight

    def objective(self, intended: Array, leakage: Array, ops: Operations = TENSORS) -> Number:
        """As it is reported. A fair one is zero if some user has no rate."""
        rate = self.rate(intended, leakage)
        if self.fairness == "sum":
            return self.of_rates(rate, ops)
        return ops.where(self.least(rate, ops) > 0.0, self.of_rates(rate, ops), 0.0)

    def value(self, intended: Array, leakage: Array, ops: Operations = TENSORS) -> Number:
        """`rank`, as far as the rates tell."""
        return self.rank(Measures(intended, leakage), ops)

    def rank(self, at: Measures, ops: Operations = TENSORS, margins: float = 0.25) -> Number:
        """What orders designs: the objective or, where a constraint is missed, less than any that meets them all."""
        if at.own_objective is not None:
            shortfall = self.shortfall(at, ops, margins) + at.own_objective * 0
            return ops.where(
                shortfall > 0.0, (1 + shortfall) * LEAST_OWN_VALUE, at.own_objective.clamp(LEAST_OWN_VALUE)
            )
        value = self.of_rates(self.rate(at.intended, at.leakage), ops)
        if not self._measured(at):
            return value
        shortfall = self.shortfall(at, ops, margins)
        met = ops.at_least(value, value * _BELOW_ANY_SHORTFALL) + shortfall * 0.0  # which keeps a NaN
        return ops.where(shortfall > 0.0, -shortfall, met)

    def shortfall(self, at: Measures, ops: Operations = TENSORS, margins: float = 0.0) -> Number:
        """By how much the design misses all constraints together, in their scaled slacks."""

        def of(each: Constraint) -> Number:
            return ops.over(each.levels).total(lambda k: ops.at_least(-each.scaled_slack(at, k, ops, margins), 0.0))

        return sum(map(of, self._measured(at)), 0.0)

    def _measured(self, at: Measures) -> list[Constraint]:
        return [each for each in self.constraints if getattr(at, each.measure) is not None]

    def of_rates(self, rate: Term, ops: Operations) -> Number:
        if self.fairness == "max-min":
            return self.least(rate, ops)
        if self.fairness == "proportional":
            return self.mean(lambda k: ops.at_least(rate(k), TINY_RATE).log(), ops).exp()
        return ops.total(lambda k: self.weights[k] * rate(k))

    def least(self, rate: Term, ops: Operations) -> Number:
        return -ops.largest(lambda k: ops.where(self.weights[k] > 0.0, -self.weights[k] * rate(k), -math.inf))

    def mean(self, term: Term, ops: Operations = TENSORS) -> Number:
        return ops.total(lambda k: self.weights[k] * term(k)) / ops.total(lambda k: self.weights[k])

    def of_silence(self, ops: Operations = TENSORS) -> Number:
        """The `rank` of sending nothing. The caller's own functions may have none, so it then never wins."""
        if self.own is not None:
            return torch.full_like(self.weights[:, 0], -math.inf)
        if not self.constraints:
            return 0.0
        levels = self.at_most if self.at_least is None else self.at_least
        rates, received = zeros_like(self.weights, ops), None if levels is None else zeros_like(levels, ops)
        return -self.shortfall(Measures(rates, rates, received), ops)

    def secrecy_sum(self, intended: Array, leakage: Array, ops: Operations = TENSORS) -> Number:
        """The paper's objective with these weights, which is reported whatever is maximised."""
        return Utility(weights=self.weights).value(intended, leakage, ops)

    def towards_minimum_rates(self) -> "Utility":
        """Of tensors: the least share of its minimum rate that any user gets."""
        least = self.min_rate.maximum(LEAST_RATE_SHARE * self.min_rate.amax(1, keepdim=True))
        weights = torch.where(self.min_rate > 0, 1 / least, (~least.any(1, keepdim=True)).to(least.dtype))
        own = replace(self.own, objective=None) if self.own and self.own.constraints else None
        return replace(self, weights=weights, fairness="max-min", min_rate=None, own=own)

    def scale(self, ops: Operations = TENSORS) -> Number:
        """The factor from the value of `normalised` to this one's, beside that from nat to bit."""
        if self.own is not None and self.has_own_objective:
            return self.own.objective_unit
        largest = ops.largest(lambda k: self.weights[k])
        return largest / largest if self.fairness == "proportional" else largest

    def normalised(self, ops: Operations = TENSORS) -> "Utility":
        """From bit to nat, and with weights of at most 1. The best beamformers stay the same."""
        largest = ops.shared(ops.largest(lambda k: self.weights[k]))

        def in_nat(levels: Array) -> Array:
            return ops.each(lambda k: levels[k] * math.log(2))

        levels = {each.option: in_nat(each.levels) for each in self.constraints if each.is_on_rates()}
        return replace(self, weights=ops.each(lambda k: self.weights[k] / largest), **levels)
