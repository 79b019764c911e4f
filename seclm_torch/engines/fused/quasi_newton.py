"""The rounds of the default method in every lane; the twin of `solvers.quasi_newton`."""

import operator
from typing import Any

from ... import tuning
from ...model import soft_limits
from ...model.adjustments import backing_off, levelling
from ...model.duals import Duals
from ...solvers.control import Control, Figures, Rules
from ...status import Status
from ...tuning import ROUND
from .coupling import Coupling
from .language import algebra
from .language.flow import stage
from .language.values import Mask, Real, where
from .lbfgs import Memory
from .objective import Objective
from .operations import Kept
from .preconditioner import Preconditioner
from .signature import ITERATIONS, MULTIPLIERS, START_RATE, STATUS, VALUE


class Ascent:
    """A lane is given a job by filling `best`, `job_state` and the objective's data, and zeroing its iterations."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.code, self.shape = objective, objective.code, objective.shape
        work, shape, smoothed = self.code.work, self.shape, objective.smoothed
        self.rules = Rules(shape.linear, shape.limits, objective.utility.ops)
        self.best, self.position = (work.array(objective.position.size) for _ in range(2))
        self.slope, self.direction = (work.array(objective.slope.size) for _ in range(2))
        self.V, self.memory = objective.beams_of(self.position), Memory(self.code, self.rules.pairs, self.slope.size)
        self.job_state = work.array(MULTIPLIERS + shape.multipliers)
        self.running, self.round_start, self.promise, self.push, self.trial_push = (work.array() for _ in range(5))
        self.prices, self.loads, self.trial_loads = (work.array(shape.limits) for _ in range(3))
        self.shares, self.marginal = work.array(*objective.shares.shape), work.array(shape.users)
        self.control = Kept(Control(objective.tau, *(work.array() for _ in range(3))))
        self.here = Kept(Figures(*(work.array() for _ in range(4))))
        trial = Figures(objective.value, smoothed.value, objective.gap, smoothed.unsettled)
        self._small = [  # the current point's small arrays, each with the trial point's
            *zip(vars(self.here.arrays).values(), vars(trial).values(), strict=True),
            *[(self.shares, objective.shares)] * (not shape.draws),
            *[(self.marginal, smoothed.on_intended)] * (not shape.linear),
            (self.loads, self.trial_loads),
            (self.push, self.trial_push),
        ]
        beams = Preconditioner(objective, self.push, self.prices, self.loads, objective.beams_of(self.direction))
        self.preconditioner = Coupling(objective, beams, self.direction) if objective.surface else beams

    def clear(self) -> None:
        """Idle lanes compute too, and stale pairs are multiplied by zero, so none may hold garbage."""
        pairs = (self.memory.steps, self.memory.changes)
        for array in (self.best, *pairs, self.job_state, self.running, *self.objective.data.values()):
            array.fill(0.0)

    def begin_round(self) -> None:
        self._move_on()
        self._to_level()
        if self.objective.duals:
            self.objective.evaluate()
            self._advance_duals()
        self.objective.examine()
        self._follow_limits()
        self._settle()
        self.preconditioner.factorise()

    def iterate(self, iteration: Any) -> Mask:
        """One step. `iteration` counts the kernel's steps, not a job's. Returns the lanes for which it counts."""
        active, goes_on = self.active(), self.active(after=1.0)
        self._unwind_pairs(iteration)
        self.preconditioner.precondition()
        self._propose(iteration)
        self._to_level()
        self.objective.examine(self.rules.has_multipliers or goes_on.any())
        self._follow_limits()
        if not self.rules.has_multipliers:  # the last step may have had no gradient
            self.trial_push[()] = where(goes_on, self.trial_push[()], self.push[()])
        self._accept(iteration)
        self._offer(iteration % ROUND)
        self.job_state[ITERATIONS] += where(active, self.running[()], 0.0)
        return active

    def active(self, after: float = 0.0) -> Mask:
        """The lanes that may take a step, `after` so many more."""
        return (self.running[()] > 0.5) & (self.job_state[ITERATIONS] + after < self.code.argument("max_iterations"))

    def end_round(self, completed: Mask) -> None:
        """Stop the lanes that have converged after they `completed` a whole round, or are out of iterations."""
        here, state = self.here.load(), self.job_state
        allowed = self.rules.allowed(here, state[START_RATE], self.code.argument("tolerance").to(self.code.bits))
        gain = here.smooth - self.round_start[()]
        control, converged = self.rules.after_round(
            self.control.load(), here, gain, self.promise[()], state[VALUE], allowed
        )
        self.control.store(control)
        state[STATUS] = where(completed & converged, float(Status.CONVERGED), state[STATUS])
        self.running[()] = where(self.active() & ~(completed & converged), self.running[()], 0.0)

    @stage
    def _move_on(self) -> None:
        """Put every lane's point up for evaluation: with the next multipliers or, for a new job, the first."""
        objective, shape, state, ops = self.objective, self.shape, self.job_state, self.objective.limits.ops
        new, least = state[ITERATIONS] < 0.5, tuning.LEAST_LISTENER_SHARE / shape.receivers
        self.control.store(self.rules.first(state[VALUE], state[START_RATE]), new)
        algebra.assign(objective.priors, lambda share: where(new, 1.0, share.at_least(least)), self.shares)
        prices = soft_limits.repriced(self.loads, self.prices, shape.limits, ops) if shape.limits > 1 else self.prices
        algebra.assign(
            self.prices, lambda first, moved: where(new, first, moved), state.part(MULTIPLIERS, shape.limits), prices
        )
        for utility in objective.utility.each_kind() if objective.duals else ():
            assert objective.duals
            objective.duals.store(Duals.first(utility, objective.utility.ops), new)
        algebra.assign(self.memory.inverse_curvatures, lambda old: where(new, 0.0, old), self.memory.inverse_curvatures)
        algebra.assign(objective.position, lambda start, old: where(new, start, old), self.best, self.position)
        if not shape.linear:  # the limits bind at a start that is at one of them
            is_full = objective.limits.full_power_factor(objective.V) <= soft_limits.FULL**-0.5
            self.push[()] = where(new, where(is_full, self.push[()].like(1.0), 0.0), self.push[()])

    @stage
    def _to_level(self) -> None:
        limits, V = self.objective.limits, self.objective.V
        loads = limits.loads(V)
        level = limits.level(loads, self.prices)
        level = level if self.shape.linear else where(self.push[()] > 0.0, level, level.at_least(1.0))
        inverse = 1 / level.at_least(algebra.TINY[self.code.bits])
        factor = inverse.sqrt()
        algebra.assign(V, lambda entry: entry * factor, V)
        algebra.assign(self.trial_loads, lambda load: load * inverse, loads)

    @stage
    def _advance_duals(self) -> None:
        objective = self.objective
        assert objective.duals
        for utility in objective.utility.each_kind():
            smoothing = objective.smoothing(utility)
            objective.duals.store(smoothing.advanced(objective.measures, self.shape.streams))

    @stage
    def _follow_limits(self) -> None:
        """Turn the gradient along the level."""
        limits, V, gradient = self.objective.limits, self.objective.V.flat(), self.objective.gradient.flat()
        push = algebra.inner(V, gradient)
        if not self.shape.linear:
            push = where(limits.level(self.trial_loads, self.prices) >= soft_limits.FULL, push.at_least(0.0), 0.0)
        self.trial_push[()] = push
        slopes = soft_limits.slopes(self.trial_loads, self.prices, limits.ops)
        limits.update(gradient, lambda g: limits.per_group(slopes, g) * push, lambda i, part: gradient[i] - part * V[i])

    @stage
    def _settle(self) -> None:
        objective = self.objective
        for mine, evaluated in (*self._small, (self.position, objective.position), (self.slope, objective.slope)):
            mine.copy(evaluated)
        self.round_start.copy(objective.smoothed.value)

    @stage
    def _unwind_pairs(self, iteration: Any) -> None:
        self.memory.unwind(iteration, self._steps_taken(), self.slope, self.direction)

    @stage
    def _propose(self, iteration: Any) -> None:
        """The step along the direction of L-BFGS."""
        objective, surface, beams = self.objective, self.objective.surface, self.objective.beams_of(self.direction)
        self.memory.rewind(iteration, self._steps_taken(), self.direction)
        with self.code.when(iteration % ROUND == ROUND - 1):
            self.promise[()] = algebra.inner(self.slope, self.direction)
        longest = tuning.LONGEST_STEP * self.shape.group_count**0.5 / algebra.inner(beams, beams).sqrt()
        step = self.control.load().step_size.at_most(longest)
        if surface:
            turns = surface.turns_of(self.direction)
            step = (tuning.LONGEST_TURN * self.shape.elements**0.5 / algebra.inner(turns, turns).sqrt()).at_most(step)
            surface.turn(self.position, self.direction, step)
        algebra.assign(objective.V, lambda entry, change: entry + step * change, self.V, beams)

    def _steps_taken(self) -> Real:
        return where(self.active(), self.job_state[ITERATIONS], 0.0)

    @stage
    def _accept(self, iteration: Any) -> None:
        """Remember the pair, and move where the trial is better. A lane that is out of iterations stays."""
        code, trial, slope, slot = self.code, self.objective, self.slope, iteration % self.memory.pairs
        beam_entries, count = self.shape.beam_entries, 3 + self.rules.has_multipliers

        def remember(i: Any, step: Real) -> list[Real]:
            self.memory.steps[slot, i] = step
            self.memory.changes[slot, i] = change = slope[i] - trial.slope[i]
            return [step * change, step * step, change * change, step * (slope[i] + trial.slope[i])][:count]

        totals = algebra.sums(
            code, beam_entries, lambda i: remember(i, trial.position[i] - self.position[i]), count, code.bits
        )
        if turns := self.shape.turn_entries:
            more = algebra.sums(
                code, turns, lambda i: remember(beam_entries + i, self.direction[beam_entries + i]), count, code.bits
            )
            totals = [first + second for first, second in zip(totals, more, strict=True)]
        self.memory.weigh(slot, *totals[:3])
        smooth, size = (trial.smoothed.value[()], self.here.load().smooth), self.control.arrays.step_size
        if self.rules.has_multipliers:
            better = self.rules.is_better(*smooth, totals[3], algebra.EPSILON[code.bits]) & self.active()
        else:
            better = (smooth[0] > smooth[1]) & self.active()
        size[()] = self.rules.next_step_size(size[()], better)
        for mine, tried in (*self._small, (self.position, trial.position), (slope, trial.slope)):
            algebra.assign(mine, lambda new, old: where(better, new, old), tried, mine)

    @stage
    def _offer(self, place: Any) -> None:
        """Keep the point if it is the best so far, once it is within the limits; and again with its powers adjusted."""
        code, objective, state, several = self.code, self.objective, self.job_state, self.shape.limits > 1
        late = place >= ROUND - 1 - several
        if not several:
            self._keep(self.active(), self.position, self.here.load().value)
        if several or objective.duals:
            adjusts = where(objective.utility.is_kind("max-min"), 1, code.argument("upper_limits")) > 0
            adjustments = where(late, where(adjusts, tuning.ADJUSTMENTS, 0), 0)
            due = self.active() & (state[ITERATIONS] < where(late, state[VALUE].like(2.0**30), float(ROUND)))
            with code.when(due.any() if several else adjustments > 0):
                self._offer_within_limits(due, place, adjustments)
        silence = objective.utility().of_silence(objective.utility.ops)
        silent = self.active() & (state[VALUE] < silence)
        with code.when((place == ROUND - 1) & silent.any()):
            state[VALUE], beams = where(silent, silence, state[VALUE]), objective.beams_of(self.best)
            algebra.assign(beams, lambda entry: where(silent, 0.0, entry), beams)

    def _offer_within_limits(self, lanes: Mask, place: Any, adjustments: Any) -> None:
        """Before and after each of the `adjustments`."""
        code, shape, objective, V = self.code, self.shape, self.objective, self.objective.V
        objective.position.copy(self.position)
        push = code.variable(self.push[()])

        def where_binding(factor: Real, otherwise: Any) -> Real:
            return factor if shape.linear else where(push[()] > 0.0, factor, otherwise)

        for number in code.loop(adjustments + 1):
            if shape.limits > 1:
                with code.when(place % 2 == 0):
                    spent, ops = objective.limits.inner(V, V), objective.limits.ops
                    objective.limits.update(
                        V,
                        lambda g: where_binding(soft_limits.filling(spent[g], ops), 1.0),
                        lambda i, x: V.flat()[i] * x,
                    )
            factor = objective.limits.full_power_factor(V)
            factor = where_binding(factor, factor.at_most(1.0))
            algebra.assign(V, lambda entry: entry * factor, V)
            objective.evaluate()
            self._keep(lanes, objective.position, objective.value[()])
            if objective.duals:
                with code.when(number < adjustments):
                    self._adjust_powers()
                    push[()] = where(code.argument("upper_limits") > 0, 0.0, push[()])

    def _adjust_powers(self) -> None:
        code, shape, objective = self.code, self.shape, self.objective
        assert objective.duals
        utility, at, ops = objective.utility("max-min"), objective.measures, objective.utility.ops
        own, common = backing_off(utility, at, ops)
        with code.when(objective.utility.is_kind("max-min")):
            factors = levelling(utility, objective.duals.arrays.shares, at, shape.streams, ops)
            algebra.assign(own, operator.mul, own, factors)
        for s in code.loop(shape.columns):
            factor = where(s < shape.beams, own[where(s < shape.beams, s // shape.streams, 0)], 1.0) * common
            for i in code.loop(shape.dimensions):
                objective.V[i, s] *= factor

    def _keep(self, lanes: Mask, position: Any, value: Real) -> None:
        record = lanes & (value > self.job_state[VALUE])
        self.job_state[VALUE] = where(record, value, self.job_state[VALUE])
        algebra.assign(self.best, lambda new, old: where(record, new, old), position, self.best)

    @stage
    def note_multipliers(self) -> None:
        """Into the job's state, in the order of `Outcome.multipliers`."""
        objective, noted = self.objective, self.job_state.part(MULTIPLIERS, self.shape.multipliers)
        slopes = soft_limits.slopes(self.loads, self.prices, objective.limits.ops)
        algebra.assign(noted.span(0, self.shape.limits), lambda slope: slope * self.push[()], slopes)
        if objective.duals:
            pairs, first = (
                zip(objective.utility().constraints, objective.duals.arrays.constraints, strict=True),
                self.shape.limits,
            )
            for array in [self.marginal, *(a.multipliers(b.prices, objective.utility.ops) for a, b in pairs)]:
                noted.span(first, array.size).copy(array)
                first += array.size
