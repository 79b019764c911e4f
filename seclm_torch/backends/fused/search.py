"""From the walks' best sets of streams to a block's jobs; the twin of `search.starts`."""

import math
from typing import Any

from ...model.jamming import NOISE_SHARE
from ...model.starts import GRAM_FLOOR, MOST_TRICKLE, TRICKLE
from ...search.effort import FIXED_BEAMS_PATIENCE, MAX_OFFERS
from ...search.starts import SAME_VALUE
from .inversion import Inversion
from .language import algebra
from .language.emitter import LaneArray
from .language.values import Real, where
from .signature import VALUE
from .storage import Storage
from .walk import Walk


class Search:
    """Keeps the best starts so far in the block's jobs, in falling order of their ledgers' values."""

    def __init__(self, inversion: Inversion, storage: Storage) -> None:
        self.inversion, self.storage, self.objective = inversion, storage, inversion.objective
        self.code, self.shape = inversion.code, inversion.shape
        self.walk = Walk(self.objective, inversion.F)
        self._offered = self.code.work.array(MAX_OFFERS)  # the value of every start so far

    def run(self, block: Any) -> None:
        """The objective's point must be MMSE, and the inversion must hold its antennas."""
        code, shape, objective, F = self.code, self.shape, self.objective, self.inversion.F
        objective.evaluate()
        self._offered[0] = -math.inf if shape.threat.artificial_noise else objective.value[()]
        for start in code.loop(code.argument("starts")):
            V, ledger = self.storage.job(block, start)
            V.copy(objective.V)
            ledger[VALUE] = where(start == 0, self._offered[0], -math.inf)
        floor = algebra.inner(F, F) * (GRAM_FLOOR * algebra.EPSILON[64])
        self.walk.noise[()] = floor.at_least(float(min(shape.beams, shape.transmit)))
        kept = code.argument("kept")
        for view in code.loop(code.argument("view_count")):
            directions, beams = (code.integer("views", 2 * view + column) for column in (0, 1))
            with code.when((view == 0) | ~(directions == code.integer("views", where(view > 0, 2 * view - 2, 0)))):
                self._split_users(directions)
            patience = code.argument("patience").to(code.bits)
            self.walk.run(beams, where(beams > 0, patience, patience * FIXED_BEAMS_PATIENCE))
            for rank in code.loop(kept):
                exists = self._form_next_best(beams)
                objective.evaluate()
                self._keep(block, 1 + view * kept + rank, where(exists > -math.inf, objective.value[()], -math.inf))

    def _split_users(self, first_avoided: Any) -> None:
        code, M, inversion = self.code, self.shape.antennas, self.inversion
        if M == 1:
            return
        inversion.load_antennas()
        self.walk.form_gram(first_avoided)
        for k in code.loop(self.shape.users):
            for m in code.small(M):
                inversion.block[m].copy(self.walk.W[k * M + m].span(k * M, M))
            inversion.rotate_user(k)

    def _form_next_best(self, first_avoided: Any) -> Real:
        """Take the best set off the walk's list, make its beamformers the objective's point, and return its score."""
        code, shape, inversion, walk = self.code, self.shape, self.inversion, self.walk
        on, best, length = code.local(shape.beams), code.variable(-math.inf), code.argument("moves") + 1
        for move in code.loop(length):
            best[()] = walk.scores[move].at_least(best[()])
        on.fill(0.0)
        pending = code.variable(where(best[()] > -math.inf, best[()].like(1.0), 0.0))
        for move in code.loop(length):
            chosen = (walk.scores[move] >= best[()]) & (pending[()] > 0.5)
            with code.when(chosen.any()):
                algebra.assign(on, lambda new, old: where(chosen, new, old), walk.sets[move], on)
                walk.scores[move], pending[()] = (
                    where(chosen, -math.inf, walk.scores[move]),
                    where(chosen, 0.0, pending[()]),
                )

        loudest, share = code.variable(0.0, 64), 1 / algebra.inner(on, on, 64).at_least(1.0)
        for row in code.loop(shape.rows):
            loudest[()] = algebra.inner(inversion.F[row], inversion.F[row]).at_least(loudest[()])
            inversion.avoidance[row] = where(first_avoided <= row, share, 0.0)
        trickle, powers = (TRICKLE / loudest[()]).at_most(MOST_TRICKLE), code.local(shape.columns, bits=64)
        for s in code.loop(shape.beams):
            powers[s] = where(on[s] > 0.5, share, trickle)
            inversion.avoidance[shape.row_of(s)] = powers[s].at_least(inversion.avoidance[shape.row_of(s)])
        if shape.threat.artificial_noise:
            self._share_noise(powers, on, trickle)
        inversion.invert()
        algebra.assign(
            powers, lambda wanted, now: where(now > algebra.TINY[64], wanted / now, 0.0), powers, inversion.beam_powers
        )
        inversion.offer(powers)
        return best[()]

    def _share_noise(self, powers: LaneArray, on: LaneArray, trickle: Real) -> None:
        code, shape = self.code, self.shape
        served, loud = code.local(shape.rows), code.local(shape.columns, bits=64)
        served.fill(0.0)
        loud.fill(0.0)
        for s in code.loop(shape.beams):
            served[shape.row_of(s)] = on[s]
        for row, column in self.inversion.noise_targets():
            loud[column] = where(served[row] > 0.5, loud[column], 1.0)
        share = NOISE_SHARE / algebra.inner(loud, loud).at_least(1.0)
        for column in code.loop(shape.columns, shape.beams):
            powers[column] = where(loud[column] > 0.5, share, trickle)

    def _keep(self, block: Any, number: Any, offered: Real) -> None:
        """Sort the objective's point into the jobs, unless an earlier start has the same value."""
        code, point = self.code, self.objective.V
        self._offered[number] = offered
        value, allowed = code.variable(offered), offered.at_least(-offered) * SAME_VALUE
        for earlier in code.loop(number):
            difference = offered - self._offered[earlier]
            value[()] = where(difference.at_least(-difference) <= allowed, -math.inf, value[()])
        for start in code.loop(code.argument("starts")):
            V, ledger = self.storage.job(block, start)
            wins = value[()] > ledger[VALUE]
            with code.when(wins.any()):
                value[()], ledger[VALUE] = where(wins, ledger[VALUE], value[()]), where(wins, value[()], ledger[VALUE])
                for i in code.loop(V.size):
                    mine, stored = point.flat()[i], V.flat()[i]
                    point.flat()[i], V.flat()[i] = where(wins, stored, mine), where(wins, mine, stored)
