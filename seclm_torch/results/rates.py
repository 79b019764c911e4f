"""Reported figures: rates in bit/s/Hz and MMSE combiners, computed in double precision."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..model import jamming, links, options
from ..model.arguments import check_inputs
from ..model.error_model import padded
from ..model.inputs import Inputs, energy
from ..model.uncertainty import Uncertainty
from ..support import arrays
from ..support.arithmetic import full_precision
from ..support.arrays import ArrayLike
from ..support.batched import Batched
from ..support.sizes import CHUNK_BYTES, MOST_IN_ALL, check_memory
from ..support.tensors import map_tensors, per_instance, stack, take
from ..support.units import warn_of_units

_DRAWN_ENTRIES = 2**18  # of the channels and covariances that are scored at a time
_OPERATIONS_PER_ENTRY = 200  # that take as long as drawing a normal number, or as a logarithm and its sums


@dataclass(frozen=True, repr=False)
class Rates(Batched):
    """Rates in bit/s/Hz.

    Attributes:
        intended: [..., K], what each user can decode of its own data.
        leakage: [..., K], what the best-placed other user or eavesdropper can decode of it.
        secrecy: [..., K], intended - leakage, clipped at 0.
        pair_leakage: [..., K, K + E], user k's leakage to listener e; zero at e = k.
        secrecy_sum: [...], the weighted sum of intended - leakage, unclipped: the paper's objective.
        outage: [..., K], the probability of a secrecy rate below `Uncertainty.outage_rate`; None without one.
        standard_error, outage_standard_error: [..., K], those of `secrecy` and `outage` where they come from draws.

    Under uncertainty the rates are means over draws, and `secrecy` is clipped after averaging.

    Example:
        solution.rates.secrecy.sum(-1).mean()  # the mean secrecy sum
        solution.rates[0].pair_leakage  # who hears whom in the first instance
    """

    intended: Tensor
    leakage: Tensor
    secrecy: Tensor
    pair_leakage: Tensor
    secrecy_sum: Tensor

    if TYPE_CHECKING:
        outage: Tensor | None = field(default=None, init=False)
        standard_error: Tensor | None = field(default=None, init=False)
        outage_standard_error: Tensor | None = field(default=None, init=False)
    else:  # not fields, so that every field of plain rates is a tensor
        outage = standard_error = outage_standard_error = None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.secrecy_sum.shape)


@dataclass(frozen=True, repr=False)
class OutageRates(Rates):
    """`Rates` with the figures that only some have."""

    outage: Tensor | None
    standard_error: Tensor | None = None
    outage_standard_error: Tensor | None = None


def including_outage(rates: Rates, outage: Tensor | None) -> Rates:
    return rates if outage is None else OutageRates(**vars(rates) | {"outage": outage})


def with_room_for_draws(rates: Rates, outage: bool) -> Rates:
    """With NaN for the figures that `score` adds under uncertainty."""
    extra = [torch.full_like(rates.secrecy, torch.nan) if wanted else None for wanted in (outage, True, outage)]
    return OutageRates(*vars(rates).values(), *extra)


@full_precision
def rates(
    H: ArrayLike,
    V: ArrayLike,
    noise: ArrayLike = 1.0,
    *,
    weights: ArrayLike | None = None,
    eavesdroppers: ArrayLike | None = None,
    eavesdropper_noise: ArrayLike | None = None,
    trusted_users: bool = False,
    adversary: options.AdversaryName = "single",
    artificial_noise: ArrayLike | None = None,
    uncertainty: Uncertainty | None = None,
    ap_antennas: ArrayLike | None = None,
) -> Rates:
    """The rates in bit/s/Hz of beamformers V [..., K, N, d] on channels H [..., K, M, N]; differentiable in both.

        intended_k   = log2 det(I + S[k, k] (noise I + sum_{j != k} S[k, j])^-1)
        leak[k -> e] = log2 det(I + S[e, k] (noise I + sum_{j != e, k} S[e, j])^-1),   S[e, j] = H_e V_j V_j^H H_e^H

    Batch axes broadcast. `artificial_noise` is the noise beams [..., N, a], and the other arguments are as in
    `solve`. The work is done in double precision, and the result has the precision of the inputs.
    It doesn't check the power of V.

    Example:
        loss = -seclm.rates(H, network(H)).secrecy_sum.mean()
    """
    given = options.pick(locals()) | {"artificial_noise": None}
    H = arrays.complex_array("H", H, "K, M, N", V.device if isinstance(V, Tensor) and not torch.is_tensor(H) else None)
    V = arrays.complex_array("V", V, "K, N, d", H.device)
    users, _, transmit = H.shape[-3:]
    if V.shape[-3:-1] != (users, transmit):
        raise InputError(f"V must have shape [..., {users}, {transmit}, d] to match H, but has {list(V.shape)}")
    try:
        batch = torch.broadcast_shapes(H.shape[:-3], V.shape[:-3])
    except RuntimeError:
        raise InputError(f"the batch axes of H {list(H.shape)} and V {list(V.shape)} don't broadcast") from None
    inputs, _ = check_inputs(H.expand(*batch, *H.shape[-3:]), eavesdroppers, given)
    V = V.expand(*batch, *V.shape[-3:]).reshape(len(inputs.H), *V.shape[-3:])
    if artificial_noise is not None:
        W = _noise_beams(artificial_noise, batch, V)
        inputs = replace(inputs, threat=replace(inputs.threat, artificial_noise=W.shape[2]))
        V = jamming.with_noise(V, W)
    inputs = replace(inputs, streams=V.shape[3])
    _warn_of_units(inputs, V)
    check_draws(inputs)

    rows, slots = inputs.extent(folded=True)
    instance_bytes = 16 * (4 * slots + 3 * rows * transmit)
    check_memory("scoring one instance", instance_bytes)
    size = max(1, CHUNK_BYTES // instance_bytes)
    chunks = [slice(start, start + size) for start in range(0, max(1, len(V)), size)]
    parts = [score(take(inputs, chunk), V[chunk]) for chunk in chunks]
    real = torch.promote_types(H.dtype, V.dtype).to_real()
    return map_tensors(lambda *each: torch.cat(each).to(real).view((*batch, *each[0].shape[1:])), *parts)


def received(inputs: Inputs, V: Tensor) -> Tensor:
    """The signals [B, P, senders d] of V [B, senders, N, d] over the noise, without any errors."""
    return _heard(inputs, inputs.receivers(folded=True)[:, None], V)[:, 0]


def score(inputs: Inputs, V: Tensor, signals: Tensor | None = None) -> Rates:
    """The rates of V [B, senders, N, d], whose `received` signals may be known."""
    if inputs.draws is None:
        intended, pairs = _pair_rates(inputs, (received(inputs, V) if signals is None else signals)[:, None], V)
        return _summed(inputs, intended[:, 0], pairs[:, 0].amax(2), pairs[:, 0])
    purpose, rate = inputs.draws.scored_on, inputs.draws.outage_rate
    totals: list[Any] = [0] * 5
    for intended, pairs in each_draw(inputs, V):
        leakage = pairs.amax(3)
        short = (intended - leakage).clamp(min=0) < (0 if rate is None else rate[:, None])
        terms = (intended, leakage, pairs, short.double(), (intended - leakage).detach().square())
        totals = [total + each.sum(1) for total, each in zip(totals, terms, strict=True)]
    count = inputs.draws.count(purpose)
    intended, leakage, pairs, outage, square = (total / count for total in totals)
    means = _summed(inputs, intended, leakage, pairs)
    if purpose == "design":
        return means
    variances = (square - (intended - leakage).detach().square(), outage * (1 - outage))
    error, outage_error = ((each.clamp(min=0) / max(1, count - 1)).sqrt() for each in variances)
    means = OutageRates(*vars(means).values(), *((None, error) if rate is None else (outage, error, outage_error)))
    sound = inputs.has_sound_errors()
    return map_tensors(lambda figure: figure.where(per_instance(sound, figure), torch.nan), means)


def each_draw(inputs: Inputs, V: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Intended rates [B, s, K] and leakage [B, s, K, K + E], a few draws at a time."""
    draws = inputs.draws
    assert draws is not None
    (rows, slots), V = inputs.extent(folded=True), V.to(torch.complex128)
    in_signals = draws.in_signals and (draws.joint is None or draws.scored_on == "design")
    at_once = max(1, _DRAWN_ENTRIES // (max(1, len(V)) * (slots + (0 if in_signals else rows * V.shape[2]))))
    if in_signals:
        channel = inputs.gaussian_channel(inputs.whitening(folded=True), torch.complex128, folded=True)
        beams = padded(V.mT, inputs.error_blocks).flatten(-2).mT
        drawn = draws.signals(channel, beams, at_once)
    else:
        drawn = (_heard(inputs, each, V) for each in inputs.drawn_receivers(draws.scored_on, at_once, folded=True))
    return (_pair_rates(inputs, each, V) for each in drawn)


def check_draws(inputs: Inputs) -> None:
    """Refuse too few samples, or so many draws that scoring one instance would keep a CPU busy for hours."""
    if (draws := inputs.draws) is None:
        return
    count, (rows, slots), beams = (
        draws.count(draws.scored_on),
        inputs.extent(folded=True),
        inputs.senders * inputs.streams,
    )
    normals = rows * (beams if draws.in_signals and draws.joint is None else inputs.H.shape[3])
    operations = count * (normals * (8 * beams + _OPERATIONS_PER_ENTRY) + slots * _OPERATIONS_PER_ENTRY)
    if inputs.H.is_cpu and operations > MOST_IN_ALL:
        raise InputError(
            f"{count:,} draws of one instance with K, M, N = {list(inputs.H.shape[1:])} are too many for a CPU: "
            f"they would take about {operations:.0e} operations. Use fewer draws, or a GPU"
        )


def combiners(inputs: Inputs, signals: Tensor) -> Tensor:
    """U_k = V_k^H H_k^H (H_k V V^H H_k^H + noise I)^-1 [B, K, d, M] from all the `received` signals."""
    users, antennas = inputs.H.shape[1:3]
    Z, whitening = signals[:, : users * antennas].unflatten(1, (users, -1)), inputs.whitening(folded=False)[:, :users]
    total = (Z @ Z.mH).permute(2, 3, 0, 1).contiguous()
    total.diagonal(dim1=0, dim2=1).add_(1)
    own = Z.unflatten(3, (-1, inputs.streams))[:, :, :, :users].diagonal(dim1=1, dim2=3)
    return torch.einsum("bmdk,mnbk->bkdn", own.conj(), links.invert(total)[0]) * whitening


def _heard(inputs: Inputs, receivers: Tensor, V: Tensor) -> Tensor:
    """The signals [B, S, P, senders d] over the noise, on the folded channels [B, S, ., M, N]."""
    Z = (receivers.to(torch.complex128).flatten(1, 3) @ stack(V.to(torch.complex128))).unflatten(
        1, receivers.shape[1:4]
    )
    return (Z * inputs.whitening(folded=True)[:, None]).flatten(2, 3)


def _pair_rates(inputs: Inputs, heard: Tensor, V: Tensor) -> tuple[Tensor, Tensor]:
    """Intended rates [B, S, K] and leakage [B, S, K, K + E] of the signals that `_heard` gives."""
    (_, users, antennas, _), Z = inputs.H.shape, heard.flatten(0, 1)
    signals = links.arrange(Z, users, antennas, V.shape[3], inputs.fold)
    intended, leak = links.pair_rates(signals, links.slots_of(signals, inputs.threat), inputs.threat)
    batch = heard.shape[:2]
    return intended.mT.unflatten(0, batch) / math.log(2), leak.permute(2, 1, 0).unflatten(0, batch) / math.log(2)


def _summed(inputs: Inputs, intended: Tensor, leakage: Tensor, pairs: Tensor) -> Rates:
    secrecy = (intended - leakage).clamp(min=0) + 0.0  # never -0.0
    return Rates(intended, leakage, secrecy, pairs, inputs.utility.secrecy_sum(intended, leakage))


def _warn_of_units(inputs: Inputs, V: Tensor) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        snr = (energy(inputs.H) / inputs.noise[:, : inputs.H.shape[1]].numpy(force=True)).sum(1) * energy(V).sum(1)
    warn_of_units(snr[np.isfinite(snr)], math.prod(inputs.H.shape[1:]))


def _noise_beams(value: Any, batch: tuple[int, ...], V: Tensor) -> Tensor:
    """[B, N, a]."""
    if isinstance(value, int):
        raise InputError("for rates, artificial_noise is the noise beams [..., N, a], as in solution.artificial_noise")
    W = arrays.complex_array("artificial_noise", value, "N, a", V.device)
    shape = (V.shape[2], W.shape[-1])
    if W.shape[-2:] != shape:
        raise InputError(f"artificial_noise must have shape [..., {shape[0]}, a] to match H, but has {list(W.shape)}")
    return arrays.broadcast("artificial_noise", W, (*batch, *shape)).reshape(len(V), *shape)
