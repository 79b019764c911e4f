"""Filling a `Solution`: its memory, its beamformers in the caller's units, their figures and their multipliers."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..model import jamming
from ..model.inputs import Inputs
from ..model.options import BOTH_LIMITS
from ..model.power import rounding_margin
from ..model.utility import Utility
from ..status import Status
from ..support.sizes import check_memory, free_on_gpu
from ..support.tensors import put
from .rates import Rates, combiners, received, score
from .solution import Solution, all_beams, measures_of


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
    of_limits, rest = found[:, : limits.count] / math.log(2), found[:, limits.count :]
    values = {"ap_power" if "ap_power" in out else "power": of_limits[:, : len(limits)] / inputs.power}
    if (shares := limits.total_shares) is not None:
        # An AP's limit that is above the total was lowered to it, and then stands for it.
        lowered = shares >= 1
        of_total = of_limits[:, -1] + (of_limits[:, :-1] * lowered).sum(1)
        values = {"ap_power": values["ap_power"] * ~lowered, "power": of_total * shares[:, 0] / inputs.power[:, 0]}
    if not inputs.utility.is_linear:
        constraints = inputs.utility.constraints
        values["rate"], *others = rest.split([inputs.H.shape[1], *(each.levels.shape[1] for each in constraints)], 1)
        for each, part in zip(constraints, others, strict=True):
            values[each.option] = part if each.is_on_rates() else part / math.log(2)
    for name, array in out.items():
        array.copy_(values[name].view(array.shape))


def with_slacks(utility: Utility, out: Solution) -> Solution:
    """And with the status INFEASIBLE wherever one is negative."""
    at, invalid = measures_of(utility, out), out.status[:, None] == Status.INVALID_INPUT
    slacks = {
        each.option: each.slack(at, ...)
        .where(each.is_set(...), math.inf)
        .masked_fill(invalid, math.nan)
        .to(out.objective.dtype)
        for each in utility.constraints
    }
    missed = torch.cat(list(slacks.values()), 1).lt(0).any(1)
    return replace(out, slacks=slacks, status=out.status.masked_fill(missed, Status.INFEASIBLE))


def _multiplier_shapes(inputs: Inputs) -> dict[str, tuple[int, ...]]:
    per_ap, users = "ap_power" in inputs.in_use, (inputs.H.shape[1],)
    shapes: dict[str, tuple[int, ...]] = {"ap_power": (len(inputs.limits),)} if per_ap else {}
    if not per_ap or BOTH_LIMITS in inputs.in_use:
        shapes["power"] = ()
    if not inputs.utility.is_linear:
        shapes |= {"rate": users} | {each.option: (each.levels.shape[1],) for each in inputs.utility.constraints}
    return shapes
