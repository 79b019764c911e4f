"""Assembles the kernel for one shape: intake block by block, the queue of jobs, then the report block by block."""

from contextlib import nullcontext
from typing import Any

from ..shape import Shape
from .intake import Block, Intake
from .language.emitter import Emitter
from .objective import Objective
from .quasi_newton import Ascent
from .report import Report, report_iterates
from .schedule import Schedule
from .signature import ARGUMENTS
from .storage import Storage


def build(shape: Shape, x86: bool) -> tuple[str, dict[str, Any]]:
    """The LLVM assembly, which exports "solve", and what a caller must know: its scratch sizes and its stages."""
    code = Emitter(ARGUMENTS, shape.bits, shape.vector_bits, shape.profiled)
    inputs, objective = None if shape.iterates_only else Block(code, shape), Objective(code, shape)
    storage, ascent = Storage(objective), Ascent(objective)
    with code.function("solve", exported=True), code.flushing_subnormals() if x86 else nullcontext():
        blocks = (code.argument("count") + (shape.lanes - 1)) // shape.lanes
        for block in code.loop(blocks):
            with code.when(code.is_clear("stop")):
                Intake(inputs, objective, storage).prepare(block)
        with code.when((code.argument("max_iterations") > 0.5).any() & code.is_clear("stop")):
            Schedule(ascent, storage).run()
        for block in code.loop(blocks):
            with code.when(code.is_clear("stop")):
                if inputs is None:
                    report_iterates(ascent, storage, block)
                else:
                    Report(inputs, ascent, storage).finish(block)
    sizes = {"work": code.work.bytes, "problems": storage.problems.bytes, "jobs": storage.jobs.bytes}
    return code.text(), {"sizes": sizes, "stages": code.stages}
