"""`solve`: channels in, secure beamformers out."""

from typing import Any

from torch import Tensor

from .batch import Progress, solve_batch
from .batched import map_tensors
from .inputs import gather
from .plan import check_options, configure, make_plan
from .solution import Solution
from .solvers import resolve
from .solvers.base import Solver


def solve(
    H: Any,
    power: Any = None,
    noise: Any = 1.0,
    *,
    method: str | Solver = "quasi-newton",
    init: Any = None,
    backend: str = "auto",
    max_iterations: int | None = None,
    tolerance: float | None = None,
    starts: int | None = None,
    history: bool = False,
    leakage_weight: float | None = None,
    ap_power: Any = None,
    ap_antennas: Any = None,
    weights: Any = None,
    streams: int | None = None,
    eavesdroppers: Any = None,
    eavesdropper_noise: Any = None,
    progress: Progress = False,
) -> Solution:
    """Maximise sum_k weight_k (intended_k - leakage_weight max_e leak[k -> e]) under the power limit.

    Args:
        H: channels [..., K, M, N] with y = H x, as a tensor or array. Results keep its device and precision.
        power: the total limit, a scalar or [...]; 1 by default. Linear, in the unit of `noise`.
        noise: the noise power, a scalar, [...] or [..., K].
        method: "quasi-newton", "fp-ccp", "fp-ccp-cdm", "sdp", "srm", "mmse", or a solver object with its settings.
        init: "mmse", "learned", beamformers [..., K, N, d], or a function from channels [B, K, M, N], scaled to
            power = noise = 1, to beamformers. A start over the power limit is scaled down.
        backend: "auto", "torch" or "fused".
        max_iterations: replaces the method's limit; 0 returns the start.
        tolerance: replaces the method's stopping tolerance.
        starts: how many starts to run, keeping the best. By default one, or more where it pays and `init` is not given.
        history: whether to record the objective at each iteration.
        leakage_weight: 1 (the default) for secrecy, 0 for the sum rate.
        ap_power: limits [..., L] per AP, in place of `power`.
        ap_antennas: the APs' antenna counts, if they are not equal.
        weights: non-negative priorities [..., K].
        streams: d, the streams per user; M by default.
        eavesdroppers: channels [..., E, M_e, N] of outside listeners.
        eavesdropper_noise: their noise power, a scalar, [...] or [..., E]; the users' by default.
        progress: whether to show a progress bar; or a function that is called with each count of finished instances.

    Raises:
        InputError: an argument is wrong, or the method or back end lacks an option. An instance that holds NaN or
            Inf raises nothing: it gets `Status.INVALID_INPUT`.

    Example:
        solution = seclm.solve(H, power=0.2, noise=2.5e-13)
        solution.rates.secrecy.sum(-1).mean()
    """
    solver = configure(resolve(method), max_iterations, tolerance)
    inputs, batch = gather(
        H,
        power=power,
        noise=noise,
        ap_power=ap_power,
        ap_antennas=ap_antennas,
        weights=weights,
        streams=streams,
        eavesdroppers=eavesdroppers,
        eavesdropper_noise=eavesdropper_noise,
        leakage_weight=solver.default_leakage_weight if leakage_weight is None else leakage_weight,
    )
    check_options(solver, inputs, ap_power=ap_power is not None, weights=weights is not None)
    inputs = map_tensors(Tensor.detach, inputs)
    solution = solve_batch(inputs, make_plan(solver, inputs, batch, init, starts, history), backend, progress)
    return solution if len(batch) == 1 else map_tensors(lambda t: t.view((*batch, *t.shape[1:])), solution)
