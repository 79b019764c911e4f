"""From a call of `solve` to its inputs and plan. Small batches come in loops, so plain calls are remembered."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from ..model.arguments import check_inputs
from ..model.inputs import Inputs
from ..solvers.methods import resolve
from ..support.caller import warn_caller
from ..support.remembering import with_channels
from .plan import Plan, configure, make_plan
from .task import BEAMFORMERS, Task

_PLAIN = frozenset({type(None), bool, int, float, str})


def checked_call(H: Any, eavesdroppers: Any, given: dict[str, Any]) -> tuple[Task, tuple[int, ...]]:
    """What to solve and how, and the caller's batch shape."""
    plain = type(H) is Tensor and H.is_cpu and H.ndim == 4 and H.dtype in (torch.complex64, torch.complex128)
    if plain and eavesdroppers is None and _PLAIN.issuperset(map(type, given.values())):
        inputs, plan, batch = _remembered(H.shape, H.dtype, **given)
        inputs = with_channels(inputs, H)
    else:
        inputs, plan, batch = _checked(H, eavesdroppers, given)
    return Task(inputs, plan, BEAMFORMERS, warns=True), batch


def _checked(H: Any, eavesdroppers: Any, given: dict[str, Any]) -> tuple[Inputs, Plan, tuple[int, ...]]:
    solver = configure(resolve(given["method"]), given)
    _warn_of_a_missing_axis(getattr(H, "shape", ()))
    inputs, batch = check_inputs(H, eavesdroppers, given, solver.default_leakage_weight)
    return inputs, make_plan(solver, inputs, batch, given), batch


@lru_cache(maxsize=16, typed=True)
def _remembered(shape: torch.Size, dtype: torch.dtype, **given: Any) -> tuple[Inputs, Plan, tuple[int, ...]]:
    """Checks and plans read the channels' shape, never their entries."""
    return _checked(torch.zeros((), dtype=dtype, device="cpu").expand(shape), None, given)


def _warn_of_a_missing_axis(shape: tuple[int, ...]) -> None:
    if len(shape) == 3 and shape[0] >= 8 and shape[1] > 1 and shape[0] * shape[1] > shape[2]:
        warn_caller(
            f"H of shape {list(shape)} is one instance of {shape[0]} users with {shape[1]} antennas each. For a batch "
            "of single-antenna users pass H[:, :, None, :]; if it is one instance, pass H[None]"
        )
