"""`precode` and `Precoder`: the cell-free book's precoders, with its power control or with tuned long-term numbers."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..channels import Channels
from ..errors import InputError
from ..support import arrays
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike
from ..support.batched import Batched
from ..support.caller import warn_caller
from ..support.sizes import check_memory
from ..support.tensors import map_tensors
from .drop_statistics import Network, chunks, link_powers, scaled_rows
from .fractional import fractional_powers, ratio
from .goal import Goal
from .long_term_parameters import Tuner
from .own_scheme import OwnScheme
from .precode_arguments import PrecodeArguments, is_sound
from .schemes import SCHEMES, Scheme, directions, heeded


@dataclass(frozen=True, repr=False, kw_only=True)
class Precoder(Batched):
    """The long-term numbers of `precode` for a drop, or a batch [...] of drops. Call it on any of their fadings.

    `fit` makes it. The attributes below are public; the rest is internal.

    Attributes:
        weights: [..., L or K, R], of each receive antenna in the sum of each AP, or of each centralised beam. R counts
            the users' antennas and, if the precoder was tuned against eavesdroppers, theirs.
        prices: [..., L], what stands in place of each AP's noise.
        powers: [..., K, L], the mean power that each AP spends on each user, over the fadings that it was fitted on.

    Example:
        precoder = seclm.Precoder.fit(drop.sample(500), "lp-mmse", ap_power=0.2, power_control="max-min")
        fresh = drop.sample(500, first=500)
        seclm.ergodic_rates(fresh, precoder(fresh)).secrecy
    """

    scheme: str | OwnScheme
    weights: Tensor
    prices: Tensor
    powers: Tensor
    amplitudes: Tensor  # [..., K, L], from the scheme's directions to beams
    serving: Tensor  # [..., K, L]
    scale: Tensor  # [..., R], and
    covariance: Tensor  # [..., R, L, n, n], as in `Network`
    gains: Tensor  # [..., K, L], likewise
    limits: Tensor  # [..., L], likewise
    antennas: int  # of a user
    listeners: int  # outside eavesdroppers that it heeds

    @classmethod
    def fit(
        cls, estimate: "ArrayLike | Channels", scheme: str | Callable[..., ArrayLike], **keywords: Any
    ) -> "Precoder":
        """For the arguments of `precode`."""
        return _fitted(precode_arguments(estimate, scheme, **keywords))[0]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.prices.shape[:-1])

    @full_precision
    def __call__(self, estimate: "ArrayLike | Channels", eavesdropper_estimate: ArrayLike | None = None) -> Tensor:
        """Beams [..., F, K, N, M] for `estimate` [..., F, K, M, N], or for whole `Channels`."""
        users, (rows, aps, size, _) = self.serving.shape[-2], self.covariance.shape[-4:]
        outside = rows - users * self.antennas
        if isinstance(estimate, Channels):
            known = estimate.known or estimate
            estimate = known.H
            if outside and eavesdropper_estimate is None:
                eavesdropper_estimate = known.eavesdroppers
        estimates = [arrays.complex_array("estimate", estimate, "F, K, M, N", self.prices.device).detach()]
        leading = (*self.batch_shape, estimates[0].shape[-4])
        if estimates[0].shape != (shape := (*leading, users, self.antennas, aps * size)):
            raise InputError(f"this precoder takes an estimate of shape {list(shape)}, not {list(estimates[0].shape)}")
        if eavesdropper_estimate is not None:
            more = arrays.complex_array(
                "eavesdropper_estimate", eavesdropper_estimate, "F, E, M_e, N", self.prices.device
            )
            if (*more.shape[:-3], math.prod(more.shape[-3:-1]), more.shape[-1]) != (*leading, outside, aps * size):
                raise InputError(f"this precoder heeds {outside} antennas of eavesdroppers, not {list(more.shape)}")
            estimates.append(more.detach())
        elif outside:
            estimates.append(estimates[0].new_zeros(()).expand(*leading, outside, 1, aps * size))
        beams = _empty_beams(estimates[0])
        for place in np.ndindex(self.batch_shape):
            one, own = self[place] if place else self, beams[place].unflatten(-1, (aps, size))
            one._write_directions([each[place] for each in estimates], own)
            own.mul_(one.amplitudes.to(own.dtype)[:, None, :, None])
        return beams.conj_physical_().mT

    def _write_directions(self, estimates: list[Tensor], out: Tensor) -> Tensor:
        """Fill `out` [F, K, M, L, n] for one drop, and return their mean powers [K, L]."""
        norms, covariance = torch.zeros_like(self.powers), self.covariance.to(torch.complex128)
        for part in chunks(out):
            rows = scaled_rows(estimates, self.scale, len(self.prices), part, out.dtype)
            if isinstance(self.scheme, OwnScheme):
                drop = {"covariance": covariance, "gains": self.gains, "serving": self.serving, "limits": self.limits}
                beams = self.scheme.directions(rows, self.antennas, self.listeners, drop)
            else:
                steering = (self.weights.double(), self.prices.double())
                beams = directions(SCHEMES[self.scheme], rows, covariance, self.serving, self.antennas, *steering)
            out[part] = beams
            norms += link_powers(beams)
        return norms / len(out)


def precode(
    estimate: "ArrayLike | Channels",
    scheme: str | Callable[..., ArrayLike],
    *,
    covariance: ArrayLike | None = None,
    gains: ArrayLike | None = None,
    serving: ArrayLike | None = None,
    ap_power: ArrayLike = 1.0,
    pilot_power: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    power_control: str = "fractional",
    H: ArrayLike | None = None,
    ap_antennas: int | None = None,
    weights: ArrayLike | None = None,
    leakage_weight: float | None = None,
    bound: str | None = None,
    adversary: str | None = None,
    trusted_users: bool | None = None,
    eavesdroppers: ArrayLike | None = None,
    eavesdropper_estimate: ArrayLike | None = None,
    eavesdropper_covariance: ArrayLike | None = None,
    eavesdropper_noise: ArrayLike | None = None,
    seed: int | None = None,
) -> Tensor:
    """Beams [..., F, K, N, M] for the F fadings `estimate` [..., F, K, M, N] of a drop, or for its whole `Channels`.

    The schemes are those of Demir, Bjornson and Sanguinetti, Foundations of User-Centric Cell-Free Massive MIMO. With
    estimated rows h, error covariances C, the pilot power p and the noise s, user k's direction is

        "mr"       at AP l:          h_kl^H
        "l-mmse"   at AP l:          (p sum_i (h_il^H h_il + C_il) + s I)^-1 h_kl^H
        "lp-mmse"  at AP l:          the same, with the sum over the users whom AP l serves
        "c-mmse"   on k's cluster:   (p sum_i (h_i^H h_i + C_i) + s I)^-1 h_k^H
        "p-mmse"   on k's cluster:   the same, with the sum over the users who share an AP with k
        "p-rzf"    on k's cluster:   "p-mmse" without the C_i

    Each is scaled by a number that is the same in all fadings, so an AP keeps its limit on average over them.

    Args:
        scheme: one of the six above, or a precoder of your own as for `solve`, from estimates [F, K, M, N] to beams
            [F, K, N, M]. Its beams are taken as directions and scaled as a whole, as those of "p-mmse" are.
        covariance: [..., K, L, n, n], E[e^H e] of the estimates' errors; zero by default.
        gains: [..., K, L], the mean power of each link's entries; by default what the estimates and covariances show.
        serving: [..., K, L], each user's cluster of APs; all by default. See `Drop.serving`.
        ap_power: the limit of every AP, or [..., L].
        pilot_power, noise: in the unit of `ap_power`. A drop's `Channels` carry them; otherwise the noise is 1.
        power_control: "fractional" is the book's. "sum", "proportional" and "max-min" put a weight in place of each p,
            and a price in place of each AP's s, and tune those and the powers for that utility of the ergodic secrecy
            rates. `Precoder` applies the result to other fadings. For a function of your own they tune only each
            user's power, and "own" keeps its powers, but for one factor that takes the fullest AP to its limit.
        H: the true channels, on which to tune. Without them, errors are drawn from the covariances with `seed`.
        ap_antennas: n, if no other argument shows it.
        weights, leakage_weight, adversary, trusted_users, eavesdropper_noise: for tuning, as in `solve`.
        bound: for tuning, as in `ergodic_rates`.
        eavesdroppers, eavesdropper_estimate, eavesdropper_covariance: for tuning, the outside listeners' counterparts
            of `H`, `estimate` and `covariance`. Their estimate is zero by default.

    A drop with NaN in it, or with a covariance that isn't positive semidefinite, gets NaN beams and a warning.

    Example:
        channels = drop.sample(1000)
        V = seclm.precode(channels, "p-mmse", serving=drop.serving, ap_power=0.2)
    """
    return _fitted(locals())[1]


def precode_arguments(*positional: Any, **keywords: Any) -> dict[str, Any]:
    """The arguments of a call of `precode` by name, with its defaults."""
    arguments = inspect.signature(precode).bind(*positional, **keywords)
    arguments.apply_defaults()
    return arguments.arguments


@full_precision
@torch.inference_mode(False)
@torch.enable_grad()
def _fitted(given: dict[str, Any]) -> tuple[Precoder, Tensor]:
    """The precoder, and its beams for the fadings that it was fitted on."""
    arguments = PrecodeArguments(given)
    estimate, batch = arguments.estimates[0], arguments.batch
    beams, precoders, unsound = _empty_beams(estimate), [], 0
    scheme = OwnScheme(given["scheme"]) if callable(given["scheme"]) else given["scheme"]
    for place, network, goal in arguments.drops():
        own = beams[place].unflatten(-1, (arguments.aps, -1))
        precoder = _book_precoder(scheme, arguments.scheme, network)
        if is_sound(network, arguments.tunes):
            _fit(precoder, network, arguments, goal, arguments.pilot_power[place], own)
        else:
            unsound += 1
            for each in (own, precoder.amplitudes, precoder.powers):
                each.fill_(math.nan)
        precoders.append(precoder)
    if not precoders:
        raise InputError(f"estimate holds no drops: its shape is {list(estimate.shape)}")
    if unsound:
        problem = "NaN, Inf or a covariance that isn't Hermitian and positive semidefinite"
        warn_caller(f"{unsound} of {len(precoders)} drops hold {problem}; their beams are NaN")
    joined = map_tensors(lambda *each: torch.stack(each).view(*batch, *each[0].shape), *precoders)
    return joined, beams.conj_physical_().mT


def _book_precoder(name: str | OwnScheme, scheme: Scheme, network: Network) -> Precoder:
    """With the book's weights and prices, and no powers yet. A receiver's antennas share its weight."""
    weights = heeded(scheme, network.serving).double().repeat_interleave(network.antennas, 1) / network.antennas
    for listeners in network.estimates[1:]:
        _, count, antennas, _ = listeners.shape
        weights = torch.cat([weights, weights.new_full((len(weights), count * antennas), 1 / antennas)], 1)
    return Precoder(
        scheme=name,
        weights=weights,
        prices=torch.ones_like(network.limits),
        powers=torch.zeros_like(network.gains),
        amplitudes=torch.zeros_like(network.gains),
        serving=network.serving,
        scale=network.scale,
        covariance=network.covariance,
        gains=network.gains,
        limits=network.limits,
        antennas=network.antennas,
        listeners=sum(each.shape[1] for each in network.estimates[1:]),
    )


def _fit(
    precoder: Precoder, network: Network, arguments: PrecodeArguments, goal: Goal, unit: Tensor, beams: Tensor
) -> None:
    """Fill in one drop's `precoder`, and its `beams` [F, K, M, L, n]. The network's powers count in this `unit`."""
    scheme, tunes = arguments.scheme, arguments.tunes and (network.gains * network.serving).any()
    tuner, wanted = Tuner(network, scheme, goal, arguments.seed) if tunes else None, None
    if tuner and isinstance(precoder.scheme, str):
        precoder.weights[:], precoder.prices[:], wanted = tuner.tuned(precoder.weights.clone(), precoder.prices.clone())
    norms = precoder._write_directions(network.estimates, beams)
    if tuner and wanted is not None:
        powers = tuner.link_powers_for(wanted, norms)
    elif arguments.power_control == "own":
        powers = ratio(norms, (norms.sum(0) / network.limits).max())
    else:
        powers = fractional_powers(network, norms, scheme.local)
    powers = powers * (norms > 0)
    beams.mul_(ratio(powers, norms).sqrt().to(beams.dtype)[:, None, :, None])
    factors = unit * (tuner.refined(beams, powers) if tuner else torch.ones_like(powers[:, 0]))
    beams.mul_(factors.sqrt().to(beams.dtype)[:, None, None, None])
    precoder.powers[:] = powers * factors[:, None]
    precoder.amplitudes[:] = ratio(precoder.powers, norms).sqrt()


def _empty_beams(estimate: Tensor) -> Tensor:
    if estimate.device.type == "cpu":
        check_memory(f"beams of shape {list(estimate.mT.shape)}", estimate.numel() * estimate.dtype.itemsize)
    return estimate.new_empty(estimate.shape)
