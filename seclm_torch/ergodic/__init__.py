"""Rates over many fadings of one drop, and the precoders that the cell-free literature scores by them."""

from .bounds import ergodic_rates
from .precoder import Precoder, precode
from .workspace import read_drops

__all__ = ["Precoder", "ergodic_rates", "precode", "read_drops"]
