"""From the tabu searches' best sets of streams to a block's jobs; the twin of `starts.searched`."""

import math
from typing import Any

from ...starts.formulas import GRAM_FLOOR
from ...tuning import FIXED_BEAMS_PATIENCE, MOST_TRICKLE, NOISE_SHARE, TRICKLE
from .inversion import Inversion
from .language import algebra
from .language.emitter import LaneArray
from .language.values import Real, where
from .shortlist import Shortlist
from .storage import Storage
from .tabu import TabuSearch


class Search:
    def __init__(self, inversion: Inversion, storage: Storage) -> None:
        self.inversion, self.storage, self.objective = inversion, storage, inversion.objective
        self.code, self.shape = inversion.code, inversion.shape
        self.tabu = TabuSearch(self.objective, inversion.F)

    def run(self, block: Any) -> None:
        """The objective's point must be MMSE, and the inversion must hold its antennas."""
        code, shape, objective, F = self.code, self.shape, self.objective, self.inversion.F
        shortlist = Shortlist(objective, self.storage, block)
        floor = algebra.inner(F, F) * (GRAM_FLOOR * algebra.EPSILON[64])
        self.tabu.noise[()] = floor.at_least(float(min(shape.beams, shape.transmit)))
        kept = code.argument("kept")
        for view in code.loop(code.argument("view_count")):
            directions, beams = (code.integer("views", 2 * view + column) for column in (0, 1))
            with code.when((view == 0) | ~(directions == code.integer("views", where(view > 0, 2 * view - 2, 0)))):
                self._split_users(directions)
            patience = code.argument("patience").to(code.bits)
            self.tabu.run(beams, where(beams > 0, patience, patience * FIXED_BEAMS_PATIENCE))
            for rank in code.loop(kept):
                exists = self._form_next_best(beams)
                objective.evaluate()
                shortlist.offer(1 + view * kept + rank, where(exists > -math.inf, objective.value[()], -math.inf))
        shortlist.close()

    def _split_users(self, first_avoided: Any) -> None:
        code, M, inversion = self.code, self.shape.antennas, self.inversion
        if M == 1:
            return
        inversion.load_antennas()
        self.tabu.form_gram(first_avoided)
        for k in code.loop(self.shape.users):
            for m in code.small(M):
                inversion.block[m].copy(self.tabu.W[k * M + m].span(k * M, M))
            inversion.rotate_user(k)

    def _form_next_best(self, first_avoided: Any) -> Real:
        """Take the best set off the search's list, make its beamformers the objective's point, and return its score."""
        code, shape, inversion, tabu = self.code, self.shape, self.inversion, self.tabu
        on, best, length = code.local(shape.beams), code.variable(-math.inf), code.argument("moves") + 1
        for move in code.loop(length):
            best[()] = tabu.scores[move].at_least(best[()])
        on.fill(0.0)
        pending = code.variable(where(best[()] > -math.inf, best[()].like(1.0), 0.0))
        for move in code.loop(length):
            chosen = (tabu.scores[move] >= best[()]) & (pending[()] > 0.5)
            with code.when(chosen.any()):
                algebra.assign(on, lambda new, old: where(chosen, new, old), tabu.sets[move], on)
                tabu.scores[move], pending[()] = (
                    where(chosen, -math.inf, tabu.scores[move]),
                    where(chosen, 0.0, pending[()]),
                )

        loudest, share = code.variable(0.0, code.bits), 1 / algebra.inner(on, on, code.bits).at_least(1.0)
        for row in code.loop(shape.rows):
            loudest[()] = algebra.inner(inversion.F[row], inversion.F[row]).at_least(loudest[()])
            inversion.avoidance[row] = where(first_avoided <= row, share, 0.0)
        trickle, powers = (TRICKLE / loudest[()]).at_most(MOST_TRICKLE), code.local(shape.columns)
        for s in code.loop(shape.beams):
            powers[s] = where(on[s] > 0.5, share, trickle)
            inversion.avoidance[shape.row_of(s)] = powers[s].at_least(inversion.avoidance[shape.row_of(s)])
        if shape.threat.artificial_noise:
            self._share_noise(powers, on, trickle)
        inversion.invert()
        algebra.assign(
            powers,
            lambda wanted, now: where(now > algebra.TINY[code.bits], wanted / now, 0.0),
            powers,
            inversion.beam_powers,
        )
        inversion.offer(powers)
        return best[()]

    def _share_noise(self, powers: LaneArray, on: LaneArray, trickle: Real) -> None:
        code, shape = self.code, self.shape
        served, loud = code.local(shape.rows), code.local(shape.columns)
        served.fill(0.0)
        loud.fill(0.0)
        for s in code.loop(shape.beams):
            served[shape.row_of(s)] = on[s]
        for row, column in self.inversion.noise_targets():
            loud[column] = where(served[row] > 0.5, loud[column], 1.0)
        share = NOISE_SHARE / algebra.inner(loud, loud).at_least(1.0)
        for column in code.loop(shape.columns, shape.beams):
            powers[column] = where(loud[column] > 0.5, share, trickle)
