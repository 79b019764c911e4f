"""From the caller's arguments to `Inputs`: each option checked by its row of the table, and then against the others."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays, checks, decompositions
from ..support.sizes import check_size
from .context import asked_by
from .error_draws import Draws, check_uncertainty, implied_eavesdroppers
from .inputs import Inputs
from .object_arguments import with_objects
from .options import BOTH_LIMITS, OPTIONS, THREATS, Domain, Option
from .power import PowerLimits
from .threat import Threat
from .utility import Utility

_PIECE_ENTRIES = 2**18


def check_inputs(
    H: Any,
    eavesdroppers: Any = None,
    given: Mapping[str, Any] | None = None,
    usual_leakage_weight: float = 1.0,
    *,
    direct_only: bool = True,
) -> tuple[Inputs, tuple[int, ...]]:
    """The channels and the `given` options on one batch axis, and the batch shape that it replaces."""
    H = arrays.complex_array("H", H, "K, M, N")
    batch, (users, antennas, transmit) = tuple(H.shape[:-3]), H.shape[-3:]
    count = math.prod(batch)
    sizes = {"instances": count, "users": users, "user antennas": antennas, "transmit antennas": transmit}
    for what, size in sizes.items():
        check_size(what, size)
    usual = {"streams": antennas, "leakage_weight": usual_leakage_weight}
    given = {name: value for name, value in (given or {}).items() if value is not None}
    eavesdroppers = implied_eavesdroppers(given.get("uncertainty"), H) if eavesdroppers is None else eavesdroppers
    eavesdroppers = _eavesdroppers(eavesdroppers, H, direct_only and "uncertainty" not in given)
    if eavesdroppers is None and "eavesdropper_noise" in given:
        raise InputError("eavesdropper_noise needs eavesdroppers")

    aps, named_aps = _aps(given, transmit), bool(given.keys() & {"ap_power", "serving", "ap_antennas"})
    lengths = {
        "user": users,
        "AP": len(aps),
        "eavesdropper": 0 if eavesdroppers is None else eavesdroppers.shape[-3],
    }
    rows = [option for option in OPTIONS.values() if option.role == "problem" and not option.surface]
    values = {row.name: _checked(row, given.get(row.name, usual.get(row.name)), H, lengths) for row in rows}
    in_use = [
        row.name
        for row in rows
        if row.declared
        and row.name in given
        and (row.per or row.domain is Domain.MASK or values[row.name] != usual.get(row.name, row.default))
    ]
    _check_together(values, antennas, "weights" in given)

    values |= {"H": H, "eavesdroppers": eavesdroppers}
    in_use += ["eavesdroppers"] * (eavesdroppers is not None) + [BOTH_LIMITS] * ({"power", "ap_power"} <= given.keys())
    values["in_use"] = tuple(in_use)
    values["serving"], values["cluster_size"] = _serving(values["serving"], aps, H)
    values["noise"] = _noise(values["noise"], values.pop("eavesdropper_noise"), lengths["eavesdropper"])
    values["power"], values["limits"] = power_limits(values["power"], values.pop("ap_power"), aps, H)
    values["ap_antennas"] = aps
    for name, value in values.items():
        if isinstance(value, Tensor) and len(batch) != 1:
            values[name] = value.reshape(count, *value.shape[len(batch) :])
    utility = Utility(**{field.name: values.pop(field.name) for field in fields(Utility) if field.name in values})
    draws = check_uncertainty(
        values.pop("uncertainty"), H, eavesdroppers, aps if named_aps else None, surface=not direct_only
    )
    threat = _threat({name: values.pop(name) for name in THREATS}, H, eavesdroppers, draws)
    inputs = Inputs(**values, utility=utility, threat=threat, draws=draws)
    return with_objects(inputs, H, given, has_surface=not direct_only), batch


def _threat(values: dict[str, Any], H: Tensor, eavesdroppers: Tensor | None, draws: Draws | None) -> Threat:
    """By default there are as many noise beams as listeners have antennas, past which more can't help."""
    users, antennas, transmit = H.shape[-3:]
    listening = 0 if values["trusted_users"] else users * antennas
    if eavesdroppers is not None:
        known = draws is None or replace(draws, models=draws.models[1:]).is_void
        listening += eavesdroppers.shape[-3] * -(-eavesdroppers.shape[-2] // antennas) * antennas if known else transmit
    rank = max(1, min(transmit, listening)) if values["artificial_noise"] is True else int(values["artificial_noise"])
    if rank > transmit:
        raise InputError(f"artificial_noise is {rank}, but N = {transmit} antennas send at most {transmit} beams")
    adversary = values["adversary"] if listening else "single"
    return Threat(trusted_users=values["trusted_users"], adversary=adversary, artificial_noise=rank)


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


def _eavesdroppers(value: Any, H: Tensor, reduce: bool) -> Tensor | None:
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
    tensor = _within_rank(tensor) if reduce else tensor
    return arrays.broadcast("eavesdroppers", tensor.to(H.dtype), (*H.shape[:-3], *tensor.shape[-3:]))


def _within_rank(listeners: Tensor) -> Tensor:
    """Listeners [..., M_e, N] with at most N antennas: those along the span of their channel hear all that they do.

    The basis carries no gradient. None is lost, since only G^H G matters and its derivative lies in that span.
    """
    antennas, transmit = listeners.shape[-2:]
    if antennas <= transmit:
        return listeners

    def reduced(piece: Tensor) -> Tensor:
        exact = piece.to(torch.complex128)
        return (decompositions.qr(exact.detach().nan_to_num(0, 0, 0)).Q.mH @ exact).to(piece.dtype)

    pieces = listeners.reshape(-1, antennas, transmit).split(max(1, _PIECE_ENTRIES // (antennas * transmit)))
    return torch.cat([reduced(piece) for piece in pieces]).view(*listeners.shape[:-2], transmit, transmit)


def _noise(of_users: Tensor, of_eavesdroppers: Tensor | None, eavesdroppers: int) -> Tensor:
    """[..., K + E]."""
    if not eavesdroppers:
        return of_users
    if of_eavesdroppers is None:
        if (of_users != of_users[..., :1]).any():
            raise InputError("noise differs between users, so the eavesdroppers' is unknown: give eavesdropper_noise")
        of_eavesdroppers = of_users[..., :1].expand(*of_users.shape[:-1], eavesdroppers)
    return torch.cat([of_users, of_eavesdroppers], -1)


def power_limits(
    total: Tensor | None, per_ap: Tensor | None, groups: tuple[int, ...], H: Tensor
) -> tuple[Tensor, PowerLimits]:
    """Each group's limit [..., L], and the limits of the normalised problem on one batch axis."""
    if per_ap is None:
        total = torch.ones((), dtype=torch.float64, device=H.device).expand(H.shape[:-3]) if total is None else total
        return total[..., None], PowerLimits((H.shape[-1],))
    if total is None:
        return per_ap, PowerLimits(groups)
    per_ap = per_ap.minimum(total[..., None])
    return per_ap, PowerLimits(groups, (per_ap / total[..., None]).reshape(-1, len(groups)))


def _aps(given: Mapping[str, Any], transmit: int) -> tuple[int, ...]:
    """The antenna counts of the APs, if any option tells them apart."""
    shapes = {name: arrays.as_tensor(name, given[name]).shape for name in ("ap_power", "serving") if name in given}
    if not shapes:
        if "ap_antennas" not in given:
            return (transmit,)
        covariances = (getattr(given.get("uncertainty"), f"{who}covariance", None) for who in ("", "eavesdropper_"))
        to_own = given.keys() & {"objective", "constraints"} or asked_by(given.get("method")) | asked_by(
            given.get("init")
        )
        if all(each is None for each in covariances) and not to_own:
            raise InputError("ap_antennas needs ap_power or serving, or an uncertainty with covariances")
        return ap_sizes(given["ap_antennas"], transmit)
    if len(shapes.get("serving", "KL")) < 2:
        raise InputError("serving must be a mask of shape [..., K, L]; seclm.strongest_aps makes one from a count")
    counts = {name: shape[-1] for name, shape in shapes.items() if shape}
    name = max(counts, key=counts.__getitem__, default="ap_power")
    return ap_sizes(given.get("ap_antennas"), transmit, counts.get(name, 0), name)


def _serving(value: Any, aps: tuple[int, ...], H: Tensor) -> tuple[Tensor | None, int]:
    """The mask antenna by antenna [..., K, N], and the most antennas that serve a user."""
    if value is None:
        return None, H.shape[-1]
    mask = arrays.as_tensor("serving", value, H.device)
    if not ((mask == 0) | (mask == 1)).all():
        raise InputError("serving must hold only True and False, or 1 and 0")
    arrays.broadcast("serving", mask, (*H.shape[:-2], len(aps)))
    mask = (mask != 0).expand(*mask.shape[:-1], len(aps))[..., PowerLimits(aps).group_of_antenna(H.device)]
    return mask.expand(*H.shape[:-2], -1), max(1, int(mask.sum(-1).max()) if mask.numel() else 1)


def ap_sizes(ap_antennas: Any, transmit: int, aps: int = 0, name: str = "ap_power") -> tuple[int, ...]:
    """The APs' antenna counts, from the option or else from the `aps` entries that the array `name` has."""
    if ap_antennas is None:
        if aps == 0:
            raise InputError("ap_power needs one limit per AP, shape [..., L], unless ap_antennas gives the APs")
        if transmit % aps:
            raise InputError(f"{name}'s {aps} APs can't share N = {transmit} antennas equally: give ap_antennas")
        ap_antennas = transmit // aps
    counts = arrays.as_tensor("ap_antennas", ap_antennas).tolist()
    if not isinstance(counts, list):
        counts = [counts] * (transmit // checks.integer("ap_antennas", counts, 1))
    groups = tuple(checks.integer("each of ap_antennas", count, 1) for count in counts)
    if sum(groups) != transmit:
        raise InputError(f"ap_antennas covers {sum(groups)} antennas, but H has N = {transmit}")
    if aps > 1 and aps != len(groups):
        raise InputError(f"ap_antennas gives {len(groups)} APs, but {name} has {aps}")
    check_size("access points", len(groups))
    return groups
