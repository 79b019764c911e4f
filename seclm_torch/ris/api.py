"""`solve_ris`: channels and hops in, secure beamformers and a surface out."""

from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from torch import Tensor

from ..backends.choose import falls_back
from ..backends.run import Progress, allocate, solve_routes
from ..backends.second_solves import flag_infeasible, solve_every_form
from ..errors import InputError, unknown
from ..model import options
from ..model.uncertainty import Uncertainty
from ..planning.plan import Plan, Start, configure, make_plan
from ..planning.routing import Route, route, screen
from ..results.envelope import check_differentiable, with_gradient
from ..results.records import ChannelRecord, as_designed_on, is_record, scored_on
from ..solvers.protocol import Solver
from ..status import Status
from ..support import checks
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike
from ..support.sizes import check_memory, free_on_gpu
from ..support.tensors import map_tensors, unflatten_batch
from .alternating import BEAMFORMERS, Alternating, BeamformerName
from .blocks import channels_under, identity
from .choose import choose, refuse_obstacles
from .inputs import SurfaceInputs, check_surface_inputs
from .joint import Joint
from .solution import RisSolution
from .starts import with_second_surface


@full_precision
def solve_ris(
    H: ArrayLike | ChannelRecord,
    H_tx: ArrayLike | None = None,
    H_rx: ArrayLike | None = None,
    *,
    group_size: int = 1,
    power: ArrayLike | None = None,
    noise: ArrayLike = 1.0,
    method: Literal["joint"] | BeamformerName | Solver = "joint",
    init: Start | None = None,
    init_scattering: ArrayLike | None = None,
    backend: options.BackendName = "auto",
    max_iterations: int | None = None,
    tolerance: float | None = None,
    starts: int | None = None,
    history: bool = False,
    leakage_weight: float | None = None,
    ap_power: ArrayLike | None = None,
    ap_antennas: ArrayLike | None = None,
    serving: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    streams: int | None = None,
    eavesdroppers: ArrayLike | None = None,
    eavesdroppers_rx: ArrayLike | None = None,
    eavesdropper_noise: ArrayLike | None = None,
    fairness: options.FairnessName = "sum",
    min_rate: ArrayLike | None = None,
    trusted_users: bool = False,
    adversary: options.AdversaryName = "single",
    artificial_noise: bool | int = False,
    uncertainty: Uncertainty | None = None,
    differentiable: bool = False,
    progress: Progress = False,
) -> RisSolution:
    """Maximise the objective of `solve` over the beamformers and a surface Theta, on the channel H + H_rx Theta H_tx.

    Theta is block diagonal, and each block is symmetric and unitary. The batch axes of the three channels broadcast.
    Arguments that aren't listed are as in `solve`.

    Args:
        H: the direct channels [..., K, M, N]; zeros if they are blocked. Or whole `Channels`, with their hops.
        H_tx: from the transmit antennas to the R elements, [..., R, N].
        H_rx: from the elements to the users, [..., K, M, R].
        group_size: n, the elements in a block: 1 is single-connected, and R fully connected.
        method: "joint", or the paper's alternation with "fp-ccp", "fp-ccp-cdm", "srm", "quasi-newton" or a solver
            object of one of these, or an `Alternating` with its settings.
        init: as in `solve`, on the equivalent channel of the starting surface.
        init_scattering: starting blocks [..., G, n, n]; each is moved to the nearest symmetric unitary one.
        backend: as in `solve`, but "fused" has only the joint method, and no history.
        max_iterations: replaces the method's limit on steps, or on cycles if it alternates; 0 returns the start.
        starts: how many starts to run, each with its own surface, keeping the best.
        eavesdroppers_rx: from the elements to the eavesdroppers, [..., E, M_e, R]; needed with `eavesdroppers`.

    Example:
        solution = seclm.solve_ris(H, H_tx, H_rx, group_size=4)
        solution.scattering, solution.rates.secrecy
    """
    given = options.pick(locals())
    true: ChannelRecord | None = None
    if is_record(H):
        known = as_designed_on(H, surface=True, H_tx=H_tx, H_rx=H_rx, eavesdroppers=eavesdroppers)
        true = None if known is H else H
        H, H_tx, H_rx = known.H, known.H_tx, known.H_rx
        eavesdroppers, eavesdroppers_rx = known.eavesdroppers, known.eavesdroppers_rx
    if init_scattering is None and isinstance(init, RisSolution):
        init_scattering = init.scattering
    hops = {"eavesdroppers": eavesdroppers, "eavesdroppers_rx": eavesdroppers_rx, "init_scattering": init_scattering}
    inputs, plan, batch = checked_surface_call(H, H_tx, H_rx, given, **hops)
    if checks.switch("differentiable", differentiable):
        check_differentiable(plan.solver.name, plan.solver._iterates)
    out = solve_surface_batch(map_tensors(Tensor.detach, inputs), plan, progress)
    if differentiable:
        out = with_gradient(out, inputs, lambda part, solved: part.under(solved.scattering))
    out = unflatten_batch(out, batch)
    return out if true is None else scored_on(out, *channels_under(true, out.scattering), given)


def checked_surface_call(
    H: Any, H_tx: Any, H_rx: Any, given: dict[str, Any], **arrays: Any
) -> tuple[SurfaceInputs, Plan, tuple[int, ...]]:
    """What to solve and how, and the caller's batch shape."""
    if H_tx is None or H_rx is None:
        raise InputError("a surface needs both of its hops, H_tx and H_rx")
    solver = configure(_resolve(given["method"]), given)
    inputs, batch = check_surface_inputs(
        H, H_tx, H_rx, given, **arrays, usual_leakage_weight=solver.default_leakage_weight
    )
    if given.get("starts") is None and inputs.init_scattering is not None:
        given = given | {"starts": 1}
    plan = make_plan(solver, inputs, batch, given)
    refuse_obstacles(inputs, plan)
    return inputs, plan, batch


def _resolve(method: Any) -> Solver:
    if isinstance(method, Alternating):
        return method
    if isinstance(method, Solver) or (isinstance(method, str) and method in BEAMFORMERS):
        return Alternating(beamformer=cast(Any, method))
    if not isinstance(method, str) or method != Joint.name:
        raise unknown("method for a surface", method, (Joint.name, *BEAMFORMERS))
    return Joint()


@falls_back
def solve_surface_batch(inputs: SurfaceInputs, plan: Plan, progress: Progress, *, warn: bool = True) -> RisSolution:
    backend = choose(inputs, plan)

    def once(inputs: SurfaceInputs, plan: Plan, first: bool) -> tuple[RisSolution, list[Route]]:
        out, gain = _allocate(inputs, plan.solver, backend.name), screen(inputs, plan, warn=first and warn)
        with np.errstate(over="ignore", invalid="ignore"):
            peak = gain + inputs.reflected_gains().sum(1) * (inputs.H_tx.shape[1] - 1)
        routes = [replace(each, plan=with_second_surface(each.plan)) for each in route(inputs, plan, gain, peak)]
        history = solve_routes(out, backend, inputs, plan, routes, first and progress)
        out.scattering[out.status == Status.INVALID_INPUT] = identity(out.scattering)
        if history is not None:
            objective, secrecy, sum_rate = (
                (history.clone() for _ in range(3)) if history.ndim == 2 else history.unbind(2)
            )
            out = replace(out, history=objective, secrecy_history=secrecy, sum_rate_history=sum_rate)
        return out, routes

    return flag_infeasible(solve_every_form(inputs, plan, once), inputs.utility)


def _allocate(inputs: SurfaceInputs, solver: Solver, backend: str) -> RisSolution:
    H, elements, size = inputs.H, inputs.H_tx.shape[1], inputs.group_size
    free = free_on_gpu(H.device)
    needed = H.itemsize * (len(H) * elements * size + H.numel())
    check_memory(f"the result of {len(H):,} surfaces of {elements:,} elements in groups of {size:,}", needed, free)
    plain = allocate(inputs, solver.counters, solver.name, backend)
    scattering = H.new_empty(len(H), elements // size, size, size)
    return RisSolution(**vars(plain), scattering=scattering, channel=H.new_empty(H.shape))
