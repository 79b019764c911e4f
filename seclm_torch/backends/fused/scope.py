"""What the fused back end has, and where it is the faster one. Asking needs no LLVM."""

import math
from dataclasses import fields, replace
from functools import lru_cache
from itertools import groupby

import torch

from ...model import options
from ...model.clusters import ClusteredProblem
from ...model.inputs import Inputs
from ...model.power import MANY_POOLS
from ...model.problem import Problem
from ...planning.plan import Plan
from ...solvers.closed_form import MMSE, MRT, RZF, ZF
from ...solvers.preconditioner import uses_row_space
from ...solvers.protocol import Solver
from ...solvers.quasi_newton import QuasiNewton
from .shape import Shape

OPTIONS = frozenset(
    {"ap_power", options.BOTH_LIMITS, "serving", "weights", "streams", "eavesdroppers", "leakage_weight"}
    | {*options.THREATS, *options.FAIRNESS, "uncertainty"}
)
SOLVERS = (QuasiNewton, MMSE, MRT, ZF, RZF)
_WIDEST = 512  # the bits of a vector. Every processor is judged by it, so that all choose alike
_WORTH_COMPILING = 50_000  # instances of the paper's size that take no steps: half a second on the torch back end
_NETWORK_COST = 50  # a pass of the learned start on the torch back end, in closed forms
_MAX_WORK_BYTES = 256 * 2**20  # per thread; past it the lanes' memory traffic costs more than they save
_MOST_ANTENNAS = 16  # of a receiver; LAPACK inverts larger covariances faster
_shape = lru_cache(maxsize=64)(Shape)  # a shape remembers what it has worked out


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


def is_staged(inputs: Inputs, plan: Plan) -> bool:
    """Whether the call has stages that only the torch back end has, between which bare kernels iterate."""
    limits = inputs.limits
    return (
        inputs.serving is not None
        or inputs.draws is not None
        or limits.total_shares is not None
        or len(limits) > MANY_POOLS
    )


def pays(inputs: Inputs, plan: Plan) -> bool:
    shape, jobs = shape_of(inputs, plan, inputs.H.dtype, _WIDEST), len(inputs.H) * plan.starts
    iterates = plan.solver._iterates
    if is_staged(inputs, plan):  # each stage decides for itself, and the first has no more dimensions than rows
        return iterates and bare_pays(replace(shape, pools=(min(shape.rows, inputs.cluster_size),)), len(inputs.H))
    work = jobs * max(_size(shape), 0.5) * (_NETWORK_COST if shape.start == "learned" else 1)
    return bare_pays(shape, jobs) and (iterates or work >= _WORTH_COMPILING)


@lru_cache(maxsize=64)
def bare_pays(shape: Shape, jobs: int) -> bool:
    shape = replace(shape, vector_bits=_WIDEST)
    mostly_idle = _size(shape) > 64 and 4 * jobs < shape.lanes  # BLAS does better on a few large instances
    return not mostly_idle and work_bytes(shape) <= _MAX_WORK_BYTES and shape.fold * shape.antennas <= _MOST_ANTENNAS


def shape_of(inputs: Inputs, plan: Plan, dtype: torch.dtype, vector_bits: int) -> Shape:
    """Of the kernel for a whole solve."""
    from_mmse = plan.init is None and plan.starts == 1 and isinstance(plan.solver, QuasiNewton | MMSE)
    from_mmse = from_mmse and not inputs.threat.artificial_noise
    learned = None if inputs.threat.artificial_noise else plan.proposals
    return _shape(
        users=inputs.H.shape[1],
        receivers=inputs.receiver_shape[0],
        antennas=inputs.H.shape[2],
        fold=inputs.fold,
        streams=inputs.streams,
        pools=inputs.limits.pools,
        stored_bits=4 * inputs.H.dtype.itemsize,
        bits=4 * dtype.itemsize,
        start="searched" if plan.effort else "mmse" if from_mmse else "learned" if learned else "given",
        vector_bits=vector_bits,
        threat=inputs.threat,
        fairness=inputs.utility.fairness,
        min_rates=inputs.utility.min_rate is not None,
        given_too=bool(plan.effort or learned) and plan.starts > plan.found,
        network_widths=learned.widths if learned else (),
    )


def bare_shape(problem: Problem, searched: bool, vector_bits: int) -> Shape:
    limits, bits, clustered = problem.limits, 4 * problem.H.dtype.itemsize, isinstance(problem, ClusteredProblem)
    dimensions = problem.local.shape[3] if isinstance(problem, ClusteredProblem) else problem.H.shape[3]
    listed = len(limits) > 1 and (clustered or len(list(groupby(limits.pools))) > MANY_POOLS)
    return Shape(
        users=problem.users,
        receivers=problem.users + (problem.H.shape[1] - problem.users) // problem.fold,
        antennas=problem.H.shape[2],
        fold=problem.fold,
        streams=problem.streams,
        pools=(dimensions,) if listed or clustered else limits.pools,
        stored_bits=bits,
        bits=bits,
        start="searched" if searched else "given",
        vector_bits=vector_bits,
        threat=problem.threat,
        fairness=problem.utility.fairness,
        min_rates=problem.utility.min_rate is not None,
        draws=problem.draws if problem.sample else 0,
        bare=True,
        clustered=clustered,
        total_limit=limits.total_shares is not None,
        listed_pools=len(limits) * listed,
        grain=math.gcd(dimensions, *limits.pools) if listed else 1,
    )


@lru_cache(maxsize=64)
def work_bytes(shape: Shape) -> int:
    """A generous estimate of one thread's work area, available before compiling."""
    n, rows = shape.dimensions, shape.rows
    factored = rows if uses_row_space(rows, n) and not shape.clustered else n
    slots = 4 * shape.slots * sum(tier.count * tier.antennas**2 for tier in shape.tiers)
    entries = 4 * rows * shape.transmit + 48 * n * max(rows, shape.columns) + 3 * factored**2 + slots
    entries += (2 * rows * rows + n * n) * (shape.start != "given") + shape.clustered * shape.senders * n * (
        2 * rows + n
    )
    entries += 3 * shape.draws * rows * n * (shape.senders if shape.clustered else 1)  # and two blocks in storage
    entries += 3 * shape.threat.colludes * (rows + shape.columns) * shape.columns
    entries += (6 * rows * (rows + n) + 8 * rows * sum(shape.network_widths)) * (shape.start == "learned")
    entries += shape.elements * (5 * (rows + n + shape.columns) + 12 * shape.group_size)
    return entries * 2 * shape.vector_bits // 8


def _size(shape: Shape) -> float:
    """In units of the paper's."""
    return shape.rows * shape.dimensions / 64


def _overrides(solver: Solver) -> list[str]:
    """What a subclass changes of a method that the kernel has, beside its name and the defaults of its settings."""
    ours = next(each for each in SOLVERS if isinstance(solver, each))
    if type(solver) is ours:
        return []
    harmless = {"name", "_abc_impl", *(field.name for field in fields(ours))}
    names = (name for name in dir(ours) if not name.startswith("__") and name not in harmless)
    return [name for name in names if getattr(type(solver), name) != getattr(ours, name)]
