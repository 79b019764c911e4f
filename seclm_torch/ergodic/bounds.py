"""`ergodic_rates`: what users get and listeners decode over many fadings of one drop."""

import math
from typing import Any

import torch
from torch import Tensor

from ..channels import Channels
from ..errors import InputError, unknown
from ..results.rates import Rates, rates
from ..support import arrays
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike
from ..support.tensors import map_tensors
from .whole_channels import check_fadings, long_term

BOUNDS = ("hardening", "instantaneous")
_CHUNK_ENTRIES = 2**18  # of the channels that are scored at once


@full_precision
def ergodic_rates(
    H: "ArrayLike | Channels",
    V: ArrayLike,
    noise: ArrayLike | None = None,
    bound: str = "hardening",
    prelog: ArrayLike = 1.0,
    *,
    weights: ArrayLike | None = None,
    eavesdroppers: ArrayLike | None = None,
    eavesdropper_noise: ArrayLike | None = None,
    trusted_users: bool = False,
    adversary: str = "single",
    artificial_noise: ArrayLike | None = None,
) -> Rates:
    """`Rates` [..., K] of beams V [..., F, K, N, d] over the fadings H [..., F, K, M, N] of a drop; differentiable.

    With `bound="hardening"` a user knows only the mean of its own gain, and takes the rest for noise. For one antenna,

        intended_k = prelog log2(1 + |E h_k v_k|^2 / (sum_j E |h_k v_j|^2 - |E h_k v_k|^2 + noise))

    With `"instantaneous"` it knows its channel, and gets the mean of the rates that `rates` gives. Listeners always
    know theirs, and a user's leakage is that of the listener whose mean rate is highest.

    `prelog` is the share of the time that carries data, and scales the leakage too. A drop's whole `Channels` may stand
    for `H`, `eavesdroppers` and `noise`, which is otherwise 1. The other arguments are as in `rates`, with the axis F
    in `eavesdroppers` and `artificial_noise` but not in the noises and `weights`.

    Example:
        seclm.ergodic_rates(channels, seclm.precode(channels, "mr", ap_power=0.2), prelog=0.95).secrecy
    """
    sums = FadingSums(bound, prelog, weights, trusted_users=trusted_users, adversary=adversary)
    sums.add(H, V, noise, eavesdroppers, eavesdropper_noise, artificial_noise)
    return sums.rates()


class FadingSums:
    """The sums over fadings from which the rates follow, so that the fadings can come a few at a time."""

    def __init__(self, bound: str, prelog: ArrayLike, weights: ArrayLike | None, **threat: Any) -> None:
        if not isinstance(bound, str) or bound not in BOUNDS:
            raise unknown("bound", bound, BOUNDS)
        self._bound, self._prelog, self._weights, self._threat = bound, prelog, weights, threat
        self._sums: dict[str, Tensor] = {}
        self._count, self._dtype = 0, torch.float32

    def add(
        self,
        H: "ArrayLike | Channels",
        V: ArrayLike,
        noise: ArrayLike | None = None,
        eavesdroppers: ArrayLike | None = None,
        eavesdropper_noise: ArrayLike | None = None,
        artificial_noise: ArrayLike | None = None,
    ) -> None:
        if isinstance(H, Channels):
            check_fadings(H)
            noise = long_term(H, "noise").get("noise") if noise is None else noise
            eavesdroppers = H.eavesdroppers if eavesdroppers is None else eavesdroppers
            H = H.H
        faded = _fading_arrays(H, V, eavesdroppers, artificial_noise)
        H, batch = faded["H"], tuple(faded["H"].shape[:-4])
        self._dtype = torch.promote_types(H.dtype, faded["V"].dtype).to_real()

        def each_fading(name: str, value: ArrayLike, receivers: int) -> Tensor:
            return arrays.per_receiver(name, arrays.positive(name, value, H.device), batch, receivers)[..., None, :]

        noises = {"noise": each_fading("noise", 1.0 if noise is None else noise, H.shape[-3])}
        if eavesdropper_noise is not None:
            if eavesdroppers is None:
                raise InputError("eavesdropper_noise needs eavesdroppers")
            count = faded["eavesdroppers"].shape[-3]
            noises["eavesdropper_noise"] = each_fading("eavesdropper_noise", eavesdropper_noise, count)
        step = max(1, _CHUNK_ENTRIES * H.shape[-4] // max(1, H.numel()))
        for pieces in zip(*(each.split(step, len(batch)) for each in faded.values()), strict=True):
            part: dict[str, Any] = dict(zip(faded, (each.to(torch.complex128) for each in pieces), strict=True))
            terms = self._terms(part, noises)
            sums = {name: each.sum(len(batch)) for name, each in terms.items()}
            self._sums = map_tensors(torch.add, self._sums, sums) if self._sums else sums
        self._count += H.shape[-4]

    def rates(self) -> Rates:
        means = {name: total / self._count for name, total in self._sums.items()}
        if self._bound == "hardening":
            uncertain = means["heard"] - means["gain"] @ means["gain"].mH
            logs = [torch.linalg.slogdet(each).logabsdet for each in (means["heard"], uncertain)]
            means["intended"] = (logs[0] - logs[1]) / math.log(2)
        shape, device = means["intended"].shape, means["intended"].device
        prelog = arrays.broadcast("prelog", arrays.positive("prelog", self._prelog, device), shape[:-1])[..., None]
        if (prelog > 1).any():
            raise InputError(f"prelog is a share of the time, so it is at most 1, not {prelog.max().item():g}")
        weights = arrays.positive("weights", 1.0 if self._weights is None else self._weights, device, zero_allowed=True)
        intended, pairs = prelog * means["intended"], prelog[..., None] * means["pairs"]
        leakage = pairs.amax(-1)
        total = (arrays.broadcast("weights", weights, shape) * (intended - leakage)).sum(-1)
        scored = Rates(intended, leakage, (intended - leakage).clamp(min=0), pairs, total)
        return map_tensors(lambda each: each.to(self._dtype), scored)

    def _terms(self, part: dict[str, Any], noises: dict[str, Any]) -> dict[str, Tensor]:
        """What is summed, for each fading of `part`."""
        scored = rates(**part, **noises, **self._threat)
        terms = {"intended": scored.intended, "pairs": scored.pair_leakage}
        if self._bound == "hardening":
            H, (users, _, streams) = part["H"], part["V"].shape[-3:]
            beams = part["V"].mT.flatten(-3, -2).mT
            if "artificial_noise" in part:
                beams = torch.cat([beams, part["artificial_noise"]], -1)
            signals = (H.flatten(-3, -2) @ beams).unflatten(-2, H.shape[-3:-1]) * noises["noise"].rsqrt()[
                ..., None, None
            ]
            data = signals[..., : users * streams].unflatten(-1, (users, streams))
            terms["gain"] = data.diagonal(dim1=-4, dim2=-2).movedim(-1, -3)
            identity = torch.eye(H.shape[-2], dtype=H.dtype, device=H.device)
            terms["heard"] = signals @ signals.mH + identity
        return terms


def _fading_arrays(H: Any, V: Any, eavesdroppers: Any, artificial_noise: Any) -> dict[str, Tensor]:
    """Those that are given, by their names in `rates`, with the same batch and fadings."""
    device = V.device if isinstance(V, Tensor) and not isinstance(H, Tensor) else None
    H = arrays.complex_array("H", H, "F, K, M, N", device)
    others = {"V": (V, "F, K, N, d"), "eavesdroppers": (eavesdroppers, "F, E, M_e, N")}
    others["artificial_noise"] = (artificial_noise, "F, N, a")
    faded = {"H": H}
    for name, (value, axes) in others.items():
        if value is not None or name == "V":
            values = arrays.complex_array(name, value, axes, H.device)
            faded[name] = arrays.broadcast(name, values, (*H.shape[:-3], *values.shape[-axes.count(",") :]))
    return faded
