"""The gradient of the optimal objective, from the solution alone.

By the envelope theorem it is the gradient of the Lagrangian with the beamformers held fixed. The multipliers of tied
listeners, tied users and minimum rates are those that make the solution most nearly stationary. That
serves every method, and is more exact than a multiplier that a method was still moving when it stopped.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from ..errors import InputError
from ..model.constraints import Measures
from ..model.inputs import Inputs
from ..model.links import keep_listeners
from ..model.operations import TENSORS
from ..model.own_units import with_units
from ..model.power import PowerLimits
from ..status import Status
from ..support.tensors import as_real, map_tensors, take
from .rates import score
from .solution import SolutionT, all_beams

TIED = 0.03  # bit/s/Hz, or that share of a lower mean rate. Too wide does no harm: the multiplier comes out as zero
_FULL = 0.98  # of a limit
_RIDGE, _ROUNDS = 1e-8, 4
_ENTRIES = 2**17  # of the beamformers in one piece
InputsT = TypeVar("InputsT", bound=Inputs)


def check_differentiable(method: str, optimises: bool) -> None:
    if not optimises:
        raise InputError(
            f"differentiable needs an optimum, but method {method!r} takes no steps here; "
            "rates differentiates the rates of fixed beamformers"
        )


def with_gradient(out: SolutionT, inputs: InputsT, channels: Callable[[InputsT, SolutionT], Inputs]) -> SolutionT:
    """`out`, whose objective depends on `inputs` through the `channels` that apply. It is flat where none was found."""
    solved = ((out.status == Status.CONVERGED) | (out.status == Status.MAX_ITERATIONS)).nonzero()[:, 0]
    if not torch.is_grad_enabled():
        return out
    if inputs.draws is not None:
        inputs = replace(inputs, draws=inputs.draws.for_design)
    zeros: list[Tensor] = []  # so that the objective depends on every input, even where nothing was solved
    map_tensors(lambda tensor: zeros.append(tensor[:0].sum().real) if tensor.requires_grad else None, inputs)
    out = replace(out, objective=(out.objective + sum(zeros)).to(out.objective.dtype))
    if not len(solved):
        return out
    changes = []
    for index in solved.split(max(1, _ENTRIES // (out.beamformers[0].numel() * inputs.design_draws))):
        part = take(out, index)
        V = all_beams(part).to(torch.complex128)
        lagrangian = _lagrangian(channels(take(inputs, index), part), V, part.multipliers or {})
        changes.append((lagrangian - lagrangian.detach()).to(out.objective.dtype))
    return replace(out, objective=out.objective.index_add(0, solved, torch.cat(changes)))


def _lagrangian(inputs: Inputs, V: Tensor, found: dict[str, Tensor]) -> Tensor:
    """[B], up to a constant."""
    if (own := inputs.utility.own) is not None:
        with torch.no_grad():
            rates = score(inputs, V)
            units = with_units(own, Measures(rates.intended, rates.leakage), V)
        inputs = replace(inputs, utility=replace(inputs.utility, own=units))
    ties, by_group, of_total = _multipliers(map_tensors(Tensor.detach, inputs), V, found)
    # Under uncertainty a level has a margin that grows with it, which only the method's own multiplier knows.
    margined = [each for each in inputs.utility.constraints if each.is_on_rates() and inputs.draws and found]
    fixed: dict[str, Any] = {each.option: each.levels.detach() for each in margined}
    objective, slacks, _ = _objective_and_slacks(replace(inputs, utility=replace(inputs.utility, **fixed)), V, found)
    value = objective + (ties * slacks).sum(1) + (by_group * inputs.power.log()).sum(1)
    for each in margined:
        value = value - (found[each.option] * each.sign * each.levels).sum(1)
    shares = inputs.limits.total_shares
    return value if shares is None else value + of_total * (inputs.power[:, 0] / shares[:, 0]).log()


def _objective_and_slacks(inputs: Inputs, V: Tensor, found: dict[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """The objective [B]; the quantities [B, C] that may not be negative; and which of them are about zero."""
    rates, utility = score(inputs, V), inputs.utility
    rate, objective = utility.rate(rates.intended, rates.leakage)(...), utility.objective(rates.intended, rates.leakage)
    at = Measures(rates.intended, rates.leakage, inputs.probes and inputs.probes.received(V))
    at = at if utility.own is None else utility.own.measured(at, V)
    objective = objective if at.own_objective is None else at.own_objective
    listens = keep_listeners(torch.ones_like(rates.pair_leakage, dtype=torch.bool).permute(2, 1, 0), inputs.threat)
    counts = utility.leakage_weight > 0 or utility.max_leakage is not None or utility.own is not None
    can_tie = inputs.draws is None and counts and not inputs.threat.colludes
    worst = torch.zeros_like(rates.pair_leakage, dtype=torch.bool).scatter(2, rates.pair_leakage.argmax(2, True), True)
    slacks = [(rates.leakage[..., None] - rates.pair_leakage, listens.permute(2, 1, 0) & ~worst & can_tie)]
    if utility.fairness == "max-min":
        above = (utility.weights * rate - objective[:, None]) / utility.scale()[:, None]
        slacks.append((above, (utility.weights > 0) & (objective[:, None] > 0)))
    for each in utility.constraints:
        slack = each.scaled_slack(at, ..., TENSORS)
        # Under uncertainty a constraint that binds is met with a margin, so the method's own multiplier has to tell.
        slacks.append((slack - slack.detach() * (found.get(each.option, slack * 0) > 0), each.is_set(...)))
    values, exists = (torch.cat([each.flatten(1) for each in parts], 1) for parts in zip(*slacks, strict=True))
    return objective, values, exists & (values < TIED * rates.intended.mean(1, keepdim=True).clamp(max=1))


def _multipliers(inputs: Inputs, V: Tensor, found: dict[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """Of the slacks [B, C], and of the logarithms of the groups' limits [B, L] and the total limit [B]."""
    point = (V / inputs.amplitude()).requires_grad_()
    objective, slacks, tied = _objective_and_slacks(inputs, point * inputs.amplitude(), found)
    allowed = torch.ones_like(point.real, dtype=torch.bool)
    if inputs.serving is not None:
        allowed[:, : inputs.H.shape[1]] = inputs.serving[..., None]

    def gradient(values: Tensor) -> Tensor:
        return torch.autograd.grad(values.sum(), point, retain_graph=True)[0] * allowed

    def along_limits(G: Tensor) -> Tensor:
        return as_real(G - inputs.limits.spread(_pushes(inputs.limits, point.detach(), G)[0]) * point.detach())

    ties, order = torch.zeros_like(slacks), tied.byte().argsort(dim=1, descending=True)[:, : int(tied.sum(1).max())]
    if order.shape[1]:
        columns = torch.stack([along_limits(gradient(each)) for each in slacks.gather(1, order).unbind(1)], 1)
        ties = ties.scatter(1, order, _least_squares(columns, along_limits(gradient(objective)), tied.gather(1, order)))
    pushes, price = _pushes(inputs.limits, point.detach(), gradient(objective + (ties * slacks).sum(1)))
    own = pushes if inputs.limits.total_shares is None else pushes - price * inputs.limits.total_shares
    return ties, own * inputs.limits.spent(point.detach()) / 2, price[:, 0] / 2


def _pushes(limits: PowerLimits, V: Tensor, G: Tensor) -> tuple[Tensor, Tensor]:
    """The multiples [B, L] of each group's beams that the limits take from a gradient G; the total's part [B, 1]."""
    inner, spent, shares = limits.inner(V, G), limits.spent(V), limits.total_shares
    pushes = (inner / spent).nan_to_num(0, 0, 0)
    if shares is None:
        return pushes * (spent > _FULL), torch.zeros_like(pushes[:, :1])
    free, binds = spent <= _FULL, (shares * spent).sum(1, keepdim=True) > _FULL
    price = ((inner * free).sum(1, keepdim=True) / (shares * spent * free).sum(1, keepdim=True)).nan_to_num(0, 0, 0)
    return torch.where(free, price * binds * shares, pushes), price * binds


def _least_squares(columns: Tensor, target: Tensor, used: Tensor) -> Tensor:
    """The z >= 0 [B, n] that makes target [B, D] + z columns [B, n, D] shortest, with only the `used` ones."""
    gram, pull = columns @ columns.mT, -(columns @ target[..., None])
    ridge = _RIDGE * gram.diagonal(dim1=1, dim2=2).mean(1, keepdim=True) + torch.finfo(gram.dtype).tiny ** 0.5
    for _ in range(_ROUNDS):
        system = gram * (used[:, :, None] & used[:, None]) + torch.diag_embed(ridge.expand(used.shape))
        z = torch.linalg.solve_ex(system, pull * used[..., None]).result[..., 0]
        used = used & (z > 0)
    return z.clamp(min=0)
