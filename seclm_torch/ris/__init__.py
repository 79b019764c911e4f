"""Reciprocal surfaces, diagonal and beyond (BD-RIS), optimised together with the beamformers."""

from .alternating import Alternating
from .api import solve_ris
from .equivalent import equivalent_channel
from .solution import RisSolution

__all__ = ["Alternating", "RisSolution", "equivalent_channel", "solve_ris"]
