"""Sweeps: a grid of settings, solved in resumable chunks, in this process or on a Dask cluster."""

from .results import SweepResult, load_sweep
from .runner import sweep

__all__ = ["SweepResult", "load_sweep", "sweep"]
