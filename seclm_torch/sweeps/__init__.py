"""Sweeps: a grid of settings, solved in resumable chunks, in this process or on a Dask cluster."""

from .engine import sweep
from .results import SweepResult, load_sweep

__all__ = ["SweepResult", "load_sweep", "sweep"]
