"""Changes of the users' powers that make an iterate a better offer. They are written for both engines."""

from typing import Any

from .. import tuning
from .constraints import Constraint, Measures
from .operations import LEAST_EXPONENT, TINY, Array, Number, Operations, Term
from .utility import Utility


def levelling(utility: Utility, shares: Array, at: Measures, streams: int, ops: Operations) -> Array:
    """Factors on the users' beams that about level their weighted rates, given their `shares` in the least rate.

    Steps resolve the rate of a user with a small share only roughly, and the least rate would lose all of that.
    """
    rate = utility.rate(at.intended, at.leakage)
    x = ops.each(lambda k: utility.weights[k] * rate(k))
    level = ops.shared(ops.total(lambda k: shares[k] * x[k]))

    def factor(k: Any) -> Any:
        own, leaked = (
            1 - ops.at_least(each[k] * (-1 / streams), LEAST_EXPONENT).exp() for each in (at.intended, at.leakage)
        )
        slope = ops.at_least(own - leaked * utility.leakage_weight, own * 0.25) * utility.weights[k] * (2 * streams)
        change = ops.at_least((level - x[k]) / ops.at_least(slope, TINY), -tuning.MOST_LEVELLING)
        return ops.where(shares[k] > 0.0, ops.at_most(change, tuning.MOST_LEVELLING), 0.0).exp()

    return ops.each(factor)


def backing_off(utility: Utility, at: Measures, ops: Operations) -> tuple[Array, Number]:
    """Factors on each user's beams and on all beams that about bring the design within its upper limits."""

    def relief(limit: Constraint) -> Term:
        """The share of its power that a figure may keep."""

        def of(k: Any) -> Any:
            load = getattr(at, limit.measure)[k] / limit.unit(k, ops) * (1 + 2 * tuning.MARGIN)
            return ops.where(limit.is_set(k), 1 / ops.at_least(load, 1.0), 1.0)

        return of

    def least(shares: Array) -> Number:
        return -ops.over(shares).largest(lambda k: -shares[k])

    own = ones = ops.each(lambda k: utility.weights[k] * 0.0 + 1.0)
    common = least(ones)
    for limit in utility.upper_limits:
        shares = ops.over(limit.levels).each(relief(limit))
        if limit.measure == "leakage":  # it falls more slowly than the power, so the amplitude takes the whole factor
            own = shares
        else:
            common = least(shares).sqrt()
    return own, common
