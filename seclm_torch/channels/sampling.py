"""Kronecker fading on the links of a drop, drawn in blocks of bounded size."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..support.sizes import check_memory
from .correlation import correlate, working_bytes
from .deployment import Deployment
from .draws import Draws
from .estimates import mmse_estimate
from .geometry import Drops

_BLOCK_ENTRIES = 2**18  # of fading and correlation matrices in one block: small enough to stay in cache


@dataclass(frozen=True)
class Channels:
    """A batch of channels, with y = Hx and the transmit antennas ordered AP by AP. What wasn't asked for is None."""

    H: Tensor  # [B, K, M, N], APs to users
    H_tx: Tensor | None = None  # [B, R, N], APs to the surface
    H_rx: Tensor | None = None  # [B, K, M, R], surface to users
    eavesdroppers: Tensor | None = None  # [B, E, M_e, N], APs to outside listeners
    eavesdroppers_rx: Tensor | None = None  # [B, E, M_e, R], surface to outside listeners
    known: "Channels | None" = None  # the transmitter's estimate of each of the above

    @property
    def estimate(self) -> Tensor | None:
        """[B, K, M, N], the transmitter's estimate of H."""
        return None if self.known is None else self.known.H


@dataclass(frozen=True)
class _Hop:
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

    @property
    def block(self) -> int:
        """Instances per block: a power of two, so that the usual chunk sizes waste no draws."""
        entries = self.receivers * self.senders * (self.rows + self.columns) ** 2
        return 1 << max(0, (_BLOCK_ENTRIES // entries).bit_length() - 1)


def sample(scenario: Deployment, draws: Draws, snr_db: float | None, dtype: torch.dtype) -> Channels:
    hops = _hops(scenario)
    if draws.device.type == "cpu":
        _check_fits(scenario, list(hops.values()), draws.count, dtype)

    def arrays(nmse_db: float | None) -> dict[str, Tensor]:
        return {name: _draw_hop(scenario, hop, draws, snr_db, nmse_db, dtype) for name, hop in hops.items()}

    known = None if scenario.nmse_db is None else Channels(**arrays(scenario.nmse_db), known=None)
    return Channels(**arrays(None), known=known)


def _hops(s: Deployment) -> dict[str, _Hop]:
    aps, surface = ("aps", s.aps, s.ap_antennas), ("surface", 1, s.surface_elements)
    users = ("users", s.users, s.user_antennas)
    listeners = ("eavesdroppers", s.eavesdroppers, s.eavesdropper_antennas)
    hops = {"H": _Hop(*aps, *users)}
    if s.surface:
        hops |= {"H_tx": _Hop(*aps, *surface), "H_rx": _Hop(*surface, *users)}
    if s.eavesdroppers:
        hops["eavesdroppers"] = _Hop(*aps, *listeners)
    if s.eavesdroppers and s.surface:
        hops["eavesdroppers_rx"] = _Hop(*surface, *listeners)
    return hops


def _check_fits(scenario: Deployment, hops: list[_Hop], count: int, dtype: torch.dtype) -> None:
    entries = [math.prod(hop.shape) for hop in hops]
    longest = max(max(hop.rows, hop.columns) for hop in hops)
    result = count * sum(entries) * dtype.itemsize * (1 if scenario.nmse_db is None else 2)
    working = 6 * 16 * max(entries) + working_bytes(longest, scenario.spacing)
    check_memory(f"drawing {count:,} instances with arrays of up to {longest:,} elements", result + working)


def _draw_hop(
    scenario: Deployment, hop: _Hop, wanted: Draws, snr_db: float | None, nmse_db: float | None, dtype: torch.dtype
) -> Tensor:
    """The hop's channels, or their estimates. Blocks start at fixed instances, so even rounding ignores chunking."""
    first, stop = wanted.first, wanted.first + wanted.count
    result = torch.empty(wanted.count, *hop.shape, dtype=dtype, device=wanted.device)
    for start in range(first - first % hop.block, stop, hop.block):
        drops = Drops(scenario, Draws(wanted.seed, start, hop.block, wanted.device))
        low, high = max(start, first), min(start + hop.block, stop)
        result[low - first : high - first] = _block(drops, hop, snr_db, nmse_db)[low - start : high - start]
    return result


def _block(drops: Drops, hop: _Hop, snr_db: float | None, nmse_db: float | None) -> Tensor:
    s, name = drops.scenario, f"{hop.source} to {hop.target}"
    links = drops.direct if name == "aps to users" else drops.links(hop.source, hop.target)
    shape = (hop.senders, hop.rows, hop.columns)
    fading = drops.draws.complex_normal(f"{name} fading", hop.receivers, *shape)
    if hop.target == "users" and s.user_correlation:
        common = drops.draws.complex_normal(f"{name} common fading", 1, *shape)
        fading = math.sqrt(s.user_correlation) * common + math.sqrt(1 - s.user_correlation) * fading
    if nmse_db is not None:
        fading = mmse_estimate(fading, drops.draws.complex_normal(f"{name} error", hop.receivers, *shape), nmse_db)
    spread = math.radians(s.angular_spread_deg)
    fading = correlate(fading.mT, links.azimuth, spread, s.spacing).mT
    fading = correlate(fading, links.azimuth + math.pi, spread, s.spacing)
    amplitude = (links.gain * _scale(drops, hop, snr_db)).sqrt()
    return (amplitude[..., None, None] * fading).transpose(2, 3).reshape(-1, *hop.shape)


def _scale(drops: Drops, hop: _Hop, snr_db: float | None) -> Tensor | float:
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
