"""Filling a `Solution`: its memory, its beamformers in the caller's units, their figures and their multipliers."""

import math

import torch
from torch import Tensor

from ..model import jamming
from ..model.inputs import Inputs
from ..model.options import BOTH_LIMITS
from ..model.power import rounding_margin
from ..support.sizes import check_memory, free_on_gpu
from ..support.tensors import put
from .rates import Rates, combiners, received, score
from .solution import Solution, all_beams


def allocate(inputs: Inputs, method: str, counters: tuple[str, ...] = (), multipliers: bool = False) -> Solution:
    """An unfilled solution, if it fits in memory."""
    count, users, antennas, transmit = inputs.H.shape
    streams, listeners, noise = inputs.streams, inputs.receiver_shape[0], inputs.threat.artificial_noise
    dtype, device, real = inputs.H.dtype, inputs.H.device, inputs.H.dtype.to_real()
    needed = count * dtype.itemsize * (users * (streams * (transmit + antennas) + listeners + 2) + transmit * noise + 4)
    free = free_on_gpu(device)
    check_memory(f"the solution of {count:,} instances with K, M, N = {[users, antennas, transmit]}", needed, free)

    def empty(*shape: int, dtype: torch.dtype = real) -> Tensor:
        return torch.empty(count, *shape, dtype=dtype, device=device)

    return Solution(
        beamformers=empty(users, transmit, streams, dtype=dtype),
        combiners=empty(users, streams, antennas, dtype=dtype),
        rates=Rates(empty(users), empty(users), empty(users), empty(users, listeners), empty()),
        objective=empty(),
        iterations=empty(dtype=torch.int64),
        status=empty(dtype=torch.int64),
        counts={name: empty(dtype=torch.int64) for name in counters},
        history=None,
        method=method,
        backend="",
        artificial_noise=empty(transmit, noise, dtype=dtype) if noise else None,
        multipliers={name: empty(*shape) for name, shape in _multiplier_shapes(inputs).items()}
        if multipliers
        else None,
    )


def store(inputs: Inputs, V: Tensor, out: Solution, *, fixes_phases: bool) -> None:
    """Store normalised beamformers [B, senders, N, d] in the caller's units, and score exactly what is stored."""
    users, streams, amplitude = inputs.H.shape[1], inputs.streams, inputs.amplitude()
    factors = V.new_ones(*V.shape[:2], streams, dtype=torch.complex128)
    if fixes_phases:  # stream s reaches its user's antenna s with no phase, so that gains can be averaged over fadings
        scaled = V[:, :users].mT * (amplitude / amplitude.amax(2, keepdim=True)).mT.to(V.dtype)
        gains = (inputs.H[:, :, :streams] * scaled).sum(3).to(torch.complex128)
        factors[:, :users] = torch.where(gains == 0, 1, gains.sgn().conj())
    V, margin = V.to(torch.complex128), 1 + rounding_margin(torch.finfo(out.beamformers.dtype).eps)
    shrink = (inputs.limits.loads(V).amax(1).sqrt() * margin).clamp(min=1)
    V = (V * (factors / shrink[:, None, None])[:, :, None]).mul_(amplitude)
    out.beamformers.copy_(V[:, :users])
    if out.artificial_noise is not None:
        out.artificial_noise.copy_(jamming.noise_of(V, users, inputs.threat.artificial_noise))
    stored = all_beams(out)
    signals = received(inputs, stored)
    out.combiners.copy_(combiners(inputs, signals))
    rates = score(inputs, stored, signals)
    put(out.rates, slice(None), rates)
    out.objective.copy_(inputs.utility.objective(rates.intended, rates.leakage))


def store_multipliers(inputs: Inputs, found: Tensor, out: dict[str, Tensor]) -> None:
    """From those of the normalised problem, in the order of `Outcome.multipliers`."""
    limits, found = inputs.limits, found * inputs.utility.scale()[:, None]
    of_limits, per_user = found[:, : limits.count] / math.log(2), found[:, limits.count :]
    values = {"ap_power" if "ap_power" in out else "power": of_limits[:, : len(limits)] / inputs.power}
    if (shares := limits.total_shares) is not None:
        # An AP's limit that is above the total was lowered to it, and then stands for it.
        lowered = shares >= 1
        of_total = of_limits[:, -1] + (of_limits[:, :-1] * lowered).sum(1)
        values = {"ap_power": values["ap_power"] * ~lowered, "power": of_total * shares[:, 0] / inputs.power[:, 0]}
    names = ["rate", *(each.option for each in inputs.utility.constraints)]
    values |= dict(zip(names, per_user.split(inputs.H.shape[1], 1), strict=False))
    for name, array in out.items():
        array.copy_(values[name].view(array.shape))


def _multiplier_shapes(inputs: Inputs) -> dict[str, tuple[int, ...]]:
    per_ap, users = "ap_power" in inputs.in_use, (inputs.H.shape[1],)
    shapes: dict[str, tuple[int, ...]] = {"ap_power": (len(inputs.limits),)} if per_ap else {}
    if not per_ap or BOTH_LIMITS in inputs.in_use:
        shapes["power"] = ()
    if not inputs.utility.is_linear:
        shapes |= {"rate": users} | {each.option: users for each in inputs.utility.constraints}
    return shapes
