"""The part of a layer that has no parameters: measuring beams, and forming new ones from predicted weights.

There are S = K M streams, user by user. An axis named s is a stream as it is sent, t a stream as its user receives
it, and e a listening user. Everything here is in double precision: the inverses span the whole range of the SNR.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...starts.formulas import regularised_inverse
from ...support.tensors import stack, unstack
from ..aim import squared

TINY = 1e-30  # added to powers that are divided by; zero only for a zero channel
_LEAST_RESIDUAL = 1e-10  # 1 / (1 + SINR) is found by a subtraction, which rounding could take to zero
_LEAST_LOG_POWER = -16.0  # a stream that is switched off keeps enough power for a solver to revive it


@dataclass(frozen=True)
class Beams:
    directions: Tensor  # [B, N, S] unit columns
    log_power: Tensor  # [B, S], the powers summing to 1
    turn: Tensor  # [B, N, S] how the last layer changed the directions
    growth: Tensor  # [B, S] log of the power gain that the last layer's linear system suggested

    @classmethod
    def first(cls, H: Tensor) -> "Beams":
        """Regularised channel inversion of H [B, K, M, N], with equal powers."""
        streams = H.shape[1] * H.shape[2]
        directions = _unit(stack(regularised_inverse(H / streams**0.5)))
        zeros = H.real.new_zeros(len(H), streams)
        return cls(directions, zeros.log_softmax(1), torch.zeros_like(directions), zeros)

    def beamformers(self, users: int) -> Tensor:
        """[B, K, N, M]."""
        return unstack(self.directions * (self.log_power / 2).exp()[:, None], users)


@dataclass(frozen=True)
class Reception:
    """What the users hear of some beams. E_e is noise plus the others' signals at e, and u_t the MMSE combiner."""

    power: Tensor  # [B, S]
    foreign: Tensor  # [e, s] 1 where the stream is another user's
    signals: Tensor  # [B, e, M, s] H_e times the stream's direction
    whitener: Tensor  # [B, e, M, M] E_e^-1
    whitened: Tensor  # [B, e, M, s] E_e^-1 signals
    audibility: Tensor  # [B, e, s] signals^H E_e^-1 signals
    hidden: Tensor  # [B, e, s] 1 / (1 + the SINR at which e overhears s); 1 for its own streams
    rows: Tensor  # [B, t, N] u_t^H H, for unit power in t
    combiner_power: Tensor  # [B, t] |u_t|^2
    error: Tensor  # [B, t] 1 / (1 + SINR)
    unit_sinr: Tensor  # [B, t] SINR per unit of the stream's power
    price: Tensor  # [B, 1] what a unit of power adds to the sum rate
    uplink: Tensor  # [B, t] the weight of a row in the sum rate's stationarity condition


def receive(H: Tensor, beams: Beams) -> Reception:
    """Measure `beams` on the channels H [B, K, M, N]."""
    _, users, antennas, _ = H.shape
    power = beams.log_power.exp()
    foreign = 1 - _eye(users, H).repeat_interleave(antennas, 1)
    signals = (H.flatten(1, 2) @ beams.directions).unflatten(1, (users, antennas))
    own = signals.unflatten(3, (users, antennas)).diagonal(dim1=1, dim2=3).permute(0, 3, 1, 2)
    clutter = _eye(antennas, H) + (signals * (power[:, None] * foreign)[:, :, None]) @ signals.mH
    total = clutter + (own * power.view(-1, users, 1, antennas)) @ own.mH
    whitener = torch.linalg.inv_ex(clutter).inverse
    whitened = whitener @ signals
    combiners = torch.linalg.inv_ex(total).inverse @ own

    audibility = (signals.conj() * whitened).real.sum(2).clamp(min=0)
    hidden = (1 - audibility * power[:, None] * foreign).clamp(min=_LEAST_RESIDUAL)
    captured = (own.conj() * combiners).real.sum(2).flatten(1).clamp(min=0)
    error = (1 - power * captured).clamp(min=_LEAST_RESIDUAL)
    combiner_power = squared(combiners).sum(2).flatten(1) + TINY
    price = (power / error * combiner_power).sum(1, keepdim=True)
    return Reception(
        power=power,
        foreign=foreign,
        signals=signals,
        whitener=whitener,
        whitened=whitened,
        audibility=audibility,
        hidden=hidden,
        rows=(combiners.mH @ H).flatten(1, 2),
        combiner_power=combiner_power,
        error=error,
        unit_sinr=captured / error,
        price=price,
        uplink=power / error / price,
    )


PAIR_CONTROLS, STREAM_CONTROLS = 4, 6


def steer(H: Tensor, beams: Beams, heard: Reception, pair_controls: Tensor, stream_controls: Tensor) -> Beams:
    """New beams Q_k^-1 c_s, from the network's numbers for each pair [B, t, s, 4] and each stream [B, s, 6].

    Q_k and c_s have the terms of the objective's stationarity condition; the numbers say how much each one counts.
    """
    users, antennas = H.shape[1:3]
    loading, pull, overshoot, momentum, power_shift, power_trust = stream_controls.unbind(2)
    quiet, inertia, jamming = pair_controls[..., 1:].unflatten(1, (users, antennas)).mean(2).unbind(3)
    Q = _penalties(H, heard, loading, pair_controls[..., 0], quiet)
    targets = unstack(_targets(H, heard, pull, inertia, jamming), users)
    solved = stack(torch.linalg.solve_ex(Q, targets).result)

    gain = squared(solved).sum(1) + TINY
    aimed = solved * gain.rsqrt()[:, None]
    directions = _unit(
        aimed + (aimed - beams.directions) * (overshoot / 2)[:, None] + beams.turn * momentum[:, None] / 2
    )
    growth = gain.log()
    log_power = (beams.log_power + power_shift + growth * power_trust.sigmoid()).log_softmax(1)
    return Beams(directions, log_power.clamp(min=_LEAST_LOG_POWER), directions - beams.directions, growth)


def _penalties(H: Tensor, heard: Reception, loading: Tensor, avoid: Tensor, quiet: Tensor) -> Tensor:
    """Q_k [B, K, N, N]: what user k pays for power, for reaching each row t, and for being audible to each e."""
    _, users, antennas, transmit = H.shape

    def per_user(logits: Tensor) -> Tensor:
        return logits.unflatten(-1, (users, antennas)).mean(-1).exp()

    interference = per_user(avoid) * heard.uplink[:, :, None]
    leakage = per_user(quiet) * (1 - _eye(users, H)) / (users * heard.price[:, :, None])
    rows = heard.rows.conj()[..., None] * heard.rows[:, :, None]
    Q = _combine(interference, rows) + _combine(leakage, H.mH @ (heard.whitener @ H))
    return Q + _eye(transmit, H) * per_user(loading)[..., None, None]


def _targets(H: Tensor, heard: Reception, pull: Tensor, inertia: Tensor, jamming: Tensor) -> Tensor:
    """c_s [B, N, S]: towards the stream's own row, its present signals, and wherever it drowns what e overhears."""
    users, antennas = H.shape[1:3]
    worth = (jamming - 1).exp() * heard.power[:, None] / heard.hidden * heard.foreign
    overlap = (heard.whitened.mH @ heard.signals) * (worth[..., None] * heard.foreign.repeat_interleave(antennas, 0))
    at_listeners = (heard.whitened * inertia[:, :, None] + heard.whitened @ overlap) * (heard.foreign[:, None] / users)
    own = heard.rows.mH * (pull.exp() / heard.error)[:, None]
    return (own + H.flatten(1, 2).mH @ at_listeners.flatten(1, 2)) / heard.price[:, None]


def _combine(weights: Tensor, matrices: Tensor) -> Tensor:
    """Real combinations [B, K, N, N] of complex matrices [B, J, N, N], with weights [B, J, K]."""
    combined = weights.mT @ torch.view_as_real(matrices).flatten(2)
    return torch.view_as_complex(combined.unflatten(2, (*matrices.shape[2:], 2)))


def _unit(directions: Tensor) -> Tensor:
    return directions * (squared(directions).sum(1, keepdim=True) + TINY).rsqrt()


def _eye(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype.to_real(), device=like.device)
