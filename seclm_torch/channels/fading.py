"""The fading on one hop of a block of drops, and the transmitter's estimate of it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from . import pilots
from .area_gain import mean_over_area
from .correlation import LinearArray
from .deployment import Deployment
from .estimates import mmse_estimate
from .geometry import Drops

_BLOCK_ENTRIES = 2**18  # of fading and correlation matrices in one block: small enough to stay in cache
_FEW_PAIRS = 8  # of antennas on a link


@dataclass(frozen=True)
class Hop:
    """One array of Channels: from `senders` arrays of `columns` antennas to `receivers` arrays of `rows`."""

    source: str
    senders: int
    columns: int
    target: str
    receivers: int
    rows: int

    @property
    def shape(self) -> tuple[int, ...]:
        matrix = (self.rows, self.senders * self.columns)
        return matrix if self.target == "surface" else (self.receivers, *matrix)

    def block(self, s: Deployment) -> int:
        """Instances per block: a power of two, so that the usual chunk sizes waste no draws."""
        pairs, ends = self.rows * self.columns, self.rows + self.columns
        lean = s.elevation_spread_deg is not None and pairs <= _FEW_PAIRS  # these hold no correlation matrices
        entries = self.receivers * self.senders * (pairs + ends if lean else ends**2)
        if s.shadowing_distance is not None:
            entries += (s.users + s.eavesdroppers * (self.target == "eavesdroppers")) ** 2
        return 1 << max(0, (_BLOCK_ENTRIES // entries).bit_length() - 1)


def draw_block(drops: Drops, hop: Hop, snr_db: float | None) -> dict[str, Tensor]:
    """The hop's "truth" and "gains", and with estimates its "estimate", "variance" and perhaps "pilot_index".

    The gains are [B, receivers, senders]. Channels and variances are [B, receivers, rows, senders, columns].
    """
    s, name = drops.scenario, f"{hop.source} to {hop.target}"
    links = drops.direct if name == "aps to users" else drops.links(hop.source, hop.target)
    receiver, sender = LinearArray(s, links, hop.rows, True), LinearArray(s, links, hop.columns, False)
    shape = (hop.senders, hop.rows, hop.columns)

    def correlated(white: Tensor) -> Tensor:
        return receiver.correlate(sender.correlate(white.mT).mT)

    gains = links.gain * _scale(drops, hop, snr_db)
    share = 1.0 if s.rician_k_db is None else 1 / (1 + links.rician_k(s.rician_k_db, s.rician_k_slope))
    scattered = (gains * share)[..., None, None]
    white = _white(drops, hop, "fading", *shape)
    fading, extras = {"truth": correlated(white)}, {"gains": gains}

    variance: Tensor | float | None = None
    hidden = s.hide_eavesdroppers if hop.target == "eavesdroppers" else None
    if name == "aps to users" and s.pilots is not None:
        groups = min(s.pilots // s.user_antennas, s.users)
        extras["pilot_index"] = index = pilots.assign(links.gain, groups)
        # A user's antennas split its power, and each has a pilot of its own.
        level = s.pilots / s.user_antennas * 10 ** ((s.pilot_power_dbm - s.noise_dbm + s.direct_db) / 10)
        noise = drops.draws.complex_normal("pilot noise", groups, *shape)
        snr = level * share * links.gain
        fading["estimate"], variance = pilots.estimate(fading["truth"], noise, snr, index, receiver, sender)
    elif not hidden and (nmse_db := _nmse_db(s, hop)) is not None:
        error = drops.draws.complex_normal(f"{name} error", hop.receivers, *shape)
        fading["estimate"], variance = correlated(mmse_estimate(white, error, nmse_db)), 10 ** (nmse_db / 10)

    amplitude = scattered.sqrt()
    arrays = {key: amplitude * each for key, each in fading.items()}
    if s.rician_k_db is not None:
        # The phase is that of a Gaussian, so that correlated users share it as they share their fading.
        phase = _white(drops, hop, "line of sight", hop.senders, 1, 1).sgn()
        size = (gains * (1 - share)).sqrt()[..., None, None]
        line_of_sight = size * phase * receiver.steering()[..., :, None] * sender.steering()[..., None, :]
        arrays = {key: each + line_of_sight for key, each in arrays.items()}
    if variance is not None:
        arrays["variance"] = (scattered * variance).expand_as(white)
    if hidden:  # even a line of sight has a mean of zero, as its phase is unknown
        if hidden == "positions":
            anywhere = mean_over_area(s, drops.positions(hop.source), links.drop)
            gains = anywhere[:, None] * _scale(drops, hop, snr_db)
        arrays |= {"estimate": torch.zeros_like(white), "variance": gains[..., None, None].expand_as(white)}
    return {key: each.transpose(2, 3) for key, each in arrays.items()} | extras


def _white(drops: Drops, hop: Hop, part: str, *shape: int) -> Tensor:
    """[B, receivers, *shape], CN(0, 1), with the scenario's correlation between users."""
    name, correlation = f"{hop.source} to {hop.target}", drops.scenario.user_correlation
    own = drops.draws.complex_normal(f"{name} {part}", hop.receivers, *shape)
    if hop.target != "users" or not correlation:
        return own
    common = drops.draws.complex_normal(f"{name} common {part}", 1, *shape)
    return math.sqrt(correlation) * common + math.sqrt(1 - correlation) * own


def _nmse_db(s: Deployment, hop: Hop) -> float | None:
    """The error on a hop that no pilot crosses, or None without any estimates."""
    if hop.target == "eavesdroppers" and s.eavesdropper_nmse_db is not None:
        return s.eavesdropper_nmse_db
    if s.pilots is not None:
        return 0.0  # eavesdroppers send none
    return -math.inf if s.has_estimates and s.nmse_db is None else s.nmse_db


def _scale(drops: Drops, hop: Hop, snr_db: float | None) -> Tensor | float:
    """The factor on the hop's path gains. The SNR scales each path once, so H_tx goes without it."""
    s = drops.scenario
    if hop.target == "surface":
        return 1.0 if s.reflected_db is None else 1 / drops.links("aps", "surface").mean_gain
    scale = 1.0 if snr_db is None else 10 ** (snr_db / 10) / drops.direct.mean_gain
    if hop.source == "aps":
        return scale * 10 ** (s.direct_db / 10)
    if s.reflected_db is None:
        return scale
    # At random phases the elements add in power, and H_tx has unit mean gain.
    reflected = s.surface_elements * drops.links("surface", "users").mean_gain
    return scale * 10 ** (s.reflected_db / 10) * drops.direct.mean_gain / reflected
