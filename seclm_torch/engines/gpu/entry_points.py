"""Assembles the GPU's kernel for one shape. It has an entry for each phase, since they differ in what a thread is.

In "prepare" and "report" a thread is an instance. In "iterate" it takes jobs, each one start of one instance.
"""

from collections.abc import Iterator
from typing import Any

from ..fused import signature
from ..fused.intake import Block, Intake
from ..fused.language.threads import WARP, ThreadEmitter
from ..fused.language.values import Index
from ..fused.objective import Objective
from ..fused.quasi_newton import Ascent
from ..fused.report import Report
from ..fused.schedule import IDLE, Schedule
from ..fused.storage import Storage
from ..shape import Shape

ENTRIES = ("prepare", "iterate", "report")
ARGUMENTS = signature.ARGUMENTS | {
    "work": "pointer",
    "work_bytes": "index",  # of one warp
    "queue": "pointer",  # two integers: the jobs taken, and the jobs finished
    "resumed": "index",  # whether the work area holds the jobs of an earlier launch
    "cycles": "index",  # after which a thread leaves its job for the next launch
}
TAKEN, FINISHED = range(2)
_REGISTERS = 64  # that the tiles of a product are sized for


def build(shape: Shape) -> tuple[str, dict[str, int]]:
    """The LLVM assembly, and the bytes of each kind of scratch for a warp."""
    code = ThreadEmitter(ARGUMENTS, shape.bits, signature.MEMORY, _REGISTERS)
    inputs, objective = Block(code, shape), Objective(code, shape)
    storage, ascent = Storage(objective), Ascent(objective)
    with code.entry("prepare"):
        for block in _own_blocks(code):
            Intake(inputs, objective, storage).prepare(block)
    with code.entry("iterate"):
        SharedQueue(ascent, storage).run()
    with code.entry("report"):
        for block in _own_blocks(code):
            Report(inputs, ascent, storage).finish(block)
    return code.text(), {"work": code.work.bytes, "problems": storage.problems.bytes, "jobs": storage.jobs.bytes}


def _own_blocks(code: ThreadEmitter) -> Iterator[Index]:
    """The warps take the blocks in turn. A thread that has no instance in the last block skips it."""
    count, threads = code.argument("count"), code.warps() * WARP
    for turn in code.loop((count + threads - 1) // threads):
        block = turn * code.warps() + code.warp()
        with code.when(code.instance(block, 0) < count):
            yield block


class SharedQueue(Schedule):
    """All threads of a launch take their jobs from one queue, between rounds, so that a warp stays in step."""

    code: ThreadEmitter

    def __init__(self, ascent: Ascent, storage: Storage) -> None:
        super().__init__(ascent, storage)
        self._counters = self.code.work.array(self._steps + 1, bits=64)

    def run(self) -> None:
        code, ascent = self.code, self.ascent
        deadline = code.clock() + code.argument("cycles")
        with code.when(code.argument("resumed") == 0):
            ascent.clear()
            self._set(self._steps, 0)
            self._set(0, IDLE)
        with code.repeat() as leave_unless:
            with code.when((ascent.running[()] < 0.5).any()):
                self._exchange_job()
            leave_unless((ascent.running[()] > 0.5).any())
            self._take_round()
            leave_unless(code.clock() < deadline)

    def _exchange_job(self) -> None:
        code = self.code
        with code.when(self._get(0) > IDLE):
            self._hand_in(0)
            code.count_up("queue", FINISHED)
        job = code.count_up("queue", TAKEN)
        with code.when(job < code.argument("count") * code.argument("starts")):
            self._take(0, job)

    def _stored(self, job: Index) -> tuple[tuple[Any, ...], Index]:
        """Lanes count from this thread's own."""
        arrays, lane = super()._stored(job)
        return arrays, lane - self.code.lane()

    def _counter_address(self, counter: Any) -> str:
        return self._counters.address(counter)
