"""Hands chunks of a batch to the compiled kernel.

Its glue is NumPy: after a large operation torch's worker threads keep spinning, and would take the kernel's cores.
"""

import math
import threading
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..inputs import Inputs
from ..limits import check_memory
from ..plan import Plan
from ..solution import Solution
from ..status import Status
from . import compiler
from .shape import Shape
from .signature import FACTS, ITERATIONS, RATES, STATUS

_CHUNK = 1024  # long enough that lanes rarely idle at the end of its queue
_CHUNK_BYTES = 32 * 2**20  # per thread


class FusedBackend:
    """Solves chunks of one batch in `dtype`, one per thread."""

    name = "fused"

    def __init__(self, inputs: Inputs, plan: Plan, dtype: torch.dtype) -> None:
        self.dtype, self.shape = dtype, shape_of(inputs, plan, dtype)
        lanes, count = self.shape.lanes, len(inputs.H)
        self.threads = min(torch.get_num_threads(), -(-count // lanes))
        each = instance_bytes(self.shape, plan)
        chunk = min(_CHUNK // plan.starts, _CHUNK_BYTES // each, -(-count // self.threads))
        self.chunk = max(1, -(-chunk // lanes)) * lanes
        needed = self.threads * (work_bytes(self.shape) + self.chunk * each)
        check_memory(f"the fused back end with K, M, N = {list(inputs.H.shape[1:])} (try backend 'torch')", needed)
        self.kernel = compiler.load(self.shape)
        self._per_thread = threading.local()

    def solve_into(self, inputs: Inputs, plan: Plan, out: Solution) -> Tensor | None:
        """Fill `out`, and return the history [B, T + 1] in bit/s/Hz if the plan asks for it."""
        arrays = self.run(inputs, plan, out)
        out.iterations.numpy()[:] = arrays["facts"][:, ITERATIONS]
        out.status.numpy()[:] = Status.CONVERGED if plan.solver.name == "mmse" else arrays["facts"][:, STATUS]
        if not plan.history:
            return None
        if not _iteration_limit(plan):
            return out.objective[:, None]
        # Entries after a job's end are still NaN, which fmax skips.
        history = np.fmax.reduce(arrays["history"][:, :, : int(arrays["facts"][:, ITERATIONS].max()) + 1], axis=1)
        scale = inputs.weight_scale().numpy()[:, None] / math.log(2)
        return torch.from_numpy(np.fmax.accumulate(history, axis=1) * scale)

    def run(self, inputs: Inputs, plan: Plan, out: Solution) -> dict[str, np.ndarray]:
        """Call the kernel, and return every array that it was given."""
        count, real = len(inputs.H), f"float{self.shape.bits}"
        history_length = _iteration_limit(plan) + 1 if plan.history else 0
        given = plan.starting_points(inputs, inputs.problem(self.dtype)) if self.shape.given_starts else None
        arrays = {
            **self._scratch(plan.starts),
            "H": _dense(inputs.receivers(), inputs.H.dtype),
            "whitening": _dense(inputs.noise) ** -0.5,
            "amplitudes": np.sqrt(_dense(inputs.power)),
            "weights": _dense(inputs.weights),
            "given_starts": np.empty(0) if given is None else _dense(given, self.dtype),
            **{name: getattr(out, name).numpy() for name in ("beamformers", "combiners", "objective")},
            **{name: getattr(out.rates, name).numpy() for name in RATES},
            "facts": np.empty((count, len(FACTS)), real),
            "history": np.full((count, plan.starts, history_length), np.nan, real),
            "profile": np.zeros((len(self.kernel.stages), 2), np.int64),
        }
        arguments: dict[str, Any] = {name: array.ctypes.data for name, array in arrays.items()}
        arguments |= {"count": count, "starts": plan.starts, "history_length": history_length}
        arguments |= {"max_iterations": _iteration_limit(plan), "tolerance": plan.solver.tolerance}
        self.kernel(arguments | {"leakage_weight": inputs.leakage_weight})
        return arrays

    def _scratch(self, starts: int) -> dict[str, np.ndarray]:
        """This thread's working memory. Fresh pages for every chunk would cost more than its arithmetic."""
        if not hasattr(self._per_thread, "scratch"):
            blocks = self.chunk // self.shape.lanes
            copies = {"work": 1, "problems": blocks, "jobs": blocks * starts}
            self._per_thread.scratch = {name: _aligned(size * copies[name]) for name, size in self.kernel.sizes.items()}
        return self._per_thread.scratch


def shape_of(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Shape:
    _, users, antennas, _ = inputs.H.shape
    receivers, padded = inputs.receiver_shape
    channel_dtype = inputs.H.dtype
    return Shape(
        users=users,
        receivers=receivers,
        user_antennas=antennas,
        antennas=padded,
        streams=inputs.streams,
        groups=inputs.groups,
        stored_bits=4 * channel_dtype.itemsize,
        bits=4 * dtype.itemsize,
        given_starts=plan.init is not None or plan.starts > 1 or inputs.streams < antennas,
        vector_bits=compiler.vector_bits(),
    )


def work_bytes(shape: Shape) -> int:
    """A generous estimate of one thread's work area, available before compiling."""
    n, rows = shape.dimensions, shape.rows
    entries = 4 * rows * shape.transmit + 48 * n * rows + 3 * n * n + 4 * rows * (shape.users + 1) * shape.antennas
    return entries * 2 * shape.vector_bits // 8


def instance_bytes(shape: Shape, plan: Plan) -> int:
    """A generous estimate of what a chunk holds per instance, the making of its starts included."""
    full, reduced = shape.rows * shape.transmit, shape.rows * shape.dimensions
    entries = full + reduced + plan.starts * reduced + shape.given_starts * (8 + 2 * plan.starts) * full
    return shape.bits // 8 * (2 * entries + plan.history * plan.starts * (_iteration_limit(plan) + 1))


def _iteration_limit(plan: Plan) -> int:
    return 0 if plan.solver.name == "mmse" else plan.solver.max_iterations


def _dense(tensor: Tensor, dtype: torch.dtype = torch.float64) -> np.ndarray:
    """The kernel reads raw memory, so it gets exactly the layout and precision that it was compiled for."""
    return np.ascontiguousarray(tensor.to(dtype).numpy(force=True))


def _aligned(size: int) -> np.ndarray:
    buffer = np.empty(size + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :]
