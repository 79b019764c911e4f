"""Hands chunks of a batch to a kernel that does the whole solve."""

import ctypes
import math
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import numpy as np
import torch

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
from ...support.threads import in_threads, shared_out
from ..protocol import Solved
from . import compiler
from .launch import Launcher, address, best_history, dense
from .scope import shape_of, work_bytes
from .shape import Shape
from .signature import RESULTS, STRIDES

_BRIEF = 2**23  # jobs x iterations x rows x dimensions that end within a second or so
_CHUNK = 1024  # long enough that lanes rarely idle at the end of its queue
_CHUNK_BYTES = 32 * 2**20  # per thread


class FusedBackend:
    """Solves chunks of one route, one per thread.

    Threads take turns at Python, so what their calls share is set out beforehand, and arrays stay where they lie.
    """

    name: ClassVar[str] = "fused"

    def __init__(self, inputs: Inputs, route: Route, out: Solution) -> None:
        self.inputs, self.route, self.out, plan = inputs, route, out, route.plan
        self.shape = shape = shape_of(inputs, plan, route.dtype, compiler.vector_bits())
        lanes, count = shape.lanes, len(route.instances)
        self.threads = min(torch.get_num_threads(), -(-count // lanes))
        each = instance_bytes(shape, plan)
        largest = max(1, min(_CHUNK // plan.starts, _CHUNK_BYTES // each))
        chunks = self.threads * math.ceil(count / (largest * self.threads))  # the same number for every thread
        self.chunk = lanes * math.ceil(count / (chunks * lanes))
        needed = self.threads * (work_bytes(shape) + self.chunk * each)
        check_memory(f"the fused back end with K, M, N = {list(inputs.H.shape[1:])} (try backend 'torch')", needed)
        check_workload(inputs, plan)
        self.launch = Launcher(shape, self.chunk, plan.starts, ctypes.c_int64())
        self._held: list[object] = []  # whatever an address in `arguments` points into
        self.arguments = self.launch.settings(plan.solver, inputs.utility, plan.effort, plan.found) | self._batch()

    def solve(self) -> Generator[Solved, None, None]:
        plan, shape, count = self.route.plan, self.shape, len(self.route.instances)
        steps = plan.starts * (1 + plan.solver._most_steps) + (plan.proposals.passes if plan.proposals else 0)
        firsts = range(0, count, self.chunk)
        if max(count, shape.lanes) * steps * shape.rows * shape.transmit * shape.fold**2 <= _BRIEF:
            yield from shared_out(self.solve_chunk, firsts, self.threads)
            return
        pool = ThreadPoolExecutor(self.threads)  # a long native call on the main thread would hold off Ctrl-C
        yield from in_threads(self.solve_chunk, firsts, pool, self.launch.cancel)
        pool.shutdown()

    def solve_chunk(self, first: int) -> Solved:
        plan, out, rows = self.route.plan, self.out, self.route.instances[first : first + self.chunk]
        arguments = self.arguments | {"count": len(rows)}
        arguments["rows"] = arguments["H_rows"] = arguments["rows"] + 8 * first
        copies = self._copies(rows) if self.shape.reads_starts or not arguments["H"] else {}
        history = self.launch(arguments | {name: address(array) for name, array in copies.items()}, plan.history)
        if plan.solver.closed_form:
            out.status.numpy()[rows] = Status.CONVERGED
        if history is None:
            return rows, None
        if not plan.solver._iterates:
            return rows, torch.from_numpy(out.objective.numpy()[rows, None])
        scale = self.inputs.utility.scale().numpy()[rows, None] / math.log(2)
        return rows, torch.from_numpy(best_history(history, out.iterations.numpy()[rows]) * scale)

    def _batch(self) -> dict[str, int]:
        """The arguments for arrays of the whole batch. The channels are null unless they can be read where they lie."""
        inputs, out, H, proposals = self.inputs, self.out, self.inputs.H, self.route.plan.proposals
        results = vars(out) | vars(out.rates)
        arguments = {name: results[name].data_ptr() for name in RESULTS if results[name] is not None}
        if H.is_contiguous() and not (H.is_conj() or H.is_neg()) and inputs.eavesdroppers is None:
            arguments["H"] = H.data_ptr()
        options = vars(inputs) | vars(inputs.utility)
        for name, (row_stride, stride) in STRIDES.items():
            if options[name] is not None:
                self._held.append(option := options[name].to(torch.float64).resolve_neg())
                arguments[name], (arguments[row_stride], arguments[stride]) = option.data_ptr(), option.stride()
        arrays = {"rows": np.ascontiguousarray(self.route.instances, np.int64)}
        if proposals:
            arrays |= proposals.arrays(self.route.dtype.to_real())
            arguments |= {"layers": len(arrays["layer_weights"]), "proposals": proposals.count}
        self._held.append(arrays)
        return arguments | {name: address(array) for name, array in arrays.items()}

    def _copies(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """A chunk's channels, and the starts that the kernel doesn't make."""
        index, plan, dtype = as_index(rows, self.inputs.H.device), self.route.plan, self.route.dtype
        chunk = take(self.inputs, index)
        arrays = {
            "H": dense(chunk.receivers(folded=True), chunk.H.dtype),
            "H_rows": np.arange(len(rows), dtype=np.int64),
        }
        if self.shape.given_too:
            arrays["given_starts"] = dense(
                alternatives(chunk.problem(dtype, folded=True), plan.starts - plan.found), dtype
            )
        elif self.shape.reads_starts:
            arrays["given_starts"] = dense(
                starting_points(plan.of(index), chunk, chunk.problem(dtype, folded=True)), dtype
            )
        return arrays


def instance_bytes(shape: Shape, plan: Plan) -> int:
    """A generous estimate of what a chunk holds per instance, the making of its starts included."""
    full, reduced = max(shape.rows, shape.columns) * shape.transmit, max(shape.rows, shape.columns) * shape.dimensions
    entries = full + reduced + plan.starts * reduced + shape.reads_starts * 10 * plan.starts * full
    if shape.start == "given" and plan.proposals:
        entries += plan.proposals.instance_bytes(shape.users, shape.antennas, shape.transmit) // 8
    return shape.bits // 8 * (2 * entries + plan.history * plan.starts * (plan.solver._most_steps + 1))
