"""The utility: from the users' secrecy rates to one value.

It is written over `Users`, which both back ends have, so it computes on tensors and also emits a kernel's code.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import torch

Number = Any  # one per instance: a tensor [B], or a kernel's `Real`
PerUser = Any  # one per instance and user: a tensor [B, K], or a kernel's array [K]
Term = Callable[[Any], Any]  # of a user's index into a PerUser


TINY_RATE = 1e-30  # stands for no rate under a logarithm
MARGIN = 4e-4  # solvers aim this share above a minimum rate, or above 1 nat, and accept a quarter of it


class Users(Protocol):
    """A back end's operations across the users of each instance. Its numbers also have `exp`, `log` and `sqrt`."""

    def each(self, term: Term) -> PerUser: ...

    def total(self, term: Term) -> Number: ...

    def largest(self, term: Term) -> Number: ...

    def shared(self, number: Number) -> Any:
        """A number as an operand within a term."""

    def where(self, condition: Any, chosen: Any, otherwise: Any) -> Any:
        """One of the two may be a float."""

    def at_least(self, number: Any, floor: Any) -> Any: ...


class TensorUsers:
    """`Users` on tensors, where one index stands for all users."""

    def each(self, term: Term) -> PerUser:
        return term(...)

    def total(self, term: Term) -> Number:
        return term(...).sum(-1)

    def largest(self, term: Term) -> Number:
        return term(...).amax(-1)

    def shared(self, number: Number) -> Any:
        return number[..., None]

    def where(self, condition: Any, chosen: Any, otherwise: Any) -> Any:
        return torch.where(condition, chosen, otherwise)

    def at_least(self, number: Any, floor: Any) -> Any:
        return number.clamp(min=floor)


TENSORS = TensorUsers()


@dataclass(frozen=True, kw_only=True)
class Utility:
    """A value of the users' rates r_k = intended_k - leakage_weight leakage_k, in their unit. Its fields are options.

    It is sum_k weight_k r_k, the weighted geometric mean, or the least weight_k r_k of the users with a weight.
    """

    weights: PerUser
    leakage_weight: Any = 1.0
    fairness: str = "sum"
    min_rate: PerUser = None  # zero asks nothing

    @property
    def is_linear(self) -> bool:
        """Whether the marginal weights are just the weights. Otherwise solvers need `model.duals`."""
        return self.fairness == "sum" and self.min_rate is None

    @property
    def levels(self) -> bool:
        """Whether the users' weighted rates should end up equal."""
        return self.fairness == "max-min" and self.min_rate is None

    def rate(self, intended: PerUser, leakage: PerUser) -> Term:
        return lambda k: intended[k] - leakage[k] * self.leakage_weight

    def objective(self, intended: PerUser, leakage: PerUser, users: Users = TENSORS) -> Number:
        """As it is reported. A fair one is zero if some user has no rate."""
        rate = self.rate(intended, leakage)
        if self.fairness == "sum":
            return self.of_rates(rate, users)
        return users.where(self.least(rate, users) > 0.0, self.of_rates(rate, users), 0.0)

    def value(self, intended: PerUser, leakage: PerUser, users: Users = TENSORS) -> Number:
        """What ranks two points: the objective, or minus the total shortfall where a minimum rate is missed."""
        rate = self.rate(intended, leakage)
        value = self.of_rates(rate, users)
        if self.min_rate is None:
            return value
        shortfall = users.total(lambda k: users.at_least(self.excess(rate, k, users, 0.25) * -1.0, 0.0))
        met = users.where(self.of_silence(users) < 0.0, users.at_least(value, 0.0), value)
        return users.where(shortfall > 0.0, -shortfall, met)

    def of_rates(self, rate: Term, users: Users) -> Number:
        if self.fairness == "max-min":
            return self.least(rate, users)
        if self.fairness == "proportional":
            return self.mean(lambda k: users.at_least(rate(k), TINY_RATE).log(), users).exp()
        return users.total(lambda k: self.weights[k] * rate(k))

    def least(self, rate: Term, users: Users) -> Number:
        return -users.largest(lambda k: users.where(self.weights[k] > 0.0, -self.weights[k] * rate(k), -math.inf))

    def mean(self, term: Term, users: Users = TENSORS) -> Number:
        return users.total(lambda k: self.weights[k] * term(k)) / users.total(lambda k: self.weights[k])

    def excess(self, rate: Term, k: Any, users: Users, margins: float) -> Any:
        """User k's rate above its minimum and that many `MARGIN`s; zero if it has no minimum."""
        least = self.min_rate[k]
        return users.where(least > 0.0, rate(k) - least - least / (1 + least) * (MARGIN * margins), 0.0)

    def of_silence(self, users: Users = TENSORS) -> Number:
        """The `value` of sending nothing."""
        return 0.0 if self.min_rate is None else -users.total(lambda k: self.min_rate[k])

    def secrecy_sum(self, intended: PerUser, leakage: PerUser, users: Users = TENSORS) -> Number:
        """The paper's objective with these weights, which is reported whatever is maximised."""
        return Utility(weights=self.weights).value(intended, leakage, users)

    def towards_minimum_rates(self) -> "Utility":
        """Of tensors: the least share of its minimum rate that any user gets."""
        least = self.min_rate
        weights = torch.where(least > 0, 1 / least, (~least.any(1, keepdim=True)).to(least.dtype))
        return replace(self, weights=weights, fairness="max-min", min_rate=None)

    def scale(self, users: Users = TENSORS) -> Number:
        """The factor from the value of `normalised` to this one's, beside that from nat to bit."""
        largest = users.largest(lambda k: self.weights[k])
        return largest / largest if self.fairness == "proportional" else largest

    def normalised(self, users: Users = TENSORS) -> "Utility":
        """From bit to nat, and with weights of at most 1. The best beamformers stay the same."""
        largest = users.shared(users.largest(lambda k: self.weights[k]))
        least = None if self.min_rate is None else users.each(lambda k: self.min_rate[k] * math.log(2))
        return replace(self, weights=users.each(lambda k: self.weights[k] / largest), min_rate=least)
