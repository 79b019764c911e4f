"""Calling a compiled kernel: its scratch memory, the arguments that every kernel takes, and Ctrl-C.

The glue is NumPy: after a large operation torch's worker threads keep spinning, and would take the kernel's cores.
"""

import ctypes
import threading
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...model.utility import Utility
from ...search.effort import Effort, View, first_avoided, most_moves
from ...solvers.protocol import Solver
from ...solvers.quasi_newton import first_temperature
from . import compiler
from .shape import Shape
from .signature import ARGUMENTS, UTILITY

_NO_SEARCH = Effort((), 0, 0, 0)
_KEPT_BYTES = 8 * 2**20  # scratch up to this size stays with its thread from call to call
_small_scratch = threading.local()
_ABSENT = dict.fromkeys(ARGUMENTS, 0)


class Launcher:
    """One kernel, for calls from any thread on at most `chunk` instances. Launchers may share their `stop`."""

    def __init__(self, shape: Shape, chunk: int, starts: int, stop: ctypes.c_int64) -> None:
        self.shape, self.kernel, self.starts, self.stop = shape, compiler.load(shape), starts, stop
        blocks = -(-chunk // shape.lanes)
        self._offsets, self._bytes, self._large_scratch = {}, 0, threading.local()
        for name, copies in (("work", 1), ("problems", blocks), ("jobs", blocks * starts)):
            self._offsets[name], self._bytes = self._bytes, self._bytes + copies * self.kernel.sizes[name]

    def settings(self, solver: Solver, utility: Utility, effort: Effort | None, found: int) -> dict[str, Any]:
        """Every argument, with null for the arrays. The kernel itself makes the first `found` starts."""
        effort = effort or _NO_SEARCH
        return _ABSENT | {
            "stop": ctypes.addressof(self.stop),
            "starts": self.starts,
            "found": 0 if self.shape.start == "given" else found,
            "max_iterations": solver._most_steps,
            "tolerance": solver.tolerance,
            "first_tau": first_temperature(getattr(solver, "first_tau", 0.0), utility),
            "views": _views(effort.views, self.shape.users, self.shape.blocks, self.shape.antennas),
            "view_count": len(effort.views),
            "kept": effort.kept,
            "patience": effort.patience,
            "moves": most_moves(self.shape.beams, effort.patience),
            **{name: getattr(utility, name) for name in UTILITY},
        }

    def __call__(self, arguments: dict[str, Any], history: bool) -> np.ndarray | None:
        """Run on `settings` with a chunk's count and addresses. Returns any history [B, starts, T + 1]."""
        arguments, trace = arguments | self._scratch(), None
        if history:
            length = arguments["max_iterations"] + 1
            trace = np.full((arguments["count"], self.starts, length), np.nan, f"float{self.shape.bits}")
            arguments |= {"history": address(trace), "history_length": length}
        self.kernel(arguments)
        return trace

    def cancel(self) -> None:
        """End the calls that are under way soon, with no results."""
        self.stop.value = 1

    def _scratch(self) -> dict[str, int]:
        """The addresses of this thread's working memory. Fresh pages would cost more than a chunk's arithmetic."""
        home = _small_scratch if self._bytes <= _KEPT_BYTES else self._large_scratch
        if getattr(home, "bytes", 0) < self._bytes:
            home.buffer, home.bytes = compiler.aligned_bytes(self._bytes), self._bytes
            home.address = home.buffer.ctypes.data
        return {name: home.address + offset for name, offset in self._offsets.items()}


@lru_cache(maxsize=64)
def _views(views: tuple[View, ...], users: int, blocks: int, antennas: int) -> ctypes.Array[ctypes.c_int64]:
    """The first antenna that each view avoids in its directions, and in its beams."""
    firsts = [first_avoided(each, users, blocks) * antennas for view in views for each in (view.directions, view.beams)]
    return (ctypes.c_int64 * len(firsts))(*firsts)


def address(array: np.ndarray) -> int:
    """It stays good only while the array is held."""
    return array.ctypes.data


def best_history(history: np.ndarray, iterations: np.ndarray) -> np.ndarray:
    """[B, T + 1] in nat: the best value of any start so far. Entries after a job's end are NaN, which fmax skips."""
    return np.fmax.accumulate(np.fmax.reduce(history[:, :, : int(iterations.max()) + 1], axis=1), axis=1)


def dense(tensor: Tensor, dtype: torch.dtype) -> np.ndarray:
    """The kernel reads raw memory, so it gets exactly the layout and precision that it was compiled for."""
    return np.ascontiguousarray(tensor.to(dtype).numpy(force=True))
