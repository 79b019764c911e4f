"""The augmented Lagrangian of one constraint, and its multipliers from round to round, for both engines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .. import tuning
from .constraints import Constraint, Measures, MinimumRate
from .operations import TINY, Array, Operations, Term
from .smoothed import Smoothed
from .utility import TINY_RATE


@dataclass(frozen=True)
class Multipliers:
    prices: Array
    penalty_parameters: Array  # how fast a price rises with the shortfall
    hardenings: Array  # the logarithm of a factor in those
    moves: Array  # the slack that last moved each price


@dataclass(frozen=True)
class Scales:
    """Of a round, as operands within a term."""

    weight: Any  # a typical user's
    rate: Any  # a typical user's `response`
    softness: Any
    response: Callable[[Any], Any]  # about what e times the power would add to a rate


class Lagrangian:
    def __init__(self, constraint: Constraint, multipliers: Multipliers, ops: Operations) -> None:
        self.constraint, self.old, self.ops = constraint, multipliers, ops.over(constraint.levels)
        self.is_upper = constraint.sign < 0

    def added_to(self, to: Smoothed, softened: Measures, exact: Measures) -> Smoothed:
        constraint, old, ops, prices = self.constraint, self.old, self.ops, self._prices(softened)
        pulls = ops.each(lambda k: prices[k] * constraint.slope(softened, k, ops) * constraint.sign)

        def term(k: Any) -> Any:
            change, slack = prices[k] - old.prices[k], constraint.scaled_slack(softened, k, ops, 1.0)
            return prices[k] * slack + change * change / ops.at_least(old.penalty_parameters[k] * 2, TINY_RATE)

        def unsettled(k: Any) -> Any:
            missed, slack = (constraint.scaled_slack(exact, k, ops, margins) for margins in (0.25, 1.0))
            loss = ops.where(missed < 0.0, tuning.MOST_PRICE, prices[k] * ops.at_least(slack, 0.0))
            return ops.where(prices[k] < tuning.MOST_PRICE, loss, 0.0)

        def penalty_parameter(k: Any) -> Any:
            return ops.where((prices[k] > 0.0) & (prices[k] < tuning.MOST_PRICE), old.penalty_parameters[k], 0.0)

        def resistance(k: Any) -> Any:
            """An upper limit resists a step even where its price is still zero."""
            weight = old.penalty_parameters[k] * constraint.slope(softened, k, ops) * float(self.is_upper)
            return ops.where(constraint.is_set(k), weight, 0.0)

        def times(factor: Any) -> Term:
            return lambda k: pulls[k] * factor

        for measure, factor in constraint.coefficients.items():
            to = self._with_more(to, f"on_{measure}", times(-factor if measure == "leakage" else factor))
        if constraint.measure == "intended":
            to = self._with_more(to, "curvatures", penalty_parameter)
        elif constraint.measure == "leakage":
            to = self._with_more(to, "leakage_curvatures", resistance)
        elif constraint.measure == "received":
            to = self._with_more(to, "received_curvatures", lambda k: resistance(k) + ops.at_least(-pulls[k], 0.0))
        return replace(to, value=to.value + ops.total(term), unsettled=to.unsettled + ops.total(unsettled))

    def advanced(self, at: Measures, scales: Scales) -> Multipliers:
        """The next round's, from the exact measures at the end of this one."""
        old, ops, prices = self.old, self.ops, self._prices(at)
        moves = ops.each(lambda k: (prices[k] - old.prices[k]) / ops.at_least(old.penalty_parameters[k], TINY))
        hardenings = ops.each(lambda k: self._hardened(old.hardenings[k], old.moves[k], moves[k]))

        def penalty_parameter(k: Any) -> Any:
            if isinstance(self.constraint, MinimumRate):
                width = ops.at_least(scales.response(self.constraint.levels[k]), TINY)
                least = ops.at_most(ops.at_least(scales.rate * tuning.DROPPING_COST / width, 1.0), tuning.MOST_PRICE)
            else:
                width = tuning.UPPER_WIDTH if self.is_upper else tuning.LOWER_WIDTH
                least = scales.rate * tuning.LEAST_CONSTRAINT_PRICE
            return (least * scales.weight + prices[k]) * hardenings[k].exp() / (scales.softness * width)

        return Multipliers(prices, ops.each(penalty_parameter), hardenings, moves)

    def _prices(self, at: Measures) -> Array:
        old, ops = self.old, self.ops

        def price(k: Any) -> Any:
            moved = old.prices[k] - old.penalty_parameters[k] * self.constraint.scaled_slack(at, k, ops, 1.0)
            return ops.at_most(ops.at_least(moved, 0.0), tuning.MOST_PRICE)

        return ops.each(price)

    def _hardened(self, before: Any, last: Any, move: Any) -> Any:
        """A price that creeps one way needs a harder penalty, and one that swings needs a softer.

        An upper limit is convex, so there a long move only means that the steps have not caught up with the price.
        """
        ops = self.ops
        creeps = (move * last > last * last * tuning.CREEP) & (move * last > 0.0)
        creeps = creeps & (move * move < tuning.CREEP_MOVE**2) if self.is_upper else creeps
        swings = move * last < -last * last * tuning.SWING
        changed = ops.where(creeps, before + tuning.HARDENING, ops.where(swings, before - tuning.EASING, before))
        most = tuning.MOST_RATE_HARDENING if isinstance(self.constraint, MinimumRate) else tuning.MOST_HARDENING
        return ops.at_most(ops.at_least(changed, -tuning.MOST_EASING), most)

    def _with_more(self, to: Smoothed, name: str, more: Term) -> Smoothed:
        before = getattr(to, name)
        return replace(to, **{name: self.ops.each(more if before is None else lambda k: before[k] + more(k))})
