"""`solve_ris`: channels and hops in, secure beamformers and a surface out."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

from ..api import answer, informed_task
from ..errors import InputError, unknown
from ..model import options
from ..model.own_functions import Function
from ..model.received_power import ReceivedPower
from ..model.uncertainty import Uncertainty
from ..planning.plan import Start, configure, make_plan
from ..planning.task import Task
from ..results.records import ChannelRecord, as_known
from ..solvers.protocol import Solver
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike
from ..support.progress import Progress
from .alternating import BEAMFORMERS, Alternating, BeamformerName
from .design import SURFACE
from .inputs import check_surface_inputs
from .joint import Joint
from .solution import RisSolution


@full_precision
def solve_ris(
    H: ArrayLike | ChannelRecord,
    H_tx: ArrayLike | None = None,
    H_rx: ArrayLike | None = None,
    *,
    group_size: int = 1,
    phase_bits: int | None = None,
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
    max_leakage: ArrayLike | None = None,
    constraints: Sequence[ReceivedPower | Function] | None = None,
    objective: Function | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    trusted_users: bool = False,
    adversary: options.AdversaryName = "single",
    artificial_noise: bool | int = False,
    uncertainty: Uncertainty | bool | None = None,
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
        group_size: n, the elements in a block: 1 is single-connected, and R fully connected. Several surfaces
            follow each other along R, so it must divide the size of each.
        phase_bits: each element of a diagonal surface is one of exp(2 pi i j / 2^bits), chosen by a discrete search.
        method: "joint", or the paper's alternation with "fp-ccp", "fp-ccp-cdm", "srm", "quasi-newton" or a solver
            object of one of these, or an `Alternating` with its settings.
        init: as in `solve`, on the equivalent channel of the starting surface.
        init_scattering: starting blocks [..., G, n, n]; each is moved to the nearest symmetric unitary one.
        backend: as in `solve`, but "fused" has only the joint method, and no history.
        max_iterations: replaces the method's limit on steps, or on cycles if it alternates; 0 returns the start.
        starts: how many starts to run, each with its own surface, keeping the best.
        eavesdroppers_rx: from the elements to the eavesdroppers, [..., E, M_e, R]; needed with `eavesdroppers`.

        uncertainty: as in `solve`, with the errors of the hops too.

    Example:
        solution = seclm.solve_ris(H, H_tx, H_rx, group_size=4)
        solution.scattering, solution.rates.secrecy
    """
    given = options.pick(locals())
    arrays = {"eavesdroppers": eavesdroppers, "H_tx": H_tx, "H_rx": H_rx, "eavesdroppers_rx": eavesdroppers_rx}
    arrays, true = as_known(H, arrays, given, surface=True)
    task, batch = checked_surface_call(arrays, given, init_scattering)
    return answer(informed_task(task, H), batch, progress, true, given, differentiable)


def checked_surface_call(
    arrays: dict[str, Any], given: dict[str, Any], init_scattering: Any
) -> tuple[Task, tuple[int, ...]]:
    """What to solve and how, and the caller's batch shape."""
    if arrays["H_tx"] is None or arrays["H_rx"] is None:
        raise InputError("a surface needs both of its hops, H_tx and H_rx")
    if init_scattering is None and isinstance(given["init"], RisSolution):
        init_scattering = given["init"].scattering
    solver = configure(_resolve(given["method"]), given)
    inputs, batch = check_surface_inputs(
        given=given, **arrays, init_scattering=init_scattering, usual_leakage_weight=solver.default_leakage_weight
    )
    if inputs.phase_bits is not None and isinstance(solver, Alternating):
        raise InputError(f"method {solver.name!r} doesn't support phase_bits; 'joint' does")
    if inputs.phase_bits is not None and given.get("history"):
        raise InputError("phase_bits doesn't support history, since its search is made of many solves")
    if given.get("starts") is None and inputs.init_scattering is not None:
        given = given | {"starts": 1}
    return Task(inputs, make_plan(solver, inputs, batch, given), SURFACE, warns=True), batch


def _resolve(method: Any) -> Solver:
    if isinstance(method, Alternating):
        return method
    if isinstance(method, Solver) or (isinstance(method, str) and method in BEAMFORMERS):
        return Alternating(beamformer=cast(Any, method))
    if not isinstance(method, str) or method != Joint.name:
        raise unknown("method for a surface", method, (Joint.name, *BEAMFORMERS))
    return Joint()
