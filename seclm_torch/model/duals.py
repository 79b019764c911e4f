"""A smooth stand-in for a utility that is fair or constrained, and the multipliers that make it exact.

Fair utilities take the logarithm of a softplus of each rate, which lets no user fade away. The least rate is a soft
minimum of those with a share for each user, and a constraint becomes an augmented Lagrangian. Between a solver's rounds
the multipliers move, so the stand-in needn't get sharp, which would make steps short. It is written for both engines.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .. import tuning
from .constraints import Constraint
from .operations import TENSORS, Array, Number, Operations, Term
from .utility import TINY_RATE, Utility

_TINY, _LEAST_EXPONENT = 1e-15, -60.0


@dataclass(frozen=True)
class Multipliers:
    """Of one constraint."""

    prices: Array
    penalty_parameters: Array  # how fast a price rises with the shortfall


@dataclass(frozen=True, kw_only=True)
class Duals:
    shares: Array  # the multipliers of the least rate, 1 in all
    constraints: tuple[Multipliers, ...]
    leak_scales: Array  # the temperature over each user's listeners, as a share of the instance's
    softness: Number
    softplus_width: Number
    inverse_temperature: Number  # of the soft minimum

    @classmethod
    def filled(cls, array: Callable[[], Array], number: Callable[[], Number], constraints: int) -> "Duals":
        return cls(
            shares=array(),
            constraints=tuple(Multipliers(array(), array()) for _ in range(constraints)),
            leak_scales=array(),
            softness=number(),
            softplus_width=number(),
            inverse_temperature=number(),
        )

    @classmethod
    def first(cls, utility: Utility, ops: Operations = TENSORS) -> "Duals":
        """To be `advanced` once before use. The zeros leave the multipliers as they are in that round."""
        parts = _rate_shares(utility, ops)
        total = ops.total(lambda k: parts[k])
        zeros, zero = ops.each(lambda k: parts[k] - parts[k]), total - total
        return replace(
            cls.filled(lambda: zeros, lambda: zero, len(utility.constraints)),
            shares=ops.each(lambda k: parts[k] / ops.shared(total)),
            softness=zero + tuning.FIRST_SOFTNESS / tuning.SOFTENING,
        )


@dataclass(frozen=True)
class Smoothed:
    value: Number
    on_intended: Array  # its derivative in each user's intended rate
    on_leakage: Array  # and minus that in the leakage
    curvatures: Array  # about minus its second derivative in each rate
    unsettled: Number  # what the exact value may lack while the multipliers are wrong


@dataclass(frozen=True)
class Smoothing:
    utility: Utility
    duals: Duals
    ops: Operations = TENSORS

    def evaluate(self, intended: Array, softened: Array, worst: Array) -> Smoothed:
        """`softened` is the smoothed leakage, and `worst` the exact one."""
        smoothed = self._of_fairness(self.utility.rate(intended, softened), self.utility.rate(intended, worst))
        for constraint, multipliers in zip(self.utility.constraints, self.duals.constraints, strict=True):
            smoothed = self._penalised(smoothed, constraint, multipliers, intended, softened, worst)
        return smoothed

    def advanced(self, intended: Array, leakage: Array, streams: int) -> Duals:
        """The next round's, from the exact rates at the end of this one."""
        utility, ops = self.utility, self.ops
        softness = ops.at_least(self.duals.softness * tuning.SOFTENING, tuning.FINAL_SOFTNESS)
        soft = ops.at_least(softness, tuning.LEAST_SOFTNESS)

        def response(rate: Any) -> Any:
            """About what e times the power would add to it."""
            return rate / (1 + rate * (1 / streams))

        # Rates may span decades, so each scale follows the users that it acts on.
        parts = _rate_shares(utility, ops)
        typical = ops.total(lambda k: parts[k] * response(intended[k])) / ops.total(lambda k: parts[k]) + _TINY
        unit = ops.total(lambda k: parts[k] * utility.weights[k]) / ops.total(lambda k: parts[k] * parts[k])
        width = typical * softness * softness * tuning.SOFTPLUS_WIDTH
        duals = replace(
            self.duals,
            softness=softness,
            softplus_width=ops.at_least(width * unit if utility.fairness == "max-min" else width, _TINY),
            leak_scales=ops.each(lambda k: ops.at_most(response(intended[k]) / ops.shared(typical), 1.0) + _TINY),
        )
        if utility.fairness == "max-min":
            duals = replace(self, duals=duals)._reshared(utility.rate(intended, leakage), parts, soft, unit, streams)
        weight = ops.shared(utility.mean(lambda k: utility.weights[k], ops))

        def repriced(constraint: Constraint, multipliers: Multipliers) -> Multipliers:
            prices = self._prices(constraint, multipliers, intended, leakage)
            widths = ops.each(lambda k: ops.at_least(response(constraint.levels[k]) * ops.shared(soft), _TINY))
            return Multipliers(prices, ops.each(lambda k: (weight + prices[k]) / widths[k]))

        return replace(duals, constraints=tuple(map(repriced, utility.constraints, duals.constraints)))

    def levelling(self, intended: Array, leakage: Array, streams: int) -> Array:
        """Factors on the users' beams that about level their weighted rates.

        Steps resolve the rate of a user with a small share only roughly, and the least rate would lose all of that.
        """
        utility, ops, shares = self.utility, self.ops, self.duals.shares
        x = self._weighted(utility.rate(intended, leakage))
        level = ops.shared(ops.total(lambda k: shares[k] * x(k)))

        def factor(k: Any) -> Any:
            own, leaked = (
                1 - ops.at_least(each[k] * (-1 / streams), _LEAST_EXPONENT).exp() for each in (intended, leakage)
            )
            slope = ops.at_least(own - leaked * utility.leakage_weight, own * 0.25) * utility.weights[k] * (2 * streams)
            change = ops.at_least((level - x(k)) / ops.at_least(slope, _TINY), -tuning.MOST_LEVELLING)
            return ops.where(shares[k] > 0.0, ops.at_most(change, tuning.MOST_LEVELLING), 0.0).exp()

        return ops.each(factor)

    def _of_fairness(self, rate: Term, exact: Term) -> Smoothed:
        utility, ops, weights = self.utility, self.ops, self.utility.weights
        if utility.fairness == "sum":
            value, marginal, unsettled = utility.of_rates(rate, ops), weights, 0.0
            curvatures = ops.each(lambda k: weights[k] - weights[k])
        elif utility.fairness == "max-min":
            logs, roots = self._softplus(rate)
            least, shares = self._soft_minimum(logs)
            value, slopes = least.exp(), ops.each(lambda k: shares[k] / roots[k])
            marginal = ops.each(lambda k: ops.shared(value) * slopes[k] * weights[k])
            mean = ops.total(lambda k: slopes[k] * weights[k] * exact(k)) / ops.total(lambda k: slopes[k])
            unsettled, cold = mean - utility.least(exact, ops), ops.shared(self.duals.inverse_temperature)
            curvatures = ops.each(lambda k: marginal[k] * cold * weights[k] / roots[k])
        else:
            logs, roots = self._softplus(rate)
            value = utility.mean(lambda k: logs[k], ops).exp()
            unbent = utility.mean(lambda k: ops.where(rate(k) > TINY_RATE, rate(k).log(), logs[k]), ops).exp()
            share, unsettled = ops.shared(value / ops.total(lambda k: weights[k])), value - unbent
            marginal = ops.each(lambda k: share * weights[k] / roots[k])
            curvatures = ops.each(lambda k: marginal[k] / roots[k])
        return Smoothed(
            value, marginal, ops.each(lambda k: marginal[k] * utility.leakage_weight), curvatures, unsettled
        )

    def _penalised(
        self, to: Smoothed, constraint: Constraint, old: Multipliers, intended: Array, softened: Array, worst: Array
    ) -> Smoothed:
        """With the constraint's augmented Lagrangian."""
        ops, prices = self.ops, self._prices(constraint, old, intended, softened)
        on_intended, on_leakage, _ = constraint.slopes

        def term(k: Any) -> Any:
            change, slack = prices[k] - old.prices[k], constraint.slack(intended, softened, k, ops, 1.0)
            return prices[k] * slack + change * change / ops.at_least(old.penalty_parameters[k] * 2, TINY_RATE)

        def unsettled(k: Any) -> Any:
            missed, slack = (constraint.slack(intended, worst, k, ops, margins) for margins in (0.25, 1.0))
            loss = ops.where(missed < 0.0, tuning.MOST_PRICE, prices[k] * ops.at_least(slack, 0.0))
            return ops.where(prices[k] < tuning.MOST_PRICE, loss, 0.0)

        def curvature(k: Any) -> Any:
            return ops.where((prices[k] > 0.0) & (prices[k] < tuning.MOST_PRICE), old.penalty_parameters[k], 0.0)

        return Smoothed(
            value=to.value + ops.total(term),
            on_intended=ops.each(lambda k: to.on_intended[k] + prices[k] * on_intended),
            on_leakage=ops.each(lambda k: to.on_leakage[k] - prices[k] * on_leakage),
            curvatures=ops.each(lambda k: to.curvatures[k] + curvature(k)),
            unsettled=to.unsettled + ops.total(unsettled),
        )

    def _prices(self, constraint: Constraint, old: Multipliers, intended: Array, leakage: Array) -> Array:
        def price(k: Any) -> Any:
            moved = old.prices[k] - old.penalty_parameters[k] * constraint.slack(intended, leakage, k, self.ops, 1.0)
            return self.ops.at_most(self.ops.at_least(moved, 0.0), tuning.MOST_PRICE)

        return self.ops.each(price)

    def _reshared(self, rate: Term, parts: Array, soft: Number, unit: Number, streams: int) -> Duals:
        """With the least rate's next shares and temperature."""
        ops, old, step = self.ops, self.duals.shares, tuning.SHARE_STEP
        logs = self._softplus(rate)[0]
        new = self._soft_minimum(logs)[1]
        bounded = ops.each(
            lambda k: ops.at_least(ops.at_most(new[k], old[k] * step), old[k] / step) + parts[k] * tuning.LEAST_SHARE
        )
        total = ops.shared(ops.total(lambda k: bounded[k]))
        shares = ops.each(lambda k: bounded[k] / total)
        mean = ops.total(lambda k: shares[k] * logs[k])
        spread = ops.largest(lambda k: ops.where(shares[k] > 0.0, ops.shared(mean) - logs[k], 0.0))
        temperature = soft / (1 + mean.exp() / unit * (1 / streams)) + spread * tuning.SPREAD
        return replace(self.duals, shares=shares, inverse_temperature=1 / temperature)

    def _weighted(self, rate: Term) -> Term:
        return (lambda k: self.utility.weights[k] * rate(k)) if self.utility.fairness == "max-min" else rate

    def _softplus(self, rate: Term) -> tuple[Array, Array]:
        """The logarithm of (x + root) / 2 for each rate x, and root = sqrt(x^2 + 4 width^2), its slope's reciprocal."""
        ops, x, width = self.ops, self._weighted(rate), self.ops.shared(self.duals.softplus_width)
        roots = ops.each(lambda k: (x(k) * x(k) + width * width * 4).sqrt())
        logs = ops.each(
            lambda k: ops.where(x(k) > 0.0, (roots[k] + x(k)) * 0.5, width * width * 2 / (roots[k] - x(k))).log()
        )
        return logs, roots

    def _soft_minimum(self, logs: Array) -> tuple[Number, Array]:
        """Its value, and each user's share in it."""
        ops, shares, cold = self.ops, self.duals.shares, self.duals.inverse_temperature
        least = -ops.largest(lambda k: ops.where(shares[k] > 0.0, -logs[k], -math.inf))

        def term(k: Any) -> Any:
            above = ops.at_least(logs[k] - ops.shared(least), 0.0)
            return shares[k] * ops.at_least(-above * ops.shared(cold), _LEAST_EXPONENT).exp()

        terms = ops.each(term)
        total = ops.total(lambda k: terms[k])
        return least - total.log() / cold, ops.each(lambda k: terms[k] / ops.shared(total))


def _rate_shares(utility: Utility, ops: Operations) -> Array:
    """Each user's rate over the highest, if they differed only as the weights ask: under max-min, inversely."""
    weights = utility.weights
    if utility.fairness != "max-min":
        return weights
    least = -ops.largest(lambda k: ops.where(weights[k] > 0.0, -weights[k], -math.inf))
    return ops.each(lambda k: ops.where(weights[k] > 0.0, ops.shared(least) / weights[k], 0.0))
