"""The channel model: a cell-free deployment and the seeded channels drawn from it."""

from .joint_errors import JointErrors
from .record import Channels
from .scenario import Scenario

__all__ = ["Channels", "JointErrors", "Scenario"]
