"""A batch of channels, drawn hop by hop in blocks of bounded size."""

import math
from typing import Any

import torch
from torch import Tensor

from ..support.sizes import check_memory
from ..support.tensors import map_tensors
from . import correlation, pilots
from .covariances import SeededDrops
from .deployment import Deployment
from .draws import Draws
from .fading import Fading, Hop, block_size, hops_of, link_entries, surface_hops_of
from .geometry import Placement
from .record import Channels  # older pickles look for it here
from .spoofing import draw_spoofed
from .surface_hops import SurfaceFading

_Layout = dict[str, tuple[tuple[int, ...], torch.dtype]]  # the parts kept of a hop: an instance's shape, and the type


def sample(scenario: Deployment, draws: Draws, snr_db: float | None, dtype: torch.dtype) -> Channels:
    direct, reflected = hops_of(scenario), surface_hops_of(scenario)
    hops = direct | {f"{name} {number}": hop for name, each in reflected.items() for number, hop in enumerate(each)}
    layouts = {name: _layout(scenario, hop, dtype) for name, hop in hops.items()}
    if draws.device.type == "cpu":
        _check_fits(scenario, hops, layouts, draws.count)
    drawn: dict[str, dict[str, Tensor]] = {}
    for together in [hops] if scenario.spoofers else [{name: hop} for name, hop in hops.items()]:
        drawn |= _draw_hops(scenario, together, layouts, draws, snr_db)
    for name, each in reflected.items():
        drawn[name] = _joined(name, [drawn.pop(f"{name} {number}") for number in range(len(each))])
    drops = SeededDrops(scenario, draws.seed, snr_db, draws.first, torch.arange(draws.count, device=draws.device))

    def arrays(part: str) -> dict[str, Any]:
        return {name: parts[part] for name, parts in drawn.items() if part in parts}

    return Channels(
        **arrays("truth"),
        known=Channels(**arrays("estimate")) if scenario.has_estimates else None,
        variance=arrays("variance").get("H"),
        eavesdropper_variance=arrays("variance").get("eavesdroppers"),
        gains=drawn["H"]["gains"],
        pilot_index=drawn["H"].get("pilot_index"),
        errors={"drops": drops} if scenario.has_estimates else None,
    )


def _joined(name: str, surfaces: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    """The parts of one hop, with the ports of all surfaces in a row."""

    def joined(*each: Tensor) -> Tensor:
        whole = torch.cat(each, 2 if name == "H_tx" else 3) if each[1:] else each[0]
        return whole[:, 0] if name == "H_tx" else whole

    return map_tensors(joined, *surfaces)


def _layout(s: Deployment, hop: Hop, dtype: torch.dtype) -> _Layout:
    receivers, rows, columns = hop.shape
    shape = receivers, rows * s.ports ** (hop.target in s.surfaces), columns * s.ports ** (hop.source in s.surfaces)
    layout: _Layout = {"truth": (shape, dtype)}
    if s.has_estimates:
        layout["estimate"] = (shape, dtype)
    if s.has_estimates and hop.is_direct:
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
    if s.spoofers:
        working += 8 * 16 * _block(s, list(hops.values())) * link_entries(hops.values())
    elif s.pilots is not None:
        working += pilots.working_bytes(hops["H"].block(s) * s.users, s.user_antennas * s.ap_antennas)
        working += pilots.working_bytes(s.users, longest) * s.surface
    instance *= 1 + (len(s.surfaces) > 1)  # until they are joined
    check_memory(f"drawing {count:,} instances with arrays of up to {longest:,} elements", count * instance + working)


def _draw_hops(
    scenario: Deployment, hops: dict[str, Hop], layouts: dict[str, _Layout], wanted: Draws, snr_db: float | None
) -> dict[str, dict[str, Tensor]]:
    """The parts in `layouts`, of one hop or of the two that spoofing ties together.

    Blocks start at fixed instances, so even rounding ignores chunking.
    """
    first, stop, size = wanted.first, wanted.first + wanted.count, _block(scenario, list(hops.values()))
    results = {
        name: {
            part: torch.empty(wanted.count, *shape, dtype=dtype, device=wanted.device)
            for part, (shape, dtype) in layouts[name].items()
        }
        for name in hops
    }
    for start in range(first - first % size, stop, size):
        drops = Placement(scenario, Draws(wanted.seed, start, size, wanted.device))
        fadings = [(Fading if hop.is_direct else SurfaceFading)(drops, hop, snr_db) for hop in hops.values()]
        blocks = draw_spoofed(*fadings) if scenario.spoofers else [fadings[0].draw()]
        low, high = max(start, first), min(start + size, stop)
        for block, result in zip(blocks, results.values(), strict=True):
            for part, target in result.items():
                values = block[part][low - start : high - start]
                values = values.transpose(2, 3) if values.ndim == 5 else values  # the rows before the senders
                target[low - first : high - first].view(values.shape).copy_(values)
    return results


def _block(s: Deployment, hops: list[Hop]) -> int:
    return min(hops[0].block(s), block_size(4 * link_entries(hops))) if s.spoofers else hops[0].block(s)
