"""The choice of engine for each route of a call, and of how hard to optimise its kernel.

It follows from the call alone and never from what is cached, so the same call always gives the same result.
"""

from dataclasses import fields, replace
from typing import TYPE_CHECKING

from ..errors import InputError
from ..model import options
from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..planning.routing import Route
from ..results.solution import Solution
from ..solvers.closed_form import MMSE, MRT, RZF, ZF
from ..solvers.protocol import Solver
from ..solvers.quasi_newton import QuasiNewton, SmoothedAscent
from ..support.remembering import remembered
from ..support.tracing import log
from . import cost
from .eager import TorchEngine
from .fused.availability import require_llvmlite
from .gpu import cuda, gpu_cost
from .protocol import Engine
from .shape import Shape

if TYPE_CHECKING:
    from .fused.compiler import Kernel
    from .fused.whole_solve import Observed

FUSED_OPTIONS = frozenset(
    {"ap_power", options.BOTH_LIMITS, "serving", "weights", "streams", "eavesdroppers", "leakage_weight"}
    | {*options.THREATS, *options.FAIRNESS, "uncertainty", options.RECEIVED_POWER}
)
_FUSED_SOLVERS = (QuasiNewton, MMSE, MRT, ZF, RZF)


class Engines:
    """Those of one call. Its kernels share an allowance of time for compiling, as if none were cached."""

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        if plan.backend == "fused" and (lack := obstacle(inputs, plan)):
            raise InputError(f"the fused back end {lack}; use backend 'torch' or 'auto'")
        self._count, self._sizes = len(inputs.H), inputs.H.shape[1:]
        self._levels: dict[Shape, int] = {}  # of optimisation, for each kernel that was granted
        self._allowance: float | None = None
        self._shares: bool | None = None
        self._gpu = None if inputs.H.is_cpu else cuda.gpu_of(inputs.H.device)
        self._announced, self.may_fuse = False, plan.backend != "torch" and not (self._gpu or obstacle(inputs, plan))

    @property
    def name(self) -> str:
        return "torch" if not self._levels else "fused-gpu" if self._gpu else "fused"

    def choose(self, inputs: Inputs, route: Route) -> Engine:
        plan, workload = route.plan, cost.workload_of(inputs, route.plan, route.dtype)
        # A kernel would return only the part of a given start that reaches a receiver.
        returns_given_start = not plan.solver._iterates and plan.init is not None and not plan.proposals
        if plan.backend == "torch" or returns_given_start or obstacle(inputs, plan):
            return TorchEngine(workload)
        grant = self._grant_on_gpu if self._gpu else self._grant
        workload = workload if self._gpu else self._on_a_granted_kernel(workload)
        if not grant(workload, len(route.instances), forced=plan.backend == "fused"):
            return TorchEngine(workload)
        require_llvmlite()
        if self._gpu:
            from .gpu.engine import GpuEngine

            return GpuEngine(workload, self._gpu, self._announce)
        from .fused.engine import FusedEngine

        return FusedEngine(workload, self._load)

    def solve_whole(self, inputs: Inputs, routes: list[tuple[Route, Engine]], out: Solution) -> list["Observed"]:
        """Those routes whose engine `solves_whole`."""
        if self._gpu:
            from .gpu.engine import solve_whole
        else:
            from .fused.whole_solve import solve_whole
        return solve_whole(inputs, routes, out)

    def _grant_on_gpu(self, workload: cost.Workload, count: int, forced: bool) -> bool:
        """The whole call pays, whatever the route's `count`: on torch a few instances take as many launches as all."""
        if workload.shape in self._levels:
            return True
        left = gpu_cost.allowance(workload, self._count) if self._allowance is None else self._allowance
        if not forced and left < gpu_cost.compile_seconds(workload):
            return False
        self._levels[workload.shape], self._allowance = cost.LEVELS[-1], left - gpu_cost.compile_seconds(workload)
        return True

    def _on_a_granted_kernel(self, workload: cost.Workload) -> cost.Workload:
        """If the call can't afford a kernel for each of its second solves, and one has room for this."""
        if self._shares is None:
            self._shares = workload.variants * workload.compile_seconds(0) > workload.allowance(self._count)
        if not self._shares or workload.shape in self._levels:
            return workload
        holders = (replace(workload, shape=shape) for shape in self._levels if shape.holds(workload.shape))
        return next(holders, workload)

    def _grant(self, workload: cost.Workload, count: int, forced: bool) -> bool:
        saved, quickest = workload.torch_seconds(count) - workload.kernel_seconds(count), workload.compile_seconds(0)
        idle = workload.shape.iterates_only and not workload.plan.solver._iterates
        if not forced and (idle or saved * cost.EXPECTED_CALLS < quickest):
            return False
        if workload.shape in self._levels:
            return True
        left = workload.allowance(self._count) if self._allowance is None else self._allowance
        # Second solves may need kernels too, so each takes at most half of what is left.
        level = max((level for level in cost.LEVELS if workload.compile_seconds(level) <= left / 2), default=0)
        self._levels[workload.shape], self._allowance = level, left - workload.compile_seconds(level)
        return True

    def _load(self, shape: Shape) -> "Kernel":
        from .fused import compiler

        return compiler.load(shape, self._levels[shape], self._announce)

    def _announce(self, folder: object) -> None:
        if not self._announced:
            self._announced = True
            text = "compiling the fused solver for K=%d, M=%d, N=%d with these options; it is kept for next time in %s"
            log.warning(text, *self._sizes, folder)


@remembered
def obstacle(inputs: Inputs, plan: Plan) -> str | None:
    """What keeps the fused engine from a call, worded to follow its name."""
    solver = plan.solver
    if solver.needs_surface:
        if not isinstance(solver, SmoothedAscent):
            return f"doesn't have method {solver.name!r} with a surface"
        if plan.history:
            return "doesn't support history with a surface"
        if inputs.draws is not None and inputs.draws.follow_surface:  # only a part of a call is
            return "doesn't draw a surface's hops"
    elif not isinstance(solver, _FUSED_SOLVERS):
        return f"doesn't have method {solver.name!r}"
    elif overrides := _overrides(solver):
        return f"can't run {type(solver).__name__}, which overrides {', '.join(overrides)}"
    if lacking := options.lacking(inputs.in_use, FUSED_OPTIONS):
        return f"doesn't support {lacking}"
    return None if inputs.H.is_cpu else _obstacle_off_the_cpu(inputs, plan)


def _obstacle_off_the_cpu(inputs: Inputs, plan: Plan) -> str | None:
    if not cuda.gpu_of(inputs.H.device):
        return f"runs on the CPU and on NVIDIA's GPUs, but H is on {inputs.H.device}"
    workload = cost.workload_of(inputs, plan, inputs.H.dtype)
    if workload.shape.iterates_only:
        return "has no surface, serving, uncertainty, power beside ap_power, large network or many unequal APs on a GPU"
    if not gpu_cost.fits_a_thread(workload):
        return f"can't give one thread of a GPU an instance as large as K, M, N = {list(workload.sizes)}"
    return None


def _overrides(solver: Solver) -> list[str]:
    """What a subclass changes of a method that the kernel has, beside its name and the defaults of its settings."""
    ours = next(each for each in _FUSED_SOLVERS if isinstance(solver, each))
    if type(solver) is ours:
        return []
    harmless = {"name", "_abc_impl", *(field.name for field in fields(ours))}
    names = (name for name in dir(ours) if not name.startswith("__") and name not in harmless)
    return [name for name in names if getattr(type(solver), name) != getattr(ours, name)]
