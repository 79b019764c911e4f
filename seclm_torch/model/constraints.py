"""The kinds of constraint. Each keeps some figures of a design above or below their levels.

All that uses them works on the list: ranking points, multipliers, restarts, status and gradients, on both engines.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from ..tuning import MARGIN
from .operations import Array, Number, Operations


@dataclass(frozen=True)
class Measures:
    """What utilities and constraints read of a design. Those that a problem lacks are None."""

    intended: Array  # [K]
    leakage: Array  # [K]
    received: Array = None  # [P] the power at each probe, a receiver of `ReceivedPower`
    own_objective: Number = None  # the caller's own functions
    own_constraints: Array = None  # [C]


@dataclass(frozen=True)
class Constraint(ABC):
    """sign (figure_k - level_k) must not be negative. A level of zero asks nothing."""

    levels: Array
    utility: Any  # that it belongs to

    option: ClassVar[str]  # its name in the utility, the slacks and the multipliers
    measure: ClassVar[str]  # the one that it can't do without
    sign: ClassVar[float]

    @property
    def coefficients(self) -> dict[str, Any]:
        """The figure is the sum of these multiples of the measures."""
        return {self.measure: 1.0}

    @classmethod
    def is_on_rates(cls) -> bool:
        """Whether its level is in bit/s/Hz, and so in nat in a normalised problem."""
        return cls.measure in ("intended", "leakage")

    def is_set(self, k: Any) -> Any:
        return self.levels[k] > 0.0

    def unit(self, k: Any, ops: Operations) -> Any:
        return ops.where(self.is_set(k), self.levels[k], 1.0)

    def tightened(self, share: float, ops: Operations) -> Array:
        """The levels, moved inward by a share of their units."""
        return ops.each(
            lambda k: self.levels[k] + ops.where(self.is_set(k), self.unit(k, ops) * (self.sign * share), 0.0)
        )

    def multipliers(self, prices: Array, ops: Operations) -> Array:
        """Per unit of the level, from those of the scaled slacks."""
        return prices

    def slack(self, at: Measures, k: Any) -> Any:
        """In the unit of the level."""
        figure = sum(getattr(at, name)[k] * factor for name, factor in self.coefficients.items())
        return (figure - self.levels[k]) * self.sign

    def scaled_slack(self, at: Measures, k: Any, ops: Operations, margins: float = 0.0) -> Any:
        """As the method sees it, less that many `MARGIN`s; zero if nothing is asked."""
        return ops.where(self.is_set(k), self._scaled(self.slack(at, k), k, ops, MARGIN * margins), 0.0)

    @abstractmethod
    def slope(self, at: Measures, k: Any, ops: Operations) -> Any:
        """Of the scaled slack in the slack."""

    @abstractmethod
    def _scaled(self, slack: Any, k: Any, ops: Operations, margin: float) -> Any: ...


class MinimumRate(Constraint):
    """Its slack needs no scaling, since it is a rate as the objective is."""

    option, measure, sign = "min_rate", "intended", 1.0

    @property
    def coefficients(self) -> dict[str, Any]:
        return {"intended": 1.0, "leakage": -self.utility.leakage_weight}

    def slope(self, at: Measures, k: Any, ops: Operations) -> Any:
        return 1.0

    def _scaled(self, slack: Any, k: Any, ops: Operations, margin: float) -> Any:
        return slack - self.levels[k] / (1 + self.levels[k]) * margin


class RelativeConstraint(Constraint):
    """Its slack s counts in units of the level, and as sign(s) (sqrt(1 + |s|) - 1).

    Far over a limit on a power that is an amplitude, whose penalty is quadratic in the beams and so easy to step on.
    """

    def multipliers(self, prices: Array, ops: Operations) -> Array:
        return ops.over(prices).each(lambda k: prices[k] * 0.5 / self.unit(k, ops))

    def slope(self, at: Measures, k: Any, ops: Operations) -> Any:
        return 0.5 / (self._root(self.slack(at, k), k, ops) * self.unit(k, ops))

    def _scaled(self, slack: Any, k: Any, ops: Operations, margin: float) -> Any:
        return slack / (self.unit(k, ops) * (self._root(slack, k, ops) + 1)) - margin

    def _root(self, slack: Any, k: Any, ops: Operations) -> Any:
        return (1 + ops.at_least(slack, -slack) / self.unit(k, ops)).sqrt()


class MaximumLeakage(RelativeConstraint):
    option, measure, sign = "max_leakage", "leakage", -1.0


class LeastReceived(RelativeConstraint):
    option, measure, sign = "at_least", "received", 1.0


class MostReceived(RelativeConstraint):
    option, measure, sign = "at_most", "received", -1.0


class OwnConstraint(RelativeConstraint):
    """The caller's functions, on torch alone. Their levels are zero, but for any margin under uncertainty."""

    option, measure, sign = "own_constraints", "own_constraints", 1.0

    def is_set(self, k: Any) -> Any:
        return self.levels[k] >= 0.0

    def unit(self, k: Any, ops: Operations) -> Any:
        return self.utility.own.constraint_units[k]


BUILT_IN: tuple[type[Constraint], ...] = (MinimumRate, MaximumLeakage, LeastReceived, MostReceived)
CONSTRAINTS: tuple[type[Constraint], ...] = (*BUILT_IN, OwnConstraint)
