"""Limits on received power. The method gets their receivers as outsiders who listen to nobody.

So every transform spans their channels, and every engine and kind of channel has them. Each is scaled for the starts,
which avoid outsiders: one with a limit hears that limit as its noise, and any other is made too faint to avoid.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import tuning
from ..errors import InputError
from ..model.error_model import ErrorModel
from ..model.inputs import Inputs
from ..model.received_power import Probes, side_by_side
from ..planning.task import Solve, Task
from ..results.solution import Solution, all_beams
from ..status import Status

_LEVELS = ("at_least", "at_most")


def applies(task: Task) -> bool:
    return task.inputs.probes is not None


def solve(task: Task, inner: Solve) -> Solution:
    inputs, utility = task.inputs, task.inputs.utility
    if task.plan.solver._iterates and (utility.at_least is not None or utility.at_most is not None):
        out = _limited(task, inner)
    else:
        free = replace(inputs, probes=None, utility=replace(utility, at_least=None, at_most=None))
        out = inner(replace(task, inputs=free))
    probes = task.design.channels(inputs, out).probes
    assert probes is not None
    received = probes.received(all_beams(out)).masked_fill(out.status[:, None] == Status.INVALID_INPUT, torch.nan)
    return replace(out, received_power=received.to(out.objective.dtype))


def _limited(task: Task, inner: Solve) -> Solution:
    inputs, units = task.inputs, _units(task.inputs)
    assert inputs.probes is not None
    levels = {name: each / units for name in _LEVELS if (each := getattr(inputs.utility, name)) is not None}
    widened = replace(_as_outsiders(inputs, inputs.probes, units), utility=replace(inputs.utility, **levels))
    out = inner(replace(task, inputs=widened))
    for name, multipliers in (out.multipliers or {}).items():
        if name in levels:
            multipliers.div_(units)
    of_listeners = out.rates.pair_leakage[..., : -units.shape[1]].clone()
    return replace(out, rates=replace(out.rates, pair_leakage=of_listeners))


def _units(inputs: Inputs) -> Tensor:
    """[B, P]: the power that stands for each one's noise."""
    most = torch.from_numpy(inputs.probe_energies() * inputs.total_power()).to(inputs.H.device)
    at_least, at_most = (getattr(inputs.utility, name) for name in _LEVELS)
    units = (most if at_least is None else most.maximum(at_least)) / tuning.FAINT
    units = units if at_most is None else torch.where(at_most > 0, at_most, units)
    return torch.where(units > 0, units, 1)


def _as_outsiders(inputs: Inputs, probes: Probes, units: Tensor) -> Inputs:
    def appended(name: str, rows: Tensor) -> dict[str, Tensor]:
        outsiders = getattr(inputs, name)
        return {name: rows if outsiders is None else side_by_side([outsiders, rows])}

    joined = appended("eavesdroppers", probes.channels)
    if probes.channels_rx is not None:
        joined |= appended("eavesdroppers_rx", probes.channels_rx)
    if (draws := inputs.draws) is not None:
        errors = draws.models[1] if len(draws.models) > 1 else ErrorModel()
        errors = _exact_at(probes.channels, errors, inputs.eavesdroppers)
        draws = replace(draws, models=(draws.models[0], errors), joint=None)
    threat, noise = replace(inputs.threat, probes=units.shape[1]), torch.cat([inputs.noise, units], 1)
    return replace(inputs, probes=None, threat=threat, noise=noise, draws=draws, **joined)  # type: ignore[arg-type]


def _exact_at(probes: Tensor, errors: ErrorModel, outsiders: Tensor | None) -> ErrorModel:
    """The outsiders' errors, followed by none for the `probes` [B, P, m, N]."""
    if (C := errors.reflected) is not None:
        more_antennas = max(0, probes.shape[2] - C.shape[2])
        errors = replace(errors, reflected=pad(C, (0, 0, 0, 0, 0, 0, 0, more_antennas, 0, probes.shape[1])))
    if errors.variance is not None:
        return replace(errors, variance=side_by_side([errors.variance, torch.zeros_like(probes.real)]))
    if errors.samples is not None:
        in_every_draw = probes[:, None].expand(-1, errors.samples.shape[1], -1, -1, -1)
        return replace(errors, samples=side_by_side([errors.samples, in_every_draw]))
    if errors.covariance is None or outsiders is None:
        return errors
    if probes.shape[2] > outsiders.shape[2]:  # a covariance would hold for the rows that pad an outsider too
        raise InputError("with eavesdropper_covariance, ReceivedPower can't have more antennas than the eavesdroppers")
    return replace(errors, covariance=pad(errors.covariance, (0, 0, 0, 0, 0, 0, 0, probes.shape[1])))
