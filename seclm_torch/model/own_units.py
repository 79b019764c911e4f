"""Units for the caller's own functions, measured at a design. In them the method's tuning suits any scale."""

from dataclasses import replace

import torch
from torch import Tensor

from .constraints import Measures
from .own_functions import OwnFunctions

_CHANGE = 0.05  # of the rates, in a finite difference


def with_units(own: OwnFunctions, at: Measures, V: Tensor) -> OwnFunctions:
    """From the rates `at` the caller's beams V [B, senders, N, d].

    The objective's unit is what it gains where the secrecy sum would gain 1 bit/s/Hz. A constraint's is its value with
    no beams, which is mostly its level; but no more than e times the power would change it.
    """

    def values(intended: Tensor, leakage: Tensor, V: Tensor) -> Tensor:
        found = own.measured(Measures(intended, leakage), V)
        objective = torch.zeros_like(intended[:, 0]) if found.own_objective is None else found.own_objective
        return torch.column_stack([objective, *[found.own_constraints] * bool(own.constraints)]).double()

    def size(differences: Tensor) -> Tensor:
        return differences.abs().nan_to_num(0, 0, 0)

    intended, leakage, step = at.intended, at.leakage, at.intended * _CHANGE
    here = values(intended, leakage, V)
    of_rates = size(values(intended + step, leakage, V) - here).maximum(
        size(values(intended, leakage - step, V) - here)
    )
    of_rates = size(of_rates / step.sum(1, keepdim=True))  # for 1 bit/s/Hz more of each rate
    of_beams = size(values(intended, leakage, V / 2) - here) / 0.75  # for as much power again
    response = (intended / (1 + intended / V.shape[3])).sum(1, keepdim=True)  # the same for the sum of the rates
    sensitivity = _or(_or((of_rates * response).maximum(of_beams), size(here)), torch.ones_like(here))
    level = size(values(intended * 0, leakage * 0, V * 0))
    units = _or(level, sensitivity).minimum(sensitivity)
    objective_unit = _or(size(sensitivity / response), sensitivity)[:, 0]
    return replace(own, objective_unit=objective_unit, constraint_units=units[:, 1:])


def _or(sizes: Tensor, otherwise: Tensor) -> Tensor:
    return torch.where(sizes > 0, sizes, otherwise)
