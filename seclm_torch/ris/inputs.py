"""The arrays of `solve_ris`, checked and flattened to one batch axis, and their scaling to a normalised problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..model.arguments import check_inputs
from ..model.cascade import Cascade
from ..model.error_draws import Draws
from ..model.error_model import ErrorModel
from ..model.hop_errors import check_hop_errors
from ..model.inputs import Inputs, energy
from ..model.options import OPTIONS
from ..model.received_power import Probes
from ..support import arrays
from ..support.sizes import check_size
from . import reductions
from .equivalent import equivalent_channel

_MOST_BITS = 16


@dataclass(frozen=True, kw_only=True)
class SurfaceInputs(Inputs):
    """`Inputs`, whose channels are the direct paths, with the hops to and from a surface of R elements."""

    H_tx: Tensor  # [B, R, N]
    H_rx: Tensor  # [B, K, M, R]
    eavesdroppers_rx: Tensor | None  # [B, E, M_e, R]
    init_scattering: Tensor | None  # [B, G, n, n]
    group_size: int
    phase_bits: int | None

    def cascade(self) -> Cascade:
        """The normalised problem in double, with the gain of both hops moved to the second."""
        amplitude, whitening = self.amplitude().mT, self.whitening(folded=False)[:, None]
        level = torch.linalg.vector_norm(self.H_tx[:, None] * amplitude, dim=(2, 3), keepdim=True)
        level = level / math.sqrt(self.H_tx[0].numel())

        def normalised(tx: Tensor, *receivers: Tensor) -> Tensor:
            """[B, S, R, P + N] from S draws."""
            rx = (self._joined(list(receivers), folded=False) * whitening).flatten(2, 3).mT * level
            tx = tx * (amplitude / torch.where(level > 0, level, 1))
            return torch.cat([rx, tx.expand(-1, rx.shape[1], -1, -1)], 3)

        known = [hop[:, None] for hop in (self.H_tx, self.H_rx, self.eavesdroppers_rx) if hop is not None]
        direct, drawn = self, None
        if self.draws is not None and self.draws.follow_surface:
            direct, drawn = replace(self, draws=replace(self.draws, hops=None)), normalised(*self.draws.drawn_hops())
        hops = normalised(*known)[:, 0]
        return Cascade(direct=direct.problem(torch.complex128), hops=hops, drawn=drawn, group_size=self.group_size)

    def under(self, scattering: Tensor, dtype: torch.dtype = torch.complex128) -> Inputs:
        """The inputs with their equivalent channels under the blocks [B, G, n, n]."""
        theta, draws = scattering.to(dtype), self._draws_under(scattering)
        hops = [self.H_rx] if self.eavesdroppers_rx is None else [self.H_rx, self.eavesdroppers_rx]
        means = [equivalent_channel(H, self.H_tx, rx, theta) for H, rx in zip(self.channels, hops, strict=True)]
        if draws is not None:
            models = map(ErrorModel.shifted, draws.models, self.channels, means)
            draws = replace(draws, models=tuple(models))
        if (probes := self.probes) is not None:
            assert probes.channels_rx is not None
            probes = Probes(equivalent_channel(probes.channels, self.H_tx, probes.channels_rx, theta), None)
        return replace(self._plain(*means), draws=draws, probes=probes)

    def with_errors_near(self, scattering: Tensor) -> "SurfaceInputs":
        """For a design that sets out from these blocks. Where it can, it then draws the hops under every surface.

        Otherwise their errors are held at what they cause under these blocks.
        """
        if self.draws is None or self.draws.hops is None:
            return self
        keeps_blocks = self.surface_sizes[1] == self.group_size
        follow = keeps_blocks and not self.draws.in_signals and self.probes is None
        return replace(self, draws=self.draws.under(scattering).with_hops(follow=follow))

    def _draws_under(self, scattering: Tensor) -> Draws | None:
        if (draws := self.draws) is None or draws.hops is None:
            return draws
        if draws.hops.scattering is None:
            return draws.under(scattering)
        return draws.with_hops(scattering=scattering, follow=False) if draws.follow_surface else draws

    @property
    def surface_sizes(self) -> tuple[int, int, int]:
        rows, (_, elements, transmit) = math.prod(self.receiver_shape), self.H_tx.shape
        size = reductions.reduced_group_size(self.group_size, rows, transmit)
        whole_blocks = (4 if self.init_scattering is None else 16) * self.group_size
        copies = 8 + (6 * self.design_draws if self.draws is not None and self.draws.follow_surface else 0)
        return elements // self.group_size * size, size, elements * (copies * (rows + transmit) + whole_blocks)

    def gains(self) -> np.ndarray:
        """The mean over random surfaces; NaN where a hop or the starting surface isn't finite."""
        gains = super().gains() + self.reflected_gains()
        if self.init_scattering is not None:
            gains[~np.isfinite(energy(self.init_scattering).sum(1))] = np.nan
        if self.draws is not None and self.draws.hops is not None:
            gains[~self.draws.hops.are_sound().numpy(force=True)] = np.nan
        return gains

    def probe_energies(self) -> np.ndarray:
        """Likewise a mean over random surfaces."""
        assert self.probes is not None and self.probes.channels_rx is not None
        with np.errstate(over="ignore", invalid="ignore"):
            reflected = energy(self.probes.channels_rx) * energy(self.H_tx[:, None]) / self.H_tx.shape[1]
            return super().probe_energies() + reflected

    def reflected_gains(self) -> np.ndarray:
        """[B, K + E]: the reflected path's part of `gains`. An aligned surface gives at most R times that."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._second_hop().gains() * energy(self.H_tx[:, None]) / self.H_tx.shape[1]

    def _second_hop(self) -> Inputs:
        return self._plain(self.H_rx, self.eavesdroppers_rx)

    def _plain(self, H: Tensor, eavesdroppers: Tensor | None = None) -> Inputs:
        plain = Inputs(**{field.name: getattr(self, field.name) for field in fields(Inputs)})
        return replace(plain, H=H, eavesdroppers=eavesdroppers, draws=None, probes=None)


def check_surface_inputs(
    H: Any,
    H_tx: Any,
    H_rx: Any,
    given: Mapping[str, Any],
    *,
    eavesdroppers: Any = None,
    eavesdroppers_rx: Any = None,
    init_scattering: Any = None,
    usual_leakage_weight: float = 1.0,
) -> tuple[SurfaceInputs, tuple[int, ...]]:
    """`check_inputs` for the arguments of `solve_ris`."""
    H, H_tx, H_rx = _channels(H, H_tx, H_rx)
    elements = H_tx.shape[-2]
    group_size = OPTIONS["group_size"].check(given.get("group_size"))
    if elements % group_size:
        raise InputError(f"group_size is {group_size}, which doesn't divide the surface's {elements} elements")
    inputs, batch = check_inputs(H, eavesdroppers, given, usual_leakage_weight, direct_only=False)

    def whole(name: str, tensor: Tensor, rank: int) -> Tensor:
        return arrays.broadcast(name, tensor, (*batch, *tensor.shape[-rank:]))

    def flat(name: str, tensor: Tensor, rank: int) -> Tensor:
        return whole(name, tensor, rank).reshape(len(inputs.H), *tensor.shape[-rank:])

    listeners = _listeners_hop(eavesdroppers_rx, inputs, elements)
    if (probed := getattr(inputs.probes, "channels_rx", None)) is not None and probed.shape[3] != elements:
        raise InputError(f"the channels_rx of ReceivedPower has R = {probed.shape[3]}, but H_tx has {elements}")
    if inputs.draws is not None and given["uncertainty"].of_hops:
        outside = None if listeners is None else whole("eavesdroppers_rx", listeners, 3)
        errors = check_hop_errors(given["uncertainty"], whole("H_tx", H_tx, 2), whole("H_rx", H_rx, 3), outside)
        inputs = replace(inputs, draws=replace(inputs.draws, hops=None if errors.is_zero else errors))
    if init_scattering is not None:
        shape = (elements // group_size, group_size, group_size)
        init_scattering = flat("init_scattering", _shaped("init_scattering", init_scattering, "G, n, n", shape, H), 3)
    return SurfaceInputs(
        **vars(inputs),
        H_tx=flat("H_tx", H_tx, 2),
        H_rx=flat("H_rx", H_rx, 3),
        eavesdroppers_rx=None if listeners is None else flat("eavesdroppers_rx", listeners, 3),
        init_scattering=init_scattering,
        group_size=group_size,
        phase_bits=_phase_bits(given.get("phase_bits"), group_size),
    ), batch


def _phase_bits(value: Any, group_size: int) -> int | None:
    if (bits := OPTIONS["phase_bits"].check(value)) is None:
        return None
    if bits > _MOST_BITS:
        raise InputError(f"phase_bits must be at most {_MOST_BITS}, not {bits}; leave it out for continuous phases")
    if group_size > 1:
        raise InputError(f"phase_bits needs a diagonal surface, with group_size 1, not {group_size}")
    return bits


def _channels(H: Any, H_tx: Any, H_rx: Any) -> tuple[Tensor, Tensor, Tensor]:
    """The three arrays with sizes that agree, and H on the batch and in the precision of all of them."""
    device = next((each.device for each in (H, H_tx, H_rx) if isinstance(each, Tensor)), None)
    H = arrays.complex_array("H", H, "K, M, N", device)
    H_tx = arrays.complex_array("H_tx", H_tx, "R, N", H.device)
    elements, transmit = H_tx.shape[-2:]
    check_size("surface elements", elements)
    if transmit != H.shape[-1]:
        raise InputError(f"H_tx must have shape [..., R, N] with H's N = {H.shape[-1]}, but has {list(H_tx.shape)}")
    H_rx = _shaped("H_rx", H_rx, "K, M, R", (*H.shape[-3:-1], elements), H)
    batches = [H.shape[:-3], H_tx.shape[:-2], H_rx.shape[:-3]]
    try:
        batch = np.broadcast_shapes(*batches)
    except ValueError:
        raise InputError(f"the batch axes of H, H_tx and H_rx don't broadcast: {[list(b) for b in batches]}") from None
    dtype = reduce(torch.promote_types, (H.dtype, H_tx.dtype, H_rx.dtype))
    return H.to(dtype).expand(*batch, *H.shape[-3:]), H_tx, H_rx


def _listeners_hop(value: Any, inputs: Inputs, elements: int) -> Tensor | None:
    if inputs.eavesdroppers is None:
        if value is not None and arrays.as_tensor("eavesdroppers_rx", value).shape[-3:-2] != (0,):
            raise InputError("eavesdroppers_rx needs eavesdroppers, their direct channels (zeros if these are blocked)")
        return None
    if value is None:
        raise InputError("eavesdroppers needs eavesdroppers_rx, their channels from the surface (zeros if it has none)")
    return _shaped("eavesdroppers_rx", value, "E, M_e, R", (*inputs.eavesdroppers.shape[1:3], elements), inputs.H)


def _shaped(name: str, value: Any, axes: str, shape: tuple[int, ...], like: Tensor) -> Tensor:
    tensor = arrays.complex_array(name, value, axes, like.device)
    if tensor.shape[-3:] != shape:
        raise InputError(
            f"{name} must have shape [..., {axes}] with {axes} = {list(shape)} to match the other arguments, "
            f"but has {list(tensor.shape)}"
        )
    return tensor
