"""Hands chunks of a batch to a kernel that does the whole solve."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...model.inputs import Inputs
from ...model.starts import alternatives
from ...planning.plan import Plan
from ...planning.routing import Route
from ...planning.starts import starting_points
from ...planning.workload import check_workload
from ...results.solution import Solution
from ...status import Status
from ...support.sizes import check_memory
from ...support.tensors import as_index, take
from . import compiler
from .launch import Launcher, best_history, dense
from .scope import shape_of, work_bytes
from .shape import Shape
from .signature import ITERATIONS, RATES, RESULTS, STATUS

_BRIEF = 2**23  # jobs x iterations x rows x dimensions that end within a second or so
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
        check_workload(inputs, plan)
        self.launch = Launcher(
            self.shape,
            self.chunk,
            plan.starts,
            np.zeros(1, np.int64),
            self.shape.given_too * (plan.starts - plan.found),
        )
        self._network = plan.proposals.arrays(self.dtype.to_real()) if plan.proposals else {}
        steps = max(count, lanes) * (
            plan.starts * (1 + _iteration_limit(plan)) + (plan.proposals.passes if plan.proposals else 0)
        )
        self.blocks_signals = steps * self.shape.rows * self.shape.transmit * self.shape.fold**2 > _BRIEF

    def cancel(self) -> None:
        self.launch.stop[0] = 1

    def solve_rows(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> Tensor | None:
        arrays = self.run(inputs, plan, rows, out)
        iterations = arrays["ledger"][:, ITERATIONS]
        out.iterations.numpy()[rows] = iterations
        out.status.numpy()[rows] = Status.CONVERGED if plan.solver.closed_form else arrays["ledger"][:, STATUS]
        if not plan.history:
            return None
        if not _iteration_limit(plan):
            return torch.from_numpy(out.objective.numpy()[rows, None])
        scale = inputs.utility.scale().numpy()[rows, None] / math.log(2)
        return torch.from_numpy(best_history(arrays["ledger"], arrays["history"]) * scale)

    def run(self, inputs: Inputs, plan: Plan, rows: np.ndarray, out: Solution) -> dict[str, Any]:
        """Call the kernel, and return every array that it was given."""
        noise, power, weights = (_rows_of(x, rows) for x in (inputs.noise, inputs.power, inputs.utility.weights))
        users, fold = self.shape.users, self.shape.fold
        noise = noise if fold == 1 else np.concatenate([noise[:, :users], noise[:, users:].repeat(fold, 1)], 1)
        results = {name: getattr(out.rates if name in RATES else out, name) for name in RESULTS}
        arrays = {
            **self._channels_and_starts(inputs, plan, rows),
            **self._network,
            "whitening": 1 / np.sqrt(noise),
            "amplitudes": np.sqrt(power),
            "weights": weights,
            "result_rows": np.ascontiguousarray(rows, np.int64),
            **{name: tensor for name, tensor in results.items() if tensor is not None},
        }
        if inputs.utility.min_rate is not None:
            arrays["min_rate"] = _rows_of(inputs.utility.min_rate, rows)
        return self.launch(arrays, plan.solver, inputs.utility, plan.effort, plan.history)

    def _channels_and_starts(self, inputs: Inputs, plan: Plan, rows: np.ndarray) -> dict[str, Any]:
        """The channels are read where they lie, if they can be, and otherwise from a copy of the chunk."""
        H: Any = inputs.H
        starts = np.empty(0)
        in_place = H.is_contiguous() and not (H.is_conj() or H.is_neg()) and inputs.eavesdroppers is None
        if self.shape.reads_starts or not in_place:
            index = as_index(rows, H.device)
            chunk = take(inputs, index)
            H, rows = dense(chunk.receivers(folded=True), H.dtype), np.arange(len(rows))
            if self.shape.reads_starts:
                problem, more = chunk.problem(self.dtype, folded=True), plan.starts - plan.found
                V = (
                    alternatives(problem, more)
                    if self.shape.given_too
                    else starting_points(plan.of(index), chunk, problem)
                )
                starts = dense(V, self.dtype)
        return {"H": H, "H_rows": np.ascontiguousarray(rows, np.int64), "given_starts": starts}


def _rows_of(values: Tensor, rows: np.ndarray) -> np.ndarray:
    """A contiguous copy. Most options are one row, expanded."""
    return (
        values.numpy()[:1].repeat(len(rows), 0) if values.stride(0) == 0 else np.ascontiguousarray(values.numpy()[rows])
    )


def instance_bytes(shape: Shape, plan: Plan) -> int:
    """A generous estimate of what a chunk holds per instance, the making of its starts included."""
    full, reduced = max(shape.rows, shape.columns) * shape.transmit, max(shape.rows, shape.columns) * shape.dimensions
    entries = full + reduced + plan.starts * reduced + shape.reads_starts * 10 * plan.starts * full
    if shape.start == "given" and plan.proposals:
        entries += plan.proposals.instance_bytes(shape.users, shape.antennas, shape.transmit) // 8
    return shape.bits // 8 * (2 * entries + plan.history * plan.starts * (_iteration_limit(plan) + 1))


def _iteration_limit(plan: Plan) -> int:
    return 0 if plan.solver.closed_form else plan.solver.max_iterations
