"""A user's own gains or correlation matrices, checked and turned into the fields of a `Drop`."""

import math
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..support import arrays
from ..support.caller import warn_caller
from ..support.checks import integer
from ..support.decompositions import eigh
from ..support.sizes import check_memory, check_size
from .cooperation import cooperation_clusters
from .drop_fading import DropLinks
from .pilots import assign

_ROUNDING = 1e-4  # of a matrix's largest eigenvalue: single precision, or a numerical integral


def checked_statistics(**given: Any) -> dict[str, Any]:
    """For the arguments of `Drop.from_statistics`."""
    users = _correlation("", given, given["ap_antennas"], None)
    if users is None:
        raise InputError("a drop needs either gains or correlation")
    (*batch, count, aps, size, _), device = users.shape, users.device
    check_size("users", count)
    check_size("access points", aps)
    matrices = {"H": users}
    if (listeners := _correlation("eavesdropper_", given, size, device)) is not None:
        shape = (*batch, listeners.shape[-4], aps, size, size)
        matrices["eavesdroppers"] = arrays.broadcast("the eavesdroppers' correlation", listeners, shape)
    matrices = _semidefinite(matrices)
    gains = matrices["H"].diagonal(dim1=-2, dim2=-1).real.mean(-1)

    def level(name: str, value: Any, **options: bool) -> Tensor:
        return arrays.broadcast(name, arrays.positive(name, value, device, **options), batch).contiguous()

    pilots = integer("pilots", given["pilots"], 1)
    noise, power = level("noise", given["noise"]), level("pilot_power", given["pilot_power"])
    if given["pilot_index"] is None:
        index = assign(gains.reshape(-1, count, aps), min(pilots, count)).view(*batch, count)
    else:
        index = arrays.broadcast("pilot_index", _indices("pilot_index", given, pilots, device), (*batch, count))
    sent = {"H": (index, (pilots * power / noise).sqrt()[..., None].expand(index.shape))}

    victims = _indices("spoofed_users", given, count, device).flatten()
    outside = 0 if listeners is None else listeners.shape[-4]
    if len(victims) > outside:
        raise InputError(f"each of the {len(victims)} spoofed_users needs an eavesdropper, but there are {outside}")
    if given["spoofing_power"] is not None and not len(victims):
        raise InputError("spoofing_power needs spoofed_users")
    if outside:
        own = given["spoofing_power"]
        spoofing = power if own is None else level("spoofing_power", own, zero_allowed=True)
        amplitude = (pilots * spoofing / noise).sqrt()[..., None] * (
            torch.arange(outside, device=device) < len(victims)
        )
        sent["eavesdroppers"] = (index[..., torch.cat([victims, victims.new_zeros(outside - len(victims))])], amplitude)

    serving = given["serving"]
    return {
        "gains": gains,
        "pilot_index": index,
        "serving": cooperation_clusters(gains, index)
        if serving is None
        else checked_mask(serving, gains.shape, device),
        "noise": noise,
        "pilot_power": power,
        "links": {name: _links(matrices[name], *sent[name]) for name in matrices},
        "key": torch.arange(math.prod(batch), device=device).view(batch),
    }


def checked_mask(serving: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    mask = arrays.as_tensor("serving", serving, device)
    if mask.ndim < 2 or not ((mask == 0) | (mask == 1)).all():
        raise InputError("serving must be a mask of shape [..., K, L] that holds only true and false, or 1 and 0")
    return arrays.broadcast("serving", mask != 0, shape)


def _links(correlation: Tensor, pilot_index: Tensor, amplitude: Tensor) -> DropLinks:
    unknown = {"nmse": torch.ones_like(amplitude), "hidden": torch.zeros_like(amplitude, dtype=torch.bool)}
    return DropLinks(antennas=1, scattered=correlation.mT, pilot_index=pilot_index, amplitude=amplitude, **unknown)


def _correlation(whose: str, given: dict[str, Any], size: int | None, device: torch.device | None) -> Tensor | None:
    """[..., R, L, n, n], from the gains or the matrices, if either is given."""
    gains, matrices = given[f"{whose}gains"], given[f"{whose}correlation"]
    if gains is not None and matrices is not None:
        raise InputError(f"give either {whose}gains or {whose}correlation, which holds the gains, not both")
    if matrices is not None:
        matrices = arrays.complex_array(f"{whose}correlation", matrices, "K, L, n, n", device).detach()
        if matrices.shape[-2:] != (size or matrices.shape[-1],) * 2:
            wanted = f"[..., K, L, {size or 'n'}, {size or 'n'}]"
            raise InputError(f"{whose}correlation must have shape {wanted}, but has {list(matrices.shape)}")
        return matrices.to(torch.complex128)
    if gains is None:
        return None
    gains = arrays.complex_array(f"{whose}gains", gains, "K, L", device).detach().to(torch.complex128)
    if (gains.real < 0).any() or (gains.imag.abs() > 0).any():
        raise InputError(f"{whose}gains must be real and non-negative: they are linear, not in dB")
    size = integer("ap_antennas", 1 if size is None else size, 1)
    check_memory(f"the correlation matrices of {size:,} antennas", 4 * 16 * gains.numel() * size**2)
    return gains[..., None, None] * torch.eye(size, dtype=gains.dtype, device=gains.device)


def _semidefinite(matrices: dict[str, Tensor]) -> dict[str, Tensor]:
    """Rounding is taken out of the matrices, and a drop with any that are worse becomes NaN."""
    every = torch.cat(list(matrices.values()), -4)
    finite = every.isfinite().all(-1).all(-1)
    every = torch.where(finite[..., None, None], every, 0)
    values, vectors = eigh(every)
    mended = (vectors * values.clamp_min(0)[..., None, :]) @ vectors.mH
    sound = (finite & ((mended - every).abs().amax((-2, -1)) <= _ROUNDING * values[..., -1])).flatten(-2).all(-1)
    problem = "gains or correlation matrices that aren't finite, Hermitian and positive semidefinite"
    if not sound.all():
        if not sound.any():
            raise InputError(f"every drop has {problem}")
        warn_caller(f"{int((~sound).sum())} of {sound.numel()} drops have {problem}; their channels will be NaN")
    mended = torch.where(sound[..., None, None, None, None], mended, math.nan)
    return dict(zip(matrices, mended.split([each.shape[-4] for each in matrices.values()], -4), strict=True))


def _indices(name: str, given: dict[str, Any], count: int, device: torch.device) -> Tensor:
    values = arrays.as_tensor(name, [] if given[name] is None else given[name], device)
    numbers = values.to(torch.complex128)
    if not ((numbers == numbers.real.round()) & (numbers.real >= 0) & (numbers.real < count)).all():
        raise InputError(f"{name} must hold whole numbers from 0 to {count - 1}")
    return numbers.real.long()
