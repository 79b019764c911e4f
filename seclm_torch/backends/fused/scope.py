"""What the fused back end has, and where it is the faster one. Asking needs no LLVM."""

from dataclasses import fields

import torch

from ...model import options
from ...model.inputs import Inputs
from ...planning.plan import Plan
from ...solvers.closed_form import MMSE, MRT, RZF, ZF
from ...solvers.protocol import Solver
from ...solvers.quasi_newton import QuasiNewton
from .shape import Shape

OPTIONS = frozenset({"ap_power", "weights", "streams", "eavesdroppers", "leakage_weight"})
SOLVERS = (QuasiNewton, MMSE, MRT, ZF, RZF)
_WIDEST = 512  # the bits of a vector. Every processor is judged by it, so that all choose alike
_WORTH_COMPILING = 50_000  # instances of the paper's size that take no steps: half a second on the torch back end
_MAX_WORK_BYTES = 256 * 2**20  # per thread; past it the lanes' memory traffic costs more than they save
_MAX_RUNS = 8  # each run of equal-sized APs adds its own code to the kernel


def obstacle(inputs: Inputs, plan: Plan) -> str | None:
    """What keeps the fused back end from a call, worded to follow its name."""
    solver = plan.solver
    if not isinstance(solver, SOLVERS):
        return f"doesn't have method {solver.name!r}"
    if overrides := _overrides(solver):
        return f"can't run {type(solver).__name__}, which overrides {', '.join(overrides)}"
    if lacking := options.lacking(inputs.in_use, OPTIONS):
        return f"doesn't support {lacking}"
    if inputs.H.device.type != "cpu":
        return f"runs on the CPU, but H is on {inputs.H.device}"
    return None


def pays(inputs: Inputs, plan: Plan) -> bool:
    shape = shape_of(inputs, plan, inputs.H.dtype, _WIDEST)
    jobs, size = len(inputs.H) * plan.starts, shape.rows * shape.dimensions / 64
    mostly_idle = size > 64 and 4 * jobs < shape.lanes  # BLAS does better on a few large instances
    if mostly_idle or work_bytes(shape) > _MAX_WORK_BYTES or len(shape.runs) > _MAX_RUNS:
        return False
    iterates = plan.solver.max_iterations > 0 and not plan.solver.closed_form
    return iterates or jobs * max(size, 0.5) >= _WORTH_COMPILING


def shape_of(inputs: Inputs, plan: Plan, dtype: torch.dtype, vector_bits: int) -> Shape:
    _, users, antennas, _ = inputs.H.shape
    receivers, padded = inputs.receiver_shape
    channel_dtype = inputs.H.dtype
    from_mmse = plan.init is None and plan.starts == 1 and isinstance(plan.solver, QuasiNewton | MMSE)
    return Shape(
        users=users,
        receivers=receivers,
        user_antennas=antennas,
        antennas=padded,
        streams=inputs.streams,
        pools=inputs.limits.pools,
        stored_bits=4 * channel_dtype.itemsize,
        bits=4 * dtype.itemsize,
        start="searched" if plan.effort else "mmse" if from_mmse else "given",
        vector_bits=vector_bits,
    )


def work_bytes(shape: Shape) -> int:
    """A generous estimate of one thread's work area, available before compiling."""
    n, rows = shape.dimensions, shape.rows
    entries = 4 * rows * shape.transmit + 48 * n * rows + 3 * n * n + 4 * rows * (shape.users + 1) * shape.antennas
    entries += 2 * rows * rows * (shape.start == "searched")
    return entries * 2 * shape.vector_bits // 8


def _overrides(solver: Solver) -> list[str]:
    """What a subclass changes of a method that the kernel has, beside its name and the defaults of its settings."""
    ours = next(each for each in SOLVERS if isinstance(solver, each))
    if type(solver) is ours:
        return []
    harmless = {"name", "_abc_impl", *(field.name for field in fields(ours))}
    names = (name for name in dir(ours) if not name.startswith("__") and name not in harmless)
    return [name for name in names if getattr(type(solver), name) != getattr(ours, name)]
