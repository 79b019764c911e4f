"""A smooth stand-in for a utility that is fair or constrained, and the multipliers that make it exact.

Fair utilities take the logarithm of a softplus of each rate, which lets no user fade away. The least rate is a soft
minimum of those with a share for each user, and a constraint becomes an augmented Lagrangian. Between a solver's rounds
the multipliers move, so the stand-in needn't get sharp, which would make steps short. It is written for both engines.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from .. import tuning
from .constraints import Constraint, Measures, MinimumRate
from .operations import TENSORS, Array, Number, Operations, Term
from .utility import TINY_RATE, Utility

_TINY, _LEAST_EXPONENT = 1e-15, -60.0


@dataclass(frozen=True)
class Multipliers:
    """Of one constraint."""

    prices: Array
    penalty_parameters: Array  # how fast a price rises with the shortfall
    hardenings: Array  # the logarithm of a factor in those
    moves: Array  # the slack that last moved each price


@dataclass(frozen=True, kw_only=True)
class Duals:
    shares: Array  # the multipliers of the least rate, 1 in all
    constraints: tuple[Multipliers, ...]
    leak_scales: Array  # the temperature over each user's listeners, as a share of the instance's
    softness: Number
    softplus_width: Number
    inverse_temperature: Number  # of the soft minimum

    @classmethod
    def first(cls, utility: Utility, ops: Operations = TENSORS) -> "Duals":
        """To be `advanced` once before use. The zeros leave the multipliers as they are in that round."""
        parts = _rate_shares(utility, ops)
        total = ops.total(lambda k: parts[k])
        zero, unpriced = total - total, [_zeros(each.levels, ops) for each in utility.constraints]
        return cls(
            shares=ops.each(lambda k: parts[k] / ops.shared(total)),
            constraints=tuple(Multipliers(zeros, zeros, zeros, zeros) for zeros in unpriced),
            leak_scales=_zeros(parts, ops),
            softness=zero + tuning.FIRST_SOFTNESS / tuning.SOFTENING,
            softplus_width=zero,
            inverse_temperature=zero,
        )


@dataclass(frozen=True)
class Smoothed:
    value: Number
    on_intended: Array  # its derivative in each user's intended rate
    on_leakage: Array  # and minus that in the leakage
    curvatures: Array  # about minus its second derivative in each rate
    unsettled: Number  # what the exact value may lack while the multipliers are wrong
    on_received: Array = None  # its derivative in the power at each probe
    received_curvatures: Array = None  # the weight of that power in the preconditioner
    leakage_curvatures: Array = None  # the weight there of each of a user's leaks, beside `on_leakage`
    on_own_constraints: Array = None


@dataclass(frozen=True)
class Smoothing:
    utility: Utility
    duals: Duals
    ops: Operations = TENSORS

    def evaluate(self, softened: Measures, exact: Measures) -> Smoothed:
        """Of a design, whose measures are also given with the leakage smoothed."""
        smoothed = self._of_objective(softened, exact)
        for constraint, multipliers in zip(self.utility.constraints, self.duals.constraints, strict=True):
            smoothed = self._penalised(smoothed, constraint, multipliers, softened, exact)
        return smoothed

    def advanced(self, at: Measures, streams: int) -> Duals:
        """The next round's, from the exact measures at the end of this one."""
        intended, leakage = at.intended, at.leakage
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

        def leak_scale(k: Any) -> Any:
            scale, cap = response(intended[k]), utility.max_leakage
            scale = (
                scale
                if cap is None
                else ops.where(cap[k] > 0.0, ops.at_most(scale, cap[k] * tuning.CAP_SOFTNESS), scale)
            )
            return ops.at_most(scale / ops.shared(typical), 1.0) + _TINY

        duals = replace(
            self.duals,
            softness=softness,
            softplus_width=ops.at_least(width * unit if utility.fairness == "max-min" else width, _TINY),
            leak_scales=ops.each(leak_scale),
        )
        if utility.fairness == "max-min":
            duals = replace(self, duals=duals)._reshared(utility.rate(intended, leakage), parts, soft, unit, streams)
        weight = ops.shared(utility.mean(lambda k: utility.weights[k], ops))

        def repriced(constraint: Constraint, old: Multipliers) -> Multipliers:
            over, prices = ops.over(constraint.levels), self._prices(constraint, old, at)
            moves = over.each(lambda k: (prices[k] - old.prices[k]) / ops.at_least(old.penalty_parameters[k], _TINY))
            hardenings = over.each(
                lambda k: _hardened(old.hardenings[k], old.moves[k], moves[k], constraint.sign < 0, ops)
            )

            def penalty_parameter(k: Any) -> Any:
                if isinstance(constraint, MinimumRate):
                    width = ops.at_least(response(constraint.levels[k]), _TINY)
                    of_dropping = ops.shared(typical) * tuning.DROPPING_COST / width
                    least = weight * ops.at_most(ops.at_least(of_dropping, 1.0), tuning.MOST_PRICE)
                else:
                    least = weight * ops.shared(typical) * tuning.LEAST_CONSTRAINT_PRICE
                    width = tuning.LOWER_WIDTH if constraint.sign > 0 else tuning.UPPER_WIDTH
                return (least + prices[k]) * hardenings[k].exp() / (ops.shared(soft) * width)

            return Multipliers(prices, over.each(penalty_parameter), hardenings, moves)

        return replace(duals, constraints=tuple(map(repriced, utility.constraints, duals.constraints)))

    def levelling(self, intended: Array, leakage: Array, streams: int) -> Array:
        """Factors on the users' beams that about level their weighted rates.

        Steps resolve the rate of a user with a small share only roughly, and the least rate would lose all of that.
        """
        utility, ops, shares = self.utility, self.ops, self.duals.shares
        x = self._weighted(utility.rate(intended, leakage))
        level = ops.shared(ops.total(lambda k: shares[k] * x[k]))

        def factor(k: Any) -> Any:
            own, leaked = (
                1 - ops.at_least(each[k] * (-1 / streams), _LEAST_EXPONENT).exp() for each in (intended, leakage)
            )
            slope = ops.at_least(own - leaked * utility.leakage_weight, own * 0.25) * utility.weights[k] * (2 * streams)
            change = ops.at_least((level - x[k]) / ops.at_least(slope, _TINY), -tuning.MOST_LEVELLING)
            return ops.where(shares[k] > 0.0, ops.at_most(change, tuning.MOST_LEVELLING), 0.0).exp()

        return ops.each(factor)

    def backing_off(self, at: Measures) -> tuple[Array, Number]:
        """Factors on each user's beams and on all beams that about bring the design within its upper limits."""
        ops, zero = self.ops, self.duals.softness * 0.0
        own, common = ops.each(lambda k: self.utility.weights[k] * 0.0 + 1.0), zero + 1.0
        for each in self.utility.upper_limits:
            over, figures = ops.over(each.levels), getattr(at, each.measure)

            def excess(k: Any, each: Constraint = each, figures: Array = figures) -> Any:
                share = figures[k] / each.unit(k, ops) * (1 + 2 * tuning.MARGIN)
                return ops.where(each.is_set(k), ops.at_least(share, 1.0), 1.0)

            if each.measure == "leakage":  # it falls more slowly than the power
                own = over.each(lambda k: 1 / excess(k))
            else:
                common = 1 / over.largest(excess).sqrt()
        return own, common

    def _of_objective(self, softened: Measures, at: Measures) -> Smoothed:
        """Autograd adds the derivatives of the caller's own."""
        utility, ops, weights = self.utility, self.ops, self.utility.weights
        if softened.own_objective is not None:
            zeros = _zeros(weights, ops)
            return Smoothed(softened.own_objective, zeros, zeros, zeros, 0.0)
        rate, exact = (utility.rate(each.intended, each.leakage) for each in (softened, at))
        if utility.fairness == "sum":
            value, marginal, unsettled = utility.of_rates(rate, ops), weights, 0.0
            curvatures = _zeros(weights, ops)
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
        self, to: Smoothed, constraint: Constraint, old: Multipliers, softened: Measures, exact: Measures
    ) -> Smoothed:
        """With the constraint's augmented Lagrangian."""
        ops, prices = self.ops.over(constraint.levels), self._prices(constraint, old, softened)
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
            weight = old.penalty_parameters[k] * constraint.slope(softened, k, ops) * float(constraint.sign < 0)
            return ops.where(constraint.is_set(k), weight, 0.0)

        def added(to: Smoothed, name: str, more: Term) -> Smoothed:
            before = getattr(to, name)
            return replace(to, **{name: ops.each(more if before is None else lambda k: before[k] + more(k))})

        for measure, factor in constraint.coefficients.items():
            signed = -factor if measure == "leakage" else factor
            to = added(to, f"on_{measure}", lambda k, signed=signed: pulls[k] * signed)  # type: ignore[misc]
        if constraint.measure == "intended":
            to = added(to, "curvatures", penalty_parameter)
        elif constraint.measure == "received":
            to = added(to, "received_curvatures", lambda k: resistance(k) + ops.at_least(-pulls[k], 0.0))
        elif constraint.measure == "leakage":
            to = added(to, "leakage_curvatures", resistance)
        return replace(to, value=to.value + ops.total(term), unsettled=to.unsettled + ops.total(unsettled))

    def _prices(self, constraint: Constraint, old: Multipliers, at: Measures) -> Array:
        ops = self.ops.over(constraint.levels)

        def price(k: Any) -> Any:
            moved = old.prices[k] - old.penalty_parameters[k] * constraint.scaled_slack(at, k, ops, 1.0)
            return ops.at_most(ops.at_least(moved, 0.0), tuning.MOST_PRICE)

        return ops.each(price)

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

    def _weighted(self, rate: Term) -> Array:
        weights = self.utility.weights
        return self.ops.each((lambda k: weights[k] * rate(k)) if self.utility.fairness == "max-min" else rate)

    def _softplus(self, rate: Term) -> tuple[Array, Array]:
        """The logarithm of (x + root) / 2 for each rate x, and root = sqrt(x^2 + 4 width^2), its slope's reciprocal."""
        ops, x, width = self.ops, self._weighted(rate), self.ops.shared(self.duals.softplus_width)
        roots = ops.each(lambda k: (x[k] * x[k] + width * width * 4).sqrt())
        logs = ops.each(
            lambda k: ops.where(x[k] > 0.0, (roots[k] + x[k]) * 0.5, width * width * 2 / (roots[k] - x[k])).log()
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


def _hardened(before: Any, last: Any, move: Any, is_upper: bool, ops: Operations) -> Any:
    """A price that creeps one way needs a harder penalty, and one that swings needs a softer.

    An upper limit is convex, so there a long move only means that the steps have not caught up with the price.
    """
    creeps = (move * last > last * last * tuning.CREEP) & (move * last > 0.0)
    creeps = creeps & (move * move < tuning.CREEP_MOVE**2) if is_upper else creeps
    swings = move * last < -last * last * tuning.SWING
    changed = ops.where(creeps, before + tuning.HARDENING, ops.where(swings, before - tuning.EASING, before))
    return ops.at_most(ops.at_least(changed, -tuning.MOST_EASING), tuning.MOST_HARDENING)


def _zeros(like: Array, ops: Operations) -> Array:
    return ops.over(like).each(lambda k: like[k] - like[k])
