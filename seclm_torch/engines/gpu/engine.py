"""The GPU's engine: whole solves, from channels on the device to results on the device."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
import torch
from torch import Tensor

from ...model.inputs import Inputs
from ...planning.plan import Plan
from ...planning.routing import Route
from ...results.solution import Solution
from ...status import Status
from ...support.tensors import map_tensors, take
from ...support.tracing import traced
from ..cost import Workload
from ..fused import whole_solve
from ..fused.availability import KernelError
from ..fused.language.threads import WARP
from ..fused.launch import settings, views_of
from ..fused.whole_solve import Observed
from . import gpu_cost, ptx, self_check
from .cuda import Gpu
from .launches import BLOCK_WARPS, Chunk, Module, blocks_for, module_of, solve_chunks

_SHARE_OF_MEMORY = 0.25  # of what is free, for one chunk. Those that run together take up to twice as much


class GpuEngine:
    name: ClassVar[str] = "fused-gpu"
    solves_whole, chunk = True, 1

    def __init__(self, workload: Workload, gpu: Gpu, announce: Callable[[object], None]) -> None:
        self.workload, self.gpu, self.announce = workload, gpu, announce

    def iterate(self, solver: Any, batches: Any, history: bool) -> NoReturn:
        raise TypeError("the GPU's kernel does only whole solves")


def solve_whole(inputs: Inputs, routes: list[tuple[Route, Any]], out: Solution) -> list[Observed]:
    """Chunks run together while they fit in memory, so that a small route costs no wait of its own."""
    gpu, zeros = routes[0][1].gpu, np.zeros(2 * len(routes) + 1, np.int64)
    tables = [each for route, engine in routes for each in (route.instances, _views(route, engine.workload))]
    counters, *sent = _sent(np.concatenate([zeros, *tables]), gpu).split([len(zeros), *map(len, tables)])
    queues, zero = counters[:-1].view(-1, 2), counters[-1:].view(torch.float64)
    runs = [
        _Run(inputs, route, engine, out, _Tables(sent[2 * place], sent[2 * place + 1], queues[place], zero))
        for place, (route, engine) in enumerate(routes)
    ]
    memory = int(_SHARE_OF_MEMORY * (gpu.free_bytes() - max(run.module.reserved_bytes for run in runs)))
    together: list[Chunk] = []
    for run in runs:
        for chunk in run.chunks(memory):
            together.append(chunk)
            is_part = chunk.count < len(run.route.instances)
            if is_part or sum(each.bytes for each in together) >= memory:
                solve_chunks(together, queues)
                together.clear()
    solve_chunks(together, queues)
    return [each for run in runs for each in run.finish()]


class _Tables(NamedTuple):
    """A route's part of the one copy to the device that all routes share."""

    rows: Tensor
    views: Tensor  # of its search
    queue: Tensor  # [2], zero at first
    zero: Tensor  # for the levels that aren't set


class _Run:
    """The instances of one route."""

    def __init__(self, inputs: Inputs, route: Route, engine: GpuEngine, out: Solution, tables: _Tables) -> None:
        self.inputs, self.route, self.out, self.gpu, self.workload = inputs, route, out, engine.gpu, engine.workload
        self._found = whole_solve.found_starts(self.workload.shape, route.plan)
        self._tables, self._rows, self._histories = tables, tables.rows, list[Tensor]()
        self.module = self._checked_module(engine.announce)

    def chunks(self, memory: int) -> Iterator[Chunk]:
        plan, (blocks, size) = self.route.plan, self._sizes(memory)
        for number, rows in enumerate(self._rows.split(size)):
            if number:  # the chunk before it has been solved
                self._tables.queue.zero_()
            arguments = self._arguments(self.inputs, plan, rows, self.out)
            if plan.history and plan.solver._iterates:
                length, real = plan.solver._most_steps + 1, self.route.dtype.to_real()
                self._histories.append(rows.new_full((len(rows), plan.starts, length), -math.inf, dtype=real))
                arguments |= {"history": self._histories[-1], "history_length": length}
            yield Chunk(self.module, arguments, blocks)
            if self._histories and size < len(self._rows):  # it is solved by now, so its best start is enough
                self._histories[-1] = self._histories[-1].amax(1, keepdim=True)

    def finish(self) -> list[Observed]:
        route, plan, history = self.route, self.route.plan, None
        if plan.solver.closed_form:
            self.out.status.index_fill_(0, self._rows, Status.CONVERGED)
        if self._histories:
            history = torch.cat([each.amax(1) for each in self._histories]).cummax(1).values
        elif plan.history:
            history = whole_solve.unchanged_history(self.inputs, self.out, self._rows)
        return [(route, route.instances, history)]

    def _checked_module(self, announce: Callable[[object], None]) -> Module:
        gpu = self.gpu
        with traced("loading the kernel for %s", gpu.identity):  # which refuses an unfit GPU before any compiling
            program = ptx.load(self.workload.shape, announce)
        self_check.require(gpu, program, self._found > 0, self._sample)
        return module_of(gpu, program)

    def _sample(self) -> dict[str, Any]:
        """The arguments for the route's first instances, repeated if there are few, with results of their own."""
        index = _sent(np.resize(self.route.instances, self_check.INSTANCES), self.gpu)
        out = map_tensors(lambda each: each.new_zeros(len(index), *each.shape[1:]), self.out)
        rows = torch.arange(len(index), device=index.device)
        return self._arguments(take(self.inputs, index), replace(self.route.plan.of(index), history=False), rows, out)

    def _sizes(self, memory: int) -> tuple[int, int]:
        """The blocks of a launch and the instances of a chunk. Threads may take half of the `memory`."""
        module, plan, starts = self.module, self.route.plan, self.route.plan.starts
        blocks = min(module.blocks, blocks_for(len(self._rows) * starts), memory // 2 // module.work_bytes(1))
        each = sum(module.storage_bytes(WARP, starts).values()) // WARP
        each += self.workload.instance_bytes * (starts > self._found or not whole_solve.reads_in_place(self.inputs))
        each += self.workload.shape.bits // 8 * starts * (plan.solver._most_steps + 1) * plan.history
        turns = max(1, int(gpu_cost.LAUNCH_SECONDS / gpu_cost.turn_seconds(self.workload)))
        size = min(turns * blocks * BLOCK_WARPS * WARP, memory // 2 // each)
        if size < 1:
            raise KernelError(f"the GPU has too little free memory ({self.gpu.free_bytes() / 1e6:,.0f} MB)")
        return blocks, size

    def _arguments(self, inputs: Inputs, plan: Plan, rows: Tensor, out: Solution) -> dict[str, Any]:
        """For these `rows` of the inputs and the results."""
        shape, dtype, found = self.workload.shape, self.route.dtype, self._found
        arguments = settings(shape, plan.solver, inputs.utility, plan.budget, found)
        arguments |= whole_solve.strided_options(inputs, self._tables.zero) | whole_solve.results_of(out)
        arguments |= {"count": len(rows), "starts": plan.starts, "rows": rows, "H": inputs.H, "H_rows": rows}
        arguments |= {"views": self._tables.views if plan.budget else 0, "queue": self._tables.queue}
        if plan.proposals:
            network = plan.proposals.arrays(dtype.to_real())
            arguments |= {name: _sent(array, self.gpu) for name, array in network.items()}
            arguments |= {"layers": len(network["layer_weights"]), "proposals": plan.proposals.count}
        if not whole_solve.reads_in_place(inputs):
            arguments["H"] = _dense(take(inputs, rows).receivers(folded=True))
            arguments["H_rows"] = torch.arange(len(rows), device=rows.device)
        if plan.starts > found:
            V = whole_solve.given_starts(take(inputs, rows), plan.of(rows), dtype, found)
            arguments["given_starts"] = _dense(V.to(dtype))
        return arguments


def _views(route: Route, workload: Workload) -> np.ndarray:
    return views_of(workload.shape, route.plan.budget) if route.plan.budget else np.zeros(0, np.int64)


def _sent(array: np.ndarray, gpu: Gpu) -> Tensor:
    """CUDA stages the host's memory before it returns, so nothing need wait for the copy."""
    return torch.from_numpy(array).to(gpu.device, non_blocking=True)


def _dense(tensor: Tensor) -> Tensor:
    return tensor.resolve_conj().resolve_neg().contiguous()
