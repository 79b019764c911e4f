"""The tabu search over sets of streams in every lane; the twin of `starts.tabu`."""

import math
from dataclasses import replace
from typing import Any

from ...starts.budget import MAX_PATIENCE, most_moves
from ...starts.tabu import CODE_OFFSET, CODE_SCALE, TINY
from .language import algebra
from .language.emitter import LaneArray
from .language.flow import stage
from .language.values import Complex, Mask, Real, where
from .objective import Objective
from .spare_columns import is_used

_MOST_SINR = {32: 1e18, 64: 1e30}
_ROUNDING = 1.5 * 2**52  # adding it to a double leaves no fraction


class TabuSearch:
    """Leaves the sets that it visits in `sets` [T, K d], as 0 or 1, and their scores in `scores` [T]."""

    def __init__(self, objective: Objective, F: LaneArray) -> None:
        self.objective, self.F, self.code, self.shape = objective, F, objective.code, objective.shape
        work, rows, streams = self.code.work, self.shape.rows, self.shape.beams
        length = 1 + most_moves(streams, MAX_PATIENCE)
        self.W, self.noise = work.array(rows, rows, kind="complex"), work.array()
        self.sets, self.scores = work.array(length, streams), work.array(length)
        self._swept, self._pivot = work.array(rows), work.array(rows)  # 0 or 1; the pivot is one row, or none
        self._on, self._rates, self._score = work.array(streams), work.array(streams), work.array()
        self._codes, self._seen = work.array(streams, bits=64), work.array(length, bits=64)
        self._column = work.array(rows, kind="complex")

    @stage
    def form_gram(self, first_avoided: Any) -> None:
        """W = F F^H + noise I, swept on the rows from `first_avoided`."""
        code, F, W, rows = self.code, self.F, self.W, self.shape.rows
        entries = (lambda r, i: F[r, i], lambda i, r: F[r, i].conj())
        for i, j, entry in algebra.products(code, rows, rows, self.shape.dimensions, *entries, code.bits):
            W[i, j] = entry
        for i in code.loop(rows):
            W[i, i] = Complex(W[i, i].re + self.noise[()])
        self._swept.fill(0.0)
        for row in code.loop(rows, first_avoided):
            self._sweep_row(row)

    def run(self, first_avoided: Any, patience: Real) -> None:
        code, shape, on = self.code, self.shape, self._on
        moves_beams, all_on = first_avoided > 0, shape.beams <= shape.transmit
        self.form_gram(first_avoided)
        self.scores.fill(-math.inf)
        self._number_streams()
        for s in code.loop(shape.beams):
            on[s] = where(is_used(code, shape, s), self.noise[()].like(float(all_on)), 0.0)
        self.sets[0].copy(on)
        self._seen[0] = algebra.inner(on, self._codes, 64)
        if all_on:
            for s in code.loop(where(moves_beams, shape.beams, 0)):
                with code.when(is_used(code, shape, s)):
                    self._sweep_row(shape.row_of(s))
            self.score_set(first_avoided)
            self.scores[0] = self._score[()]
        best_rate, best_score, idle = code.variable(0.0), code.variable(self.scores[0]), code.variable(0.0)
        for move in code.loop(code.argument("moves")):
            with code.when((idle[()] < patience).any() & code.is_clear("stop")):
                self.rate_neighbours(where(moves_beams, 1, 0))
                rate = self._switch_best(move)
                moving = (rate >= 0.0) & (idle[()] < patience)
                with code.when(moves_beams):
                    self.sweep()
                self.score_set(first_avoided)
                self.scores[move + 1] = score = where(moving, self._score[()], -math.inf)
                self.sets[move + 1].copy(on)
                beats = (rate > best_rate[()]) | (score > best_score[()])
                idle[()] = where(moving, where(beats, 0.0, idle[()] + 1.0), patience)
                best_rate[()], best_score[()] = rate.at_least(best_rate[()]), score.at_least(best_score[()])

    def _number_streams(self) -> None:
        number = self.code.variable(CODE_OFFSET, 64)
        for s in self.code.loop(self.shape.beams):
            self._codes[s] = (number[()].sqrt() * CODE_SCALE + _ROUNDING) - _ROUNDING
            number[()] += 1.0

    def _switch_best(self, move: Any) -> Real:
        """Go to the unvisited neighbour with the best rate, and return that rate; -1 if there is none."""
        code, on, rates = self.code, self._on, self._rates
        best = code.variable(-1.0)
        for s in code.loop(self.shape.beams):
            target = self._seen[move] + where(on[s] > 0.5, -self._codes[s], self._codes[s])
            rate = code.variable(where(target > 0.5, where(is_used(code, self.shape, s), rates[s], -1.0), -1.0))
            for earlier in code.loop(move):
                rate[()] = where(_equal(target, self._seen[earlier]), -1.0, rate[()])
            rates[s], best[()] = rate[()], rate[()].at_least(best[()])
        self._pivot.fill(0.0)
        pending = code.variable(1.0)
        for s in code.loop(self.shape.beams):
            self._pivot[self.shape.row_of(s)] = chosen = where(rates[s] >= best[()], pending[()], 0.0)
            pending[()] -= chosen
            on[s] = where(chosen > 0.5, 1 - on[s], on[s])
        self._seen[move + 1] = algebra.inner(on, self._codes, 64)
        return best[()]

    @stage
    def _sweep_row(self, row: Any) -> None:
        """`sweep` on a row that all lanes share, and that isn't swept yet."""
        code, W, column, rows = self.code, self.W, self._column, self.shape.rows
        with code.when(code.is_clear("stop")):
            reciprocal, self._swept[row] = -1 / W[row, row].re, 1.0
            for i in code.loop(rows):
                column[i] = W[row, i].conj()
                W[row, i] = W[i, row] = Complex(0.0)
            column[row] = Complex(-1.0)
            for i in code.loop(rows):
                scaled = column[i] * reciprocal
                for tile in code.tiles(rows, 4):
                    for j in tile:
                        W[i, j] = W[i, j].plus(scaled, column[j].conj())

    @stage
    def sweep(self) -> None:
        """Sweep W on each lane's own pivot row, or back again."""
        code, W, column, rows = self.code, self.W, self._column, self.shape.rows
        pivot = code.variable(1.0)
        for j in code.loop(rows):
            here = self._pivot[j] > 0.5
            pivot[()] = where(here, W[j, j].re, pivot[()])
            self._swept[j] = where(here, 1 - self._swept[j], self._swept[j])
            with code.when(here.any()):
                for i in code.loop(rows):
                    column[i] = where(here, W[j, i].conj(), column[i])
                    W[j, i] = where(here, Complex(0.0), W[j, i])
                column[j] = where(here, Complex(where(pivot[()] > 0.0, pivot[()].like(-1.0), 1.0)), column[j])
        reciprocal = -1 / pivot[()]
        for i in code.loop(rows):
            scaled = column[i] * reciprocal
            for tile in code.tiles(rows, 4):
                for j in tile:
                    W[i, j] = where(self._pivot[j] > 0.5, Complex(0.0), W[i, j]).plus(scaled, column[j].conj())

    @stage
    def rate_neighbours(self, moves_beams: Any) -> None:
        code, shape, W, on = self.code, self.shape, self.W, self._on
        count, noise = algebra.inner(on, on), self.noise[()]
        together = 2 - shape.streams % 2  # streams of one user that share a logarithm
        for switched in code.loop(shape.beams):
            j = shape.row_of(switched)
            reciprocal, now_on = where(moves_beams > 0, 1 / W[j, j].re, 0.0), 1 - on[switched]
            served = count + now_on - on[switched]

            def gain(s: Any) -> Real:
                i, own = shape.row_of(s), s == switched
                after = W[i, i].re - W[j, i].power() * reciprocal
                after = where(own, where(moves_beams > 0, -reciprocal, W[j, j].re), after)
                sinr = ((-1 - after * noise) / (after * served)).at_least(0.0).at_most(_MOST_SINR[code.bits])
                return 1 + sinr * where(own, now_on, on[s])

            def rate(pair: Any) -> list[Real]:
                product = gain(pair * 2) * gain(pair * 2 + 1) if together == 2 else gain(pair)
                return [product.log() * self.objective.weights[pair * together // shape.streams]]

            self._rates[switched] = algebra.sums(code, shape.beams // together, rate, 1, code.bits)[0]

    @stage
    def score_set(self, first_avoided: Any) -> None:
        code, shape, W, links = self.code, self.shape, self.W, self.objective.links
        count, noise = algebra.inner(self._on, self._on), self.noise[()]
        for s in code.loop(shape.beams):
            j = shape.row_of(s)
            heard = algebra.sums(code, shape.rows, lambda i: [W[j, i].power() * self._swept[i]], 1, code.bits)[0]
            power = -W[j, j].re - noise * heard
            amplitude = where((self._on[s] > 0.5) & (power > TINY), 1 / (power * count).sqrt(), 0.0)
            avoided = amplitude * noise
            for i in code.loop(shape.rows):
                links.Z[i, s] = W[j, i].conj() * where(self._swept[i] > 0.5, avoided, amplitude)
            links.Z[j, s] = Complex((W[j, j].re * noise + 1) * amplitude)
        if shape.threat.artificial_noise:
            for i in code.loop(shape.rows):
                links.Z[i].span(shape.beams, shape.columns - shape.beams).fill(0.0)
        links.listen()
        rates = links.user_rates()
        for utility in self.objective.utility.each_kind():
            if shape.threat.artificial_noise and shape.receivers > shape.users:
                weight = where(first_avoided < shape.rows, utility.leakage_weight, 0.0)
                weight = where(code.argument("sends_noise") > 0, weight, utility.leakage_weight)
                utility = replace(utility, leakage_weight=weight)
            value = utility.value(*rates, self.objective.utility.ops)
            self._score[()] = where(value < math.inf, value, -math.inf)


def _equal(a: Real, b: Real) -> Mask:
    return (a <= b) & (a >= b)
