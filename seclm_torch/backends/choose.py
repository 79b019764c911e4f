"""The choice between the back ends. It follows from the call alone, so the same call always gives the same result."""

from ..errors import InputError
from ..model.inputs import Inputs
from ..planning.plan import Plan
from .eager import TorchBackend
from .fused import scope
from .protocol import Backend


def choose(inputs: Inputs, plan: Plan) -> type[Backend]:
    if plan.backend == "torch":
        return TorchBackend
    obstacle = scope.obstacle(inputs, plan)
    if obstacle and plan.backend == "fused":
        raise InputError(f"the fused back end {obstacle}; use backend 'torch' or 'auto'")
    # The kernel would return only the part of a given start that reaches a receiver.
    returns_given_start = plan.solver.max_iterations == 0 and plan.init is not None
    if obstacle or returns_given_start or (plan.backend == "auto" and not scope.pays(inputs, plan)):
        return TorchBackend
    if scope.is_staged(inputs, plan):
        from .fused.staged import StagedBackend

        return StagedBackend
    from .fused.backend import FusedBackend

    return FusedBackend
