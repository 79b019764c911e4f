"""A batch of channels, drawn hop by hop in blocks of bounded size."""

import math
from typing import Any

import torch
from torch import Tensor

from ..support.sizes import check_memory
from . import correlation, pilots
from .deployment import Deployment
from .draws import Draws
from .fading import Hop, draw_block
from .geometry import Drops
from .record import Channels  # older pickles look for it here

_Layout = dict[str, tuple[tuple[int, ...], torch.dtype]]  # the parts kept of a hop: an instance's shape, and the type


def sample(scenario: Deployment, draws: Draws, snr_db: float | None, dtype: torch.dtype) -> Channels:
    hops = _hops(scenario)
    layouts = {name: _layout(scenario, hop, dtype) for name, hop in hops.items()}
    if draws.device.type == "cpu":
        _check_fits(scenario, hops, layouts, draws.count)
    drawn = {name: _draw_hop(scenario, hop, layouts[name], draws, snr_db) for name, hop in hops.items()}

    def arrays(part: str) -> dict[str, Any]:
        return {name: parts[part] for name, parts in drawn.items() if part in parts}

    return Channels(
        **arrays("truth"),
        known=Channels(**arrays("estimate")) if scenario.has_estimates else None,
        variance=arrays("variance").get("H"),
        eavesdropper_variance=arrays("variance").get("eavesdroppers"),
        gains=drawn["H"]["gains"],
        pilot_index=drawn["H"].get("pilot_index"),
    )


def _hops(s: Deployment) -> dict[str, Hop]:
    aps, surface = ("aps", s.aps, s.ap_antennas), ("surface", 1, s.surface_elements)
    users = ("users", s.users, s.user_antennas)
    listeners = ("eavesdroppers", s.eavesdroppers, s.eavesdropper_antennas)
    hops = {"H": Hop(*aps, *users)}
    if s.surface:
        hops |= {"H_tx": Hop(*aps, *surface), "H_rx": Hop(*surface, *users)}
    if s.eavesdroppers:
        hops["eavesdroppers"] = Hop(*aps, *listeners)
    if s.eavesdroppers and s.surface:
        hops["eavesdroppers_rx"] = Hop(*surface, *listeners)
    return hops


def _layout(s: Deployment, hop: Hop, dtype: torch.dtype) -> _Layout:
    layout = {"truth": (hop.shape, dtype)}
    if s.has_estimates:
        layout["estimate"] = (hop.shape, dtype)
    if s.has_estimates and "surface" not in (hop.source, hop.target):
        layout["variance"] = (hop.shape, dtype.to_real())
    if (hop.source, hop.target) == ("aps", "users"):
        layout["gains"] = ((s.users, s.aps), dtype.to_real())
        if s.pilots is not None:
            layout["pilot_index"] = ((s.users,), torch.int64)
    return layout


def _check_fits(s: Deployment, hops: dict[str, Hop], layouts: dict[str, _Layout], count: int) -> None:
    longest = max(max(hop.rows, hop.columns) for hop in hops.values())
    instance = sum(math.prod(shape) * dtype.itemsize for each in layouts.values() for shape, dtype in each.values())
    copies = 12 if s.has_estimates or s.rician_k_db is not None else 6
    working = copies * 16 * max(math.prod(hop.shape) for hop in hops.values()) + correlation.working_bytes(s, longest)
    if s.pilots is not None:
        working += pilots.working_bytes(hops["H"].block(s) * s.users, s.user_antennas * s.ap_antennas)
    check_memory(f"drawing {count:,} instances with arrays of up to {longest:,} elements", count * instance + working)


def _draw_hop(
    scenario: Deployment, hop: Hop, layout: _Layout, wanted: Draws, snr_db: float | None
) -> dict[str, Tensor]:
    """The parts in `layout`. Blocks start at fixed instances, so even rounding ignores chunking."""
    first, stop, size = wanted.first, wanted.first + wanted.count, hop.block(scenario)
    result = {
        part: torch.empty(wanted.count, *shape, dtype=dtype, device=wanted.device)
        for part, (shape, dtype) in layout.items()
    }
    for start in range(first - first % size, stop, size):
        block = draw_block(Drops(scenario, Draws(wanted.seed, start, size, wanted.device)), hop, snr_db)
        low, high = max(start, first), min(start + size, stop)
        for part, target in result.items():
            values = block[part][low - start : high - start]
            target[low - first : high - first].view(values.shape).copy_(values)
    return result
