"""From the caller's arguments to `Inputs`: each option checked by its row of the table, and then against the others."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays, checks
from ..support.sizes import check_size
from .inputs import Inputs
from .options import OPTIONS, Domain, Option
from .power import PowerLimits
from .utility import Utility


def check_inputs(
    H: Any, eavesdroppers: Any = None, given: Mapping[str, Any] | None = None, usual_leakage_weight: float = 1.0
) -> tuple[Inputs, tuple[int, ...]]:
    """The channels and the `given` options on one batch axis, and the batch shape that it replaces."""
    H = arrays.complex_array("H", H, "K, M, N")
    batch, (users, antennas, transmit) = tuple(H.shape[:-3]), H.shape[-3:]
    count = math.prod(batch)
    sizes = {"instances": count, "users": users, "user antennas": antennas, "transmit antennas": transmit}
    for what, size in sizes.items():
        check_size(what, size)
    eavesdroppers = _eavesdroppers(eavesdroppers, H)
    usual = {"streams": antennas, "leakage_weight": usual_leakage_weight}
    given = {name: value for name, value in (given or {}).items() if value is not None}
    if eavesdroppers is None and "eavesdropper_noise" in given:
        raise InputError("eavesdropper_noise needs eavesdroppers")

    limits = _limits(given, transmit)
    lengths = {
        "user": users,
        "AP": len(limits),
        "eavesdropper": 0 if eavesdroppers is None else eavesdroppers.shape[-3],
    }
    rows = [option for option in OPTIONS.values() if option.role == "problem" and not option.surface]
    values = {row.name: _checked(row, given.get(row.name, usual.get(row.name)), H, lengths) for row in rows}
    in_use = [
        row.name
        for row in rows
        if row.declared and row.name in given and (row.per or values[row.name] != usual.get(row.name, row.default))
    ]
    _check_together(values, antennas, "weights" in given)

    values |= {"H": H, "eavesdroppers": eavesdroppers, "limits": limits}
    values["in_use"] = (*in_use, *["eavesdroppers"] * (eavesdroppers is not None))
    values["noise"] = _noise(values["noise"], values.pop("eavesdropper_noise"), lengths["eavesdropper"])
    values["power"] = _power(values["power"], values.pop("ap_power"), H)
    del values["ap_antennas"]
    for name, value in values.items():
        if isinstance(value, Tensor) and len(batch) != 1:
            values[name] = value.reshape(count, *value.shape[len(batch) :])
    utility = Utility(**{field.name: values.pop(field.name) for field in fields(Utility)})
    return Inputs(**values, utility=utility), batch


def _checked(option: Option, value: Any, H: Tensor, lengths: Mapping[str, int]) -> Any:
    """An array option is broadcast to the batch."""
    if option.per is None:
        return option.check(value)
    if (value := option.default if value is None else value) is None:
        return None
    tensor = arrays.positive(option.name, value, H.device, zero_allowed=option.domain is Domain.NON_NEGATIVE)
    batch = H.shape[:-3]
    if option.per == "instance":
        return arrays.broadcast(option.name, tensor, batch)
    if option.unit == "W" and option.per != "AP":  # a noise power may also be given per instance alone
        return arrays.per_receiver(option.name, tensor, batch, lengths[option.per])
    return arrays.broadcast(option.name, tensor, (*batch, lengths[option.per]))


def _check_together(values: Mapping[str, Any], antennas: int, weighted: bool) -> None:
    if (streams := values["streams"]) > antennas:
        raise InputError(f"streams is {streams}, but a user with M = {antennas} antennas receives at most {antennas}")
    if weighted and not values["weights"].any(-1).all():
        raise InputError("weights must be positive for at least one user of every instance")


def _eavesdroppers(value: Any, H: Tensor) -> Tensor | None:
    if value is None:
        return None
    tensor = arrays.as_tensor("eavesdroppers", value, H.device)
    if tensor.ndim >= 3 and tensor.shape[-3] == 0:
        return None
    tensor = arrays.complex_array("eavesdroppers", tensor, "E, M_e, N")
    check_size("eavesdroppers", tensor.shape[-3])
    check_size("eavesdropper antennas", tensor.shape[-2])
    if tensor.shape[-1] != H.shape[-1]:
        raise InputError(f"eavesdroppers has N = {tensor.shape[-1]} transmit antennas, but H has {H.shape[-1]}")
    return arrays.broadcast("eavesdroppers", tensor.to(H.dtype), (*H.shape[:-3], *tensor.shape[-3:]))


def _noise(of_users: Tensor, of_eavesdroppers: Tensor | None, eavesdroppers: int) -> Tensor:
    """[..., K + E]."""
    if not eavesdroppers:
        return of_users
    if of_eavesdroppers is None:
        if (of_users != of_users[..., :1]).any():
            raise InputError("noise differs between users, so the eavesdroppers' is unknown: give eavesdropper_noise")
        of_eavesdroppers = of_users[..., :1].expand(*of_users.shape[:-1], eavesdroppers)
    return torch.cat([of_users, of_eavesdroppers], -1)


def _power(total: Tensor | None, per_ap: Tensor | None, H: Tensor) -> Tensor:
    """[..., L]."""
    if per_ap is not None:
        return per_ap
    if total is not None:
        return total[..., None]
    return torch.ones((), dtype=torch.float64, device=H.device).expand(*H.shape[:-3], 1)


def _limits(given: Mapping[str, Any], transmit: int) -> PowerLimits:
    if "ap_power" not in given:
        if "ap_antennas" in given:
            raise InputError("ap_antennas needs ap_power")
        return PowerLimits((transmit,))
    if "power" in given:
        raise InputError("give either power (the total) or ap_power (a limit per AP), not both")
    shape = arrays.as_tensor("ap_power", given["ap_power"]).shape
    pools = _pools(given.get("ap_antennas"), shape[-1] if shape else 0, transmit)
    check_size("access points", len(pools))
    return PowerLimits(pools)


def _pools(ap_antennas: Any, aps: int, transmit: int) -> tuple[int, ...]:
    if ap_antennas is None:
        if aps == 0:
            raise InputError("ap_power needs one limit per AP, shape [..., L], unless ap_antennas gives the APs")
        if transmit % aps:
            raise InputError(f"ap_power's {aps} APs can't share N = {transmit} antennas equally: give ap_antennas")
        return (transmit // aps,) * aps
    counts = arrays.as_tensor("ap_antennas", ap_antennas).tolist()
    if not isinstance(counts, list):
        counts = [counts] * (transmit // checks.integer("ap_antennas", counts, 1))
    pools = tuple(checks.integer("each of ap_antennas", count, 1) for count in counts)
    if sum(pools) != transmit:
        raise InputError(f"ap_antennas covers {sum(pools)} antennas, but H has N = {transmit}")
    if aps > 1 and aps != len(pools):
        raise InputError(f"ap_antennas gives {len(pools)} APs, but ap_power has {aps}")
    return pools
