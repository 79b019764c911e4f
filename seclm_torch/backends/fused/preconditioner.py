"""The fused twin of `solvers.preconditioner`: Q_k^-1 = L^-H (I - Y_k Psi_k Y_k^H) L^-1, with Y_k = L^-1 H_k^H."""

from typing import Any

from ...model.objective import MIN_EXPONENT
from ...solvers.preconditioner import MULTIPLIER_FLOOR, ROUNDING_FLOOR
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Complex, Real, where
from .objective import Objective
from .power import each_pool


class Preconditioner:
    """Built at the point that `objective` last evaluated, and applied to `vector` [n, K d] in place."""

    def __init__(self, objective: Objective, multipliers: LaneArray, vector: LaneArray) -> None:
        self.objective, self.multipliers, self.vector = objective, multipliers, vector
        self.code, self.shape = objective.code, objective.shape
        work, n, K, M = self.code.work, self.shape.dimensions, self.shape.users, self.shape.antennas
        self._factor = work.array(n, n, kind="complex")
        self._Y = work.array(n, K * M, kind="complex")
        self._Psi = work.array(K, M, M, kind="complex")

    @stage
    def factorise(self) -> None:
        code, shape, H, Y = self.code, self.shape, self.objective.H, self._Y
        n = shape.dimensions
        weighted = code.work.array(shape.rows, n, kind="complex")
        for e in code.loop(shape.receivers):
            self._weigh(e, weighted)
        entries = (lambda i, r: H[r, i].conj(), lambda r, j: weighted[r, j])
        for i, j, entry in algebra.products(code, n, n, shape.rows, *entries, code.bits, lower=True):
            self._factor[i, j] = entry
        algebra.cholesky(self._factor, self._add_multipliers() * 0.5)
        for i in code.loop(n):
            for row in code.loop(Y.shape[1]):
                Y[i, row] = H[row, i].conj()
        algebra.substitute(self._factor, Y)
        for k in code.loop(shape.users):
            self._solve_core(k)

    @stage
    def precondition(self) -> None:
        code, X, Y = self.code, self.vector, self._Y
        n, M, d = self.shape.dimensions, self.shape.antennas, self.shape.streams
        algebra.substitute(self._factor, X)
        for k in code.loop(self.shape.users):
            heard, correction = code.local(M, d, kind="complex"), code.local(M, d, kind="complex")
            entries = (lambda m, i: Y[i, k * M + m].conj(), lambda i, s: X[i, k * d + s])
            for m, s, entry in algebra.products(code, M, d, n, *entries, code.bits):
                heard[m, s] = entry
            for m in code.small(M):
                for s in code.small(d):
                    correction[m, s] = algebra.dot(code, M, lambda j: (self._Psi[k, m, j], heard[j, s]), code.bits)
            for i in code.loop(n):
                for s in code.small(d):
                    X[i, k * d + s] -= algebra.dot(code, M, lambda m: (Y[i, k * M + m], correction[m, s]), code.bits)
        algebra.substitute(self._factor, X, adjoint=True)

    def _weigh(self, e: Any, weighted: LaneArray) -> None:
        """Rows e of `weighted` become C_e H_e. For a user, Psi_e becomes its own curvature less C_e."""
        code, objective, K, M = self.code, self.objective, self.shape.users, self.shape.antennas
        is_user, own = e < K, where(e < K, e, 0)
        weight = where(is_user, objective.marginal_weights[own], 0.0)

        def penalties(k: Any) -> list[Real]:
            headroom = (objective.links.leak(k, e) * (-1 / self.shape.streams)).at_least(MIN_EXPONENT).exp()
            return [objective.penalties[e, k], objective.penalties[e, k] * (1 - headroom)]

        totals = algebra.sums(code, K, penalties, 2, code.bits)
        penalty, saturated = (where(is_user, total * (1 / max(K - 1, 1)), total * (1 / K)) for total in totals)
        C, inverses = code.local(M, M, kind="hermitian"), objective.links.inverses[e]
        for i, j in algebra.lower_triangle(code, M):
            square = algebra.dot(code, M, lambda m: (inverses[K, i, m], inverses[K, m, j]), code.bits)
            C[i, j] = inverses[K, i, j] * (weight + penalty) - inverses[own, i, j] * weight - square * saturated
        with code.when(is_user):
            for i in code.small(M):
                for j in code.small(M):
                    self._Psi[own, i, j] = inverses[own, i, j] * weight - C[i, j]
        for column in code.loop(self.shape.dimensions):
            for i in code.small(M):
                entry = algebra.dot(code, M, lambda j: (C[i, j], objective.H[e * M + j, column]), code.bits)
                weighted[e * M + i, column] = entry

    def _add_multipliers(self) -> Real:
        """Add each pool's multiplier to the diagonal, and return their floor."""
        code, shape, objective, A = self.code, self.shape, self.objective, self._factor
        served = code.variable(0.0)
        for k in code.loop(shape.users):
            rate = objective.links.intended(k)
            served[()] += objective.marginal_weights[k] * rate / (1 + rate * (1 / shape.streams))
        trace = algebra.sums(code, shape.dimensions, lambda i: [A[i, i].re], 1, code.bits)[0]
        floor = served[()] * (MULTIPLIER_FLOOR / len(shape.pools)) + algebra.TINY[code.bits] ** 0.5
        floor = floor.at_least(trace * (ROUNDING_FLOOR * algebra.EPSILON[code.bits]))
        for pool in each_pool(code, shape):
            multiplier = Complex(self.multipliers[pool.index].at_least(floor))
            for i in code.loop(pool.first_dimension + pool.dimensions, pool.first_dimension):
                A[i, i] += multiplier
        return floor

    def _solve_core(self, k: Any) -> None:
        """Psi_k = (I + D J)^-1 D, where D is its present value and J = Y_k^H Y_k."""
        code, M, Y, Psi = self.code, self.shape.antennas, self._Y, self._Psi[k]
        J, system = code.local(M, M, kind="complex"), code.local(M, 2 * M, kind="complex")
        entries = (lambda m, i: Y[i, k * M + m].conj(), lambda i, m: Y[i, k * M + m])
        for i, j, entry in algebra.products(code, M, M, self.shape.dimensions, *entries, code.bits):
            J[i, j] = entry
        for i in code.small(M):
            for j in code.small(M):
                system[i, j] = algebra.dot(code, M, lambda m: (Psi[i, m], J[m, j]), code.bits)
                system[i, M + j] = Psi[i, j]
            system[i, i] += Complex(1.0)
        algebra.eliminate(system)
        for i in code.small(M):
            for j in code.small(M):
                Psi[i, j] = system[i, M + j]
