"""The one model of what a solve costs: operations, memory and time on each engine, and the time to compile.

Its seconds are those of one core of a recent desktop, whatever the machine, so that all machines choose alike.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch

from ..errors import InputError
from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..solvers.preconditioner import uses_row_space
from ..support.remembering import remembered
from ..support.sizes import CHUNK_BYTES, MOST_AT_ONCE, MOST_IN_ALL, check_memory, free_on_gpu
from .shape import Shape, shape_of

# Seconds for a step's Python, for each complex number that it holds, and for each floating-point operation.
_TORCH_STEP, _TORCH_ENTRY, _TORCH_OPERATION = 7e-4, 2e-9, 1 / 6e10
_KERNEL_ENTRY, _UNCACHED_ENTRY, _KERNEL_OPERATION = 6e-11, 3e-10, 1 / 1e11
_CACHE_BYTES, _MOST_KERNEL_BYTES = 16 * 2**20, 256 * 2**20  # of one thread's work area
_MOST_ANTENNAS = 16  # of a receiver in a kernel; LAPACK inverts larger covariances faster
_SEARCH_STEPS = 15  # that a search costs about as much as

COMPILING = (0.22, 0.45, 0.9)  # seconds for the paper's problem, at each level of optimisation
LEVELS = range(len(COMPILING))
ALLOWANCE = 1.25  # seconds that a small call may spend on compiling, which leaves room for a slower machine
_SMALL_CALL, _SMALL_ENTRIES = 64, 50_000  # instances, and the numbers that each may hold
EXPECTED_CALLS = 30  # over which a kernel should repay its compiling

_CPU_CHUNK = 2048  # jobs on torch; more only fall out of the cache
_MORE_MEMORY = 4  # times the usual, which a chunk may take to fill more of a kernel's lanes
_PIECE, _PIECE_SECONDS = 16384, 0.3  # the most that a kernel gets between two reports of progress


@dataclass(frozen=True)
class Workload:
    """Of one instance of a route."""

    shape: Shape  # as it is iterated on
    plan: Plan
    sizes: tuple[int, ...]  # K, M and N, as the caller has them
    device: torch.device
    surface_entries: int

    @cached_property
    def steps(self) -> float:
        """Of all its starts, in units of the default method's step."""
        return self.plan.starts * self._sequential_steps

    @cached_property
    def entries(self) -> int:
        """A generous count of the complex numbers that one start holds while it iterates."""
        shape, n = self.shape, self.shape.dimensions
        channel = shape.sets * shape.rows * n
        errors = shape.variance_sets * shape.rows * n * shape.error_block or channel * shape.draws
        pooled = 4 * shape.users * (shape.columns - shape.beams + shape.streams) * shape.rows * shape.threat.colludes
        surface = shape.elements * (8 * (shape.rows + shape.sets * n + shape.columns) + 24 * shape.group_size)
        vectors = 40 * n * shape.columns + 4 * shape.sets * self._factored**2
        return vectors + 4 * channel + 2 * errors + (12 * shape.slot_entries + pooled) * (shape.draws or 1) + surface

    @cached_property
    def operations(self) -> float:
        """Floating-point, in one step."""
        shape = self.shape
        draws = (shape.draws or 1) * shape.slot_entries * (3 * shape.antennas + shape.users / 2)
        return 8 * (4 * self._product + shape.sets * self._factored**2 * (self._factored + shape.rows) / 8 + draws)

    @cached_property
    def instance_bytes(self) -> int:
        """On torch, with the double precision of its normalising, search and report."""
        shape, plan, full = self.shape, self.plan, self.shape.rows * self.sizes[2]
        starting = plan.proposals.instance_bytes(*self.sizes) if plan.proposals else 0
        if plan.budget:
            starting += 16 * (
                12 * shape.rows**2 + 4 * len(plan.budget.views) * plan.budget.kept * (shape.slot_entries + full)
            )
        in_double = (
            4 + 4 * plan.starts + 3 * shape.error_block
        ) * full + 8 * shape.sets * shape.rows * shape.dimensions
        iterating = shape.bits // 4 * plan.starts * int(self.entries * plan.solver.memory_factor)
        return starting + 16 * (in_double + self.surface_entries) + iterating

    @cached_property
    def kernel_bytes(self) -> int:
        """One thread's work area."""
        shape = self.shape
        per_draw = 12 * shape.slot_entries * max(0, shape.draws - 1)  # a kernel takes one draw at a time
        starting = 4 * shape.rows * shape.transmit + (2 * shape.rows**2 + shape.dimensions**2) * (
            shape.start != "given"
        )
        learned = (6 * (shape.rows + shape.dimensions) + 8 * sum(shape.network_widths)) * (shape.start == "learned")
        return (self.entries - per_draw + starting + shape.rows * learned) * 128

    @property
    def size(self) -> float:
        """In small instances."""
        return max(1.0, self.entries / _SMALL_ENTRIES)

    def torch_seconds(self, count: int) -> float:
        each = self.entries * _TORCH_ENTRY + self.operations * _TORCH_OPERATION
        return self._sequential_steps * _TORCH_STEP + count * self.steps * each

    def kernel_seconds(self, count: int) -> float:
        """Idle lanes cost as much as busy ones."""
        shape, lanes = self.shape, 512 // self.shape.bits
        if self.kernel_bytes > _MOST_KERNEL_BYTES or shape.fold * shape.antennas > _MOST_ANTENNAS:
            return math.inf
        entry = _KERNEL_ENTRY if self.kernel_bytes <= _CACHE_BYTES else _UNCACHED_ENTRY
        jobs = lanes * math.ceil(count * self.plan.starts / lanes)
        return (
            jobs
            * self._sequential_steps
            * (self.entries * entry + self.operations * _KERNEL_OPERATION)
            * shape.bits
            / 32
        )

    def compile_seconds(self, level: int) -> float:
        return COMPILING[level] * self._kernel_length

    @cached_property
    def _kernel_length(self) -> float:
        """As a share of the paper's. Loops over a receiver's antennas are written out up to four."""
        shape = self.shape
        unrolled = sum(tier.antennas**2 if tier.antennas <= 4 else 6 for tier in shape.tiers)
        parts = 0.55 + unrolled / 14 + 0.2 * (shape.start != "given") + 0.35 * (not shape.linear)
        return parts + 0.7 * (shape.start == "learned") + 0.3 * bool(shape.elements or shape.draws)

    @property
    def variants(self) -> int:
        """The kernels that a call may need: for both precisions, one stream, no noise, and a plain sum."""
        shape = self.shape
        return 2 ** (1 + (shape.streams > 1) + (shape.threat.artificial_noise > 0) + (not shape.linear))

    def allowance(self, count: int) -> float:
        """The seconds that a call of `count` such instances may spend on compiling."""
        return ALLOWANCE * max(1.0, count * self.size / _SMALL_CALL)

    def torch_chunk(self) -> int:
        """A GPU needs long operations to hide their launch time."""
        efficient = _CPU_CHUNK // self.plan.starts if self.device.type == "cpu" else math.inf
        return max(1, int(min(self._fitting(), efficient, self.plan.solver.max_chunk)))

    def kernel_chunk(self, lanes: int) -> int:
        """For a kernel that only iterates, on threads with that many `lanes` in all."""
        return max(1, min(math.ceil(self.torch_chunk() / lanes) * lanes, int(_MORE_MEMORY * self._fitting())))

    def piece(self, may_fuse: bool) -> int:
        """The instances between two reports of progress."""
        if not may_fuse or self.kernel_seconds(1) == math.inf:
            return self.torch_chunk()
        lanes = torch.get_num_threads() * 512 // self.shape.bits
        if self.shape.iterates_only:
            return self.kernel_chunk(lanes)
        return min(_PIECE, lanes * math.ceil(_PIECE_SECONDS / self.kernel_seconds(lanes) * torch.get_num_threads()))

    def check(self) -> None:
        """Refuse an instance that doesn't fit in memory, or would keep a CPU busy for hours, or deaf to Ctrl-C."""
        shape, solver = self.shape, self.plan.solver
        self._fitting()
        reduction = shape.rows * self.sizes[2] * min(shape.rows, self.sizes[2])
        largest = 8 * max(reduction, self._product, shape.slot_entries * shape.antennas, self._factored**3 / 3)
        total = 8 * reduction + self.steps * self.operations
        if self.device.type == "cpu" and (largest * solver.largest_call > MOST_AT_ONCE or total > MOST_IN_ALL):
            raise InputError(
                f"one instance with K, M, N = {list(self.sizes)} is too large for method {solver.name!r} on a CPU: "
                f"it would take about {total:.0e} operations. Use fewer users, antennas, starts or iterations, or a GPU"
            )

    def _fitting(self) -> float:
        """Instances in a chunk's memory."""
        free = free_on_gpu(self.device)
        check_memory(f"solving one instance with K, M, N = {list(self.sizes)}", self.instance_bytes, free)
        return (CHUNK_BYTES if free is None else free / 4) / self.instance_bytes

    @cached_property
    def _sequential_steps(self) -> float:
        plan, solver = self.plan, self.plan.solver
        steps = (1 + min(solver._most_steps, solver.usual_iterations)) * solver.step_cost
        return steps + _SEARCH_STEPS * bool(plan.budget) + (10 * plan.proposals.passes if plan.proposals else 0)

    @property
    def _product(self) -> int:
        """The complex multiplications in forming the received signals."""
        shape = self.shape
        return shape.rows * shape.dimensions * shape.columns * (shape.error_block or shape.draws or 1)

    @property
    def _factored(self) -> int:
        """The size of the matrices that a step inverts."""
        shape = self.shape
        in_row_space = self.plan.solver.folds and uses_row_space(shape.rows, shape.dimensions)
        return shape.rows if in_row_space and not shape.clustered else shape.dimensions


@remembered
def workload_of(inputs: Inputs, plan: Plan, dtype: torch.dtype) -> Workload:
    workload = Workload(
        shape_of(inputs, plan, dtype), plan, tuple(inputs.H.shape[1:]), inputs.H.device, inputs.surface_sizes[2]
    )
    workload.check()
    return workload
