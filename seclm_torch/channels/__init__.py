"""The channel model: a cell-free deployment and the seeded channels drawn from it."""

from .record import Channels
from .scenario import Scenario

__all__ = ["Channels", "Scenario"]
