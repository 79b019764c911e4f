"""What the default solve asks of a GPU, counted under emulation, and the time that this suggests on an A100."""

import ctypes
from unittest import mock

import numpy as np

import seclm_torch as seclm
from seclm_torch.engines.fused import compiler
from seclm_torch.engines.fused.language.threads import WARP
from seclm_torch.engines.fused.launch import Launcher, Workspace
from seclm_torch.engines.gpu import self_check
from seclm_torch.engines.gpu.entry_points import FINISHED
from seclm_torch.engines.gpu.launches import Chunk

from ..markdown import print_table
from . import assembler
from .emulated_gpu import EmulatedGpu, emulation
from .machine import Count
from .tensors import Remote

# An A100 of 40 GB has 108 multiprocessors, each of which issues four instructions of a warp in a cycle of 1.41 GHz.
ISSUE_RATE, BANDWIDTH = 108 * 4 * 1.41e9, 1.555e12  # per second: instructions, and bytes of its memory
_LARGE_BATCH = 65_536


def count_calls(count: int) -> tuple[int, int, int]:
    """Of a default solve on an A100: the launches of our kernel, all launches, and the synchronisations.

    The CPU's kernel does the arithmetic, and one launch finishes all of a chunk's jobs, as by the estimates it would.
    """
    gpu = EmulatedGpu()
    gpu.stand_in.multiprocessors, gpu.stand_in.resident_threads = 108, 512

    def launch(chunk: Chunk, entry: str) -> None:
        gpu.stand_in.launches += 1
        if entry == "prepare":
            kernel = compiler.load(chunk.module.program.shape, 0)
            Launcher(kernel, chunk.words["starts"], Workspace())(chunk.words, history=False)
            ctypes.c_int64.from_address(chunk.words["queue"] + 8 * FINISHED).value = chunk.jobs

    with mock.patch.object(Chunk, "launch", launch):
        _solved(count, gpu)
    return gpu.stand_in.launches, gpu.launches, gpu.operations.synchronisations


def _solved(count: int, gpu: EmulatedGpu) -> EmulatedGpu:
    H = Remote(seclm.Scenario().sample(count, snr_db=15, seed=0).H)
    with emulation(gpu), mock.patch.object(self_check, "require"):
        seclm.solve(H, backend="fused")
    return gpu


def print_figures(count: int) -> None:
    text = "\nA solve of {:,} instances makes {} launches of the kernel, {} in all, and {} synchronisations."
    print(text.format(_LARGE_BATCH, *count_calls(_LARGE_BATCH)))
    gpu = _solved(count, EmulatedGpu())
    counts = gpu.stand_in.counts | {"all": np.sum(list(gpu.stand_in.counts.values()), 0)}
    header = ["Entry", "Instructions", "Warp utilisation", "Bytes", "Issue (µs)", "Memory (µs)"]
    print(f"\nPer instance of the paper's scenario at 15 dB, of {count:,}. The times are estimates for an A100.\n")
    print_table(header, [[entry, *_row(each / count)] for entry, each in counts.items()])
    if not assembler.ptxas():
        print("\nThere is no ptxas, so the kernel was not assembled.")
        return
    used = {name: assembler.resources(gpu.stand_in.modules[0], name) for name in assembler.ARCHITECTURES}
    print("\nA thread's registers, and its bytes of local memory, by ptxas.\n")
    rows = [[entry, *("{}, {}".format(*each[entry]) for each in used.values())] for entry in gpu.stand_in.counts]
    print_table(["Entry", *used], rows)


def _row(counts: np.ndarray) -> list[str]:
    issued, executed, moved = (counts[each] for each in Count)
    times = (f"{1e6 * each:.2f}" for each in (issued / ISSUE_RATE, moved / BANDWIDTH))
    return [f"{executed:,.0f}", f"{executed / (WARP * issued):.0%}", f"{moved:,.0f}", *times]
