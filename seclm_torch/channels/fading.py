"""The fading on one hop of a block of drops, and the transmitter's estimate of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from . import pilots
from .area_gain import mean_over_area
from .correlation import LinearArray
from .deployment import Deployment
from .estimates import mmse_estimate
from .geometry import Placement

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
        return self.receivers, self.rows, self.senders * self.columns

    @property
    def is_direct(self) -> bool:
        return self.source == "aps" and self.target in ("users", "eavesdroppers")

    def block(self, s: Deployment) -> int:
        """Instances per block."""
        pairs, ends = self.rows * self.columns, self.rows + self.columns
        lean = s.elevation_spread_deg is not None and pairs <= _FEW_PAIRS  # these hold no correlation matrices
        entries = self.receivers * self.senders * (pairs + ends if lean else ends**2)
        if s.shadowing_distance is not None:
            entries += (s.users + s.eavesdroppers * (self.target == "eavesdroppers")) ** 2
        return block_size(entries)


def link_entries(hops: Iterable[Hop]) -> int:
    """In the covariance matrices of all whole links of one instance."""
    return sum(hop.receivers * hop.senders * (hop.rows * hop.columns) ** 2 for hop in hops)


def block_size(entries: int) -> int:
    """Instances per block, if each has this many entries: a power of two, so that usual chunks waste no draws."""
    return 1 << max(0, (_BLOCK_ENTRIES // entries).bit_length() - 1)


class Fading:
    """One hop of a block of drops. Gains are [B, receivers, senders], and channels [..., rows, columns] after those."""

    def __init__(self, drops: Placement, hop: Hop, snr_db: float | None) -> None:
        s, self.name = drops.scenario, f"{hop.source} to {hop.target}"
        self.drops, self.hop, self.snr_db = drops, hop, snr_db
        self.links = links = drops.direct if self.name == "aps to users" else drops.links(hop.source, hop.target)
        self.receiver, self.sender = LinearArray(s, links, hop.rows, True), LinearArray(s, links, hop.columns, False)
        self.gains = links.gain * path_scale(drops, hop.source, hop.target, snr_db)
        physical = s.physical_surface and not hop.is_direct
        k_db, slope = (s.surface_rician_k_db, 0.0) if physical else (s.rician_k_db, s.rician_k_slope)
        self.has_line_of_sight = k_db is not None
        self.share = 1.0 if k_db is None else 1 / (1 + links.rician_k(k_db, slope))
        self.scattered = (self.gains * self.share)[..., None, None]
        self.hidden = s.hide_eavesdroppers if hop.target == "eavesdroppers" else None

    def draw(self) -> dict[str, Tensor]:
        """The "truth" and "gains", and with estimates their "estimate", "variance" and perhaps "pilot_index".

        Users who are spoofed get no estimate here, since it takes the eavesdroppers' hop too.
        """
        s, hop = self.drops.scenario, self.hop
        arrays = {"truth": self.with_line_of_sight(self.scattered_part), "gains": self.gains}
        if self.name == "aps to users" and s.pilots is not None:
            arrays["pilot_index"] = self.pilot_index
            if s.spoofers:
                return arrays
            snr = pilot_level(s) * 10 ** (s.direct_db / 10) * self.share * self.links.gain
            heard = (self._unit, self.pilot_noise(), snr, self.pilot_index)
            estimate, variance = pilots.estimate(*heard, self.receiver, self.sender)
            variance = self.scattered * variance
        elif self.hidden:  # even a line of sight has a mean of zero, as its phase is unknown
            variance = self.hidden_gains()[..., None, None].expand_as(self._white)
            return arrays | {"estimate": torch.zeros_like(self._white), "variance": variance}
        elif (nmse_db := nmse_db_of(s, hop)) is not None:
            error = self.drops.draws.complex_normal(f"{self.name} error", *self._white.shape[1:])
            estimate = self._correlated(mmse_estimate(self._white, error, nmse_db))
            variance = (self.scattered * 10 ** (nmse_db / 10)).expand_as(estimate)
        else:
            return arrays
        return arrays | {"estimate": self.with_line_of_sight(self._amplitude * estimate), "variance": variance}

    @cached_property
    def scattered_part(self) -> Tensor:
        return self._amplitude * self._unit

    def with_line_of_sight(self, scattered_part: Tensor) -> Tensor:
        return scattered_part + self._line_of_sight if self.has_line_of_sight else scattered_part

    @cached_property
    def pilot_index(self) -> Tensor:
        """[B, users]"""
        return pilots.assign(self.drops.direct.gain, self.drops.scenario.pilot_groups)

    def pilot_noise(self) -> Tensor:
        """[B, groups of pilots, senders, rows, columns], CN(0, 1)."""
        hop, groups = self.hop, self.drops.scenario.pilot_groups
        return self.drops.draws.complex_normal("pilot noise", groups, hop.senders, hop.rows, hop.columns)

    def scattered_covariance(self) -> Tensor:
        """[B, receivers, senders, m, m], E[x x^H] for the m = rows x columns entries x of the scattered part."""
        rows, columns = self.receiver.matrices(), self.scattered * self.sender.matrices()
        return (rows[..., :, None, :, None] * columns[..., None, :, None, :]).flatten(-2).flatten(-3, -2)

    def plane_wave(self) -> Tensor:
        """The line of sight at a phase of zero."""
        size = (self.gains * (1 - self.share)).sqrt()[..., None, None]
        return size * self.receiver.steering()[..., :, None] * self.sender.steering()[..., None, :]

    def unknown_covariance(self) -> Tensor:
        """Like `scattered_covariance`, of all that the transmitter doesn't know of a link before it hears pilots."""
        s, covariance = self.drops.scenario, self.scattered_covariance()
        if self.hop.target == "users" and s.pilots is not None:
            return covariance
        if self.hidden == "positions":
            identity = torch.eye(covariance.shape[-1], dtype=covariance.dtype, device=covariance.device)
            unknown = self.hidden_gains()[..., None, None] * identity
        elif self.hidden:
            wave = self.plane_wave().flatten(-2)
            unknown = covariance + wave[..., :, None] * wave[..., None, :].conj()
        else:
            nmse_db = nmse_db_of(s, self.hop)
            unknown = covariance * (0 if nmse_db is None else 10 ** (nmse_db / 10))
        if self.hop.target == "eavesdroppers":
            unknown[:, : s.spoofers] = covariance[:, : s.spoofers]
        return unknown

    @cached_property
    def _white(self) -> Tensor:
        return _white(self.drops, self.hop, "fading", self.hop.senders, self.hop.rows, self.hop.columns)

    @cached_property
    def _unit(self) -> Tensor:
        return self._correlated(self._white)

    @cached_property
    def _amplitude(self) -> Tensor:
        return self.scattered.sqrt()

    @cached_property
    def _line_of_sight(self) -> Tensor:
        # The phase is that of a Gaussian, so that correlated users share it as they share their fading.
        return _white(self.drops, self.hop, "line of sight", self.hop.senders, 1, 1).sgn() * self.plane_wave()

    def _correlated(self, white: Tensor) -> Tensor:
        return self.receiver.correlate(self.sender.correlate(white.mT).mT)

    def hidden_gains(self) -> Tensor:
        if self.hidden == "channels":
            return self.gains
        s, hop = self.drops.scenario, self.hop
        blocked = s.blockage_probability * hop.is_direct
        anywhere = mean_over_area(s, self.drops.positions(hop.source), self.links.drop, blocked)
        return (anywhere[:, None] * path_scale(self.drops, hop.source, hop.target, self.snr_db)).expand_as(self.gains)


def hops_of(s: Deployment) -> dict[str, Hop]:
    """The direct ones, by their names in `Channels`."""
    return {name: Hop("aps", s.aps, s.ap_antennas, *nodes) for name, nodes in _receivers(s, "H", "eavesdroppers")}


def surface_hops_of(s: Deployment) -> dict[str, list[Hop]]:
    """Those of each surface, by their names in `Channels`."""
    surfaces = [(name, 1, each.elements) for name, each in s.surfaces.items()]
    hops = {"H_tx": [Hop("aps", s.aps, s.ap_antennas, *each) for each in surfaces]}
    for name, nodes in _receivers(s, "H_rx", "eavesdroppers_rx"):
        hops[name] = [Hop(*each, *nodes) for each in surfaces]
    return hops if surfaces else {}


def _receivers(s: Deployment, *names: str) -> list[tuple[str, tuple[str, int, int]]]:
    kinds = [("users", s.users, s.user_antennas), ("eavesdroppers", s.eavesdroppers, s.eavesdropper_antennas)]
    return [(name, kind) for name, kind in zip(names, kinds, strict=True) if kind[1]]


def pilot_level(s: Deployment, spoofer: bool = False) -> float:
    """The SNR of one antenna's pilot over a link of unit physical gain. The antennas that send split the power."""
    antennas = min(s.user_antennas, s.eavesdropper_antennas) if spoofer else s.user_antennas
    power_dbm = s.spoofing_power_dbm if spoofer else s.pilot_power_dbm
    return (s.pilots or 0) / antennas * 10 ** ((power_dbm - s.noise_dbm) / 10)


def snr_scale(drops: Placement, snr_db: float | None) -> Tensor | float:
    """The factor [B, 1, 1] from physical gains to those of `snr_db`."""
    return 1.0 if snr_db is None else 10 ** (snr_db / 10) / drops.direct.mean_gain


def _white(drops: Placement, hop: Hop, part: str, *shape: int) -> Tensor:
    """[B, receivers, *shape], CN(0, 1), with the scenario's correlation between users."""
    name, correlation = f"{hop.source} to {hop.target}", drops.scenario.user_correlation
    own = drops.draws.complex_normal(f"{name} {part}", hop.receivers, *shape)
    if hop.target != "users" or not correlation:
        return own
    common = drops.draws.complex_normal(f"{name} common {part}", 1, *shape)
    return math.sqrt(correlation) * common + math.sqrt(1 - correlation) * own


def nmse_db_of(s: Deployment, hop: Hop) -> float | None:
    """The error on a hop that no pilot crosses, or None without any estimates."""
    if hop.target == "eavesdroppers" and s.eavesdropper_nmse_db is not None:
        return s.eavesdropper_nmse_db
    if s.pilots is not None:
        return -math.inf if hop.target in s.surfaces else 0.0  # both ends of that hop stand still
    return -math.inf if s.has_estimates and s.nmse_db is None else s.nmse_db


def path_scale(drops: Placement, source: str, target: str, snr_db: float | None) -> Tensor | float:
    """The factor on a hop's path gains. The SNR scales each path once, so H_tx goes without it."""
    s = drops.scenario
    reflected_db = None if s.physical_surface else s.reflected_db
    if target in s.surfaces:
        return 1.0 if reflected_db is None else 1 / drops.links("aps", target).mean_gain
    scale = snr_scale(drops, snr_db)
    if source == "aps":
        return scale * 10 ** (s.direct_db / 10)
    if reflected_db is None:
        return scale
    # At random phases the elements add in power, and H_tx has unit mean gain.
    reflected = s.surfaces[source].elements * drops.links(source, "users").mean_gain
    return scale * 10 ** (reflected_db / 10) * drops.direct.mean_gain / reflected
