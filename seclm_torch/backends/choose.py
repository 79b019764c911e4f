"""The choice between the back ends.

It follows from the call alone, so the same call always gives the same result on a machine that can make kernels.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

from ..errors import InputError
from ..model.inputs import Inputs
from ..planning.plan import Plan
from ..results.solution import SolutionT
from ..support.caller import warn_caller
from ..support.remembering import remembered
from .eager import TorchBackend
from .fused import scope
from .fused.availability import KernelError, require_llvmlite
from .protocol import Backend

_warned = threading.Lock()  # taken for good by the one call that warns


@remembered
def choose(inputs: Inputs, plan: Plan) -> type[Backend]:
    if plan.backend == "torch":
        return TorchBackend
    obstacle = scope.obstacle(inputs, plan)
    if obstacle and plan.backend == "fused":
        raise InputError(f"the fused back end {obstacle}; use backend 'torch' or 'auto'")
    # The kernel would return only the part of a given start that reaches a receiver.
    returns_given_start = plan.solver.max_iterations == 0 and plan.init is not None and not plan.proposals
    if obstacle or returns_given_start or (plan.backend == "auto" and not scope.pays(inputs, plan)):
        return TorchBackend
    require_llvmlite()
    if scope.is_staged(inputs, plan):
        from .fused.staged import StagedBackend

        return StagedBackend
    from .fused.backend import FusedBackend

    return FusedBackend


def falls_back(solve_batch: Callable[..., SolutionT]) -> Callable[..., SolutionT]:
    """Under "auto", start again on the torch back end if any kernel can't be had.

    Some kernels are first needed halfway through. Starting again keeps one back end behind the whole solution.
    """

    @wraps(solve_batch)
    def solve(inputs: Inputs, plan: Plan, progress: Any, **keywords: Any) -> SolutionT:
        tally = _Tally(progress) if callable(progress) else None
        try:
            return solve_batch(inputs, plan, tally or progress, **keywords)
        except KernelError as error:
            if plan.backend != "auto":
                raise
            reason = error.reason
        if _warned.acquire(blocking=False):
            text = f"using the slower torch back end, because {reason}; backend 'torch' does so without this warning"
            warn_caller(text, RuntimeWarning)
        if tally:
            tally.done = 0
        return solve_batch(inputs, replace(plan, backend="torch"), tally or progress, **keywords)

    return solve


class _Tally:
    """Tells the caller's function of each finished instance once, even if the solve starts again."""

    def __init__(self, tell: Callable[[int], object]) -> None:
        self.tell, self.done, self.told = tell, 0, 0

    def __call__(self, count: int) -> None:
        self.done += count
        if (news := self.done - self.told) > 0:
            self.told = self.done
            self.tell(news)
