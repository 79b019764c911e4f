"""Calling a compiled kernel: its scratch memory, the arguments that every kernel takes, and Ctrl-C.

The glue is NumPy: after a large operation torch's worker threads keep spinning, and would take the kernel's cores.
"""

import ctypes
import threading
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...model.options import FAIRNESS_KINDS
from ...model.utility import Utility
from ...solvers.protocol import Solver
from ...starts.budget import SearchBudget, first_avoided, most_moves
from ..shape import Shape
from . import compiler
from .signature import ARGUMENTS, UTILITY

_NO_SEARCH = SearchBudget((), 0, 0, 0)
_KEPT_BYTES = 8 * 2**20  # scratch up to this size stays with its thread from call to call
_small_scratch = threading.local()


def settings(shape: Shape, solver: Solver, utility: Utility, budget: SearchBudget | None, found: int) -> dict[str, Any]:
    """Every argument, with null for the arrays. The kernel itself makes the first `found` starts."""
    budget = budget or _NO_SEARCH
    return dict.fromkeys(ARGUMENTS, 0) | {
        "found": found,
        "streams": shape.streams,
        "sends_noise": 1,
        "max_iterations": solver._most_steps,
        "tolerance": solver.tolerance,
        "fairness": FAIRNESS_KINDS.index(utility.fairness),
        "upper_limits": len(utility.upper_limits),
        "views": address(views_of(shape, budget)),
        "view_count": len(budget.views),
        "kept": budget.kept,
        "patience": budget.patience,
        "moves": most_moves(shape.beams, budget.patience),
        **{name: getattr(utility, name) for name in UTILITY},
    }


def views_of(shape: Shape, budget: SearchBudget) -> np.ndarray:
    """For each view, the first antenna that its directions avoid, and the first that its beams do."""
    avoided = [each for view in budget.views for each in (view.directions, view.beams)]
    return _kept(tuple(first_avoided(each, shape.users, shape.blocks) * shape.antennas for each in avoided))


@cache
def _kept(numbers: tuple[int, ...]) -> np.ndarray:
    """For good, so that its address is."""
    return np.array(numbers, np.int64)


class Workspace:
    """What the kernel calls of one solve share: each thread's scratch memory, and the flag that ends them early."""

    def __init__(self) -> None:
        self.stop = ctypes.c_int64()
        self._large_scratch: dict[int, dict[str, Any]] = {}  # by thread

    def cancel(self) -> None:
        """End the calls that are under way soon, with no results."""
        self.stop.value = 1

    def scratch(self, size: int) -> int:
        """The address of this thread's working memory. Fresh pages would cost more than a chunk's arithmetic."""
        home = (
            vars(_small_scratch) if size <= _KEPT_BYTES else self._large_scratch.setdefault(threading.get_ident(), {})
        )
        if home.get("size", 0) < size:
            home.clear()  # the old buffer goes first
            home.update(buffer=(buffer := compiler.aligned_bytes(size)), size=size, address=address(buffer))
        return int(home["address"])


class Launcher:
    """One kernel, for calls from any thread."""

    def __init__(self, kernel: compiler.Kernel, starts: int, workspace: Workspace) -> None:
        self.shape, self.kernel, self.starts, self.workspace = kernel.shape, kernel, starts, workspace

    def __call__(self, arguments: dict[str, Any], history: bool) -> np.ndarray | None:
        """Run on `settings` with a chunk's count and addresses. Returns any history [B, starts, T + 1]."""
        sizes, blocks, trace = self.kernel.sizes, -(-arguments["count"] // self.shape.lanes), None
        problems, jobs = blocks * sizes["problems"], blocks * self.starts * sizes["jobs"]
        work = self.workspace.scratch(sizes["work"] + problems + jobs)
        arguments = arguments | {
            "problems": work + sizes["work"],
            "jobs": work + sizes["work"] + problems,
            "starts": self.starts,
            "stop": ctypes.addressof(self.workspace.stop),
        }
        if history:
            length = arguments["max_iterations"] + 1
            trace = np.full((arguments["count"], self.starts, length), np.nan, f"float{self.shape.bits}")
            arguments |= {"history": address(trace), "history_length": length}
        self.kernel(work, arguments)
        return trace


def address(array: np.ndarray) -> int:
    """It stays good only while the array is held."""
    return array.ctypes.data


def best_history(history: np.ndarray, iterations: np.ndarray) -> np.ndarray:
    """[B, T + 1] in nat: the best value of any start so far. Entries after a job's end are NaN, which fmax skips."""
    return np.fmax.accumulate(np.fmax.reduce(history[:, :, : int(iterations.max()) + 1], axis=1), axis=1)


def dense(tensor: Tensor, dtype: torch.dtype) -> np.ndarray:
    """The kernel reads raw memory, so it gets exactly the layout and precision that it was compiled for."""
    return np.ascontiguousarray(tensor.to(dtype).numpy(force=True))
