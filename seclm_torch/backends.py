"""The choice between the back ends."""

from typing import Any

from .errors import InputError, unknown
from .inputs import Inputs
from .plan import Plan
from .routing import Route
from .torch_backend import TorchBackend

BACKENDS = ("auto", "torch", "fused")
_WORTH_COMPILING = 1000  # jobs of the paper's size, on which the torch back end spends about half a second
_MAX_WORK_BYTES = 256 * 2**20  # per thread; past it the lanes' memory traffic costs more than they save
_MAX_RUNS = 8  # each run of equal-sized APs adds its own code to the kernel


def choose(name: str, inputs: Inputs, plan: Plan, routes: list[Route]) -> Any:
    """The class of the back end that solves all the routes."""
    if name not in BACKENDS:
        raise unknown("backend", name, BACKENDS)
    obstacle = _obstacle_to_fused(inputs, plan)
    if name == "fused" and obstacle:
        raise InputError(f"the fused back end {obstacle}; use backend 'torch' or 'auto'")
    # The kernel would return only the part of a given start that reaches a receiver.
    returns_given_start = plan.solver.max_iterations == 0 and plan.init is not None
    if name == "torch" or obstacle or returns_given_start:
        return TorchBackend
    from .fused.backend import FusedBackend

    return FusedBackend if name == "fused" or all(_pays(inputs, each) for each in routes) else TorchBackend


def _obstacle_to_fused(inputs: Inputs, plan: Plan) -> str | None:
    if plan.solver.name not in ("quasi-newton", "mmse"):
        return f"doesn't have method {plan.solver.name!r}"
    if inputs.H.device.type != "cpu":
        return f"runs on the CPU, but H is on {inputs.H.device}"
    return None


def _pays(inputs: Inputs, route: Route) -> bool:
    from .fused.backend import shape_of, work_bytes
    from .fused.compiler import is_ready

    plan = route.plan
    shape = shape_of(inputs, plan, route.dtype)
    jobs, size = len(inputs.H) * plan.starts, shape.rows * shape.dimensions / 64
    mostly_idle = size > 64 and 4 * jobs < shape.lanes  # BLAS does better on a few large instances
    if mostly_idle or work_bytes(shape) > _MAX_WORK_BYTES or len(shape.runs) > _MAX_RUNS:
        return False
    iterating = 1 if plan.solver.max_iterations else 0.02
    return jobs * max(size, 0.5) * iterating >= _WORTH_COMPILING or is_ready(shape)
