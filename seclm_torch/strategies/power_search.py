"""The least power at which every user gets its minimum rate.

At a given power, max-min fairness finds the largest share of their rates that all users can get. That share rises with
the power, and a safeguarded secant method finds where it is 1.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from .. import tuning
from ..model.arguments import power_limits
from ..model.inputs import Inputs, energy
from ..model.options import BOTH_LIMITS
from ..model.utility import Utility
from ..planning.task import Solve, Task
from ..results.solution import Solution, measures_of
from ..status import Status
from ..support.tensors import map_tensors, put, take
from .feasibility import unconstrained_designs
from .merging import merge, pieces, resume, revalue

ROUNDS = 24
CLOSE = 4e-4  # in the logarithm of the power
SAME_OPTIMUM = 0.2  # a step in that logarithm, within which a search for new starts seldom finds more
LONGEST_STEP = math.log(1e3)
SATURATED = 1e-3  # the rise in the share, over a longest step, below which more power is of no use
MOST_GAIN = 1e12  # power x gain / noise, if nothing else caps the power


@dataclass(frozen=True)
class _Bracket:
    """[B] each. Levels are logarithms of powers."""

    level: Tensor  # to try next
    low: Tensor  # the highest that was too little
    high: Tensor  # the lowest that was enough
    cap: Tensor
    last_level: Tensor
    last_share: Tensor


def applies(task: Task) -> bool:
    return task.plan.goal != "utility"


def solve(task: Task, inner: Solve) -> Solution:
    out, utility = _best_search(task, inner), task.inputs.utility
    if not (others := replace(utility, min_rate=None)).constraints:
        silent = (~utility.min_rate.any(1) & (out.status != Status.INVALID_INPUT)).nonzero()[:, 0]
        sent = (out.beamformers, out.artificial_noise, out.combiners, out.rates)
        map_tensors(lambda each: each.index_fill_(0, silent, 0), sent)
    revalue(out, slice(None), others)
    return replace(out, multipliers=out.multipliers and _of_the_power(out, utility))


def _best_search(task: Task, inner: Solve) -> Solution:
    """A search follows one local optimum, so it is repeated from any other design that is known to need less power."""
    out, least = _search(task, inner), task.inputs.utility.min_rate
    if not task.plan.budget or task.plan.budget.fixed:
        return out
    for index in pieces(out.power > 0):
        part, found = task.part(index), take(out, index)
        part = replace(part, inputs=_at_power(part.inputs, found.power.double()))
        designs, levelled = unconstrained_designs(part, inner), _levelled(part)
        found = resume(levelled, inner, found, torch.arange(len(index), device=index.device), designs, 1)
        _search_again(task, inner, out, index, found)
    raised = least.maximum(least.amax(1, keepdim=True) / tuning.WEIGHT_RANGE) * (least > 0)
    for index in pieces((raised > least).any(1)):
        _search_again(task, inner, out, index, _best_search(task.with_utility(min_rate=raised).part(index), inner))
    return out


def _search_again(task: Task, inner: Solve, out: Solution, index: Tensor, designs: Solution) -> None:
    """Improve `out` at `index` from those `designs` that do better."""

    def beats(rows: Tensor, other: Solution) -> Tensor:
        utility, mine = take(task.inputs.utility, rows), take(out, rows)
        theirs, ours = _share(utility, other), _share(utility, mine)
        cheaper = (theirs >= 1) & (other.power < mine.power * (1 - CLOSE))
        return cheaper | ((theirs > ours * (1 + 2 * CLOSE)) & ((other.power <= mine.power * (1 + CLOSE)) | (ours < 1)))

    if (promising := beats(index, designs)).any():
        found = _search(task.part(index := index[promising]), inner, take(designs, promising))
        better = beats(index, found)
        put(out, index[better], take(found, better))


def _search(task: Task, inner: Solve, out: Solution | None = None) -> Solution:
    """It goes on from `out`, if that is given."""
    inputs, capped = task.inputs, task.plan.goal == "least power under the limits"
    least, levelled = inputs.utility.min_rate, _levelled(task)
    bracket, index = _first_bracket(inputs, capped), torch.arange(len(least), device=least.device)
    if out is not None:
        bracket = replace(bracket, level=out.power.double().log().minimum(bracket.cap))
    for _ in range(ROUNDS):
        part = levelled.part(index)
        part = replace(part, inputs=_at_power(part.inputs, bracket.level.exp()))
        if out is None or not task.plan.solver._iterates:
            found = inner(part)
        else:  # so that more power never finds a worse optimum
            found = inner(part.design.resumed(part, _scaled(take(out, index), bracket.level.exp())))
            for far in pieces(
                ~((bracket.level - bracket.last_level).abs() < SAME_OPTIMUM) | bracket.last_share.isnan()
            ):
                found = merge(found, take(part.inputs.utility, far), far, inner(part.part(far)))
        share = _share(take(inputs.utility, index), found)
        kept = (share >= 1) | bracket.high.isinf() & (share >= bracket.last_share.nan_to_num(-math.inf))
        if out is None:
            out = found
        else:
            put(out, index[kept], take(found, kept))
        bracket, done = _narrowed(bracket, share, least[index].amax(1), capped)
        if done.all():
            break
        bracket, index = take((bracket, index), ~done)
    assert out is not None
    return out


def _levelled(task: Task) -> Task:
    return task.with_inputs(utility=task.inputs.utility.towards_minimum_rates())


def _share(utility: Utility, solution: Solution) -> Tensor:
    """[B]: the least share of its minimum rate that any user gets; minus the shortfall where other constraints fail."""
    rates = utility.rate(solution.rates.intended, solution.rates.leakage)(...)
    share = torch.where(utility.min_rate > 0, rates.double() / utility.min_rate, math.inf).amin(1)
    if not (others := replace(utility, min_rate=None)).constraints:
        return share
    shortfall = others.shortfall(measures_of(others, solution))
    return torch.where(shortfall > 0, -shortfall, share)


def _scaled(solution: Solution, power: Tensor) -> Solution:
    factor = (power / solution.power).sqrt().nan_to_num(0, 0, 0).to(solution.objective.dtype)
    V, W = solution.beamformers, solution.artificial_noise
    return replace(
        solution,
        beamformers=V * factor[:, None, None, None],
        artificial_noise=None if W is None else W * factor[:, None, None],
    )


def _of_the_power(out: Solution, utility: Utility) -> dict[str, Tensor]:
    """What easing each constraint would save of it, from the multipliers of max-min at that power."""
    assert out.multipliers
    found = out.multipliers | {"min_rate": out.multipliers["rate"]}
    return {
        each.option: (found[each.option] / found["power"][:, None]).masked_fill(~each.is_set(...), 0)
        for each in utility.constraints
    }


def _first_bracket(inputs: Inputs, capped: bool) -> _Bracket:
    """It starts at the power that would do without interference or leakage."""
    total, gains = (torch.from_numpy(each).to(inputs.H.device) for each in (inputs.total_power(), inputs.gains()))
    gains = gains[:, : inputs.H.shape[1]] / total
    cap = (total[:, 0] if capped else MOST_GAIN / gains.sum(1)).log().nan_to_num(0, 0, 0)
    needed = torch.expm1(inputs.utility.min_rate * (math.log(2) / inputs.streams)) * inputs.streams**2 / gains
    needed = needed.nan_to_num(0, 0).sum(1)
    if inputs.probes is not None and inputs.utility.at_least is not None:
        reach = torch.from_numpy(energy(inputs.probes.channels)).to(needed.device)
        needed = needed + (inputs.utility.at_least / reach).nan_to_num(0, 0).amax(1)
    level = needed.log().nan_to_num(0, 0, 0).minimum(cap)
    infinite = torch.full_like(level, math.inf)
    return _Bracket(level, -infinite, infinite, cap, level, infinite * 0)


def _at_power(inputs: Inputs, total: Tensor) -> Inputs:
    per_ap = inputs.power if "ap_power" in inputs.in_use else None
    power, limits = power_limits(total, per_ap, inputs.limits.groups, inputs.H)
    return replace(inputs, power=power, limits=limits, in_use=(*inputs.in_use, BOTH_LIMITS))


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
    stalled = high.isinf() & (1 - share > (1 - bracket.last_share) / 2)  # as where the APs' own limits begin to bind
    step = torch.where(stalled, step.maximum(3 * (level - bracket.last_level)).clamp(max=LONGEST_STEP), step)
    proposal = level + step + CLOSE / 3  # a little over, since only a point that is enough can end the search
    proposal = torch.where((proposal > low) & (proposal < high), proposal, (low + high) / 2)
    rose_little = (level - bracket.last_level >= 0.9 * LONGEST_STEP) & (share - bracket.last_share < SATURATED)
    unreachable = high.isinf() & ((level >= bracket.cap) | (rose_little & (not capped)))
    done = unreachable | (enough & (step > -CLOSE)) | (high - low < CLOSE) | ~share.isfinite()
    return _Bracket(proposal.minimum(bracket.cap), low, high, bracket.cap, level, share), done
