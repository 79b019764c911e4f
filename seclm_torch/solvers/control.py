"""What the default method decides at each step and round, written once for both engines."""

from dataclasses import dataclass
from typing import Any

from .. import tuning
from ..model.operations import Number, Operations

LAST_TAU = 1e-15
RESOLUTION = 256  # in eps. Multipliers need finer steps than values resolve, so below it the slopes judge a step


@dataclass(frozen=True)
class Figures:
    """Of a point, as `objective.Evaluation` has them. Under several limits the point may be a little over some."""

    value: Number
    smooth: Number
    gap: Number
    unsettled: Number


@dataclass(frozen=True)
class Control:
    tau: Number  # the temperature of the soft maximum over listeners
    step_size: Number
    record: Number  # the best value that was offered before this round
    idle: Number  # rounds since it rose


@dataclass(frozen=True)
class Rules:
    linear: bool  # whether the utility is
    limits: int
    ops: Operations

    @property
    def has_multipliers(self) -> bool:
        return not self.linear or self.limits > 1

    @property
    def pairs(self) -> int:
        return tuning.MANY_PAIRS if self.has_multipliers else tuning.FEW_PAIRS

    def first(self, value: Number, rate: Number) -> Control:
        """At a start of that `value` and mean intended `rate`."""
        warmest, zero = tuning.LINEAR_TAU if self.linear else tuning.FIRST_TAU, rate - rate
        return Control(self.ops.at_most(self.ops.at_least(rate * warmest, LAST_TAU), warmest), zero + 1.0, value, zero)

    def is_better(self, trial: Number, here: Number, rise: Number, eps: float) -> Any:
        """Of two smoothed values. `rise` is the step times the sum of the slopes at its ends."""
        unresolved = self._size(trial - here) <= self._size(here) * (RESOLUTION * eps)
        return (unresolved & (rise > 0.0)) | (~unresolved & (trial > here))

    def next_step_size(self, size: Number, better: Any) -> Number:
        return self.ops.where(better, self.ops.at_most(size * tuning.GROW, 1.0), size * tuning.SHRINK)

    def after_round(
        self, control: Control, here: Figures, gain: Number, promise: Number, best: Number, allowed: Number
    ) -> tuple[Control, Any]:
        """The next round's control, and whether the method has converged.

        The round raised the smoothed value by `gain`, its last step promised `promise`, and `best` is the best offer.
        """
        ops, owed = self.ops, self.ops.at_least(here.value + here.unsettled - best, 0.0)
        owed = owed if self.linear else owed * tuning.UNSETTLED_SHARE
        settled = (gain + here.gap + owed <= allowed) & (promise <= allowed * tuning.STATIONARY)
        rose = (best > control.record + allowed) | (gain + here.gap > allowed * tuning.NEARLY)
        if not self.linear:  # a point that misses a constraint is no offer, however good
            rose |= (here.unsettled >= tuning.MOST_PRICE) & (here.smooth > best + allowed * tuning.NEARLY)
        idle = ops.where(rose, 0.0, control.idle + 1.0)

        # A colder maximum has sharper kinks, which slow every step. So it cools only while it is what holds back.
        least_gap = ops.at_least(gain * tuning.COOLING_GAIN, allowed * tuning.COOLING_TOLERANCE)
        cools = here.gap > ops.at_least(least_gap, owed * tuning.COOLING_LAG)
        cooled = ops.at_least(control.tau * (tuning.LINEAR_COOLING if self.linear else tuning.COOLING), LAST_TAU)
        step_size = ops.where(gain > 0.0, 1.0, control.step_size)  # the next preconditioner deserves a full step
        following = Control(ops.where(cools, cooled, control.tau), step_size, best, idle)
        return following, settled | (idle >= float(tuning.IDLE_ROUNDS))

    def allowed(self, here: Figures, start_rate: Number, tolerance: Any) -> Number:
        """The tolerance in nat."""
        scale = self._size(here.value if self.linear else here.smooth)
        return self.ops.at_least(scale, start_rate * tuning.SMALL_OBJECTIVE) * tolerance

    def _size(self, number: Number) -> Number:
        return self.ops.at_least(number, -number)
