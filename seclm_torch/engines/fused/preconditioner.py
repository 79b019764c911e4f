"""The fused twins of the preconditioners in `solvers.preconditioner`."""

from typing import Any

from ... import tuning
from ...model import soft_limits
from ...solvers.preconditioner import ROUNDING_FLOOR, uses_row_space
from .curvatures import Curvatures
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.gram_schmidt import orthonormalise
from .language.values import Complex, Real, where
from .objective import Objective


class Preconditioner:
    """Built at the point that `objective` last examined, and applied to `vector` [n, K d] in place."""

    def __init__(
        self, objective: Objective, push: LaneArray, prices: LaneArray, loads: LaneArray, vector: LaneArray
    ) -> None:
        self.objective, self.code, self.shape, work = objective, objective.code, objective.shape, objective.code.work
        self.push, self.prices, self.loads, self.vector, shape = push, prices, loads, vector, objective.shape
        self.curvatures, self.multipliers = Curvatures(objective), work.array(shape.sets, shape.dimensions)
        kind = PerUser if shape.clustered else InRowSpace if uses_row_space(shape.rows, shape.dimensions) else Shared
        self.inverse = kind(self.curvatures, objective.H, self.multipliers, vector)
        if shape.limits > 1:
            self._V, self._free = (work.array(*vector.shape, kind="complex") for _ in range(2))
            self._spent, self._slopes, self._resistance = (work.array(shape.group_count) for _ in range(3))

    def factorise(self) -> None:
        self.weigh_point()
        self.factorise_inverse()

    @stage
    def weigh_point(self) -> None:
        objective, shape, limits, rate = self.objective, self.shape, self.objective.limits, self.objective.intended
        self.curvatures.update()
        marginal = objective.smoothed.on_intended
        served = objective.utility.ops.total(lambda k: marginal[k] * rate[k] / (1 + rate[k] * (1 / shape.streams)))
        if not shape.linear:
            served = served / limits.level(self.loads, self.prices).at_least(soft_limits.TINY_LOAD)
        push = self.push[()].at_least(served * tuning.MULTIPLIER_FLOOR + algebra.TINY[self.code.bits] ** 0.5)
        slopes = soft_limits.slopes(self.loads, self.prices, limits.ops)
        parts = limits.ops.each(lambda c: slopes[c].at_least(self.prices[c]))

        def multiplier(group: Any) -> Real:
            return push * limits.per_group(parts, group).at_least(tuning.GROUP_FLOOR / shape.group_count)

        limits.spread(self.multipliers, multiplier)
        if shape.draws:
            self.curvatures.add_errors(self.multipliers)
        if shape.limits > 1:
            self._V.copy(objective.V)
            for group in self.code.loop(shape.group_count):
                self._spent[group], self._slopes[group] = self.loads[group], limits.per_group(slopes, group)
                self._resistance[group] = soft_limits.resistance(
                    self.loads[group], slopes[group] * self.push[()], multiplier(group), limits.ops
                )

    @stage
    def factorise_inverse(self) -> None:
        self.inverse.factorise()

    def precondition(self) -> None:
        self._apply_inverse()
        if self.shape.limits > 1:
            self._resist()

    @stage
    def _apply_inverse(self) -> None:
        self.inverse.apply()

    @stage
    def _resist(self) -> None:
        """The twin of `WithinLimits`."""
        limits, V = self.objective.limits, self._V.flat()
        self._free.copy(self.vector)
        growth = limits.inner(self._V, self.vector)
        common = algebra.inner(self._slopes, growth)
        limits.update(
            self.vector, lambda g: (growth[g] - self._spent[g] * common) * self._resistance[g], lambda i, x: V[i] * x
        )
        self._apply_inverse()
        algebra.assign(self.vector, lambda free, held: free - held, self._free, self.vector)


class Shared:
    """Q_k^-1 = L^-H (I - Y_k Psi_k Y_k^H) L^-1, with Y_k = L^-1 H_k^H."""

    def __init__(self, curvatures: Curvatures, H: LaneArray, multipliers: LaneArray, vector: LaneArray) -> None:
        self.curvatures, self.H, self.multipliers, self.vector = curvatures, H, multipliers, vector
        self.code, self.shape, n = curvatures.code, curvatures.shape, H.shape[1]
        self._factor = self.code.work.array(n, n, kind="complex")
        self._Y = self.code.work.array(n, self.shape.users * self.shape.antennas, kind="complex")
        self._Psi = curvatures.differences

    def factorise(self) -> None:
        code, H, Y = self.code, self.H, self._Y
        weighted = code.work.array(*H.shape, kind="complex")
        self.curvatures.weigh(H, weighted)
        _factorise(H, weighted, self.multipliers[0], self._factor)
        for i in code.loop(Y.shape[0]):
            for row in code.loop(Y.shape[1]):
                Y[i, row] = H[row, i].conj()
        algebra.substitute(self._factor, Y)
        for k in code.loop(self.shape.users):
            self._solve_core(k)

    def apply(self) -> None:
        code, X, Y = self.code, self.vector, self._Y
        n, M, d = Y.shape[0], self.shape.antennas, self.shape.streams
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

    def _solve_core(self, k: Any) -> None:
        """Psi_k = (I + D J)^-1 D, where D is its present value and J = Y_k^H Y_k."""
        code, M, Y, Psi = self.code, self.shape.antennas, self._Y, self._Psi[k]
        J, system = code.local(M, M, kind="complex"), code.local(M, 2 * M, kind="complex")
        entries = (lambda m, i: Y[i, k * M + m].conj(), lambda i, m: Y[i, k * M + m])
        for i, j, entry in algebra.products(code, M, M, Y.shape[0], *entries, code.bits):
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


class InRowSpace:
    def __init__(self, curvatures: Curvatures, H: LaneArray, multipliers: LaneArray, vector: LaneArray) -> None:
        self.code, self.H, self.multipliers, self.vector = curvatures.code, H, multipliers, vector
        work, (rows, n) = self.code.work, H.shape
        self._scaling, self._basis = work.array(n), work.array(rows, n, kind="complex")
        small, inside = (work.array(rows, columns, kind="complex") for columns in (rows, vector.shape[1]))
        self._inner = Shared(curvatures, small, work.array(1, rows), inside)

    def factorise(self) -> None:
        code, basis, inner = self.code, self._basis, self._inner
        algebra.assign(self._scaling, lambda multiplier: 1 / multiplier.sqrt(), self.multipliers)
        for row in code.loop(basis.shape[0]):
            for i in code.loop(basis.shape[1]):
                basis[row, i] = self.H[row, i] * self._scaling[i]
        orthonormalise(code, basis.shape[0], lambda row: basis[row], lambda row: inner.H[row])
        inner.multipliers.fill(1.0)
        inner.factorise()

    def apply(self) -> None:
        code, X, basis, scaling, inside = self.code, self.vector, self._basis, self._scaling, self._inner.vector
        (rows, n), beams, before = basis.shape, X.shape[1], code.work.array(*inside.shape, kind="complex")
        entries = (lambda r, i: basis[r, i], lambda i, s: X[i, s] * scaling[i])
        for r, s, entry in algebra.products(code, rows, beams, n, *entries, code.bits):
            inside[r, s] = before[r, s] = entry
        self._inner.apply()
        change = (lambda i, r: basis[r, i].conj(), lambda r, s: inside[r, s] - before[r, s])
        for i, s, entry in algebra.products(code, n, beams, rows, *change, code.bits):
            X[i, s] = (X[i, s] * scaling[i] + entry) * scaling[i]


class PerUser:
    def __init__(self, curvatures: Curvatures, H: LaneArray, multipliers: LaneArray, vector: LaneArray) -> None:
        self.curvatures, self.H, self.multipliers, self.vector = curvatures, H, multipliers, vector
        self.code, self.shape, n = curvatures.code, curvatures.shape, H.shape[2]
        self._factors = self.code.work.array(self.shape.senders, n, n, kind="complex")

    def factorise(self) -> None:
        code, M = self.code, self.shape.antennas
        weighted = code.work.array(*self.H.shape[1:], kind="complex")
        for k in code.loop(self.shape.senders):
            H, D = self.H[k], self.curvatures.differences[k]
            self.curvatures.weigh(H, weighted, k)
            for i in code.loop(where(k < self.shape.users, H.shape[1], 0)):
                for m in code.small(M):
                    weighted[k * M + m, i] += algebra.dot(code, M, lambda j: (D[m, j], H[k * M + j, i]), code.bits)
            _factorise(H, weighted, self.multipliers[k], self._factors[k])

    def apply(self) -> None:
        code, n, d = self.code, self.shape.dimensions, self.shape.streams
        own = code.work.array(n, d, kind="complex")
        for k in code.loop(self.shape.senders):
            for i in code.loop(n):
                own[i].copy(self.vector[i].span(k * d, d))
            algebra.substitute(self._factors[k], own)
            algebra.substitute(self._factors[k], own, adjoint=True)
            for i in code.loop(n):
                self.vector[i].span(k * d, d).copy(own[i])


def _factorise(H: LaneArray, weighted: LaneArray, multipliers: LaneArray, factor: LaneArray) -> None:
    """The Cholesky factor of H^H weighted + diag(multipliers)."""
    code, (rows, n) = H.code, H.shape
    entries = (lambda i, r: H[r, i].conj(), lambda r, j: weighted[r, j])
    for i, j, entry in algebra.products(code, n, n, rows, *entries, code.bits, lower=True):
        factor[i, j] = entry
    trace = algebra.sums(code, n, lambda i: [factor[i, i].re], 1, code.bits)[0]
    floor, least = trace * (ROUNDING_FLOOR * algebra.EPSILON[code.bits]), code.variable(multipliers[0])
    for i in code.loop(n):
        factor[i, i] += Complex(multipliers[i].at_least(floor))
        least[()] = multipliers[i].at_most(least[()])
    algebra.cholesky(factor, least[()].at_least(floor) * 0.5)
