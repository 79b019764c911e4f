"""A kernel that does a whole run: it normalises, reduces, starts, iterates and reports.

For small instances those stages would take several times as long on torch as the iterations do in a kernel.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import call
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...model.inputs import Inputs
from ...planning.plan import Plan
from ...planning.preparation import starting_points
from ...planning.routing import Route
from ...results.solution import Solution
from ...starts.formulas import alternatives
from ...status import Status
from ...support.remembering import remembered
from ...support.tensors import as_index, take
from ...support.threads import in_threads, shared_out
from ..shape import Shape
from . import spare_columns
from .launch import Launcher, Workspace, address, best_history, dense, settings
from .signature import RESULTS, STRIDES

Observed = tuple[Route, np.ndarray, Any]  # a chunk's route, its rows, and any history [B, T + 1] in nat
_BRIEF = 2**23  # jobs x iterations x rows x dimensions that end within a second or so
_WAKING = 2**12  # and those that take as long as a thread does to wake, about 50 microseconds
_CHUNK = 1024  # long enough that lanes rarely idle at the end of its queue
_CHUNK_BYTES = 32 * 2**20  # per thread


def solve_whole(inputs: Inputs, routes: list[tuple[Route, Any]], out: Solution) -> list[Observed]:
    """The chunks of all routes go to one set of threads, so that a small route leaves none idle."""
    workspace, threads = Workspace(), torch.get_num_threads()
    runs = [WholeRun(inputs, route, engine, out, workspace) for route, engine in routes]
    chunks = [chunk for each in runs for chunk in each.chunks()]
    if sum(each.work for each in runs) <= _BRIEF:
        return list(shared_out(call, chunks, threads))
    pool = ThreadPoolExecutor(threads)  # a long native call on the main thread would hold off Ctrl-C
    observed = list(in_threads(call, chunks, pool, workspace.cancel))
    pool.shutdown()
    return observed


@dataclass(frozen=True)
class _Setting:
    """What a kernel needs beside the channels and the results. Plain calls work it out once."""

    arguments: dict[str, Any]
    held: list[object]  # whatever an address among the arguments points into
    instance_bytes: int
    instance_work: int  # at most: jobs x iterations x rows x dimensions


class WholeRun:
    """Threads take turns at Python, so what their calls share is set out beforehand, and arrays stay where they lie."""

    def __init__(self, inputs: Inputs, route: Route, engine: Any, out: Solution, workspace: Workspace) -> None:
        self.inputs, self.route, self.out, plan = inputs, route, out, route.plan
        self.shape = shape = engine.workload.shape
        self.setting = setting = _setting_of(inputs, plan, shape)
        has_spares = shape.streams > inputs.streams or shape.threat != inputs.threat
        self._written = spare_columns.widened_results(out, shape) if has_spares else out
        lanes, count = engine.lanes, len(route.instances)
        threads = min(engine.threads, -(-count // lanes))
        largest = max(1, min(_CHUNK // plan.starts, _CHUNK_BYTES // setting.instance_bytes))
        chunks = threads * math.ceil(count / (largest * threads))  # the same number for every thread
        chunk = lanes * math.ceil(count / (chunks * lanes))
        # The caller takes the first chunk, which is longer by what it can solve while another thread wakes.
        lead = lanes * min(round(_WAKING / (lanes * setting.instance_work)), max(0, largest - chunk) // lanes)
        self._edges = [0, *range(chunk + lead, count, chunk), count]
        self.work = max(count, lanes) * setting.instance_work
        self.launch = Launcher(engine.kernel(threads, (chunk + lead) * setting.instance_bytes), plan.starts, workspace)
        self._rows = np.ascontiguousarray(route.instances, np.int64)
        self.arguments = (
            setting.arguments | _channels_and_results(inputs, self._written) | {"rows": address(self._rows)}
        )

    def chunks(self) -> list[Callable[[], Observed]]:
        return [partial(self.solve_chunk, first, last) for first, last in pairwise(self._edges)]

    def solve_chunk(self, first: int, last: int) -> Observed:
        route, plan, out, rows = self.route, self.route.plan, self.out, self._rows[first:last]
        arguments = self.arguments | {"count": len(rows)}
        arguments["rows"] = arguments["H_rows"] = arguments["rows"] + rows.itemsize * first
        copies = self._copies(rows) if plan.starts > arguments["found"] or not arguments["H"] else {}
        history = self.launch(arguments | {name: address(array) for name, array in copies.items()}, plan.history)
        if self._written is not out:
            spare_columns.copy_used(self._written, out, rows)
        if plan.solver.closed_form:
            out.status.numpy()[rows] = Status.CONVERGED
        if history is None:
            return route, rows, None
        if not plan.solver._iterates:
            return route, rows, unchanged_history(self.inputs, out, torch.from_numpy(rows))
        return route, rows, torch.from_numpy(best_history(history, out.iterations.numpy()[rows]))

    @torch.no_grad()  # each thread has its own mode
    def _copies(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """A chunk's channels, and the starts that the kernel doesn't make."""
        index, plan, dtype = as_index(rows, self.inputs.H.device), self.route.plan, self.shape.dtype
        chunk, found = take(self.inputs, index), self.arguments["found"]
        H = dense(chunk.receivers(folded=True), chunk.H.dtype)
        arrays = {"H": H, "H_rows": np.arange(len(rows), dtype=np.int64)}
        if plan.starts > found:
            V = given_starts(chunk, plan.of(index), dtype, found)
            arrays["given_starts"] = dense(
                V if self._written is self.out else spare_columns.widened_starts(V, chunk, self.shape), dtype
            )
        return arrays


def found_starts(shape: Shape, plan: Plan) -> int:
    """How many of the starts the kernel makes itself."""
    return 1 if shape.start == "mmse" else plan.found if plan.budget or shape.start == "learned" else 0


def given_starts(inputs: Inputs, plan: Plan, dtype: torch.dtype, found: int) -> Tensor:
    """The others, [B, starts - found, senders, N, d]."""
    problem = inputs.problem(dtype, folded=True)
    return alternatives(problem, plan.starts - found) if found else starting_points(plan, inputs, problem)


def strided_options(inputs: Inputs, zero: Tensor | None = None) -> dict[str, Tensor]:
    """Those of `STRIDES`, in double. The `zero` stands for those that aren't set."""
    options = vars(inputs) | vars(inputs.utility)
    unset = (inputs.H.new_zeros((), dtype=torch.float64) if zero is None else zero).expand(inputs.H.shape[:2])
    return {name: unset if options[name] is None else options[name].double().resolve_neg() for name in STRIDES}


def results_of(out: Solution) -> dict[str, Tensor]:
    """By the names of the kernel's arguments."""
    fields = vars(out) | vars(out.rates)
    multipliers = {f"{name.removeprefix('ap_')}_multipliers": each for name, each in (out.multipliers or {}).items()}
    return {name: fields[name] for name in RESULTS if fields[name] is not None} | multipliers


def reads_in_place(inputs: Inputs) -> bool:
    """Whether a kernel can read the channels where they lie."""
    H = inputs.H
    return H.is_contiguous() and not (H.is_conj() or H.is_neg()) and inputs.eavesdroppers is None


def unchanged_history(inputs: Inputs, out: Solution, index: Tensor | slice) -> Tensor:
    """[B, 1] in nat, of a method that takes no steps."""
    return (out.objective[index] / (inputs.utility.scale().detach()[index] / math.log(2)))[:, None]


@remembered
def _setting_of(inputs: Inputs, plan: Plan, shape: Shape) -> _Setting:
    found = found_starts(shape, plan)
    arguments, held = settings(shape, plan.solver, inputs.utility, plan.budget, found), list[object]()
    arguments |= spare_columns.in_use(inputs)
    for name, option in strided_options(inputs).items():
        held.append(option)
        arguments |= {name: option.data_ptr(), **dict(zip(STRIDES[name], option.stride(), strict=True))}
    if plan.proposals:
        held.append(network := plan.proposals.arrays(shape.dtype.to_real()))
        arguments |= {name: address(array) for name, array in network.items()}
        arguments |= {"layers": len(network["layer_weights"]), "proposals": plan.proposals.count}

    full, reduced = (max(shape.rows, shape.columns) * size for size in (shape.transmit, shape.dimensions))
    entries = full + reduced + plan.starts * reduced + 10 * (plan.starts - found) * full
    entries += plan.proposals.instance_bytes(*inputs.H.shape[1:]) // 8 if plan.proposals and not found else 0
    instance_bytes = shape.bits // 8 * (2 * entries + plan.history * plan.starts * (plan.solver._most_steps + 1))
    steps = plan.starts * (1 + plan.solver._most_steps) + (plan.proposals.passes if plan.proposals else 0)
    return _Setting(arguments, held, instance_bytes, steps * shape.rows * shape.transmit * shape.fold**2)


def _channels_and_results(inputs: Inputs, out: Solution) -> dict[str, int]:
    """Their addresses. The channels have none unless they can be read where they lie."""
    addresses = {name: each.data_ptr() for name, each in results_of(out).items()}
    if reads_in_place(inputs):
        addresses["H"] = inputs.H.data_ptr()
    return addresses
