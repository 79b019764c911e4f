"""The arguments of `precode`, checked and split into drops."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..channels import Channels
from ..channels.given_statistics import checked_mask
from ..errors import InputError, unknown
from ..model.context import asked_by
from ..model.options import OPTIONS
from ..support import arrays, checks
from ..support.decompositions import eigvalsh
from .bounds import BOUNDS
from .drop_statistics import Network, chunks, squared
from .goal import Goal
from .schemes import scheme_named
from .whole_channels import check_fadings, long_term

_TUNED = OPTIONS["fairness"].choices
POWER_CONTROLS = ("fractional", *_TUNED, "own")
_EAVESDROPPERS = ("eavesdroppers", "eavesdropper_estimate", "eavesdropper_covariance")
_OF_THE_GOAL = ("leakage_weight", "adversary", "trusted_users")
_FOR_TUNING = (*_OF_THE_GOAL, *_EAVESDROPPERS, "eavesdropper_noise", "weights", "bound", "seed")
_ROUNDING = 1e-3  # of a covariance's largest entry


class PrecodeArguments:
    """From `given`, the arguments of `precode` by name. Arrays lead with the axes of `batch`."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.scheme = scheme_named(given["scheme"])
        self.power_control = given["power_control"]
        if not isinstance(self.power_control, str) or self.power_control not in POWER_CONTROLS:
            raise unknown("power_control", self.power_control, POWER_CONTROLS)
        if self.power_control == "own" and not callable(given["scheme"]):
            raise InputError(f"power_control 'own' is for a function of your own, not for {given['scheme']}")
        self.tunes = self.power_control in _TUNED
        self._has_listeners = self.tunes or "eavesdroppers" in asked_by(given["scheme"])
        of_listeners = (*_EAVESDROPPERS, "eavesdropper_noise") * self._has_listeners
        if not self.tunes and (unused := [x for x in _FOR_TUNING if given[x] is not None and x not in of_listeners]):
            raise InputError(f"{unused[0]} is for tuning, which needs a power_control of {', '.join(_TUNED)}")
        self._given = given = self._unpacked(given)

        estimate = arrays.complex_array("estimate", given["estimate"], "F, K, M, N").detach()
        self.batch, self._device = tuple(estimate.shape[:-4]), estimate.device
        users, _, transmit = estimate.shape[-3:]
        self.aps = self._count_aps(transmit)
        self._blocks = (self.aps, transmit // self.aps, transmit // self.aps)
        self.estimates, self._truths = [estimate], [self._channels("H", estimate.shape)]
        self._covariances = [self._covariance("covariance", users)]
        noises = [self._per_receiver("noise", users, 1.0)]
        if any(given[name] is not None for name in _EAVESDROPPERS):
            noises.append(self._add_eavesdroppers(noises[0]))
        elif given["eavesdropper_noise"] is not None:
            raise InputError("eavesdropper_noise needs eavesdroppers")

        if given["pilot_power"] is None and not self.scheme.matched:
            raise InputError(f"{given['scheme']} needs pilot_power, the users' uplink power in the unit of the noise")
        self.pilot_power = self._array("pilot_power", (), 1.0)
        self._scales = [(self.pilot_power[..., None] / noise).sqrt() for noise in noises]
        self._limits = self._array("ap_power", (self.aps,), 1.0) / self.pilot_power[..., None]
        self._gains = None if given["gains"] is None else self._real("gains", (users, self.aps))
        serving = torch.ones(1, 1) if given["serving"] is None else given["serving"]
        self._serving = checked_mask(serving, (*self.batch, users, self.aps), self._device)

        self._weights = self._array("weights", (users,), 1.0, zero_allowed=True)
        if not self._weights.any(-1).all():
            raise InputError("weights must be positive for at least one user")
        self._options = {name: OPTIONS[name].check(given[name]) for name in _OF_THE_GOAL}
        self._options["bound"] = bound = BOUNDS[0] if given["bound"] is None else given["bound"]
        if not isinstance(bound, str) or bound not in BOUNDS:
            raise unknown("bound", bound, BOUNDS)
        self.seed = checks.integer("seed", given["seed"] or 0, 0)

    def drops(self) -> Iterator[tuple[tuple[int, ...], Network, Goal]]:
        """Each drop with its place in the batch."""
        for place in np.ndindex(self.batch):
            goal = Goal(fairness=self.power_control, weights=self._weights[place].clone(), **self._options)
            yield place, self._network(place), goal

    def _network(self, place: tuple[int, ...]) -> Network:
        estimates, scales = [each[place] for each in self.estimates], [each[place] for each in self._scales]
        covariances = [
            each[place].to(torch.complex128) * scale[:, None, None, None] ** 2
            for each, scale in zip(self._covariances, scales, strict=True)
        ]
        if self._gains is None:
            heard = sum(squared(estimates[0][part].to(torch.complex128)).sum(0) for part in chunks(estimates[0]))
            known = torch.as_tensor(heard).unflatten(-1, (self.aps, -1)).mean((1, 3)) / len(estimates[0])
            gains = known * scales[0][:, None] ** 2 + covariances[0].diagonal(dim1=-2, dim2=-1).real.mean(-1)
        else:
            gains = self._gains[place] * scales[0][:, None] ** 2

        def by_row(values: list[Tensor]) -> Tensor:
            pairs = zip(values, estimates, strict=True)
            return torch.cat([each.repeat_interleave(channels.shape[2], 0) for each, channels in pairs])

        return Network(
            estimates=estimates,
            truths=[None if each is None else each[place] for each in self._truths],
            scale=by_row(scales),
            covariance=by_row(covariances),
            gains=gains,
            serving=self._serving[place].clone(),
            limits=self._limits[place],
        )

    def _unpacked(self, given: dict[str, Any]) -> dict[str, Any]:
        """With what whole `Channels` carry in place of the arguments that weren't given."""
        if not isinstance(channels := given["estimate"], Channels):
            return given
        check_fadings(channels)
        known = channels.known or channels
        carried = {"H": channels.H} | long_term(channels, "covariance", "gains", "noise", "pilot_power")
        if channels.known is not None and given["covariance"] is None and "covariance" not in carried:
            raise InputError("these channels have estimates but no covariance: give covariance=")
        if self._has_listeners:
            carried |= {"eavesdroppers": channels.eavesdroppers, "eavesdropper_estimate": known.eavesdroppers}
            carried |= long_term(channels, "eavesdropper_covariance")
        return given | {name: value for name, value in carried.items() if given[name] is None} | {"estimate": known.H}

    def _count_aps(self, transmit: int) -> int:
        axes = {"covariance": -3, "gains": -1, "serving": -1, "ap_power": -1}
        shapes = {
            name: arrays.as_tensor(name, self._given[name]).shape for name in axes if self._given[name] is not None
        }
        counts = {name: shape[axes[name]] for name, shape in shapes.items() if len(shape) >= -axes[name]}
        if counts.get("ap_power") == 1:
            del counts["ap_power"]
        if self._given["ap_antennas"] is not None:
            size = checks.integer("ap_antennas, which must be the same for all APs,", self._given["ap_antennas"], 1)
            if transmit % size:
                raise InputError(f"{transmit} transmit antennas don't split into APs of {size}")
            counts["ap_antennas"] = transmit // size
        if not counts:
            raise InputError("precode must know the APs: give covariance, gains, serving or ap_antennas")
        if len(set(counts.values())) > 1:
            said = ", ".join(f"{count} by {name}" for name, count in counts.items())
            raise InputError(f"the arguments disagree on the number of APs: {said}")
        if not (aps := max(counts.values())) or transmit % aps:
            raise InputError(f"precode needs APs of equal size, but {transmit} antennas don't split into {aps}")
        return aps

    def _add_eavesdroppers(self, users_noise: Tensor) -> Tensor:
        """Their noise [..., E]. What isn't given of them is zero, but for a covariance that their errors show."""
        given, (fadings, _, _, transmit) = self._given, self.estimates[0].shape[-4:]
        if named := [name for name in _EAVESDROPPERS[:2] if given[name] is not None]:
            count, antennas = arrays.complex_array(named[0], given[named[0]], "F, E, M_e, N").shape[-3:-1]
        else:
            name = "eavesdropper_covariance"
            count, antennas = arrays.complex_array(name, given[name], "E, L, n, n").shape[-4], 1
        shape = (*self.batch, fadings, count, antennas, transmit)
        truth, estimate = (self._channels(name, shape) for name in _EAVESDROPPERS[:2])
        estimate = self.estimates[0].new_zeros(()).expand(shape) if estimate is None else estimate
        covariance = self._covariance("eavesdropper_covariance", count)
        if given["eavesdropper_covariance"] is None and truth is not None:
            errors = (truth - estimate).unflatten(-1, (self.aps, -1)).to(torch.complex128)
            covariance = torch.einsum("...femla,...femlb->...elab", errors.conj(), errors) / (fadings * antennas)
        self.estimates.append(estimate)
        self._truths.append(truth)
        self._covariances.append(covariance)
        if given["eavesdropper_noise"] is not None:
            return self._per_receiver("eavesdropper_noise", count, 1.0)
        if (users_noise != users_noise[..., :1]).any():
            raise InputError("the users' noises differ, so give eavesdropper_noise too")
        return users_noise[..., :1].expand(*self.batch, count)

    def _channels(self, name: str, shape: tuple[int, ...]) -> Tensor | None:
        if self._given[name] is None:
            return None
        channels = arrays.complex_array(name, self._given[name], "F, K, M, N", self._device).detach()
        if channels.shape != shape:
            raise InputError(f"{name} must have shape {list(shape)} to match estimate, but has {list(channels.shape)}")
        return channels

    def _covariance(self, name: str, receivers: int) -> Tensor:
        shape = (*self.batch, receivers, *self._blocks)
        if self._given[name] is None:
            return self.estimates[0].new_zeros(()).expand(shape)
        matrices = arrays.complex_array(name, self._given[name], "K, L, n, n", self._device).detach()
        if matrices.shape[-3:] != self._blocks:
            raise InputError(f"{name} must have shape {list(shape)} to match estimate, but has {list(matrices.shape)}")
        return arrays.broadcast(name, matrices, shape)

    def _array(self, name: str, shape: tuple[int, ...], default: float, zero_allowed: bool = False) -> Tensor:
        value = default if self._given[name] is None else self._given[name]
        values = arrays.positive(name, value, self._device, zero_allowed=zero_allowed).detach()
        return arrays.broadcast(name, values, (*self.batch, *shape))

    def _per_receiver(self, name: str, count: int, default: float) -> Tensor:
        value = default if self._given[name] is None else self._given[name]
        return arrays.per_receiver(name, arrays.positive(name, value, self._device).detach(), self.batch, count)

    def _real(self, name: str, shape: tuple[int, ...]) -> Tensor:
        """NaN is let through, as it spoils only its own drop."""
        values = arrays.as_tensor(name, self._given[name], self._device).detach()
        if values.is_complex() or (values < 0).any():
            raise InputError(f"{name} must be real and non-negative: they are linear, not in dB")
        return arrays.broadcast(name, values.double(), (*self.batch, *shape))


def is_sound(network: Network, tunes: bool) -> bool:
    """Whether all that the design reads is finite, and the covariances are Hermitian and semidefinite to rounding."""
    channels = [*network.estimates, *(each for each in network.truths if each is not None and tunes)]
    if not all(bool(each.sum().isfinite()) for each in (*channels, network.covariance, network.gains)):
        return False
    matrices = network.covariance
    slack = _ROUNDING * matrices.abs().amax((-2, -1))
    hermitian = (matrices - matrices.mH).abs().amax((-2, -1)) <= slack
    return bool((hermitian & (eigvalsh(matrices)[..., 0] >= -slack)).all())
