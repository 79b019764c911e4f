"""The best few of the starts that are offered; the twin of `starts.searched.best_distinct`."""

import math
from typing import Any

from ...starts.budget import MAX_OFFERS
from ...tuning import SAME_VALUE
from .language.values import Real, where
from .objective import Objective
from .signature import START_RATE, VALUE
from .storage import Storage


class Shortlist:
    """Keeps them in a block's jobs, in falling order of their states' values."""

    def __init__(self, objective: Objective, storage: Storage, block: Any) -> None:
        """The objective's point is offer 0, and fills the jobs that no other takes."""
        self.objective, self.storage, self.block, self.code = objective, storage, block, objective.code
        self._offered = self.code.work.array(MAX_OFFERS)  # the value of every start so far
        objective.evaluate()
        self._first_value = objective.value[()]
        self._offered[0] = -math.inf if objective.shape.threat.artificial_noise else objective.value[()]
        for start in self.code.loop(self.code.argument("found")):
            V, state = storage.job(block, start)
            V.copy(objective.position)
            state[VALUE], state[START_RATE] = (
                where(start == 0, self._offered[0], -math.inf),
                objective.mean_rate(),
            )

    def offer(self, number: Any, offered: Real) -> None:
        """Sort the objective's point into the jobs, unless an earlier start has the same value."""
        code, point = self.code, self.objective.V
        self._offered[number] = offered
        value, allowed = code.variable(offered), offered.at_least(-offered) * SAME_VALUE
        rate = code.variable(self.objective.mean_rate())
        for earlier in code.loop(number):
            difference = offered - self._offered[earlier]
            value[()] = where(difference.at_least(-difference) <= allowed, -math.inf, value[()])
        for start in code.loop(code.argument("found")):
            V, state = self.storage.job(self.block, start)
            wins = value[()] > state[VALUE]
            with code.when(wins.any()):
                for mine, place in ((value, VALUE), (rate, START_RATE)):
                    mine[()], state[place] = (
                        where(wins, state[place], mine[()]),
                        where(wins, mine[()], state[place]),
                    )
                for i in code.loop(point.size):
                    mine, stored = point.flat()[i], V.flat()[i]
                    point.flat()[i], V.flat()[i] = where(wins, stored, mine), where(wins, mine, stored)

    def close(self) -> None:
        """The jobs that still hold offer 0 get its value."""
        for start in self.code.loop(self.code.argument("found")):
            state = self.storage.job(self.block, start)[1]
            state[VALUE] = where(state[VALUE] > -math.inf, state[VALUE], self._first_value)
