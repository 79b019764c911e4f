"""The channel model: a cell-free deployment and the seeded channels drawn from it."""

from .sampling import Channels
from .scenario import Scenario

__all__ = ["Channels", "Scenario"]
