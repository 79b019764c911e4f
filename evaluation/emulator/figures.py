"""What the default solve asks of a GPU, counted under emulation, and the time that this suggests on an A100."""

import numpy as np

import seclm_torch as seclm
from seclm_torch.engines.fused.language.threads import WARP

from ..markdown import print_table
from . import assembler
from .emulated_gpu import EmulatedGpu, emulation
from .machine import Count

# An A100 of 40 GB has 108 multiprocessors, each of which issues four instructions of a warp in a cycle of 1.41 GHz.
ISSUE_RATE, BANDWIDTH = 108 * 4 * 1.41e9, 1.555e12  # per second: instructions, and bytes of its memory


def print_figures(count: int) -> None:
    H = seclm.Scenario().sample(count, snr_db=15, seed=0).H
    with emulation(gpu := EmulatedGpu()):
        seclm.solve(H.to(gpu.device), backend="fused")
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
