"""A proposal's state: setting it up, forming its beams, and applying the network's controls."""

import math
from typing import Any

from ....learned import aim as model
from ....learned.proposer import RANKS
from ....solvers.preconditioner import ROUNDING_FLOOR
from ..groups import each_group
from ..language import algebra
from ..language.eigen import eigenvectors
from ..language.emitter import LaneArray
from ..language.flow import stage
from ..language.values import Complex, where
from ..objective import Objective


class Aim:
    """The arrays of `learned.aim.Aim`. Its `pull` has ones on the diagonal."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, shape, n = self.code.work, self.shape, self.shape.dimensions
        self.streams = S = shape.users * shape.antennas
        self.views, self.rows = work.array(model.VIEWS, S, n, kind="complex"), work.array(S, n, kind="complex")
        self.log_power, self.log_avoidance, self.power, self.avoidance = (work.array(S) for _ in range(4))
        self.least, self.prices = work.array(), work.array(len(shape.groups))
        self.pull, self.V = work.array(S, S, kind="complex"), work.array(n, S, kind="complex")
        self.norming = work.array(S)  # one over the power of each column of V

    @stage
    def form_views(self) -> None:
        code, S, M, n = self.code, self.streams, self.shape.antennas, self.shape.dimensions
        H, F = self.objective.H.span(0, S), code.work.array(S, n, kind="complex", bits=64)
        gain = algebra.inner(H, H, 64) * len(self.shape.groups) + model.TINY
        usual = gain.at_least(model.GAINS[0]).at_most(model.GAINS[1])
        factor = (usual * len(self.shape.groups) / gain).sqrt()
        self.least[()] = (model.TRICKLE / usual.at_least(1.0)).log()
        algebra.assign(F, lambda entry: entry * factor, H)
        for view in code.loop(model.VIEWS):
            self.views[view].copy(F)
        if M == 1:
            return
        gram, root = (code.work.array(S, S, kind="complex", bits=64) for _ in range(2))
        blocks = code.work.array(model.VIEWS, self.shape.users, M, M, kind="complex", bits=64)
        for i, j, entry in algebra.products(code, S, S, n, lambda r, i: F[r, i], lambda i, r: F[r, i].conj(), 64):
            gram[i, j] = entry
        root.fill(0.0)
        for s in code.loop(S):
            blocks[1, s // M, s % M].copy(gram[s].span(s - s % M, M))
            gram[s, s], root[s, s] = gram[s, s] + Complex(float(S)), Complex(1.0)
        algebra.cholesky(gram, S / 2)
        algebra.substitute(gram, root)
        for s in code.loop(S):
            for m in code.loop(M):
                inverse = algebra.dot(code, S, lambda r: (root[r, s].conj(), root[r, s - s % M + m]), 64)
                blocks[0, s // M, s % M, m] = -inverse
        U = code.local(M, M, kind="complex", bits=64)
        for view in code.loop(model.VIEWS):
            for k in code.loop(self.shape.users):
                eigenvectors(blocks[view, k], U)
                algebra.rotate(self.views[view].span(k * M, M), U)

    def begin(self, proposal: Any) -> None:
        code, S, gains = self.code, self.streams, self.power
        self.rows.copy(self.views[proposal % model.VIEWS])
        self.prices.fill(1.0)
        self.pull.fill(0.0)
        for s in code.loop(S):
            gains[s], self.pull[s, s] = algebra.inner(self.rows[s], self.rows[s]), Complex(1.0)
        for s in code.loop(S):
            rank = code.variable(0.0)
            for t in code.loop(S):
                ahead, level = (
                    where(test, rank[()] + 1.0, rank[()]) for test in (gains[t] > gains[s], gains[t] >= gains[s])
                )
                rank[()] = where(t < s, level, ahead)
            self.log_power[s] = 0.0
            for place in code.loop(S):
                kick = code.number("kicks", proposal * RANKS + place % RANKS)
                self.log_power[s], rank[()] = where(rank[()] > -0.5, kick, self.log_power[s]), rank[()] - 1.0
            self.log_power[s] = where(gains[s] < model.NULL, self.least[()], self.log_power[s])
        self._normalise(self.log_power)
        self.log_avoidance.copy(self.log_power)

    @stage
    def form_beams(self) -> None:
        code, shape, S, F, V, n = self.code, self.shape, self.streams, self.rows, self.V, self.shape.dimensions
        total = code.variable(0.0)
        for s in code.loop(S):
            self.avoidance[s] = self.log_avoidance[s].exp()
            self.power[s] = power = where(s % shape.antennas < shape.streams, self.log_power[s].exp(), 0.0)
            total[()] += power
        share = 1 / total[()]
        algebra.assign(self.power, lambda power: power * share, self.power)
        gram = code.work.array(n, n, kind="complex")
        entries = (lambda i, t: F[t, i].conj() * self.avoidance[t], lambda t, j: F[t, j])
        for i, j, entry in algebra.products(code, n, n, S, *entries, code.bits, lower=True):
            gram[i, j] = entry
        trace = algebra.sums(code, n, lambda i: [gram[i, i].re], 1, code.bits)[0]
        noise = (trace * (ROUNDING_FLOOR * algebra.EPSILON[code.bits])).at_least(1.0)
        for i in code.loop(n):
            gram[i, i] += Complex(noise)
        entries = (lambda i, t: F[t, i].conj(), lambda t, s: self.pull[t, s])
        for i, s, entry in algebra.products(code, n, S, S, *entries, code.bits):
            V[i, s] = entry
        algebra.cholesky(gram, noise * 0.5)
        algebra.substitute(gram, V)
        algebra.substitute(gram, V, adjoint=True)
        for s in code.loop(S):
            self.norming[s] = 1 / (algebra.sums(code, n, lambda i: [V[i, s].power()], 1, code.bits)[0] + model.NULL)

    def offer(self) -> None:
        """Make the beams the objective's point, at full power."""
        code, point = self.code, self.objective.V
        for group in each_group(code, self.shape):
            for column in code.loop(self.shape.beams):
                s = self.shape.row_of(column)
                factor = ((self.power[s] + model.TINY) * self.norming[s] / self.prices[group.index]).sqrt()
                for i in code.loop(group.dimensions):
                    group.of(point)[i, column] = group.of(self.V)[i, s] * factor
        full = self.objective.limits.full_power_factor(point)
        algebra.assign(point, lambda entry: entry * full, point)

    def shift_powers(self, power_shift: LaneArray, avoidance_shift: LaneArray) -> None:
        least, shifted = self.least[()], self.code.local(self.streams)
        reach = least * (-model.LOG_UNIT / 2)
        algebra.assign(shifted, lambda log, shift: log + reach * shift, self.log_power, power_shift)
        self._normalise(shifted)
        for s in self.code.loop(self.streams):
            log_power = shifted[s].at_least(least)
            log_avoidance = self.log_avoidance[s] + (log_power - self.log_power[s]) + reach * avoidance_shift[s]
            self.log_avoidance[s] = log_avoidance.at_least(least).at_most(model.MOST_LOG_AVOIDANCE)
            self.log_power[s] = log_power

    def reprice(self, repricing: LaneArray) -> None:
        """By the usage of the beams as they were last formed."""
        code, S, count = self.code, self.streams, len(self.shape.groups)
        exponent = (algebra.sums(code, S, lambda s: [repricing[s]], 1, code.bits)[0] * (1 / S) + 1) * 0.5
        prices, total = code.local(count), code.variable(0.0)
        for group in each_group(code, self.shape):
            spent, V = code.variable(0.0), group.of(self.V)
            for s in code.loop(S):
                of_beam = algebra.sums(code, group.dimensions, lambda i: [V[i, s].power()], 1, code.bits)[0]
                spent[()] += of_beam * self.norming[s] * self.power[s]
            usage = (spent[()] * count / self.prices[group.index]).at_least(1 / model.USAGE_RANGE)
            prices[group.index] = self.prices[group.index] * (usage.at_most(model.USAGE_RANGE).log() * exponent).exp()
            total[()] += prices[group.index]
        for group in each_group(code, self.shape):
            price = prices[group.index] * count / total[()]
            factor, self.prices[group.index] = (self.prices[group.index] / price).sqrt(), price
            for t in code.loop(S):
                algebra.assign(group.of(self.rows[t]), lambda entry: entry * factor, group.of(self.rows[t]))

    def _normalise(self, logs: LaneArray) -> None:
        """Make their exponentials sum to 1."""
        code, largest = self.code, self.code.variable(-math.inf)
        for s in code.loop(self.streams):
            largest[()] = logs[s].at_least(largest[()])
        total = code.variable(0.0)
        for s in code.loop(self.streams):
            total[()] += (logs[s] - largest[()]).at_least(-60.0).exp()
        shift = largest[()] + total[()].log()
        algebra.assign(logs, lambda log: log - shift, logs)
