"""Hands chunks of a batch to a kernel that does the whole solve."""

import math
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from operator import call
from typing import ClassVar

import numpy as np
import torch

from ...model.inputs import Inputs
from ...model.starts import alternatives
from ...planning.routing import Route
from ...planning.starts import starting_points
from ...results.solution import Solution
from ...status import Status
from ...support.sizes import check_memory
from ...support.tensors import as_index, take
from ...support.threads import in_threads, shared_out
from ..protocol import Solved
from . import compiler
from .launch import Launcher, Workspace, address, best_history, dense
from .setting import setting_of
from .signature import RESULTS

_BRIEF = 2**23  # jobs x iterations x rows x dimensions that end within a second or so
_WAKING = 2**12  # and those that take as long as a thread does to wake, about 50 microseconds
_CHUNK = 1024  # long enough that lanes rarely idle at the end of its queue
_CHUNK_BYTES = 32 * 2**20  # per thread


class FusedBackend:
    """Solves the chunks of all routes on one set of threads, so that a small route leaves none idle."""

    name: ClassVar[str] = "fused"

    @classmethod
    def solve(cls, inputs: Inputs, routes: list[Route], out: Solution) -> Generator[Solved, None, None]:
        workspace, threads = Workspace(), torch.get_num_threads()
        fused = [FusedRoute(inputs, route, out, workspace, threads) for route in routes]
        chunks = [chunk for each in fused for chunk in each.chunks()]
        if sum(each.work for each in fused) <= _BRIEF:
            yield from shared_out(call, chunks, threads)
            return
        pool = ThreadPoolExecutor(threads)  # a long native call on the main thread would hold off Ctrl-C
        yield from in_threads(call, chunks, pool, workspace.cancel)
        pool.shutdown()


class FusedRoute:
    """Threads take turns at Python, so what their calls share is set out beforehand, and arrays stay where they lie."""

    def __init__(self, inputs: Inputs, route: Route, out: Solution, workspace: Workspace, threads: int) -> None:
        self.inputs, self.route, self.out, plan = inputs, route, out, route.plan
        self.setting = setting = setting_of(inputs, plan, route.dtype, compiler.vector_bits())
        lanes, count = setting.shape.lanes, len(route.instances)
        threads = min(threads, -(-count // lanes))
        largest = max(1, min(_CHUNK // plan.starts, _CHUNK_BYTES // setting.instance_bytes))
        chunks = threads * math.ceil(count / (largest * threads))  # the same number for every thread
        chunk = lanes * math.ceil(count / (chunks * lanes))
        # The caller takes the first chunk, which is longer by what it can solve while another thread wakes.
        lead = lanes * min(round(_WAKING / (lanes * setting.instance_work)), max(0, largest - chunk) // lanes)
        self._edges = [0, *range(chunk + lead, count, chunk), count]
        self.work = max(count, lanes) * setting.instance_work
        check_memory(setting.described, threads * (setting.work_bytes + (chunk + lead) * setting.instance_bytes))
        self.launch = Launcher(setting.shape, plan.starts, workspace)
        self._rows = np.ascontiguousarray(route.instances, np.int64)
        self.arguments = setting.arguments | _channels_and_results(inputs, out) | {"rows": address(self._rows)}

    def chunks(self) -> list[Callable[[], Solved]]:
        return [partial(self.solve_chunk, first, last) for first, last in pairwise(self._edges)]

    def solve_chunk(self, first: int, last: int) -> Solved:
        route, plan, out, rows = self.route, self.route.plan, self.out, self._rows[first:last]
        arguments = self.arguments | {"count": len(rows)}
        arguments["rows"] = arguments["H_rows"] = arguments["rows"] + rows.itemsize * first
        copies = self._copies(rows) if self.setting.shape.reads_starts or not arguments["H"] else {}
        history = self.launch(arguments | {name: address(array) for name, array in copies.items()}, plan.history)
        if plan.solver.closed_form:
            out.status.numpy()[rows] = Status.CONVERGED
        if history is None:
            return route, rows, None
        if not plan.solver._iterates:
            return route, rows, torch.from_numpy(out.objective.numpy()[rows, None])
        scale = self.inputs.utility.scale().numpy()[rows, None] / math.log(2)
        return route, rows, torch.from_numpy(best_history(history, out.iterations.numpy()[rows]) * scale)

    def _copies(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """A chunk's channels, and the starts that the kernel doesn't make."""
        index, plan, dtype = as_index(rows, self.inputs.H.device), self.route.plan, self.route.dtype
        chunk, shape = take(self.inputs, index), self.setting.shape
        H = dense(chunk.receivers(folded=True), chunk.H.dtype)
        arrays = {"H": H, "H_rows": np.arange(len(rows), dtype=np.int64)}
        if shape.reads_starts:
            problem, more = chunk.problem(dtype, folded=True), plan.starts - plan.found
            V = alternatives(problem, more) if shape.given_too else starting_points(plan.of(index), chunk, problem)
            arrays["given_starts"] = dense(V, dtype)
        return arrays


def _channels_and_results(inputs: Inputs, out: Solution) -> dict[str, int]:
    """Their addresses. The channels have none unless they can be read where they lie."""
    H, results = inputs.H, vars(out) | vars(out.rates)
    addresses = {name: results[name].data_ptr() for name in RESULTS if results[name] is not None}
    if H.is_contiguous() and not (H.is_conj() or H.is_neg()) and inputs.eavesdroppers is None:
        addresses["H"] = H.data_ptr()
    return addresses
