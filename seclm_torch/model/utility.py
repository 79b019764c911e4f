"""The utility: from the users' secrecy rates to one value, and to each user's marginal weight in it.

It is written over `Users`, which both back ends have, so it computes on tensors and also emits a kernel's code.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

Number = Any  # one per instance: a tensor [B], or a kernel's `Real`
PerUser = Any  # one per instance and user: a tensor [B, K], or a kernel's array [K]
Term = Callable[[Any], Any]  # of a user's index into a PerUser


class Users(Protocol):
    """A back end's operations across the users of each instance."""

    def each(self, term: Term) -> PerUser: ...

    def total(self, term: Term) -> Number: ...

    def largest(self, term: Term) -> Number: ...

    def shared(self, number: Number) -> Any:
        """A number as an operand within a term."""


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


TENSORS = TensorUsers()


@dataclass(frozen=True, kw_only=True)
class Utility:
    """sum_k weight_k (intended_k - leakage_weight leakage_k), in the unit of the rates. Its fields are options."""

    weights: PerUser
    leakage_weight: Any = 1.0

    def value(self, intended: PerUser, leakage: PerUser, users: Users = TENSORS) -> Number:
        return users.total(lambda k: self.weights[k] * (intended[k] - leakage[k] * self.leakage_weight))

    def marginal_weights(self, intended: PerUser, leakage: PerUser, users: Users = TENSORS) -> PerUser:
        """The derivative of `value` in each intended rate. That in a leakage is -leakage_weight times it."""
        return self.weights

    @property
    def of_silence(self) -> float:
        """The value of sending nothing."""
        return 0.0

    def secrecy_sum(self, intended: PerUser, leakage: PerUser, users: Users = TENSORS) -> Number:
        """The paper's objective with these weights, which is reported whatever is maximised."""
        return Utility(weights=self.weights).value(intended, leakage, users)

    def mean_rate(self, rates: PerUser, users: Users = TENSORS) -> Number:
        return users.total(lambda k: self.weights[k] * rates[k]) / users.total(lambda k: self.weights[k])

    def scale(self, users: Users = TENSORS) -> Number:
        """The factor from the value of `normalised` to this one's."""
        return users.largest(lambda k: self.weights[k])

    def normalised(self, users: Users = TENSORS) -> "Utility":
        """A utility with the same best beamformers, whose weights are at most 1."""
        scale = users.shared(self.scale(users))
        return replace(self, weights=users.each(lambda k: self.weights[k] / scale))
