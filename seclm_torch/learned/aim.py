"""The part of a layer that has no parameters: forming beams, measuring them, and applying the network's controls.

There are S = K M streams, user by user, each with one of its user's receive directions. An axis named s is a stream as
it is sent, and t a receive direction. `engines/fused/learned/` has the twins of this module and of `proposer`.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..model.power import PowerLimits
from ..model.problem import Problem
from ..starts import formulas
from ..support.tensors import repeat, unstack

FEATURES, GRAPHS, CONTROLS, VIEWS = 13, 3, 8, 2
TINY = 1e-30  # added to powers that are divided by
NULL = 1e-14  # the same for a vector's, below which it is rounding error and has no direction
LOG_UNIT = 0.25  # brings logarithms to order 1
FAINT = 1e-2  # an SNR below which features no longer tell levels apart
LEAST_HIDDEN = 1e-3  # 1 / (1 + SINR) of a leak is found by a subtraction, which rounding could take to zero
TRICKLE = 1e-3  # the SNR at which anyone may hear a stream that is off. With no power at all it could never return
MOST_LOG_AVOIDANCE = 2.0
USAGE_RANGE = 10.0  # the most by which a group counts as over or under its limit
GAINS = (0.1, 1e9)  # beyond these total gains the best beams hardly change, so a channel is scaled to the nearer end


@dataclass(frozen=True)
class Aim:
    """A proposal: the regularised inversion of `rows`, in which a beam avoids direction t by the weight avoidance_t."""

    rows: Tensor  # [B, K, M, N] the channel along the receive directions, over the root of each antenna's price
    prices: Tensor  # [B, L] of the groups' power, with a mean of 1
    log_power: Tensor  # [B, S]
    log_avoidance: Tensor  # [B, S]
    least: Tensor  # [B, 1] the floor of those two
    limits: PowerLimits
    streams: int  # d: only the first d of a user's streams get power
    pull: Tensor | None = None  # [B, t, s] how much of the beam towards t is added to the beam of s

    @classmethod
    def first(cls, problem: Problem, kicks: Tensor) -> "Aim":
        """B C aims, along directions that are in turn the most distinct and the strongest.

        `kicks` [B or 1, C, ranks] are their log powers, by each stream's rank in gain.
        """
        proposals = kicks.shape[1]
        H = problem.H[:, : problem.users].to(torch.complex128) * len(problem.limits) ** 0.5
        count, users, antennas, _ = H.shape
        gain = squared(H).sum((1, 2, 3), keepdim=True) + TINY
        H = H * (gain.clamp(*GAINS) / gain).sqrt()
        views = [H, H]
        if antennas > 1:
            inverse = formulas.regularised_inverse(H / (users * antennas) ** 0.5)
            views = [formulas.strongest_first(H @ each).mH @ H for each in (inverse, H.mH)]
        rows = torch.stack([views[number % VIEWS] for number in range(proposals)], 1).flatten(0, 1)
        least = repeat((TRICKLE / gain.clamp(*GAINS).clamp(min=1)).log().view(count, 1), proposals)
        gains = squared(rows).sum(3).flatten(1)
        rank = gains.argsort(dim=1, descending=True, stable=True).argsort(1)
        kicked = kicks.double().expand(count, -1, -1).flatten(0, 1).gather(1, rank % kicks.shape[2])
        kicked = torch.where(gains < NULL, least, kicked).log_softmax(1)
        limits = PowerLimits(problem.limits.groups)
        return cls(rows, kicked.new_ones(len(rows), len(limits)), kicked, kicked, least, limits, problem.streams)

    @property
    def power(self) -> Tensor:
        """[B, S], summing to 1."""
        _, users, antennas, _ = self.rows.shape
        power = self.log_power.exp()
        if self.streams < antennas:
            power = power * (torch.arange(users * antennas, device=power.device) % antennas < self.streams)
        return power / power.sum(1, keepdim=True)

    def beams(self) -> tuple[Tensor, Tensor]:
        """Unit directions [B, N, S], and the lengths [B, S] that the inversion gave them."""
        inverse = formulas.weighted_inverse(self.rows.flatten(1, 2), self.log_avoidance.exp())
        inverse = inverse if self.pull is None else torch.baddbmm(inverse, inverse, self.pull)
        length = (squared(inverse).sum(1) + NULL).sqrt()
        return inverse / length[:, None], length

    def beamformers(self) -> Tensor:
        """[B, K, N, d], up to a factor."""
        return unstack(self.sent(self.beams()[0]), self.rows.shape[1])[..., : self.streams]

    def sent(self, directions: Tensor) -> Tensor:
        """[B, N, S]: the beams as the antennas send them, if the groups share their power at their prices."""
        scaling = self.limits.spread((len(self.limits) / self.prices).sqrt())[:, 0]
        return directions * (scaling * (self.power + TINY).sqrt()[:, None])


@dataclass(frozen=True)
class Hearing:
    """What the users hear of an aim's beams. No unitary rotation at either end changes the real numbers."""

    features: Tensor  # [B, S, FEATURES]
    graphs: Tensor  # [B, GRAPHS, S, S] weights from 0 to 1 with which a stream listens to each other's message
    combiners: Tensor  # [B, K, M, M] unit columns: the best receive direction of each stream
    signals: Tensor  # [B, K, M, s] of the beams as the inversion gave them
    leak: Tensor  # [B, K, s] SINR / (1 + SINR) at which a user overhears another's stream
    usage: Tensor | None  # [B, L] of each group's limit, if there are several


def hear(aim: Aim) -> Hearing:
    _, users, antennas, transmit = aim.rows.shape
    streams, power = users * antennas, aim.power
    directions, length = aim.beams()
    Z = aim.rows.flatten(1, 2) @ directions
    others = 1 - torch.eye(streams, dtype=power.dtype, device=power.device)
    foreign = _foreign(users, antennas, power)
    heard, foreign_power = Z.unflatten(1, (users, antennas)), foreign * power[:, None]
    clutter = (heard * foreign_power[:, :, None]) @ heard.mH + torch.eye(antennas, dtype=Z.dtype, device=Z.device)
    whitened = (torch.linalg.inv_ex(clutter).inverse @ heard) if antennas > 1 else heard / clutter.real
    audibility = (heard.conj() * whitened).real.sum(2).clamp(min=0)  # [B, K, s]
    leak = audibility * foreign_power
    coupling = squared(Z)  # [B, t, s]
    own, stray = coupling.diagonal(dim1=1, dim2=2), coupling * others
    interference = (stray * power[:, None]).sum(2)
    sinr = power * own / (1 + interference)
    cost = sinr / ((1 + sinr) * (1 + interference))  # to the sum rate, of a unit of interference in a direction

    levels = [
        FAINT + (audibility * (1 - foreign)).sum(1) / streams,
        FAINT + squared(aim.rows).sum(3).flatten(1) / streams,
        1 + sinr,
        1 + interference,
        1 + (stray * cost[:, :, None]).sum(1) / streams,
        FAINT + cost * streams / (cost.sum(1, keepdim=True) + TINY),
        1 / (1 - leak.amax(1)).clamp(min=LEAST_HIDDEN),
        1 / (1 - leak.amax(2)).clamp(min=LEAST_HIDDEN).repeat_interleave(antennas, 1),
        torch.full_like(power, transmit / streams).clamp(max=1),
    ]
    logs = torch.stack([aim.log_power, aim.log_avoidance], 2) + math.log(streams)
    leverage = aim.log_avoidance.exp() * length * Z.diagonal(dim1=1, dim2=2).real
    leads = (torch.arange(streams, device=Z.device) % antennas == 0).to(power.dtype).expand_as(power)
    features = torch.cat(
        [logs * LOG_UNIT, torch.stack(levels, 2).log() * LOG_UNIT, torch.stack([leverage, leads], 2)], 2
    )

    rivalry = stray / (stray + own[:, :, None] + streams)
    graphs = torch.stack([squared(directions.mH @ directions) * others, rivalry, rivalry.mT], 1)
    combiners = whitened.unflatten(3, (users, antennas)).diagonal(dim1=1, dim2=3).movedim(-1, 1)
    usage = aim.limits.spent(aim.sent(directions)[:, None]) if len(aim.limits) > 1 else None
    return Hearing(features, graphs, _unit(combiners), heard * length[:, None, None], leak, usage)


def steer(aim: Aim, heard: Hearing, controls: Tensor) -> Aim:
    """The next aim, from the network's numbers [B, S, CONTROLS] for each stream."""
    power_shift, avoidance_shift, turn, repricing, *of_pull = controls.to(aim.log_power.dtype).unbind(2)
    reach = -aim.least * LOG_UNIT / 2  # switching a stream off takes more decades at a high SNR
    log_power = (aim.log_power + reach * power_shift).log_softmax(1).maximum(aim.least)
    log_avoidance = aim.log_avoidance + (log_power - aim.log_power) + reach * avoidance_shift
    log_avoidance = log_avoidance.maximum(aim.least).clamp(max=MOST_LOG_AVOIDANCE)
    rows, signals, prices = aim.rows, heard.signals, aim.prices
    if rows.shape[2] > 1:
        turning = _directions(heard.combiners, 1 + turn).mH
        rows, signals = turning @ rows, turning @ signals
    pull = signals.flatten(1, 2) * (_leniency(heard.leak, *of_pull) * log_avoidance.exp()[:, :, None])
    if heard.usage is not None:
        exponent = (1 + repricing.mean(1, keepdim=True)) / 2
        prices = prices * heard.usage.clamp(1 / USAGE_RANGE, USAGE_RANGE) ** exponent
        prices = prices / prices.mean(1, keepdim=True)
        rows = rows * aim.limits.spread((aim.prices / prices).sqrt()).mT
    return Aim(rows, prices, log_power, log_avoidance, aim.least, aim.limits, aim.streams, pull)


def squared(z: Tensor) -> Tensor:
    """|z|^2, without the square root that `abs` takes."""
    return (z.conj() * z).real


def _leniency(leak: Tensor, by_leak: Tensor, if_worst: Tensor, of_direction: Tensor, of_stream: Tensor) -> Tensor:
    """[B, t, s]: at 1 a beam stops avoiding another user's direction; above it the beam jams, and below 0 it hides."""
    users, antennas = leak.shape[1], leak.shape[2] // leak.shape[1]
    worst = (leak / (leak.amax(1, keepdim=True) + FAINT)).square().square()
    leak, worst = (each.repeat_interleave(antennas, 1) for each in (leak, worst))
    leniency = (
        by_leak[..., None] * leak + if_worst[..., None] * worst + of_direction[..., None] * (1 + of_stream[:, None])
    )
    return leniency * _foreign(users, antennas, leak).repeat_interleave(antennas, 0)


def _foreign(users: int, antennas: int, like: Tensor) -> Tensor:
    """[K, s]: 1 where the stream is another user's."""
    return 1 - torch.eye(users, dtype=like.dtype, device=like.device).repeat_interleave(antennas, 1)


def _directions(combiners: Tensor, turn: Tensor) -> Tensor:
    """[B, K, M, M]: each goes `turn` [B, S] times the way to its combiner, and then orthogonal to those before."""
    _, users, antennas, _ = combiners.shape
    identity, basis = torch.eye(antennas, dtype=turn.dtype, device=turn.device), list[Tensor]()
    for column in (identity + (combiners - identity) * turn.view(-1, users, 1, antennas)).split(1, 3):
        for earlier in basis:
            column = column - earlier * (earlier.conj() * column).sum(2, keepdim=True)
        basis.append(_unit(column))
    return torch.cat(basis, 3)


def _unit(columns: Tensor) -> Tensor:
    return columns * (squared(columns).sum(-2, keepdim=True) + NULL).rsqrt()
