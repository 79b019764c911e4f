"""`solve`: channels in, secure beamformers out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from .driver import drive
from .model import options
from .model.context import asked_by, known_aps, with_statistics
from .model.object_arguments import with_own_functions
from .model.options import BackendName, MethodName
from .model.own_functions import Function
from .model.received_power import ReceivedPower
from .model.uncertainty import Uncertainty
from .planning.calls import checked_call
from .planning.plan import Start
from .planning.task import Task
from .results.envelope import check_differentiable, with_gradient
from .results.records import ChannelRecord, as_known, scored_on
from .results.solution import Solution
from .solvers.protocol import Solver
from .support import checks
from .support.arithmetic import full_precision
from .support.arrays import ArrayLike
from .support.progress import Progress
from .support.tensors import unflatten_batch


@full_precision
def solve(
    H: ArrayLike | ChannelRecord,
    power: ArrayLike | None = None,
    noise: ArrayLike = 1.0,
    *,
    method: MethodName | Solver | Callable[[Tensor], ArrayLike] = "quasi-newton",
    init: Start | None = None,
    backend: BackendName = "auto",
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
) -> Solution:
    """Maximise sum_k weight_k (intended_k - leakage_weight max_e leak[k -> e]) under the power limit.

    Results are complex64 for single or half precision, and otherwise complex128. Autocast and TF32 don't change them.

    Args:
        H: channels [..., K, M, N] with y = H x, as a tensor or array. Results keep its device and precision.
            Whole `Channels` bring their eavesdroppers, and are designed on as they are known but scored as they are.
        power: the total limit, a scalar or [...]; 1 unless `ap_power` is given. Linear, in the unit of `noise`.
        noise: the noise power, a scalar, [...] or [..., K]. Where [K] could also be the batch, write [1, K].
        method: "quasi-newton", "fp-ccp", "fp-ccp-cdm", "sdp", "srm", "mmse", "mrt", "zf", "rzf", a `Solver`, or a
            precoder of your own: a function as for `init`.
        init: "mmse", "learned", a `Solution`, beamformers [..., K, N, d], or a function from channels [B, K, M, N],
            scaled to power = noise = 1, to beamformers. A start over the power limit is scaled down. A function
            also gets those of these keywords that it names, in the same scale: `gains` [B, K, L], `ap_antennas`, and,
            or None where the call has none, `covariance` [B, K, L, n, n] of the `uncertainty`, `serving` [B, K, L],
            `eavesdroppers` [B, E, M_e, N] and `ap_power` [B, L]. The function is
            called chunk by chunk, maybe from several threads. A user whose start is exactly zero stays unserved.
        backend: "auto", "torch" or "fused".
        max_iterations: replaces the method's limit; 0 returns the start.
        tolerance: replaces the method's stopping tolerance.
        starts: how many starts to run, keeping the best. Without it or `init`, the default method searches for its own.
        history: whether to record the objective at each iteration.
        leakage_weight: 1 (the default) for secrecy, 0 for the sum rate.
        ap_power: limits [..., L] per AP, alone or beside `power`.
        ap_antennas: the APs' antenna counts, if they are not equal.
        serving: bools [..., K, L], where AP l may send user k's data; see `strongest_aps`.
        weights: non-negative priorities [..., K].
        streams: d, the streams per user; M by default.
        eavesdroppers: channels [..., E, M_e, N] of outside listeners.
        eavesdropper_noise: their noise power, a scalar, [...] or [..., E]; by default the users', if all share one.
        fairness: "sum"; "proportional" for the weighted geometric mean of the users' terms; or "max-min" for the least.
        min_rate: in bit/s/Hz, a scalar or [..., K]. An instance that misses it gets `Status.INFEASIBLE`.
        max_leakage: the most that any listener may decode of a user's data, in bit/s/Hz; a scalar or [..., K].
        constraints: a list of `ReceivedPower`, and of functions of a `Candidate` whose values [B] or [B, C] must not be
            negative. An instance that misses a constraint gets `Status.INFEASIBLE`, and the nearest design found.
        objective: a function of a `Candidate`, whose values [B] are maximised in place of the secrecy sum.
        data: arrays [..., *] by name, of which your functions get their instances' rows.
        trusted_users: whether only outside eavesdroppers listen.
        adversary: "single" listens alone and cancels its own data; "cancelling" removes all other users' data too;
            "colluding" also pools the antennas of all of a user's listeners.
        artificial_noise: whether to send noise beams, which count against the power limits; or how many.
        uncertainty: the errors of `H` and `eavesdroppers`. The objective is then that of the expected rates.
            With whole `Channels`, True takes the errors that they carry, and False knowingly ignores them.
        differentiable: whether `objective` carries the gradient of the optimum in the channels, levels and weights.
        progress: whether to show a progress bar; or a function that is called with each count of finished instances.

    Raises:
        InputError: an argument is wrong, or the method or back end lacks an option. An instance that holds NaN or
            Inf raises nothing: it gets `Status.INVALID_INPUT`.

    Example:
        solution = seclm.solve(H, power=0.2, noise=2.5e-13)
        solution.rates.secrecy.sum(-1).mean()
    """
    given = options.pick(locals())
    arrays, true = as_known(H, {"eavesdroppers": eavesdroppers}, given, surface=False)
    task, batch = checked_call(arrays["H"], arrays["eavesdroppers"], given)
    return answer(informed_task(task, H), batch, progress, true, given, differentiable)


def informed_task(task: Task, H: Any) -> Task:
    """With what the caller's functions get of whole `Channels`: their APs, and the statistics that a precoder names."""
    inputs, gains = task.inputs, getattr(H, "gains", None)
    if inputs.utility.own is not None:
        own, aps = inputs.utility.own, known_aps(inputs, gains)
        own = replace(own, ap_antennas=aps) if len(aps) > 1 or gains is not None else own
        inputs = replace(inputs, utility=with_own_functions(inputs, own))
    functions = [each for each in (getattr(task.plan.solver, "function", None), task.plan.init) if callable(each)]
    if any(map(asked_by, functions)):
        inputs = with_statistics(inputs, gains)
    return task if inputs is task.inputs else replace(task, inputs=inputs)


def answer(
    task: Task,
    batch: tuple[int, ...],
    progress: Progress,
    true: ChannelRecord | None,
    given: dict[str, Any],
    differentiable: bool = False,
) -> Any:
    """The task's solution on the caller's `batch` axes, with its rates on any `true` channels."""
    if checks.switch("differentiable", differentiable):
        check_differentiable(task.plan.solver.name, task.plan.solver._iterates)
    out = drive(task, progress)
    if differentiable:
        out = with_gradient(out, task.inputs, task.design.channels)
    out = unflatten_batch(out, batch)
    if true is None:
        return out
    given = {name: value for name, value in given.items() if name not in options.OBJECTS}
    return scored_on(out, *task.design.true_channels(true, out), given)
