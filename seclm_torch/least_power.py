"""`minimise_power`: the least power at which every user gets its secrecy rate.

At a given power, max-min fairness with weights 1 / min_rate finds the largest share of their rates that all users can
get. That share rises with the power, and a safeguarded secant method finds where it is 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import torch
from torch import Tensor

from .backends.run import Progress, progress_bar, solve_batch
from .errors import InputError
from .model import options
from .model.arguments import power_limits
from .model.inputs import Inputs
from .model.uncertainty import Uncertainty
from .planning.calls import checked_call
from .planning.plan import Plan, Start
from .results.solution import Solution
from .ris.api import checked_surface_call, solve_surface_batch
from .solvers.protocol import Solver
from .status import Status
from .support.arithmetic import full_precision
from .support.arrays import ArrayLike
from .support.tensors import map_tensors, put, take, unflatten_batch

ROUNDS = 24
CLOSE = 4e-4  # in the logarithm of the power
TOLERANCE = 2e-5  # of each solve: the power is several times as sensitive as the rates
LONGEST_STEP = math.log(1e3)
SATURATED = 1e-3  # the rise in the share, over a longest step, below which more power is of no use
MOST_GAIN = 1e12  # power x gain / noise, if nothing else caps the power


@full_precision
def minimise_power(
    H: ArrayLike,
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
    trusted_users: bool = False,
    adversary: options.AdversaryName = "single",
    artificial_noise: bool | int = False,
    H_tx: ArrayLike | None = None,
    H_rx: ArrayLike | None = None,
    eavesdroppers_rx: ArrayLike | None = None,
    group_size: int | None = None,
    init_scattering: ArrayLike | None = None,
    method: options.MethodName | Literal["joint"] | Solver | Callable[[Tensor], ArrayLike] | None = None,
    init: Start | None = None,
    backend: options.BackendName = "auto",
    starts: int | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    progress: Progress = False,
    fairness: options.FairnessName = "sum",
    uncertainty: Uncertainty | None = None,
    history: bool = False,
    differentiable: bool = False,
) -> Solution:
    """The beamformers of least total power that give each user its `min_rate`, a scalar or [..., K] in bit/s/Hz.

    `objective` is that power, in the unit of `noise`. Where no power is enough, the status is `INFEASIBLE` and all
    users get the largest share of their rates that was found. With `H_tx` and `H_rx` a surface is optimised too.

    The keywords are those of `solve` and `solve_ris`, but it refuses the last four. `power` and `ap_power` are caps,
    and by default there is none. `weights` enter only `rates.secrecy_sum`.

    Example:
        seclm.minimise_power(H, min_rate=2.0, noise=2.5e-13).objective  # watts
    """
    given = options.pick(locals())
    surface, arrays = (
        H_tx is not None or H_rx is not None,
        {"eavesdroppers_rx": eavesdroppers_rx, "init_scattering": init_scattering},
    )
    asked = {
        "fairness": fairness not in (None, "sum"),
        "uncertainty": uncertainty,
        "history": history,
        "differentiable": differentiable,
    }
    if lacking := [name for name, value in asked.items() if value]:
        raise InputError(f"minimise_power doesn't support {' or '.join(lacking)}")
    for name, value in (arrays | {"group_size": group_size}).items():
        if value is not None and not surface:
            raise InputError(f"{name} needs a surface: give H_tx and H_rx")
    if min_rate is None:
        raise InputError("minimise_power needs a min_rate")
    given |= {"method": method or ("joint" if surface else "quasi-newton"), "fairness": "max-min"}
    if isinstance(given["method"], str) and given.get("tolerance") is None:
        given["tolerance"] = TOLERANCE
    inputs: Inputs
    if surface:
        inputs, plan, batch = checked_surface_call(H, H_tx, H_rx, given, eavesdroppers=eavesdroppers, **arrays)
    else:
        inputs, plan, batch = checked_call(H, eavesdroppers, given)
    run: Any = solve_surface_batch if surface else solve_batch
    capped = any(given.get(name) is not None for name in ("power", "ap_power"))
    with progress_bar(progress, len(inputs.H)) as advance:
        out = _search(map_tensors(Tensor.detach, inputs), plan, run, capped, advance)
    return unflatten_batch(out, batch)


@dataclass(frozen=True)
class _Bracket:
    """[B] each. Levels are logarithms of powers."""

    level: Tensor  # to try next
    low: Tensor  # the highest that was too little
    high: Tensor  # the lowest that was enough
    cap: Tensor
    last_level: Tensor
    last_share: Tensor


def _search(
    inputs: Inputs, plan: Plan, run: Callable[..., Solution], capped: bool, advance: Callable[[int], Any]
) -> Solution:
    least = inputs.utility.min_rate
    levelled = replace(inputs, utility=inputs.utility.towards_minimum_rates())
    bracket, index, out = _first_bracket(inputs, capped), torch.arange(len(least), device=least.device), None
    for number in range(ROUNDS):
        found = run(_at_power(take(levelled, index), bracket.level.exp()), plan.of(index), False, warn=False)
        rates = inputs.utility.rate(found.rates.intended, found.rates.leakage)(...)
        share = torch.where(least[index] > 0, rates.double() / least[index], math.inf).amin(1)
        kept = (share >= 1) | bracket.high.isinf() & (share >= bracket.last_share.nan_to_num(-math.inf))
        found.status.masked_fill_(share < 1, Status.INFEASIBLE)
        if out is None:
            out = found
        else:
            put(out, index[kept], take(found, kept))
        bracket, done = _narrowed(bracket, share, least[index].amax(1), capped)
        done = done | (number == ROUNDS - 1)
        advance(int(done.sum()))
        if done.all():
            break
        bracket, index = take((bracket, index), ~done)
    assert out is not None
    silent = ~least.any(1) & (out.status != Status.INVALID_INPUT)
    map_tensors(
        lambda each: each.index_fill_(0, silent.nonzero()[:, 0], 0),
        (out.beamformers, out.artificial_noise, out.combiners, out.rates),
    )
    out.rates.secrecy_sum.copy_(inputs.utility.secrecy_sum(out.rates.intended, out.rates.leakage))
    return replace(out, objective=out.power.masked_fill(out.status == Status.INVALID_INPUT, math.nan))


def _first_bracket(inputs: Inputs, capped: bool) -> _Bracket:
    """It starts at the power that would do without interference or leakage."""
    total, gains = (torch.from_numpy(each).to(inputs.H.device) for each in (inputs.total_power(), inputs.gains()))
    gains = gains[:, : inputs.H.shape[1]] / total
    cap = (total[:, 0] if capped else MOST_GAIN / gains.sum(1)).log().nan_to_num(0, 0, 0)
    needed = torch.expm1(inputs.utility.min_rate * (math.log(2) / inputs.streams)) * inputs.streams**2 / gains
    level = needed.nan_to_num(0, 0).sum(1).log().nan_to_num(0, 0, 0).minimum(cap)
    infinite = torch.full_like(level, math.inf)
    return _Bracket(level, -infinite, infinite, cap, level, infinite * 0)


def _at_power(inputs: Inputs, total: Tensor) -> Inputs:
    per_ap = inputs.power if len(inputs.limits) > 1 else None
    power, limits = power_limits(total, per_ap, inputs.limits.pools, inputs.H)
    return replace(inputs, power=power, limits=limits)


def _narrowed(bracket: _Bracket, share: Tensor, rate: Tensor, capped: bool) -> tuple[_Bracket, Tensor]:
    """After `bracket.level` gave that `share` of the rates, of which the highest is `rate`; and who is done."""
    level, enough = bracket.level, share >= 1
    low, high = torch.where(enough, bracket.low, level), torch.where(enough, level, bracket.high)

    def straightened(share: Tensor) -> Tensor:
        """The logarithm of an SNR, which follows that of the power closely."""
        return torch.expm1((share * rate * math.log(2)).clamp(1e-30, 500)).log()

    slope = (straightened(share) - straightened(bracket.last_share)) / (level - bracket.last_level)
    slope = torch.where(slope > 0, slope.clamp(1e-3, 10), 1)
    step = ((straightened(torch.ones_like(share)) - straightened(share)) / slope).clamp(-LONGEST_STEP, LONGEST_STEP)
    proposal = level + step + CLOSE / 3  # a little over, since only a point that is enough can end the search
    proposal = torch.where((proposal > low) & (proposal < high), proposal, (low + high) / 2)
    rose_little = (level - bracket.last_level >= 0.9 * LONGEST_STEP) & (share - bracket.last_share < SATURATED)
    hopeless = high.isinf() & ((level >= bracket.cap) | (rose_little & (not capped)))
    done = hopeless | (enough & (step > -CLOSE)) | (high - low < CLOSE) | ~share.isfinite()
    return _Bracket(proposal.minimum(bracket.cap), low, high, bracket.cap, level, share), done
