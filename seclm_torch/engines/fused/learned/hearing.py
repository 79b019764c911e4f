"""What the users hear of a proposal's beams, and how that turns their receive directions and pulls the next beams."""

import math
from typing import Any

from ....learned import aim as model
from ....model.links import PIVOT_FLOOR
from ..language import algebra
from ..language.emitter import LaneArray
from ..language.flow import stage
from ..language.values import Complex, Real, where
from .aim import Aim


class Hearing:
    """The arrays of `learned.aim.Hearing`. Stream s has its features in `inputs[s]`, from `first_feature` on."""

    def __init__(self, aim: Aim, inputs: LaneArray, first_feature: int) -> None:
        self.aim, self.inputs, self.first_feature, self.code, self.shape = (
            aim,
            inputs,
            first_feature,
            aim.code,
            aim.shape,
        )
        work, K, M, S = self.code.work, self.shape.users, self.shape.antennas, aim.streams
        self.signals, self.combiners = work.array(S, S, kind="complex"), work.array(K, M, M, kind="complex")
        self.leak, self.graphs = work.array(K, S), work.array(model.GRAPHS, S, S)
        self._stray, self._audibility, self._worst = work.array(S, S), work.array(S), work.array(S)

    @stage
    def hear(self) -> None:
        code, aim, S, n = self.code, self.aim, self.aim.streams, self.shape.dimensions
        for t, s, z in algebra.products(
            code, S, S, n, lambda t, i: aim.rows[t, i], lambda i, s: aim.V[i, s], code.bits
        ):
            self.signals[t, s], self._stray[t, s] = z, z.power() * aim.norming[s]
        entries = (lambda t, i: aim.V[i, t].conj(), lambda i, s: aim.V[i, s])
        for t, s, overlap in algebra.products(code, S, S, n, *entries, code.bits, lower=True):
            self.graphs[0, t, s] = self.graphs[0, s, t] = overlap.power() * aim.norming[t] * aim.norming[s]
        self._worst.fill(0.0)
        for k in code.loop(self.shape.users):
            self._listen(k)
        self._describe()

    def turn(self, turns: LaneArray) -> None:
        code, M = self.code, self.shape.antennas
        U = code.local(M, M, kind="complex")
        for k in code.loop(self.shape.users):
            for j in code.small(M):
                length = self._inverse_length(lambda m: self.combiners[k, m, j]) * (1 + turns[k * M + j])
                for m in code.small(M):
                    U[m, j] = self.combiners[k, m, j] * length
                U[j, j] -= Complex(turns[k * M + j])
                for earlier in code.small(j):
                    along = algebra.dot(code, M, lambda m: (U[m, earlier].conj(), U[m, j]), code.bits)
                    for m in code.small(M):
                        U[m, j] = U[m, j].plus(U[m, earlier], -along)
                length = self._inverse_length(lambda m: U[m, j])
                for m in code.small(M):
                    U[m, j] *= length
            for array in (self.aim.rows, self.signals):
                algebra.rotate(array.span(k * M, M), U)

    def pull(self, by_leak: LaneArray, if_worst: LaneArray, of_direction: LaneArray, of_stream: LaneArray) -> None:
        code, aim, M = self.code, self.aim, self.shape.antennas
        algebra.assign(self._worst, lambda worst: 1 / (worst + model.FAINT), self._worst)
        for t in code.loop(aim.streams):
            avoidance = aim.log_avoidance[t].exp()
            for s in code.loop(aim.streams):
                leak = self.leak[t // M, s]
                worst = leak * self._worst[s]
                worst = worst * worst
                leniency = by_leak[t] * leak + if_worst[t] * (worst * worst) + of_direction[t] * (1 + of_stream[s])
                aim.pull[t, s] = self.signals[t, s] * where(t // M == s // M, 0.0, leniency * avoidance)
            aim.pull[t, t] = Complex(1.0)

    def _inverse_length(self, entry: Any) -> Real:
        (power,) = algebra.sums(self.code, self.shape.antennas, lambda m: [entry(m).power()], 1, self.code.bits)
        return 1 / (power + model.NULL).sqrt()

    def _listen(self, k: Any) -> None:
        code, aim, M, S = self.code, self.aim, self.shape.antennas, self.aim.streams
        Z, clutter = self.signals.span(k * M, M), code.local(M, M, kind="hermitian")
        clutter.fill(0.0)
        for s in code.loop(S):
            weight = where(s // M == k, 0.0, aim.power[s] * aim.norming[s])
            for i, j in algebra.lower_triangle(code, M):
                clutter[i, j] = clutter[i, j].plus(Z[i, s] * weight, Z[j, s].conj())
        for i in code.small(M):
            clutter[i, i] += Complex(1.0)
        algebra.invert(clutter, PIVOT_FLOOR)
        whitened = code.local(M, kind="complex")
        for s in code.loop(S):
            for i in code.small(M):
                whitened[i] = algebra.dot(code, M, lambda j: (clutter[i, j], Z[j, s]), code.bits)
            heard = algebra.dot(code, M, lambda m: (Z[m, s].conj(), whitened[m]), code.bits).re
            audibility, own = (heard * aim.norming[s]).at_least(0.0), s // M == k
            self.leak[k, s] = leak = where(own, 0.0, audibility * aim.power[s])
            self._worst[s] = self._worst[s].at_least(leak)
            with code.when(own):
                self._audibility[s], length = audibility, aim.norming[s].sqrt()
                for m in code.small(M):
                    self.combiners[k, m, s % M] = whitened[m] * length

    def _describe(self) -> None:
        code, aim, stray, M, S = self.code, self.aim, self._stray, self.shape.antennas, self.aim.streams
        interference, sinr, cost = (code.local(S) for _ in range(3))
        for t in code.loop(S):
            own, stray[t, t], self.graphs[0, t, t] = stray[t, t], 0.0, 0.0
            interference[t] = 1 + algebra.inner(stray[t], aim.power)
            sinr[t] = aim.power[t] * own / interference[t]
            cost[t] = sinr[t] / ((1 + sinr[t]) * interference[t])
            for s in code.loop(S):
                self.graphs[1, t, s] = self.graphs[2, s, t] = stray[t, s] / (stray[t, s] + (own + S))
        norming = S / (algebra.sums(code, S, lambda t: [cost[t]], 1, code.bits)[0] + model.TINY)
        for s in code.loop(S):
            overheard = code.variable(0.0)
            for other in code.loop(S):
                overheard[()] = self.leak[s // M, other].at_least(overheard[()])
            levels = [
                model.FAINT + self._audibility[s] * (1 / S),
                model.FAINT + algebra.inner(aim.rows[s], aim.rows[s]) * (1 / S),
                1 + sinr[s],
                interference[s],
                1 + algebra.sums(code, S, lambda t: [stray[t, s] * cost[t]], 1, code.bits)[0] * (1 / S),
                model.FAINT + cost[s] * norming,
            ]
            logs = [
                *(log[s] + math.log(S) for log in (aim.log_power, aim.log_avoidance)),
                *(level.log() for level in levels),
                *(-(1 - leak).at_least(model.LEAST_HIDDEN).log() for leak in (self._worst[s], overheard[()])),
                math.log(min(1, self.shape.dimensions / S)),
            ]
            leverage, leads = aim.avoidance[s] * self.signals[s, s].re, where(s % M == 0, norming.like(1.0), 0.0)
            for place, feature in enumerate([*(log * model.LOG_UNIT for log in logs), leverage, leads]):
                self.inputs[s, self.first_feature + place] = feature
