"""One round of the quasi-Newton method in every lane; the twin of `solvers.quasi_newton` and `solvers.lbfgs`."""

import math
from typing import Any

from ...solvers import quasi_newton as method
from ...solvers.geometry import MAX_MOVE
from ...solvers.lbfgs import MIN_COSINE
from ...status import Status
from .language import algebra
from .language.flow import stage
from .language.values import Mask, Real, where
from .objective import Objective
from .preconditioner import Preconditioner
from .signature import ITERATIONS, LEDGER, START_RATE, STATUS, VALUE


class Ascent:
    """A lane is given a job by filling `best`, `ledger` and the objective's problem, and zeroing its iterations."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, pools = self.code.work, self.shape.pool_count
        self.pairs = method.memory_pairs(pools, self.shape.fairness)
        self.best, self.V, self.slope, self.direction = (
            work.array(*objective.V.shape, kind="complex") for _ in range(4)
        )
        self.steps, self.changes = work.array(self.pairs, self.V.size), work.array(self.pairs, self.V.size)
        self.inverse_curvatures, self.alphas = work.array(self.pairs), work.array(self.pairs)
        self.ledger, self.running, self.was_settled = work.array(len(LEDGER)), work.array(), work.array()
        self.value, self.smooth, self.gap, self.unsettled, self.step, self.round_start = (
            work.array() for _ in range(6)
        )
        self.held, self.trial_held = (work.array(pools + self.shape.total_limit) for _ in range(2))
        self.multipliers = work.array(pools)
        self.completed, self.levelled, self.record, self.idle = (work.array() for _ in range(4))
        self.preconditioner = Preconditioner(objective, self.multipliers, self.direction)

    def clear(self) -> None:
        """Idle lanes compute too, and stale pairs are multiplied by zero, so none may hold garbage."""
        objective = self.objective
        for array in (self.best, self.steps, self.changes, self.ledger, self.running, *objective.data.values()):
            array.fill(0.0)

    def begin_round(self) -> None:
        self._adopt_new_jobs()
        if self.objective.duals:
            self.objective.evaluate()
            self.objective.advance_duals()
        self._examine()
        self._settle()
        self.preconditioner.factorise()

    def iterate(self, iteration: Any) -> Mask:
        """One step. `iteration` counts the kernel's steps, not a job's. Returns the lanes for which it counts."""
        active = self.active()
        self._unwind_pairs(iteration)
        self.preconditioner.precondition()
        self._propose(iteration)
        self._examine()
        self._accept(iteration)
        self.ledger[ITERATIONS] += where(active, self.running[()], 0.0)
        return active

    def active(self) -> Mask:
        return (self.running[()] > 0.5) & (self.ledger[ITERATIONS] < self.code.argument("max_iterations"))

    @stage
    def level(self) -> None:
        """At the end of a whole round, offer the point with its users' rates levelled."""
        code, shape, objective = self.code, self.shape, self.objective
        objective.V.copy(self.V)
        for number in code.loop(method.LEVELLINGS + 1):
            objective.evaluate()
            with code.when(number < method.LEVELLINGS):
                factors = objective.levelling()
                for i in code.loop(shape.dimensions):
                    for s in code.loop(shape.beams):
                        objective.V[i, s] *= factors[s // shape.streams]
                objective.limits.project_step(objective.V, objective.V, factors[0].like(0.0), objective.V, self.held)
        value = objective.value[()]
        record = (self.completed[()] > 0.5) & (value > self.ledger[VALUE])
        self.ledger[VALUE] = where(record, value, self.ledger[VALUE])
        algebra.assign(self.best, lambda new, old: where(record, new, old), objective.V, self.best)
        self.levelled[()] = value.at_least(self.value[()]).at_least(0.0)
        self.unsettled[()] -= (value - self.value[()]).at_least(0.0)

    def end_round(self, completed: Mask) -> None:
        """Cool, and stop the lanes that have converged after `completed` a whole round or are out of iterations."""
        tau, gap = self.objective.tau, self.gap[()]
        value, unsettled = (self.smooth if self.objective.duals else self.value)[()], self.unsettled[()]
        unsettled = unsettled.at_least(-unsettled) * method.UNSETTLED_SHARE if self.objective.duals else 0.0
        gain = self.smooth[()] - self.round_start[()]
        scale = value.at_least(-value).at_least(self.ledger[START_RATE] * method.SMALL_OBJECTIVE)
        allowed, cooling = self.code.argument("tolerance") * scale, method.COOLING
        settled = gain + gap + unsettled <= allowed
        converged = completed & settled & ((self.step[()] >= 1.0) | (self.was_settled[()] > 0.5))
        if self.objective.utility().levels:
            rose = (self.levelled[()] > self.record[()] + allowed) | (gain + gap > allowed * method.NEARLY)
            self.record[()], self.idle[()] = (
                self.levelled[()].at_least(self.record[()]),
                where(rose, 0.0, self.idle[()] + 1.0),
            )
            converged, cooling = converged | (completed & (self.idle[()] >= method.IDLE_ROUNDS)), method.LEVEL_COOLING
        self.was_settled[()] = where(settled, gain.like(1.0), 0.0)
        self.step[()] = where(gain > 0.0, 1.0, self.step[()])
        tau[()] = where(gap > gain * method.COOLING_GAP, (tau[()] * cooling).at_least(method.LAST_TAU), tau[()])
        self.ledger[STATUS] = where(converged, float(Status.CONVERGED), self.ledger[STATUS])
        self.running[()] = where(self.active() & ~converged, self.running[()], 0.0)

    def _examine(self) -> None:
        self.objective.examine()
        self._follow_limits()

    @stage
    def _adopt_new_jobs(self) -> None:
        """Reset the lanes with no iterations yet, and put every lane's point up for evaluation."""
        new, objective = self.ledger[ITERATIONS] < 0.5, self.objective
        warmest = self.code.argument("first_tau").to(self.code.bits)
        first_tau = (self.ledger[START_RATE] * warmest).at_least(method.LAST_TAU).at_most(warmest)
        objective.tau[()] = where(new, first_tau, objective.tau[()])
        self.step[()] = where(new, 1.0, self.step[()])
        self.was_settled[()] = where(new, 0.0, self.was_settled[()])
        self.record[()], self.idle[()] = where(new, self.ledger[VALUE], self.record[()]), where(new, 0.0, self.idle[()])
        algebra.assign(self.inverse_curvatures, lambda old: where(new, 0.0, old), self.inverse_curvatures)
        factor = objective.limits.full_power_factor(self.best)
        algebra.assign(objective.V, lambda start, old: where(new, start * factor, old), self.best, self.V)

    @stage
    def _settle(self) -> None:
        objective = self.objective
        for mine, evaluated in (*self._figures(), (self.V, objective.V), (self.slope, objective.gradient)):
            mine.copy(evaluated)
        self.round_start.copy(objective.smooth)

    def _figures(self) -> list[tuple[Any, Any]]:
        """The current point's small arrays, each with the trial point's."""
        trial = self.objective
        return [
            (self.value, trial.value),
            (self.smooth, trial.smooth),
            (self.gap, trial.gap),
            (self.held, self.trial_held),
            *[(self.unsettled, trial.unsettled)] * bool(trial.duals),
        ]

    @stage
    def _follow_limits(self) -> None:
        self.objective.limits.price(self.objective.V, self.objective.gradient, self.trial_held, self.multipliers)

    @stage
    def _unwind_pairs(self, iteration: Any) -> None:
        """The first loop of L-BFGS, newest pair first."""
        slots = [(iteration + (self.pairs - 1 - age)) % self.pairs for age in range(self.pairs)]
        q, overlap = self.slope, algebra.inner(self.steps[slots[0]], self.slope)
        for slot, following in zip(slots, [*slots[1:], slots[-1]], strict=True):
            self.alphas[slot] = alpha = self.inverse_curvatures[slot] * overlap
            overlap = algebra.add_scaled(self.direction, q, -alpha, self.changes[slot], self.steps[following])
            q = self.direction

    @stage
    def _propose(self, iteration: Any) -> None:
        """The second loop of L-BFGS, and the step along its direction, brought back to the power limits."""
        trial, p = self.objective.V, self.direction
        slots = [(iteration + order) % self.pairs for order in range(self.pairs)]
        overlap = algebra.inner(self.changes[slots[0]], p)
        for slot, probe in zip(slots, [*(self.changes[slot] for slot in slots[1:]), p], strict=True):
            beta = self.alphas[slot] - self.inverse_curvatures[slot] * overlap
            overlap = algebra.add_scaled(p, p, beta, self.steps[slot], probe)
        step = self.step[()].at_most(MAX_MOVE * self.shape.pool_count**0.5 / overlap.sqrt())
        self.objective.limits.project_step(trial, self.V, step, p, self.held)

    @stage
    def _accept(self, iteration: Any) -> None:
        """Move where the trial is better, keep the best point so far, and remember the pair."""
        code, objective, slot = self.code, self.objective, iteration % self.pairs
        better = objective.smooth[()] > self.smooth[()]
        if objective.duals:
            better = self._judge_by_slopes(better)
        for mine, trial in self._figures():
            algebra.assign(mine, lambda new, old: where(better, new, old), trial, mine)
        self.step[()] = where(better, (self.step[()] * method.GROW).at_most(1.0), self.step[()] * method.SHRINK)

        value, silence = self.value[()], objective.utility().of_silence(objective.utility.users)
        offered = where(iteration % method.ROUND == method.ROUND - 1, value.at_least(silence), value)
        audible = where(offered > value, 0.0, value.like(1.0))  # at the end of a round, silence competes too
        record = self.active() & (offered > self.ledger[VALUE])
        self.ledger[VALUE] = where(record, offered, self.ledger[VALUE])

        V, slope, best = self.V.flat(), self.slope.flat(), self.best.flat()

        def update(i: Any) -> list[Real]:
            trial, trial_slope = objective.V.flat()[i], objective.gradient.flat()[i]
            self.steps[slot, i] = step = trial - V[i]
            self.changes[slot, i] = change = slope[i] - trial_slope
            V[i] = point = where(better, trial, V[i])
            slope[i] = where(better, trial_slope, slope[i])
            best[i] = where(record, point * audible, best[i])
            return [step * change, step * step, change * change]

        self._weigh_pair(slot, *algebra.sums(code, V.size, update, 3, code.bits))

    def _judge_by_slopes(self, better: Mask) -> Mask:
        trial, V, slope, smooth = self.objective, self.V.flat(), self.slope.flat(), self.smooth[()]

        def rise(i: Any) -> list[Real]:
            return [(trial.V.flat()[i] - V[i]) * (slope[i] + trial.gradient.flat()[i])]

        change, resolution = trial.smooth[()] - smooth, method.RESOLUTION * algebra.EPSILON[self.code.bits]
        unresolved = change.at_least(-change) <= smooth.at_least(-smooth) * resolution
        return (unresolved & (algebra.sums(self.code, V.size, rise, 1, self.code.bits)[0] > 0.0)) | (
            ~unresolved & better
        )

    def _weigh_pair(self, slot: Any, curvature: Real, step_power: Real, change_power: Real) -> None:
        norms = step_power.sqrt() * change_power.sqrt()
        usable = curvature > norms * MIN_COSINE + algebra.TINY[self.code.bits] ** 0.5
        self.inverse_curvatures[slot] = where(usable, 1 / curvature, 0.0)
        broken = ~(norms < math.inf)
        with self.code.when(broken.any()):  # a NaN would outlive its zero weight, and reach the lane's next job
            for pairs in (self.steps[slot], self.changes[slot]):
                algebra.assign(pairs, lambda entry: where(broken, 0.0, entry), pairs)
