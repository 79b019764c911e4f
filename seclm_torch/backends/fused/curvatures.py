"""The parts of the curvature that `solvers.preconditioner` defines, at the point that the objective last evaluated."""

from typing import Any

from ...model.objective import MIN_EXPONENT
from ...solvers.preconditioner import CURVATURE_DRAWS, multiplier_floor
from .language import algebra
from .language.emitter import LaneArray
from .language.values import Complex, Real, where
from .links import TierLinks
from .objective import Objective


class Curvatures:
    """C_e of each receiver, each user's own curvature less that in `differences`, and the multipliers by antenna."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, shape = self.code.work, self.shape
        self._shared = [work.array(tier.count, tier.antennas, tier.antennas, kind="hermitian") for tier in shape.tiers]
        self.differences = work.array(shape.users, shape.antennas, shape.antennas, kind="complex")
        self.multipliers = work.array(shape.senders if shape.clustered else 1, shape.dimensions)

    def update(self, multipliers: LaneArray) -> None:
        code, shape, objective = self.code, self.shape, self.objective
        for total in (*self._shared, self.differences) if shape.draws else ():
            total.fill(0.0)
        for _ in objective.each_draw(CURVATURE_DRAWS):
            for links, shared in zip(objective.links.tiers, self._shared, strict=True):
                for e in links.receivers():
                    self._of_receiver(links, e, shared[e - links.tier.first])
        served = code.variable(0.0)
        for k in code.loop(shape.users):
            rate = objective.intended[k]
            served[()] += objective.marginal_weights[k] * rate / (1 + rate * (1 / shape.streams))
        floor = served[()] * multiplier_floor(shape.pool_count) + algebra.TINY[code.bits] ** 0.5
        for part in objective.limits.parts():
            multiplier = part.of(multipliers).at_least(floor)
            for k in code.loop(self.multipliers.shape[0]) if part.user is None else [part.user]:
                for i in code.small(part.antennas):
                    self.multipliers[k, part.first_antenna + i] = multiplier
        if shape.draws:
            self._add_errors()

    def _add_errors(self) -> None:
        code, variance = self.code, self.objective.variance
        for links, shared in zip(self.objective.links.tiers, self._shared, strict=True):
            for e in links.receivers():
                for m in code.loop(links.tier.antennas):
                    weight = shared[e - links.tier.first, m, m].re
                    for k in code.loop(variance.shape[0]):
                        row = variance[k, links.tier.row_of(e) + m]
                        algebra.assign(
                            self.multipliers[k], lambda total, each: total + weight * each, self.multipliers[k], row
                        )

    def weigh(self, H: LaneArray, weighted: LaneArray) -> None:
        """Each receiver's rows of `weighted` become C_e H_e."""
        code = self.code
        for links, shared in zip(self.objective.links.tiers, self._shared, strict=True):
            M = links.tier.antennas
            for e in links.receivers():
                C, row = shared[e - links.tier.first], links.tier.row_of(e)
                for column in code.loop(H.shape[1]):
                    for i in code.small(M):
                        weighted[row + i, column] = algebra.dot(
                            code, M, lambda j: (C[i, j], H[row + j, column]), code.bits
                        )

    def _of_receiver(self, links: TierLinks, e: Any, C: LaneArray) -> None:
        code, objective, K, M = self.code, self.objective, self.shape.users, links.tier.antennas
        is_user, own, inverses = e < K, where(e < K, e, 0), links.inverses(e)
        weight = where(is_user, objective.marginal_weights[own], 0.0)

        def penalties(k: Any) -> list[Real]:
            headroom = (objective.links.leak(k, e) * (-1 / self.shape.streams)).at_least(MIN_EXPONENT).exp()
            return [objective.penalties[e, k], objective.penalties[e, k] * (1 - headroom)]

        totals = algebra.sums(code, K, penalties, 2, code.bits)
        penalty, saturated = (where(is_user, total * (1 / max(K - 1, 1)), total * (1 / K)) for total in totals)
        hiding, draws = inverses[self.shape.slots - 1], min(self.shape.draws, CURVATURE_DRAWS)
        here = code.local(M, M, kind="hermitian")

        def averaged(total: Complex, term: Complex) -> Complex:
            return total + term * (1 / draws) if draws else term

        for i, j in algebra.lower_triangle(code, M):
            square = algebra.dot(code, M, lambda m: (hiding[i, m], hiding[m, j]), code.bits)
            here[i, j] = (
                (inverses[K, i, j] - inverses[own, i, j]) * weight + hiding[i, j] * penalty - square * saturated
            )
            C[i, j] = averaged(C[i, j], here[i, j])
        if links.tier.first == 0:
            with code.when(is_user):
                for i in code.small(M):
                    for j in code.small(M):
                        difference = inverses[own, i, j] * weight - here[i, j]
                        self.differences[own, i, j] = averaged(self.differences[own, i, j], difference)
