"""Hands chunks of a batch to the compiled kernel.

Its glue is NumPy: after a large operation torch's worker threads keep spinning, and would take the kernel's cores.
"""

import math
import threading
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...model.inputs import Inputs
from ...planning.plan import Plan
from ...planning.routing import Route
from ...results.solution import Solution
from ...search.effort import Effort, first_avoided, most_moves
from ...status import Status
from ...support.sizes import check_memory
from ...support.tensors import as_index, take
from . import compiler
from .scope import shape_of, work_bytes
from .shape import Shape
from .signature import ITERATIONS, LEDGER, RATES, RESULTS, STATUS, UTILITY

_CHUNK = 1024  # long enough that lanes rarely idle at the end of its queue
_CHUNK_BYTES = 32 * 2**20  # per thread


class FusedBackend:
    """Solves chunks of one route, one per thread."""

    name: ClassVar[str] = "fused"

    def __init__(self, inputs: Inputs, route: Route) -> None:
        self.dtype, self.shape = route.dtype, shape_of(inputs, route.plan, route.dtype, compiler.vector_bits())
        lanes, count, plan = self.shape.lanes, len(route.instances), route.plan
        self.threads = min(torch.get_num_threads(), -(-count // lanes))
        each = instance_bytes(self.shape, plan)
        largest = max(1, min(_CHUNK // plan.starts, _CHUNK_BYTES // each))
        chunks = self.threads * math.ceil(count / (largest * self.threads))  # the same number for every thread
        self.chunk = lanes * math.ceil(count / (chunks * lanes))
        needed = self.threads * (work_bytes(self.shape) + self.chunk * each)
        check_memory(f"the fused back end with K, M, N = {list(inputs.H.shape[1:])} (try backend 'torch')", needed)
        self.kernel = compiler.load(self.shape)
        self._per_thread = threading.local()

    def solve_rows(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> Tensor | None:
        arrays = self.run(inputs, plan, rows, out)
        iterations = arrays["ledger"][:, ITERATIONS]
        out.iterations.numpy()[rows] = iterations
        out.status.numpy()[rows] = Status.CONVERGED if plan.solver.closed_form else arrays["ledger"][:, STATUS]
        if not plan.history:
            return None
        if not _iteration_limit(plan):
            return torch.from_numpy(out.objective.numpy()[rows, None])
        # Entries after a job's end are still NaN, which fmax skips.
        history = np.fmax.reduce(arrays["history"][:, :, : int(iterations.max()) + 1], axis=1)
        scale = inputs.utility.scale().numpy()[rows, None] / math.log(2)
        return torch.from_numpy(np.fmax.accumulate(history, axis=1) * scale)

    def run(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> dict[str, np.ndarray]:
        """Call the kernel, and return every array that it was given."""
        count, real = len(rows), f"float{self.shape.bits}"
        history_length = _iteration_limit(plan) + 1 if plan.history else 0
        noise, power, weights = (
            np.ascontiguousarray(x.numpy()[rows]) for x in (inputs.noise, inputs.power, inputs.utility.weights)
        )
        arrays = {
            **self._scratch(plan.starts),
            **self._channels_and_starts(inputs, plan, rows),
            "views": self._views(plan),
            "whitening": noise**-0.5,
            "amplitudes": np.sqrt(power),
            "weights": weights,
            "result_rows": np.ascontiguousarray(rows, np.int64),
            **{name: getattr(out.rates if name in RATES else out, name).numpy() for name in RESULTS},
            "ledger": np.empty((count, len(LEDGER)), real),
            "history": np.full((count, plan.starts, history_length), np.nan, real),
            "profile": np.zeros((len(self.kernel.stages), 2), np.int64),
        }
        arguments: dict[str, Any] = {name: array.ctypes.data for name, array in arrays.items()}
        arguments |= {"count": count, "starts": plan.starts, "history_length": history_length}
        arguments |= {"max_iterations": _iteration_limit(plan), "tolerance": plan.solver.tolerance}
        effort = plan.effort or Effort((), 0, 0, 0)
        arguments |= {"view_count": len(effort.views), "kept": effort.kept, "patience": effort.patience}
        arguments |= {"moves": most_moves(self.shape.beams, effort.patience)}
        self.kernel(arguments | {name: getattr(inputs.utility, name) for name in UTILITY})
        return arrays

    def _views(self, plan: Plan) -> np.ndarray:
        """The first antenna that each view avoids in its directions, and in its beams."""
        shape, views = self.shape, plan.effort.views if plan.effort else ()
        receivers = [
            first_avoided(each, shape.users, shape.receivers)
            for view in views
            for each in (view.directions, view.beams)
        ]
        return np.array(receivers, np.int64) * shape.antennas

    def _channels_and_starts(self, inputs: Inputs, plan: Plan, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The channels are read where they lie, if they can be, and otherwise from a copy of the chunk."""
        H, starts = inputs.H, np.empty(0)
        in_place = H.is_contiguous() and not (H.is_conj() or H.is_neg()) and inputs.eavesdroppers is None
        if self.shape.start == "given" or not in_place:
            index = as_index(rows, H.device)
            chunk = take(inputs, index)
            H, rows = chunk.receivers(), np.arange(len(rows))
            if self.shape.start == "given":
                starts = _dense(plan.of(index).starting_points(chunk, chunk.problem(self.dtype)), self.dtype)
        return {"H": _dense(H, inputs.H.dtype), "H_rows": np.ascontiguousarray(rows, np.int64), "given_starts": starts}

    def _scratch(self, starts: int) -> dict[str, np.ndarray]:
        """This thread's working memory. Fresh pages for every chunk would cost more than its arithmetic."""
        if not hasattr(self._per_thread, "scratch"):
            blocks = self.chunk // self.shape.lanes
            copies = {"work": 1, "problems": blocks, "jobs": blocks * starts}
            self._per_thread.scratch = {
                name: compiler.aligned_bytes(size * copies[name]) for name, size in self.kernel.sizes.items()
            }
        return self._per_thread.scratch


def instance_bytes(shape: Shape, plan: Plan) -> int:
    """A generous estimate of what a chunk holds per instance, the making of its starts included."""
    full, reduced = shape.rows * shape.transmit, shape.rows * shape.dimensions
    entries = full + reduced + plan.starts * reduced + (shape.start == "given") * 10 * plan.starts * full
    return shape.bits // 8 * (2 * entries + plan.history * plan.starts * (_iteration_limit(plan) + 1))


def _iteration_limit(plan: Plan) -> int:
    return 0 if plan.solver.closed_form else plan.solver.max_iterations


def _dense(tensor: Tensor, dtype: torch.dtype) -> np.ndarray:
    """The kernel reads raw memory, so it gets exactly the layout and precision that it was compiled for."""
    return np.ascontiguousarray(tensor.to(dtype).numpy(force=True))
