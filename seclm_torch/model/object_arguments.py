"""The arguments that only Python can give, `constraints`, `objective` and `data`, checked into `Inputs`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..support.tensors import take
from .constraints import Measures
from .inputs import Inputs
from .options import OWN_CONSTRAINTS, OWN_OBJECTIVE, RECEIVED_POWER
from .own_functions import OwnFunction, OwnFunctions, check_data
from .received_power import ReceivedPower, check_probes
from .utility import Utility


def with_objects(inputs: Inputs, H: Tensor, given: Mapping[str, Any], has_surface: bool) -> Inputs:
    """H has the caller's batch axes."""
    listed, utility, in_use = given.get("constraints", ()), inputs.utility, inputs.in_use
    if not isinstance(listed, list | tuple):
        raise InputError(f"constraints must be a list, such as [ReceivedPower(...)], not {type(listed).__name__}")
    if built_in := [each for each in listed if isinstance(each, ReceivedPower)]:
        probes, levels = check_probes(built_in, H, has_surface)
        inputs, utility, in_use = replace(inputs, probes=probes), replace(utility, **levels), (*in_use, RECEIVED_POWER)
    constraints = tuple(
        OwnFunction(each, f"constraints[{place}]")
        for place, each in enumerate(listed)
        if not isinstance(each, ReceivedPower)
    )
    objective = OwnFunction(given["objective"], "objective") if "objective" in given else None
    if objective and utility.fairness != "sum":
        raise InputError("give either objective or fairness, not both")
    if objective or constraints:
        own = OwnFunctions(
            objective=objective,
            constraints=constraints,
            data=check_data(given.get("data", {}), H),
            sizes=(H.shape[-3], inputs.streams, inputs.threat.artificial_noise),
            ap_antennas=inputs.ap_antennas if given.keys() & {"ap_power", "serving", "ap_antennas"} else (),
            dtype=H.dtype,
        )
        utility = replace(utility, own=own)
        in_use += (OWN_OBJECTIVE,) * bool(objective) + (OWN_CONSTRAINTS,) * bool(constraints)
    elif "data" in given:
        raise InputError("data is for a function of your own: give one as objective or in constraints")
    return replace(inputs, utility=utility, in_use=in_use)


def with_own_functions(inputs: Inputs, own: OwnFunctions) -> Utility:
    """With the levels [B, C] of their constraints. A call on one instance finds C, and any fault, before all work."""
    first, (count, users, _, transmit) = take(inputs, slice(1)), inputs.H.shape
    with torch.inference_mode(False), torch.enable_grad():
        rates = inputs.power.new_ones(len(first.H), users).requires_grad_()
        V = inputs.H.new_full((len(first.H), inputs.senders, transmit, inputs.streams), 1 / transmit)
        V = V * first.amplitude()
        at = take(own, slice(1)).measured(Measures(rates, rates / 2), V.detach().requires_grad_())
    levels = inputs.power.new_zeros(count, at.own_constraints.shape[1]) if own.constraints else None
    return replace(inputs.utility, own=own, own_constraints=levels)
