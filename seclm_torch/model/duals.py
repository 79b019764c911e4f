"""A smooth stand-in for a utility that is fair or constrained, and the multipliers that make it exact.

Fair utilities take the logarithm of a softplus of each rate, which lets no user fade away. The least rate is a soft
minimum of those with a share for each user, and each constraint adds its `lagrangian`. Between a solver's rounds
the multipliers move, so the stand-in needn't get sharp, which would make steps short. It is written for both engines.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from .. import tuning
from .constraints import Measures
from .lagrangian import Lagrangian, Multipliers, Scales
from .operations import LEAST_EXPONENT, TENSORS, TINY, Array, Number, Operations, Term, zeros_like
from .smoothed import Smoothed
from .utility import TINY_RATE, Utility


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
        zero, unpriced = total - total, [zeros_like(each.levels, ops) for each in utility.constraints]
        return cls(
            shares=ops.each(lambda k: parts[k] / ops.shared(total)),
            constraints=tuple(Multipliers(zeros, zeros, zeros, zeros) for zeros in unpriced),
            leak_scales=zeros_like(parts, ops),
            softness=zero + tuning.FIRST_SOFTNESS / tuning.SOFTENING,
            softplus_width=zero,
            inverse_temperature=zero,
        )


@dataclass(frozen=True)
class Smoothing:
    utility: Utility
    duals: Duals
    ops: Operations = TENSORS

    def evaluate(self, softened: Measures, exact: Measures) -> Smoothed:
        """Of a design, whose measures are also given with the leakage smoothed."""
        smoothed = self._of_objective(softened, exact)
        for each in self._lagrangians():
            smoothed = each.added_to(smoothed, softened, exact)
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
        typical = ops.total(lambda k: parts[k] * response(intended[k])) / ops.total(lambda k: parts[k]) + TINY
        unit = ops.total(lambda k: parts[k] * utility.weights[k]) / ops.total(lambda k: parts[k] * parts[k])
        width = typical * softness * softness * tuning.SOFTPLUS_WIDTH

        def leak_scale(k: Any) -> Any:
            scale, cap = response(intended[k]), utility.max_leakage
            if cap is not None:
                scale = ops.where(cap[k] > 0.0, ops.at_most(scale, cap[k] * tuning.CAP_SOFTNESS), scale)
            return ops.at_most(scale / ops.shared(typical), 1.0) + TINY

        duals = replace(
            self.duals,
            softness=softness,
            softplus_width=ops.at_least(width * unit if utility.fairness == "max-min" else width, TINY),
            leak_scales=ops.each(leak_scale),
        )
        if utility.fairness == "max-min":
            duals = replace(self, duals=duals)._reshared(utility.rate(intended, leakage), parts, soft, unit, streams)
        weight = utility.mean(lambda k: utility.weights[k], ops)
        scales = Scales(ops.shared(weight), ops.shared(typical), ops.shared(soft), response)
        return replace(duals, constraints=tuple(each.advanced(at, scales) for each in self._lagrangians()))

    def _lagrangians(self) -> list[Lagrangian]:
        pairs = zip(self.utility.constraints, self.duals.constraints, strict=True)
        return [Lagrangian(constraint, multipliers, self.ops) for constraint, multipliers in pairs]

    def _of_objective(self, softened: Measures, at: Measures) -> Smoothed:
        """Autograd adds the derivatives of the caller's own."""
        utility, ops, weights = self.utility, self.ops, self.utility.weights
        if softened.own_objective is not None:
            zeros = zeros_like(weights, ops)
            return Smoothed(softened.own_objective, zeros, zeros, zeros, 0.0)
        rate, exact = (utility.rate(each.intended, each.leakage) for each in (softened, at))
        if utility.fairness == "sum":
            value, marginal, unsettled = utility.of_rates(rate, ops), weights, 0.0
            curvatures = zeros_like(weights, ops)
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
            return shares[k] * ops.at_least(-above * ops.shared(cold), LEAST_EXPONENT).exp()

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
