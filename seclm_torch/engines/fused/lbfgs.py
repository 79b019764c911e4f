"""The pairs of L-BFGS in every lane; the twin of `solvers.lbfgs`."""

import math
from typing import Any

from ...solvers.lbfgs import MIN_COSINE
from .language import algebra
from .language.emitter import Emitter, LaneArray
from .language.values import Real, where


class Memory:
    """A ring, in which the kernel's step number `iteration` writes slot `iteration % pairs`."""

    def __init__(self, code: Emitter, pairs: int, size: int) -> None:
        self.code, self.pairs = code, pairs
        self.steps, self.changes = code.work.array(pairs, size), code.work.array(pairs, size)
        self.inverse_curvatures, self.alphas = code.work.array(pairs), code.work.array(pairs)

    def unwind(self, iteration: Any, taken: Real, slope: LaneArray, q: LaneArray) -> None:
        """The first loop, newest pair first, for lanes whose jobs have `taken` so many steps."""
        code, newest = self.code, iteration + (2 * self.pairs - 1)
        overlap = code.variable(algebra.add_scaled(q, slope, 0.0, slope, self.steps[newest % self.pairs]))
        for age in code.loop(self._in_use(taken)):
            slot, following = (newest - age) % self.pairs, (newest - age - 1) % self.pairs
            self.alphas[slot] = alpha = self.inverse_curvatures[slot] * overlap[()]
            overlap[()] = algebra.add_scaled(q, q, -alpha, self.changes[slot], self.steps[following])

    def rewind(self, iteration: Any, taken: Real, p: LaneArray) -> None:
        """The second loop."""
        code, end, count, overlap = self.code, iteration + self.pairs, self._in_use(taken), self.code.variable(0.0)
        with code.when(count > 0):
            overlap[()] = algebra.inner(self.changes[(end - count) % self.pairs], p)
        for order in code.loop(end, end - count):
            slot, following = order % self.pairs, (order + 1) % self.pairs
            beta = self.alphas[slot] - self.inverse_curvatures[slot] * overlap[()]
            overlap[()] = algebra.add_scaled(p, p, beta, self.steps[slot], self.changes[following])

    def weigh(self, slot: Any, curvature: Real, step_power: Real, change_power: Real) -> None:
        norms = step_power.sqrt() * change_power.sqrt()
        usable = curvature > norms * MIN_COSINE + algebra.TINY[self.code.bits] ** 0.5
        self.inverse_curvatures[slot] = where(usable, 1 / curvature, 0.0)
        broken = ~(norms < math.inf)
        with self.code.when(broken.any()):  # a NaN would outlive its zero weight, and reach the lane's next job
            for pairs in (self.steps[slot], self.changes[slot]):
                algebra.assign(pairs, lambda entry: where(broken, 0.0, entry), pairs)

    def _in_use(self, taken: Real) -> Any:
        """The most pairs that any lane has. Older ones have no weight, so leaving them out changes nothing."""
        count = 0
        for pairs in range(self.pairs):
            count = where((taken > pairs + 0.5).any(), pairs + 1, count)
        return count
