"""A smooth stand-in for a fair utility or one with minimum rates, and the multipliers that make it exact.

Fair utilities take the logarithm of a softplus of each rate, which lets no user fade away. The least rate is a soft
minimum of those with a share for each user, and a minimum rate becomes an augmented Lagrangian.
Between a solver's rounds the multipliers move, so the stand-in needn't get sharp, which
would make steps short. Like `model.utility`, this is written once for both back ends.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from .utility import TENSORS, TINY_RATE, Number, PerUser, Term, Users, Utility

FIRST_SOFTNESS, SOFTENING, FINAL_SOFTNESS = 1.0, 0.7, 0.01  # SOFTENING is the factor per round
LEAST_SOFTNESS = 0.5  # of what has multipliers, in units of the rate that e times the power would add
FINAL_SOFTNESS = 0.01
MOST_LEVELLING = 0.2  # the logarithm of a factor
_TINY = 1e-15
SPREAD = 0.5  # softer by this much of the rates' spread, so that no user's share vanishes at a poor start
LEAST_SHARE, LEAST_EXPONENT = 1e-9, -60.0
MOST_PRICE = 300.0  # of a minimum rate, in units of the largest weight. At it, the least total shortfall is sought
KNEE = 0.1  # the softplus bends at this share of the mean rate, times the softness squared


@dataclass(frozen=True, kw_only=True)
class Duals:
    """The last two are those of one round. Zero there leaves the multipliers as they are in the next."""

    shares: PerUser  # the multipliers of the least rate, 1 in all
    prices: PerUser  # those of the minimum rates
    softness: Number
    knee: Number  # where the softplus bends
    coldness: Number  # 1 / the temperature of the soft minimum
    stiffness: PerUser  # how fast a price rises with the shortfall

    @classmethod
    def first(cls, utility: Utility, users: Users = TENSORS) -> "Duals":
        total = users.total(lambda k: utility.weights[k])
        shares = users.each(lambda k: utility.weights[k] / users.shared(total))
        zeros = users.each(lambda k: shares[k] - shares[k])
        softness = total / total * (FIRST_SOFTNESS / SOFTENING)
        return cls(
            shares=shares, prices=zeros, softness=softness, knee=softness, coldness=total - total, stiffness=zeros
        )


@dataclass(frozen=True)
class Smoothing:
    utility: Utility
    duals: Duals
    users: Users = TENSORS

    def evaluate(self, rate: Term, exact: Term) -> tuple[Number, PerUser, Number]:
        """At rates with smoothed leakage: the value, its derivative in each, and what the `exact` rates may lack."""
        utility, users = self.utility, self.users
        value, marginal, gap = self._of_fairness(rate, exact)
        if utility.min_rate is None:
            return value, marginal, gap
        prices, old, stiffness = self._prices(rate), self.duals.prices, self.duals.stiffness

        def penalty(k: Any) -> Any:
            change = prices[k] - old[k]
            return prices[k] * self._excess(rate, k) + change * change / users.at_least(stiffness[k] * 2, TINY_RATE)

        def unsettled(k: Any) -> Any:
            excess, missed = self._excess(exact, k), utility.excess(exact, k, users, 0.25) < 0.0
            loss = users.where(missed, MOST_PRICE, prices[k] * users.at_least(excess, 0.0))
            return users.where(prices[k] < MOST_PRICE, loss, 0.0)

        return value + users.total(penalty), users.each(lambda k: marginal[k] + prices[k]), gap + users.total(unsettled)

    def advanced(self, intended: PerUser, leakage: PerUser, streams: int) -> Duals:
        """The next round's, from the exact rates at the end of this one."""
        utility, users, rate, duals = self.utility, self.users, self.utility.rate(intended, leakage), self.duals
        softness = users.at_least(duals.softness * SOFTENING, FINAL_SOFTNESS)
        duals = replace(duals, softness=softness)

        def response(rate: Any) -> Any:
            return rate / (1 + rate * (1 / streams))

        if utility.fairness != "sum":
            typical = utility.mean(lambda k: self._weighted(lambda k: response(intended[k]))(k), users)
            duals = replace(duals, knee=users.at_least(typical * softness * softness * KNEE, _TINY))
        soft = users.at_least(softness, LEAST_SOFTNESS)
        if utility.fairness == "max-min":
            logs = replace(self, duals=duals)._softplus(rate)[0]
            new = self._soft_minimum(logs)[1]
            shares = users.each(
                lambda k: users.where(utility.weights[k] > 0.0, users.at_least(new[k], LEAST_SHARE), 0.0)
            )
            mean = users.total(lambda k: shares[k] * logs[k])
            spread = users.largest(lambda k: users.where(shares[k] > 0.0, users.shared(mean) - logs[k], 0.0))
            duals = replace(
                duals, shares=shares, coldness=1 / (soft / (1 + mean.exp() * (1 / streams)) + spread * SPREAD)
            )
        if utility.min_rate is None:
            return duals
        prices, weight = self._prices(rate), users.shared(utility.mean(lambda k: utility.weights[k], users))
        stiffness = users.each(
            lambda k: (weight + prices[k]) / users.at_least(response(utility.min_rate[k]) * users.shared(soft), _TINY)
        )
        return replace(duals, prices=prices, stiffness=stiffness)

    def levelling(self, intended: PerUser, leakage: PerUser, streams: int) -> PerUser:
        """Factors on the users' beams that about level their weighted rates.

        Steps resolve the rate of a user with a small share only roughly, and the least rate would lose all of that.
        """
        utility, users, shares = self.utility, self.users, self.duals.shares
        x = self._weighted(utility.rate(intended, leakage))
        level = users.shared(users.total(lambda k: shares[k] * x(k)))

        def factor(k: Any) -> Any:
            own, leaked = (
                1 - users.at_least(each[k] * (-1 / streams), LEAST_EXPONENT).exp() for each in (intended, leakage)
            )
            slope = (
                users.at_least(own - leaked * utility.leakage_weight, own * 0.25) * utility.weights[k] * (2 * streams)
            )
            change = users.at_least((level - x(k)) / users.at_least(slope, _TINY), -MOST_LEVELLING)
            return users.where(shares[k] > 0.0, -users.at_least(-change, -MOST_LEVELLING), 0.0).exp()

        return users.each(factor)

    def _of_fairness(self, rate: Term, exact: Term) -> tuple[Number, PerUser, Number]:
        utility, users, weights = self.utility, self.users, self.utility.weights
        if utility.fairness == "sum":
            return utility.of_rates(rate, users), weights, 0.0
        logs, roots = self._softplus(rate)
        if utility.fairness == "max-min":
            least, shares = self._soft_minimum(logs)
            value, slopes = least.exp(), users.each(lambda k: shares[k] / roots[k])
            mean = users.total(lambda k: slopes[k] * weights[k] * exact(k)) / users.total(lambda k: slopes[k])
            return (
                value,
                users.each(lambda k: users.shared(value) * slopes[k] * weights[k]),
                mean - utility.least(exact, users),
            )
        value = utility.mean(lambda k: logs[k], users).exp()
        unbent = utility.mean(lambda k: users.where(rate(k) > TINY_RATE, rate(k).log(), logs[k]), users).exp()
        share = users.shared(value / users.total(lambda k: weights[k]))
        return value, users.each(lambda k: share * weights[k] / roots[k]), value - unbent

    def _weighted(self, rate: Term) -> Term:
        return (lambda k: self.utility.weights[k] * rate(k)) if self.utility.fairness == "max-min" else rate

    def _softplus(self, rate: Term) -> tuple[PerUser, PerUser]:
        """The logarithm of (x + root) / 2 for each rate x, and root = sqrt(x^2 + 4 knee^2), its slope's reciprocal."""
        users, x, knee = self.users, self._weighted(rate), self.users.shared(self.duals.knee)
        roots = users.each(lambda k: (x(k) * x(k) + knee * knee * 4).sqrt())
        logs = users.each(
            lambda k: users.where(x(k) > 0.0, (roots[k] + x(k)) * 0.5, knee * knee * 2 / (roots[k] - x(k))).log()
        )
        return logs, roots

    def _soft_minimum(self, logs: PerUser) -> tuple[Number, PerUser]:
        """Its value, and each user's share in it."""
        users, duals = self.users, self.duals
        least = -users.largest(lambda k: users.where(duals.shares[k] > 0.0, -logs[k], -math.inf))

        def term(k: Any) -> Any:
            above = users.at_least(logs[k] - users.shared(least), 0.0)
            return duals.shares[k] * users.at_least(-above * users.shared(duals.coldness), LEAST_EXPONENT).exp()

        terms = users.each(term)
        total = users.total(lambda k: terms[k])
        return least - total.log() / duals.coldness, users.each(lambda k: terms[k] / users.shared(total))

    def _prices(self, rate: Term) -> PerUser:
        users, duals = self.users, self.duals

        def price(k: Any) -> Any:
            unlimited = users.at_least(duals.prices[k] - duals.stiffness[k] * self._excess(rate, k), 0.0)
            return users.where(unlimited < MOST_PRICE, unlimited, MOST_PRICE)

        return users.each(price)

    def _excess(self, rate: Term, k: Any) -> Any:
        return self.utility.excess(rate, k, self.users, 1.0)
