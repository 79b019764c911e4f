"""The fused engine: a kernel that iterates on a prepared problem, with an instance in each lane."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ...model.cascade import Cascade
from ...model.channel import GaussianChannel, SampledChannel
from ...model.problem import Problem
from ...model.utility import Utility
from ...solvers.loop import Outcome, best_of
from ...solvers.protocol import Solver
from ...starts.budget import Search
from ...support.sizes import check_memory
from ...support.tensors import repeat, unstack
from ...support.threads import in_threads
from ..cost import Workload
from ..eager import TorchEngine, positions
from ..protocol import Batch
from ..shape import Shape
from . import compiler
from .launch import Launcher, Workspace, address, best_history, dense, settings
from .signature import ITERATIONS, MULTIPLIERS, STATUS, VALUE


class FusedEngine:
    name: ClassVar[str] = "fused"

    def __init__(self, workload: Workload, load: Callable[[Shape], compiler.Kernel]) -> None:
        self.workload, self._load, self.solves_whole = workload, load, not workload.shape.iterates_only
        self.threads, self.lanes = torch.get_num_threads(), compiler.vector_bits() // workload.shape.bits
        self.chunk = 1 if self.solves_whole else workload.kernel_chunk(self.threads * self.lanes)

    def kernel(self, threads: int, chunk_bytes: int = 0) -> compiler.Kernel:
        """Once it is known that its threads' memory fits."""
        what = f"the fused back end with K, M, N = {list(self.workload.sizes)} (try backend 'torch')"
        check_memory(what, threads * (self.workload.kernel_bytes + chunk_bytes))
        return self._load(self.workload.shape)

    def iterate(self, solver: Solver, batches: list[Batch], history: bool) -> list[Outcome]:
        if not solver._iterates:
            return TorchEngine(self.workload).iterate(solver, batches, history)
        return [self._iterate(solver, *batch, history) for batch in batches]

    def _iterate(self, solver: Solver, problem: Any, starts: Tensor | Search, history: bool) -> Outcome:
        if isinstance(starts, Search) and self.workload.shape.start == "searched":
            return self._run(solver, problem, starts.origin, starts, history)
        (starts,) = positions(solver, [Batch(problem, starts)])
        count = starts.shape[1]
        return best_of(self._run(solver, repeat(problem, count), starts.flatten(0, 1), None, history), count)

    @cached_property
    def _workers(self) -> tuple[compiler.Kernel, Workspace, ThreadPoolExecutor]:
        """The threads keep their scratch from chunk to chunk, and end with this engine."""
        return self.kernel(self.threads), Workspace(), ThreadPoolExecutor(self.threads)

    def _run(self, solver: Solver, problem: Any, start: Tensor, search: Search | None, history: bool) -> Outcome:
        (kernel, workspace, pool), count = self._workers, len(start)
        shape, plain, tensors = kernel.shape, problem, {"given_starts": start}
        if isinstance(problem, Cascade):
            (V, Q), plain = problem.unpack(start), problem.direct
            tensors = {"given_starts": V, "factors": Q, "hops": problem.hops_of_senders()}
        found = torch.empty((count, shape.beam_entries // 2 + shape.turn_entries), dtype=start.dtype, device="cpu")
        state = np.zeros((count, MULTIPLIERS + shape.multipliers), f"float{shape.bits}")
        arrays = {
            name: dense(each, start.dtype if each.is_complex() else start.dtype.to_real())
            for name, each in (tensors | _data(plain, shape)).items()
        } | {"beamformers": found.numpy(), "job_state": state}
        piece = self.lanes * math.ceil(count / (self.lanes * self.threads))
        rows, solved = np.arange(piece, dtype=np.int64), search.budget.solved if search else 0
        arguments = settings(shape, solver, plain.utility, search.budget if search else None, solved)
        if isinstance(plain.sample, GaussianChannel):
            normals = dense(plain.sample.normals(shape.columns), start.dtype)
            arguments["normals"] = address(normals)
        launch = Launcher(kernel, solved or 1, workspace)

        def run(first: int) -> np.ndarray | None:
            part = {name: address(array[first:]) for name, array in arrays.items()}
            part |= {"H_rows": address(rows), "rows": address(rows), "count": min(piece, count - first)}
            return launch(arguments | part, history)

        traces = [each for each in in_threads(run, range(0, count, piece), pool, workspace.cancel) if each is not None]
        beams, factors = found.tensor_split([shape.beam_entries // 2], 1)
        V, ended = unstack(beams.unflatten(1, (shape.dimensions, -1)), shape.senders), torch.from_numpy(state)
        return Outcome(
            V=problem.pack(V, factors) if isinstance(problem, Cascade) else V,
            value=ended[:, VALUE],
            iterations=ended[:, ITERATIONS].long(),
            status=ended[:, STATUS].long(),
            counts={},
            history=torch.from_numpy(best_history(np.concatenate(traces), state[:, ITERATIONS])) if history else None,
            multipliers=_of_those_set(ended[:, MULTIPLIERS:], shape, plain.utility),
        )


def _of_those_set(multipliers: Tensor, shape: Shape, utility: Utility) -> Tensor:
    """A kernel may have more kinds of constraint than the call."""
    sizes = list(shape.constraints.values())
    first, *others = multipliers.split([shape.multipliers - sum(sizes), *sizes], 1)
    kinds = [type(each) for each in utility.constraints]
    return torch.cat([first, *(part for kind, part in zip(shape.constraints, others, strict=True) if kind in kinds)], 1)


def _data(problem: Problem, shape: Shape) -> dict[str, Tensor]:
    """`Objective.data`, and the prices to start from."""
    limits, utility, channel, count = problem.limits, problem.utility, problem.channel, len(problem.H)
    data = {
        "H": problem.rows,
        "weights": utility.weights,
        "total_shares": limits.total_shares,
        "variance": channel.variance,
        "prices": limits.first_prices(problem.H) if problem.duals is None else problem.duals,
        **{kind.option: utility.weights.new_zeros(count, size) for kind, size in shape.constraints.items()},
        **{each.option: each.levels for each in utility.constraints},
    }
    if shape.listed_groups:
        listed = limits.group_of_antenna(problem.H.device) if limits.listed is None else limits.listed
        data["listed"] = listed.expand(count, shape.sets, -1)[..., :: shape.grain]
    if isinstance(channel, SampledChannel):
        drawn = channel.shifted(-problem.rows) if shape.elements else channel
        data["sample"] = drawn.channels.unflatten(2, (shape.draws, -1)).transpose(1, 2)
    if isinstance(channel, GaussianChannel):
        data["covariance"] = channel.covariance.real.tril() + channel.covariance.imag.tril(-1).mT  # packed
        data["serves"] = utility.weights.new_ones(count, shape.dimensions) if channel.serves is None else channel.serves
    return {name: each for name, each in data.items() if each is not None}
