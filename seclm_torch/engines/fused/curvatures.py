"""The parts of the curvature that `solvers.preconditioner` defines, at the point that the objective last evaluated."""

from typing import Any

from ... import tuning
from ...model.objective import MIN_EXPONENT
from .language import algebra
from .language.emitter import LaneArray
from .language.values import Complex, Real, where
from .links import TierLinks
from .objective import Objective


class Curvatures:
    """C_e of each receiver, and each user's own curvature less that in `differences`."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, shape = self.code.work, self.shape
        self._shared, self._hiding = (
            [work.array(tier.count * used, tier.antennas, tier.antennas, kind="hermitian") for tier in shape.tiers]
            for used in (True, shape.clustered)
        )
        self._pairs = work.array(shape.receivers * shape.clustered, shape.senders)
        self.differences = work.array(shape.users, shape.antennas, shape.antennas, kind="complex")
        self._share = 1 / min(shape.draws or 1, tuning.CURVATURE_DRAWS)

    def update(self) -> None:
        for total in (*self._shared, *self._hiding, self._pairs, self.differences):
            total.fill(0.0)
        for _ in self.objective.each_draw(tuning.CURVATURE_DRAWS):
            for links, shared, hiding in zip(self.objective.links.tiers, self._shared, self._hiding, strict=True):
                for e in links.listeners():
                    self._of_receiver(links, e, shared[e - links.tier.first], hiding[e - links.tier.first])
        if probes := self.shape.threat.probes:
            tier, weights = self.shape.tiers[-1], self.objective.smoothed.received_curvatures
            for p in self.code.loop(probes):
                for m in self.code.small(tier.antennas):
                    self._shared[-1][tier.count - probes + p, m, m] = Complex(weights[p])

    def add_errors(self, multipliers: LaneArray) -> None:
        """To the diagonal [sets, n]."""
        code, variance = self.code, self.objective.channel.data["variance"]
        for links, shared in zip(self.objective.links.tiers, self._shared, strict=True):
            for e in links.receivers():
                for m in code.loop(links.tier.antennas):
                    weight = shared[e - links.tier.first, m, m].re
                    for k in code.loop(multipliers.shape[0]):
                        row = variance[k if variance.shape[0] > 1 else 0, links.tier.row_of(e) + m]
                        algebra.assign(multipliers[k], lambda total, each: total + weight * each, multipliers[k], row)

    def weigh(self, H: LaneArray, weighted: LaneArray, sender: Any = None) -> None:
        """Each receiver's rows of `weighted` become C_e H_e, for one `sender` with the curvature of its own leaks."""
        code = self.code
        for links, shared, hiding in zip(self.objective.links.tiers, self._shared, self._hiding, strict=True):
            M = links.tier.antennas
            for e in links.receivers():
                C, row = shared[e - links.tier.first], links.tier.row_of(e)
                if sender is not None:
                    parts, C = (C, hiding[e - links.tier.first]), code.local(M, M, kind="hermitian")
                    algebra.assign(C, lambda common, own: common + own * self._pairs[e, sender], *parts)
                for column in code.loop(H.shape[1]):
                    for i in code.small(M):
                        weighted[row + i, column] = algebra.dot(
                            code, M, lambda j: (C[i, j], H[row + j, column]), code.bits
                        )

    def _of_receiver(self, links: TierLinks, e: Any, C: LaneArray, mean_hiding: LaneArray) -> None:
        code, objective, K, M = self.code, self.objective, self.shape.users, links.tier.antennas
        is_user, own, inverses = e < K, where(e < K, e, 0), links.inverses(e)
        weight, hiding = where(is_user, objective.smoothed.on_intended[own], 0.0), inverses[self.shape.slots - 1]

        def saturation(rate: Real) -> Real:
            return 1 - (rate * (-1 / self.shape.streams)).at_least(MIN_EXPONENT).exp()

        def penalties(k: Any) -> list[Real]:
            penalty, saturated = objective.penalties[e, k], saturation(objective.links.leak(k, e))
            if self.shape.clustered:
                tie = saturated * (1 - objective.shares[e, k]) * tuning.TIE_CURVATURE / objective.temperature(k)
                self._pairs[e, k] += penalty * ((1 - saturated) * tuning.PAIR_CURVATURE + tie) * self._share
            if self.shape.caps_leakage:
                penalty += where(objective.links.is_deaf(k, e), 0.0, objective.smoothed.leakage_curvatures[k])
            return [penalty, penalty * saturated]

        totals = algebra.sums(code, K, penalties, 2, code.bits)
        penalty, saturated = (where(is_user, total * (1 / max(K - 1, 1)), total * (1 / K)) for total in totals)
        here = code.local(M, M, kind="hermitian")
        for i, j in algebra.lower_triangle(code, M):
            square = algebra.dot(code, M, lambda m: (hiding[i, m], hiding[m, j]), code.bits)
            here[i, j] = (
                (inverses[K, i, j] - inverses[own, i, j]) * weight + hiding[i, j] * penalty - square * saturated
            )
        for total, term in [(C, here), *[(mean_hiding, hiding)] * self.shape.clustered]:
            algebra.assign(total, lambda old, new: old + new * self._share, total, term)
        if links.tier.first == 0:
            with code.when(is_user):
                if objective.duals:
                    weight += objective.smoothed.curvatures[own] * saturation(objective.intended[own]) * 2
                for i in code.small(M):
                    for j in code.small(M):
                        self.differences[own, i, j] += (inverses[own, i, j] * weight - here[i, j]) * self._share
