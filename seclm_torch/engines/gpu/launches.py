"""The launches that solve a chunk of instances, and their scratch memory."""

import struct
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from torch import Tensor

from ..fused.availability import KernelError
from ..fused.language.threads import WARP
from ..fused.signature import STRIDES
from .cuda import Gpu
from .entry_points import ARGUMENTS, ENTRIES, FINISHED
from .gpu_cost import LAUNCH_CYCLES
from .ptx import Program

BLOCK_WARPS = 2
_MOST_BLOCKS = 8  # on a multiprocessor. More threads would only push each other's arrays out of the cache
_packed = struct.Struct("".join("d" if kind == "real" else "q" for kind in ARGUMENTS.values())).pack


@dataclass(frozen=True)
class Module:
    """A program on a GPU."""

    gpu: Gpu
    program: Program
    functions: dict[str, int]
    blocks: int  # that the GPU runs at once
    reserved_bytes: int

    def work_bytes(self, blocks: int) -> int:
        return blocks * BLOCK_WARPS * self.program.sizes["work"]

    def storage_bytes(self, count: int, starts: int) -> dict[str, int]:
        sizes, warps = self.program.sizes, -(-count // WARP)
        return {"problems": warps * sizes["problems"], "jobs": warps * starts * sizes["jobs"]}


@cache
def module_of(gpu: Gpu, program: Program) -> Module:
    functions = gpu.load(program.text, ENTRIES)
    if not (resident := gpu.resident_blocks(functions["iterate"], BLOCK_WARPS * WARP)):
        raise KernelError("the GPU has too few registers for the kernel")
    blocks = min(resident, _MOST_BLOCKS) * gpu.attribute("MULTIPROCESSOR_COUNT")
    return Module(gpu, program, functions, blocks, max(map(gpu.reserved_bytes, functions.values())))


def blocks_for(threads: int) -> int:
    return -(-threads // (BLOCK_WARPS * WARP))


def as_words(arguments: dict[str, Any], address: Any) -> dict[str, Any]:
    """The arguments with each tensor's `address` in its place, and the strides of those that may have any."""
    words = {name: address(each) if isinstance(each, Tensor) else each for name, each in arguments.items()}
    for name, strides in STRIDES.items():
        words.update(zip(strides, arguments[name].stride(), strict=True))
    return words


class Chunk:
    """Instances that share a queue of jobs. `arguments` has tensors for the arrays, and lacks only the scratch."""

    def __init__(self, module: Module, arguments: dict[str, Any], most_blocks: int) -> None:
        self.module, self.count, self.jobs = module, arguments["count"], arguments["count"] * arguments["starts"]
        self.queue: Tensor = arguments["queue"]
        self.iterates, self._blocks = arguments["max_iterations"] > 0, min(most_blocks, blocks_for(self.jobs))
        sizes = module.storage_bytes(self.count, arguments["starts"]) | {"work": module.work_bytes(self._blocks)}
        device, self.bytes = module.gpu.device, sum(sizes.values())
        try:
            scratch = {name: torch.empty(size, dtype=torch.uint8, device=device) for name, size in sizes.items()}
        except torch.OutOfMemoryError:
            raise KernelError(f"the GPU has no room for {self.bytes / 1e6:,.0f} MB of working memory") from None
        self._held = {"resumed": 0, "cycles": LAUNCH_CYCLES, **arguments, **scratch}
        self.words = as_words(self._held, module.gpu.address) | {"work_bytes": module.program.sizes["work"]}

    def launch(self, entry: str) -> None:
        blocks = self._blocks if entry == "iterate" else min(self._blocks, blocks_for(self.count))
        arguments = _packed(*(self.words[name] for name in ARGUMENTS))
        self.module.gpu.launch(self.module.functions[entry], blocks, BLOCK_WARPS * WARP, arguments)
        self.words["resumed"] = int(entry == "iterate")


def solve_chunks(chunks: list[Chunk], queues: Tensor) -> None:
    """The host waits once for a launch of "iterate" on all of them, and that is where Ctrl-C gets its turn.

    Each chunk's queue is a row of `queues` [., 2], so that one copy reads them all.
    """
    for chunk in chunks:
        chunk.launch("prepare")
    running = [chunk for chunk in chunks if chunk.iterates]
    while running:
        for chunk in running:
            chunk.launch("iterate")
        finished = {row.storage_offset(): read[FINISHED] for row, read in zip(queues, queues.tolist(), strict=True)}
        running = [chunk for chunk in running if finished[chunk.queue.storage_offset()] < chunk.jobs]
    for chunk in chunks:
        chunk.launch("report")
