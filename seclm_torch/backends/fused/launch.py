"""Calling a compiled kernel: its scratch memory, the arguments that every kernel takes, and Ctrl-C.

The glue is NumPy: after a large operation torch's worker threads keep spinning, and would take the kernel's cores.
"""

import threading
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...model.utility import Utility
from ...search.effort import Effort, first_avoided, most_moves
from ...solvers.protocol import Solver
from . import compiler
from .shape import Shape
from .signature import ARGUMENTS, ITERATIONS, LEDGER, UTILITY

_NO_SEARCH = Effort((), 0, 0, 0)
_ABSENT = dict.fromkeys(ARGUMENTS, 0)


class Launcher:
    """One kernel, for calls from any thread on at most `chunk` instances. Setting `stop[0]` ends them all early."""

    def __init__(self, shape: Shape, chunk: int, starts: int, stop: np.ndarray) -> None:
        self.shape, self.kernel, self.starts, self.stop = shape, compiler.load(shape), starts, stop
        blocks = -(-chunk // shape.lanes)
        self._copies = {"work": 1, "problems": blocks, "jobs": blocks * starts}
        self._per_thread = threading.local()

    def __call__(
        self, arrays: dict[str, np.ndarray], solver: Solver, utility: Utility, effort: Effort | None, history: bool
    ) -> dict[str, np.ndarray]:
        """Run on `arrays`, and return them with "ledger", "history" and "profile"."""
        count, real, effort = len(arrays["H_rows"]), f"float{self.shape.bits}", effort or _NO_SEARCH
        limit = 0 if solver.closed_form else solver.max_iterations
        arrays = arrays | {
            **self._scratch(),
            "views": self._views(effort),
            "stop": self.stop,
            "ledger": np.zeros((count, len(LEDGER)), real),
            "history": np.full((count, self.starts, limit + 1 if history else 0), np.nan, real),
            "profile": np.zeros((len(self.kernel.stages), 2), np.int64),
        }
        arguments: dict[str, Any] = _ABSENT | {name: array.ctypes.data for name, array in arrays.items()}
        arguments |= {"count": count, "starts": self.starts, "history_length": arrays["history"].shape[2]}
        arguments |= {
            "max_iterations": limit,
            "tolerance": solver.tolerance,
            "first_tau": getattr(solver, "first_tau", 0.0),
        }
        arguments |= {"view_count": len(effort.views), "kept": effort.kept, "patience": effort.patience}
        arguments |= {"moves": most_moves(self.shape.beams, effort.patience)}
        self.kernel(arguments | {name: getattr(utility, name) for name in UTILITY})
        return arrays

    def _views(self, effort: Effort) -> np.ndarray:
        """The first antenna that each view avoids in its directions, and in its beams."""
        avoided = [each for view in effort.views for each in (view.directions, view.beams)]
        return (
            np.array([first_avoided(each, self.shape.users, self.shape.blocks) for each in avoided], np.int64)
            * self.shape.antennas
        )

    def _scratch(self) -> dict[str, np.ndarray]:
        """This thread's working memory. Fresh pages for every chunk would cost more than its arithmetic."""
        if not hasattr(self._per_thread, "scratch"):
            sizes = self.kernel.sizes.items()
            self._per_thread.scratch = {name: compiler.aligned_bytes(size * self._copies[name]) for name, size in sizes}
        return self._per_thread.scratch


def best_history(ledger: np.ndarray, history: np.ndarray) -> np.ndarray:
    """[B, T + 1] in nat: the best value of any start so far. Entries after a job's end are NaN, which fmax skips."""
    return np.fmax.accumulate(np.fmax.reduce(history[:, :, : int(ledger[:, ITERATIONS].max()) + 1], axis=1), axis=1)


def dense(tensor: Tensor, dtype: torch.dtype) -> np.ndarray:
    """The kernel reads raw memory, so it gets exactly the layout and precision that it was compiled for."""
    return np.ascontiguousarray(tensor.to(dtype).numpy(force=True))
