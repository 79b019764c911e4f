"""One round of the quasi-Newton method in every lane; the twin of `solvers.quasi_newton`."""

from typing import Any

from ...solvers import quasi_newton as method
from ...solvers.geometry import MAX_MOVE, MAX_TURN
from ...status import Status
from .coupling import Coupling
from .language import algebra
from .language.flow import stage
from .language.values import Mask, Real, where
from .memory import Memory
from .objective import Objective
from .preconditioner import Preconditioner
from .signature import ITERATIONS, LEDGER, START_RATE, STATUS, VALUE


class Ascent:
    """A lane is given a job by filling `best`, `ledger` and the objective's problem, and zeroing its iterations."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, pools = self.code.work, self.shape.pool_count
        self.best, self.position = (work.array(objective.position.size) for _ in range(2))
        self.slope, self.direction = (work.array(objective.slope.size) for _ in range(2))
        self.V = objective.beams_of(self.position)
        self.memory = Memory(self.code, method.memory_pairs(pools, self.shape.fairness), self.slope.size)
        self.ledger, self.running, self.was_settled = work.array(len(LEDGER)), work.array(), work.array()
        self.value, self.smooth, self.gap, self.unsettled, self.step, self.round_start = (
            work.array() for _ in range(6)
        )
        self.held, self.trial_held = (work.array(pools + self.shape.total_limit) for _ in range(2))
        self.multipliers = work.array(pools)
        self.completed, self.levelled, self.record, self.idle = (work.array() for _ in range(4))
        self.preconditioner: Coupling | Preconditioner = (
            Coupling(objective, self.multipliers, self.direction)
            if objective.surface
            else Preconditioner(objective, self.multipliers, objective.beams_of(self.direction))
        )

    def clear(self) -> None:
        """Idle lanes compute too, and stale pairs are multiplied by zero, so none may hold garbage."""
        objective = self.objective
        for array in (
            self.best,
            self.memory.steps,
            self.memory.changes,
            self.ledger,
            self.running,
            *objective.data.values(),
        ):
            array.fill(0.0)

    def begin_round(self) -> None:
        self._adopt_new_jobs()
        if self.objective.duals:
            self.objective.evaluate()
            self.objective.advance_duals()
        self.objective.examine()
        self._follow_limits()
        self._settle()
        self.preconditioner.factorise()

    def iterate(self, iteration: Any) -> Mask:
        """One step. `iteration` counts the kernel's steps, not a job's. Returns the lanes for which it counts."""
        active = self.active()
        self._unwind_pairs(iteration)
        self.preconditioner.precondition()
        self._propose(iteration)
        self.objective.examine(self._goes_on().any())
        self._follow_limits()
        self._accept(iteration)
        self.ledger[ITERATIONS] += where(active, self.running[()], 0.0)
        return active

    def active(self) -> Mask:
        return (self.running[()] > 0.5) & (self.ledger[ITERATIONS] < self.code.argument("max_iterations"))

    @stage
    def level(self) -> None:
        """At the end of a whole round, offer the point with its users' rates levelled."""
        code, shape, objective = self.code, self.shape, self.objective
        objective.position.copy(self.position)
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
        algebra.assign(self.best, lambda new, old: where(record, new, old), objective.position, self.best)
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

    def _goes_on(self) -> Mask:
        """The lanes that may take another step after this one."""
        return (self.running[()] > 0.5) & (self.ledger[ITERATIONS] + 1.0 < self.code.argument("max_iterations"))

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
        algebra.assign(self.memory.inverse_curvatures, lambda old: where(new, 0.0, old), self.memory.inverse_curvatures)
        factor = objective.limits.full_power_factor(objective.beams_of(self.best))
        algebra.assign(objective.V, lambda start, old: where(new, start * factor, old), self.best, self.V)
        if surface := objective.surface:
            factors = map(surface.factors_of, (self.best, self.position))
            algebra.assign(surface.Q, lambda start, old: where(new, start, old), *factors)

    @stage
    def _settle(self) -> None:
        objective = self.objective
        for mine, evaluated in (*self._figures(), (self.position, objective.position), (self.slope, objective.slope)):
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
        self.memory.unwind(iteration, self._steps_taken(), self.slope, self.direction)

    @stage
    def _propose(self, iteration: Any) -> None:
        """The step along the direction of L-BFGS, brought back to the power limits."""
        objective, surface, beams = self.objective, self.objective.surface, self.objective.beams_of(self.direction)
        self.memory.rewind(iteration, self._steps_taken(), self.direction)
        step = self.step[()].at_most(MAX_MOVE * self.shape.pool_count**0.5 / algebra.inner(beams, beams).sqrt())
        if surface:
            turns = surface.turns_of(self.direction)
            step = (MAX_TURN * self.shape.elements**0.5 / algebra.inner(turns, turns).sqrt()).at_most(step)
            surface.turn(self.position, self.direction, step)
        objective.limits.project_step(objective.V, self.V, step, beams, self.held)

    def _steps_taken(self) -> Real:
        return where(self.active(), self.ledger[ITERATIONS], 0.0)

    @stage
    def _accept(self, iteration: Any) -> None:
        """Move where the trial is better, keep the best point so far, and remember the pair."""
        code, objective, slot = self.code, self.objective, iteration % self.memory.pairs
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

        position, slope, best, beam_entries = self.position, self.slope, self.best, self.shape.beam_entries

        def move(i: Any, kept: Real | float) -> None:
            position[i] = point = where(better, objective.position[i], position[i])
            best[i] = where(record, point * kept, best[i])

        def remember(i: Any, step: Real) -> list[Real]:
            self.memory.steps[slot, i], trial_slope = step, objective.slope[i]
            self.memory.changes[slot, i] = change = slope[i] - trial_slope
            slope[i] = where(better, trial_slope, slope[i])
            return [step * change, step * step, change * change]

        def of_beams(i: Any) -> list[Real]:
            step = objective.position[i] - position[i]
            move(i, audible)
            return remember(i, step)

        totals = algebra.sums(code, beam_entries, of_beams, 3, code.bits)
        if turns := self.shape.turn_entries:
            more = algebra.sums(
                code, turns, lambda i: remember(beam_entries + i, self.direction[beam_entries + i]), 3, code.bits
            )
            totals = [first + second for first, second in zip(totals, more, strict=True)]
            for i in code.loop(position.size, beam_entries):
                move(i, 1.0)
        self.memory.weigh(slot, *totals)

    def _judge_by_slopes(self, better: Mask) -> Mask:
        trial, V, slope, smooth = self.objective, self.V.flat(), self.slope.flat(), self.smooth[()]

        def rise(i: Any) -> list[Real]:
            return [(trial.V.flat()[i] - V[i]) * (slope[i] + trial.gradient.flat()[i])]

        def of_turns(i: Any) -> list[Real]:
            entry = V.size + i
            return [self.direction[entry] * (slope[entry] + trial.slope[entry])]

        total = algebra.sums(self.code, V.size, rise, 1, self.code.bits)[0]
        if self.shape.turn_entries:
            total += algebra.sums(self.code, self.shape.turn_entries, of_turns, 1, self.code.bits)[0]
        change, resolution = trial.smooth[()] - smooth, method.RESOLUTION * algebra.EPSILON[self.code.bits]
        unresolved = change.at_least(-change) <= smooth.at_least(-smooth) * resolution
        return (unresolved & (total > 0.0)) | (~unresolved & better)
