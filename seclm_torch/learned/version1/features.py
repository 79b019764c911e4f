"""What the network sees: real numbers of order 1 that no unitary rotation at either end changes."""

import math

import torch
from torch import Tensor

from ..aim import squared
from .beams import TINY, Beams, Reception

PAIR_FEATURES, STREAM_FEATURES = 11, 9
_SHARPNESS = 4.0  # per nat, of the soft choice of each user's worst eavesdropper


def describe(beams: Beams, heard: Reception) -> tuple[Tensor, Tensor]:
    """Features of each pair of streams [B, t, s, 11] and of each stream [B, s, 9], in single precision."""
    users, streams = heard.foreign.shape
    antennas = streams // users
    leak = -heard.hidden.log().float()
    user_leak = leak.unflatten(2, (users, antennas)).sum(3).repeat_interleave(antennas, 2)
    worst = user_leak.amax(1)
    gram = heard.rows @ heard.rows.mH
    row_power = gram.diagonal(dim1=1, dim2=2).real + TINY
    correlation = (squared(gram) / (row_power[:, None] * row_power[:, :, None])).float()

    listeners = _listener_features(heard, leak, user_leak - worst[:, None]).repeat_interleave(antennas, 1)
    pairs = torch.cat([listeners, _row_features(beams, heard, correlation)], 3)
    return pairs, _stream_features(beams, heard, row_power, worst)


def _listener_features(heard: Reception, leak: Tensor, below_worst: Tensor) -> Tensor:
    """[B, e, s, 6]: how well e hears stream s, and how near it is to being the worst eavesdropper of its user."""
    own = 1 - heard.foreign.float()
    arriving = squared(heard.signals).sum(2) * heard.power[:, None]
    columns = [
        leak,
        heard.audibility.float().log1p() / 3,
        arriving.float().log1p() / 3,
        (_SHARPNESS * below_worst - 1e3 * own).softmax(1),
        below_worst.tanh(),
        own.expand_as(leak),
    ]
    return torch.stack(columns, 3)


def _row_features(beams: Beams, heard: Reception, correlation: Tensor) -> Tensor:
    """[B, t, s, 5]: how much of stream s passes the combiner of t, and how alike their combined channels are."""
    coupling = (squared(heard.rows @ beams.directions) / heard.combiner_power[:, :, None]).float()
    columns = [
        (coupling * heard.power.float()[:, None]).log1p() / 2,
        coupling.log1p() / 3,
        2 * correlation,
        -(1.001 - correlation).log() / 3,
        torch.eye(coupling.shape[1], dtype=coupling.dtype, device=coupling.device).expand_as(coupling),
    ]
    return torch.stack(columns, 3)


def _stream_features(beams: Beams, heard: Reception, row_power: Tensor, worst_leak: Tensor) -> Tensor:
    _, transmit, streams = beams.directions.shape
    ratios = [
        heard.power * streams,
        1 / heard.error,
        row_power / heard.combiner_power,
        heard.unit_sinr,
        heard.unit_sinr / heard.price,
        heard.uplink * heard.combiner_power * streams,
    ]
    others = [worst_leak, (beams.growth.float() / 2).tanh(), torch.full_like(worst_leak, math.log(transmit / streams))]
    return torch.cat([(torch.stack(ratios, 2) + 1e-4).log().float() / 3, torch.stack(others, 2)], 2)
