"""A scenario's drops, as a `Drop`."""

import zlib
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..support.sizes import check_memory
from ..support.tensors import map_tensors, take
from ..support.units import watts
from .cooperation import cooperation_clusters
from .deployment import Deployment
from .draws import Draws
from .drop import Drop
from .drop_fading import DropLinks
from .estimator import PilotLinks
from .fading import Fading, hops_of, link_entries, nmse_db_of, snr_scale
from .geometry import Placement
from .spoofing import pilot_links


def draw_drops(s: Deployment, draws: Draws, snr_db: float | None) -> Drop:
    for setting in ("surface", "user_correlation"):
        if getattr(s, setting):
            raise InputError(f"a drop can't have a {setting}; Scenario.sample draws such channels")
    if draws.device.type == "cpu":
        needed = 16 * (4 * draws.count + 8) * link_entries(hops_of(s).values())
        check_memory(f"the correlation matrices of {draws.count:,} drops", needed)
    # One at a time, so that even rounding doesn't depend on the batch.
    numbers = range(draws.first, draws.first + max(1, draws.count))
    drops = [_drop(Placement(s, Draws(draws.seed, number, 1, draws.device)), snr_db) for number in numbers]
    return take(map_tensors(lambda *each: torch.cat(each), *drops), slice(draws.count))


def _drop(placement: Placement, snr_db: float | None) -> Drop:
    s, draws = placement.scenario, placement.draws
    fadings = {name: Fading(placement, hop, snr_db) for name, hop in hops_of(s).items()}
    tiers, gains = pilot_links(list(fadings.values())), fadings["H"].gains
    index = None if s.pilots is None else tiers[0].pilot_index
    # At an SNR the noise is 1, and the pilots keep their quality.
    noise = gains.new_full((1,), s.noise if snr_db is None else 1.0)
    power = float(watts(s.pilot_power_dbm)) * noise / s.noise / snr_scale(placement, snr_db)
    positions: dict[str, Any] = {
        f"{nodes[:-1]}_positions": placement.positions(nodes)
        for nodes in ("aps", "users", "eavesdroppers")
        if getattr(s, nodes)
    }
    return Drop(
        gains=gains,
        pilot_index=index,
        serving=torch.ones_like(gains, dtype=torch.bool) if index is None else cooperation_clusters(gains, index),
        noise=noise,
        pilot_power=power.view(1),
        links={name: _links(fading, tier) for (name, fading), tier in zip(fadings.items(), tiers, strict=True)},
        key=torch.tensor([zlib.crc32(str(draws.seed).encode()) << 31 | draws.first % 2**31], device=draws.device),
        has_estimates=s.has_estimates,
        **positions,
    )


def _links(fading: Fading, tier: PilotLinks) -> DropLinks:
    s, hop = fading.drops.scenario, fading.hop
    senders = s.spoofers if hop.target == "eavesdroppers" else s.users * (s.pilots is not None)
    silent: Tensor = (torch.arange(hop.receivers, device=tier.amplitude.device) >= senders)[None]
    nmse_db = nmse_db_of(s, hop)
    nmse = 1.0 if fading.hidden else 0.0 if nmse_db is None else 10 ** (nmse_db / 10)
    return DropLinks(
        antennas=hop.rows,
        scattered=fading.scattered_covariance(),
        plane_wave=None if s.rician_k_db is None else fading.plane_wave().flatten(-2),
        unknown=None if senders == hop.receivers else tier.covariance,
        pilot_index=tier.pilot_index,
        amplitude=tier.amplitude,
        nmse=torch.ones_like(tier.amplitude).masked_fill(silent, nmse),
        hidden=silent & bool(fading.hidden),
    )
