"""Calling a compiled kernel: its scratch memory, the arguments that every kernel takes, and Ctrl-C.

The glue is NumPy: after a large operation torch's worker threads keep spinning, and would take the kernel's cores.
"""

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
from .signature import ARGUMENTS, ITERATIONS, LEDGER, UTILITY

_NO_SEARCH = Effort((), 0, 0, 0)
_KEPT_BYTES = 8 * 2**20  # scratch up to this size stays with its thread from call to call
_small_scratch = threading.local()
_ABSENT = dict.fromkeys(ARGUMENTS, 0)


class Launcher:
    """One kernel, for calls from any thread on at most `chunk` instances. Setting `stop[0]` ends them all early."""

    def __init__(self, shape: Shape, chunk: int, starts: int, stop: np.ndarray, given: int = 0) -> None:
        self.found = 0 if shape.start == "given" else starts - given
        self.shape, self.kernel, self.starts, self.stop = shape, compiler.load(shape), starts, stop
        blocks = -(-chunk // shape.lanes)
        self._offsets, self._bytes, self._large_scratch = {}, 0, threading.local()
        for name, copies in (("work", 1), ("problems", blocks), ("jobs", blocks * starts)):
            self._offsets[name], self._bytes = self._bytes, self._bytes + copies * self.kernel.sizes[name]

    def __call__(
        self, arrays: dict[str, Any], solver: Solver, utility: Utility, effort: Effort | None, history: bool
    ) -> dict[str, Any]:
        """Run on contiguous arrays or tensors, and return them with "ledger" and any "history" and "profile"."""
        count, real, effort = len(arrays["H_rows"]), f"float{self.shape.bits}", effort or _NO_SEARCH
        limit = 0 if solver.closed_form else solver.max_iterations
        arrays = arrays | {
            "views": _views(self.shape, effort.views),
            "stop": self.stop,
            "ledger": np.zeros((count, len(LEDGER)), real),
        }
        if history:
            arrays["history"] = np.full((count, self.starts, limit + 1), np.nan, real)
        if self.shape.profiled:
            arrays["profile"] = np.zeros((len(self.kernel.stages), 2), np.int64)
        arguments: dict[str, Any] = (
            _ABSENT | self._scratch() | {name: _address(array) for name, array in arrays.items()}
        )
        arguments |= {
            "count": count,
            "starts": self.starts,
            "found": self.found,
            "history_length": (limit + 1) * history,
        }
        arguments |= {
            "max_iterations": limit,
            "tolerance": solver.tolerance,
            "first_tau": first_temperature(getattr(solver, "first_tau", 0.0), utility),
        }
        arguments |= {"view_count": len(effort.views), "kept": effort.kept, "patience": effort.patience}
        arguments |= {"moves": most_moves(self.shape.beams, effort.patience)}
        arguments |= {"layers": len(arrays.get("layer_weights", ())), "proposals": len(arrays.get("kicks", ()))}
        self.kernel(arguments | {name: getattr(utility, name) for name in UTILITY})
        return arrays

    def _scratch(self) -> dict[str, int]:
        """The addresses of this thread's working memory. Fresh pages would cost more than a chunk's arithmetic."""
        home = _small_scratch if self._bytes <= _KEPT_BYTES else self._large_scratch
        if getattr(home, "bytes", 0) < self._bytes:
            home.buffer, home.bytes = compiler.aligned_bytes(self._bytes), self._bytes
            home.address = home.buffer.ctypes.data
        return {name: home.address + offset for name, offset in self._offsets.items()}


@lru_cache(maxsize=64)
def _views(shape: Shape, views: tuple[View, ...]) -> np.ndarray:
    """The first antenna that each view avoids in its directions, and in its beams."""
    avoided = [each for view in views for each in (view.directions, view.beams)]
    return np.array([first_avoided(each, shape.users, shape.blocks) for each in avoided], np.int64) * shape.antennas


def _address(array: np.ndarray | Tensor) -> int:
    return array.data_ptr() if isinstance(array, Tensor) else array.ctypes.data


def best_history(ledger: np.ndarray, history: np.ndarray) -> np.ndarray:
    """[B, T + 1] in nat: the best value of any start so far. Entries after a job's end are NaN, which fmax skips."""
    return np.fmax.accumulate(np.fmax.reduce(history[:, :, : int(ledger[:, ITERATIONS].max()) + 1], axis=1), axis=1)


def dense(tensor: Tensor, dtype: torch.dtype) -> np.ndarray:
    """The kernel reads raw memory, so it gets exactly the layout and precision that it was compiled for."""
    return np.ascontiguousarray(tensor.to(dtype).numpy(force=True))
