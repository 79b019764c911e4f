"""The channel model: a cell-free deployment, its drops, and the seeded channels drawn from them."""

from .cooperation import cooperation_clusters
from .drop import Drop
from .joint_errors import JointErrors
from .record import Channels
from .scenario import Scenario

__all__ = ["Channels", "Drop", "JointErrors", "Scenario", "cooperation_clusters"]
