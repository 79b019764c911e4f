"""The choice of back end for a surface. As for `solve`, it follows from the call alone."""

from dataclasses import replace

from ..backends.fused import scope
from ..backends.fused.availability import require_llvmlite
from ..errors import InputError
from ..planning.plan import Plan
from .backend import SurfaceBackend
from .cascade import reduced_group_size
from .inputs import SurfaceInputs
from .joint import Joint

_WORTH_COMPILING = 32  # instances: fewer take the torch back end less time than one compile


def choose(inputs: SurfaceInputs, plan: Plan) -> type[SurfaceBackend]:
    refuse_obstacles(inputs, plan)
    if plan.backend == "torch" or _obstacle(inputs, plan) or not plan.solver._iterates:
        return SurfaceBackend
    if plan.backend == "auto" and not _pays(inputs, plan):
        return SurfaceBackend
    require_llvmlite()
    from .fused import FusedSurfaceBackend

    return FusedSurfaceBackend


def refuse_obstacles(inputs: SurfaceInputs, plan: Plan) -> None:
    if plan.backend == "fused" and (obstacle := _obstacle(inputs, plan)):
        raise InputError(f"the fused back end {obstacle}; use backend 'torch' or 'auto'")


def _obstacle(inputs: SurfaceInputs, plan: Plan) -> str | None:
    if not isinstance(plan.solver, Joint):
        return f"doesn't have method {plan.solver.name!r} with a surface"
    if plan.history:
        return "doesn't support history with a surface"
    return None if inputs.H.is_cpu else f"runs on the CPU, but H is on {inputs.H.device}"


def _pays(inputs: SurfaceInputs, plan: Plan) -> bool:
    (receivers, antennas), (count, elements, transmit) = inputs.receiver_shape, inputs.H_tx.shape
    size = reduced_group_size(inputs.group_size, receivers * antennas, transmit)
    kept = elements // inputs.group_size * size
    pools = tuple(min(pool, receivers * antennas + kept) for pool in inputs.limits.pools)
    shape = scope.shape_of(inputs, plan, inputs.H.dtype, 0)
    shape = replace(shape, antennas=antennas, fold=1, pools=pools, bare=True, elements=kept, group_size=size)
    return count >= _WORTH_COMPILING and scope.bare_pays(shape, count)
