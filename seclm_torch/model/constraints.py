"""Constraints on the users' rates. Each is an option with a level for every user, of which zero asks nothing.

All that uses them works on the list: ranking points, multipliers, restarts, status and gradients, on both engines.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from ..tuning import MARGIN
from .operations import Array, Operations


@dataclass(frozen=True)
class Constraint(ABC):
    """slack_k = slopes . (intended_k, leakage_k, level_k) must not be negative."""

    levels: Array
    leakage_weight: Any

    option: ClassVar[str]

    @property
    @abstractmethod
    def slopes(self) -> tuple[Any, Any, float]: ...

    def slack(self, intended: Array, leakage: Array, k: Any, ops: Operations, margins: float = 0.0) -> Any:
        """User k's, less that many `MARGIN`s; zero if nothing is asked of it."""
        (on_intended, on_leakage, on_level), level = self.slopes, self.levels[k]
        slack = intended[k] * on_intended + leakage[k] * on_leakage + level * on_level
        return ops.where(level > 0.0, slack - level / (1 + level) * (MARGIN * margins), 0.0)


class MinimumRate(Constraint):
    option = "min_rate"

    @property
    def slopes(self) -> tuple[Any, Any, float]:
        return 1.0, -self.leakage_weight, -1.0


CONSTRAINTS: tuple[type[Constraint], ...] = (MinimumRate,)
