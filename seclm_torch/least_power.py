"""`minimise_power`: the least power at which every user gets its secrecy rate."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from torch import Tensor

from .api import answer, informed_task
from .errors import InputError
from .model import options
from .model.own_functions import Function
from .model.received_power import ReceivedPower
from .model.uncertainty import Uncertainty
from .planning.calls import checked_call
from .planning.plan import Start
from .results.records import ChannelRecord, as_known, is_record
from .results.solution import Solution
from .ris.api import checked_surface_call
from .solvers.protocol import Solver
from .status import Status
from .support.arithmetic import full_precision
from .support.arrays import ArrayLike
from .support.progress import Progress

TOLERANCE = 2e-5  # of each solve: the power is several times as sensitive as the rates
CONSTRAINED_ITERATIONS = 1000  # near the least power that meets a constraint, its multiplier settles slowly


@full_precision
def minimise_power(
    H: ArrayLike | ChannelRecord,
    min_rate: ArrayLike,
    noise: ArrayLike = 1.0,
    *,
    power: ArrayLike | None = None,
    ap_power: ArrayLike | None = None,
    ap_antennas: ArrayLike | None = None,
    serving: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    streams: int | None = None,
    leakage_weight: float | None = None,
    eavesdroppers: ArrayLike | None = None,
    eavesdropper_noise: ArrayLike | None = None,
    max_leakage: ArrayLike | None = None,
    constraints: Sequence[ReceivedPower | Function] | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    trusted_users: bool = False,
    adversary: options.AdversaryName = "single",
    artificial_noise: bool | int = False,
    H_tx: ArrayLike | None = None,
    H_rx: ArrayLike | None = None,
    eavesdroppers_rx: ArrayLike | None = None,
    group_size: int | None = None,
    phase_bits: int | None = None,
    init_scattering: ArrayLike | None = None,
    method: options.MethodName | Literal["joint"] | Solver | Callable[[Tensor], ArrayLike] | None = None,
    init: Start | None = None,
    backend: options.BackendName = "auto",
    starts: int | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress = False,
    fairness: options.FairnessName = "sum",
    uncertainty: Uncertainty | bool | None = None,
    objective: Function | None = None,
    history: bool = False,
    differentiable: bool = False,
) -> Solution:
    """The beamformers of least total power that give each user its `min_rate`, a scalar or [..., K] in bit/s/Hz.

    `objective` is that power, in the unit of `noise`. Where no power is enough, the status is `INFEASIBLE` and all
    users get the largest share of their rates that was found. With `H_tx` and `H_rx` a surface is optimised too.

    The keywords are those of `solve` and `solve_ris`, but it refuses `fairness`, `objective`, `history` and
    `differentiable`. `power` and `ap_power` are caps, and by default there is none. `weights` enter only
    `rates.secrecy_sum`.

    Example:
        seclm.minimise_power(H, min_rate=2.0, noise=2.5e-13).objective  # watts
    """
    given = options.pick(locals())
    asked = {
        "fairness": fairness not in (None, "sum"),
        "objective": objective is not None,
        "history": history,
        "differentiable": differentiable,
    }
    if lacking := [name for name, value in asked.items() if value]:
        raise InputError(f"minimise_power doesn't support {' or '.join(lacking)}")
    if min_rate is None:
        raise InputError("minimise_power needs a min_rate")
    surface = H.H_tx is not None if is_record(H) else H_tx is not None or H_rx is not None
    for name, value in {
        "eavesdroppers_rx": eavesdroppers_rx,
        "init_scattering": init_scattering,
        "group_size": group_size,
        "phase_bits": phase_bits,
    }.items():
        if value is not None and not surface:
            raise InputError(f"{name} needs a surface: give H_tx and H_rx")
    given |= {"method": method or ("joint" if surface else "quasi-newton"), "fairness": "max-min"}
    if isinstance(given["method"], str) and given.get("tolerance") is None:
        given["tolerance"] = TOLERANCE
    if isinstance(given["method"], str) and constraints and max_iterations is None:
        given["max_iterations"] = CONSTRAINED_ITERATIONS
    arrays = {"eavesdroppers": eavesdroppers, "H_tx": H_tx, "H_rx": H_rx, "eavesdroppers_rx": eavesdroppers_rx}
    arrays, true = as_known(H, arrays, given, surface=surface)
    if surface:
        task, batch = checked_surface_call(arrays, given, init_scattering)
    else:
        task, batch = checked_call(arrays["H"], arrays["eavesdroppers"], given)
    task = informed_task(task, H)
    if task.inputs.utility.constraints[1:] and not task.inputs.utility.min_rate.any(1).all():
        raise InputError("beside other constraints, minimise_power needs a min_rate above zero for some user")
    capped = power is not None or ap_power is not None
    out = answer(
        task.with_plan(goal="least power under the limits" if capped else "least power"), batch, progress, true, given
    )
    return replace(out, objective=out.power.masked_fill(out.status == Status.INVALID_INPUT, math.nan))
