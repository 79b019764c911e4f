"""The caller's own objective and constraints: what they get, and how they are called."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..errors import InputError
from ..support import arrays
from ..support.tensors import in_precision, map_tensors, squared
from . import jamming
from .constraints import Measures
from .power import PowerLimits


@dataclass(frozen=True)
class Candidate:
    """The design that an `objective` or a constraint of your own is called with, in your units and precision.

    It has one batch axis B, for some of the instances or several starts of each.

    Attributes:
        beamformers: [B, K, N, d].
        artificial_noise: [B, N, a], or None unless noise beams are allowed.
        intended, leakage: [B, K] in bit/s/Hz.
        data: these instances' rows of each array in `data`.
        power, ap_power: [B] and [B, L], with that of the artificial noise.
        ap_antennas: the APs' antenna counts; empty unless an option or whole `Channels` give them.

    Example:
        def efficiency(design: seclm.Candidate):
            return (design.intended - design.leakage).sum(1) / (design.power + 0.1)
    """

    beamformers: Tensor
    artificial_noise: Tensor | None
    intended: Tensor
    leakage: Tensor
    data: dict[str, Tensor]
    ap_antennas: tuple[int, ...]

    @cached_property
    def ap_power(self) -> Tensor:
        """[B, L], with that of the artificial noise."""
        if not self.ap_antennas:
            raise InputError("design.ap_power needs to know the APs: give ap_antennas, or whole Channels")
        limits, W = PowerLimits(self.ap_antennas), self.artificial_noise
        return limits.spent(self.beamformers) + (0 if W is None else limits.spent(W[:, None]))

    @cached_property
    def power(self) -> Tensor:
        """[B]."""
        W = self.artificial_noise
        return squared(self.beamformers).sum((1, 2, 3)) + (0 if W is None else squared(W).sum((1, 2)))


Function: TypeAlias = Callable[[Candidate], Tensor]


class OwnFunction:
    """No dataclass, so that nothing looks for a batch axis inside the caller's function."""

    def __init__(self, function: Callable[[Candidate], Any], name: str) -> None:
        if not callable(function):
            allowed = "a function of a design" if name == "objective" else "a ReceivedPower or a function of a design"
            raise InputError(f"{name} must be {allowed}, not {type(function).__name__}")
        self.function, self.name = function, name

    def __call__(self, design: Candidate) -> Tensor:
        """[B, C]."""
        values, count = self.function(design), len(design.intended)
        if not isinstance(values, Tensor) or not values.is_floating_point():
            kind = values.dtype if isinstance(values, Tensor) else type(values).__name__
            raise InputError(f"{self.name} must return a real torch tensor, but returned {kind}")
        most_axes, wanted = (1, "[B]") if self.name == "objective" else (2, "[B] or [B, C]")
        if not 1 <= values.ndim <= most_axes or len(values) != count:
            raise InputError(
                f"{self.name} must return shape {wanted}, but returned {list(values.shape)} for B = {count} designs. "
                "Whatever differs between instances must reach it through data"
            )
        if design.beamformers.requires_grad and not values.requires_grad:
            raise InputError(f"{self.name} has no gradient: compute it from the design with torch, and detach nothing")
        return values.reshape(count, math.prod(values.shape[1:]))


@dataclass(frozen=True, kw_only=True)
class OwnFunctions:
    objective: OwnFunction | None
    constraints: tuple[OwnFunction, ...]
    data: dict[str, Tensor]
    sizes: tuple[int, ...]  # K, d and the count of noise beams, which a second solve may have fewer of
    ap_antennas: tuple[int, ...]
    dtype: torch.dtype

    # `strategies.calibration` measures these.
    objective_unit: Tensor | None = None  # [B] what counts as 1 bit/s/Hz
    constraint_units: Tensor | None = None  # [B, C]
    rate_likeness: Tensor | None = None  # [B] the objective's own curvature, as a multiple of the secrecy sum's

    # Only in a normalised problem:
    amplitude: Tensor | None = None
    chain: Any = None  # of its transforms

    def measured(self, at: Measures, V: Tensor) -> Measures:
        """With the functions' values at the beams V [B, senders, N, d]. It keeps the gradient."""
        keeps_gradient = torch.is_grad_enabled()
        # The torch engine runs in inference mode, whose tensors neither autograd nor the caller's code expects.
        with torch.inference_mode(False), torch.set_grad_enabled(keeps_gradient):
            own, at, V = map_tensors(lambda each: each.clone() if each.is_inference() else each, (self, at, V))
            return own._measured(at, V)

    def _measured(self, at: Measures, V: Tensor) -> Measures:
        (users, streams, rank), unit = self.sizes, 1.0 if self.amplitude is None else math.log(2)
        if self.amplitude is not None:
            V = (V if self.chain is None else self.chain.expand(V)) * self.amplitude
        noise = jamming.noise_of(V, users, rank) if V.shape[1] > users else V.new_zeros(len(V), V.shape[2], rank)
        beams = V[:, :users] if V.shape[3] == streams else pad(V[:, :users], (0, streams - V.shape[3]))
        parts = (beams, noise if rank else None, at.intended / unit, at.leakage / unit, self.data)
        design, real = Candidate(*in_precision(parts, self.dtype), self.ap_antennas), at.intended.dtype
        if self.objective is not None:
            value = self.objective(design)[:, 0].to(real)
            at = replace(
                at,
                own_objective=value
                * unit
                / (1 if self.objective_unit is None or self.amplitude is None else self.objective_unit),
            )
        if self.constraints:
            at = replace(at, own_constraints=torch.cat([each(design).to(real) for each in self.constraints], 1))
        return at


def check_data(data: Any, H: Tensor) -> dict[str, Tensor]:
    """On one batch axis, from arrays that begin with the batch axes of H [..., K, M, N], or from single numbers."""
    if not isinstance(data, Mapping):
        raise InputError(f"data must be a dict of arrays, not {type(data).__name__}")
    batch, checked = tuple(H.shape[:-3]), {}
    for key, value in data.items():
        name = f"data[{key!r}]"
        tensor = arrays.as_tensor(name, value, H.device)
        tensor = tensor if tensor.ndim else tensor.expand(batch)
        leading: Sequence[int] = tensor.shape[: len(batch)]
        if len(leading) < len(batch) or any(size not in (1, full) for size, full in zip(leading, batch, strict=True)):
            raise InputError(
                f"{name} must begin with the batch axes {list(batch)}, but has shape {list(tensor.shape)}; "
                "what all instances share needs axes of length 1 there"
            )
        rest = tensor.shape[len(batch) :]
        checked[key] = tensor.expand((*batch, *rest)).reshape(math.prod(batch), *rest)
    return checked
