"""The covariances of a scenario's errors. They can be far larger than the channels, so they are formed on demand."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..support.batched import Batched
from ..support.sizes import check_memory
from ..support.tensors import in_precision, map_tensors, put, take, unflatten_batch
from .deployment import Deployment
from .draws import Draws
from .estimator import row_covariance
from .fading import Fading, Hop, block_size, hops_of, link_entries, nmse_db_of, surface_hops_of
from .geometry import Placement
from .joint_errors import JointErrors
from .spoofing import estimator_of
from .surface_hops import SurfaceFading

COVARIANCES = {"covariance": "H", "eavesdropper_covariance": "eavesdroppers"}  # and the channels that each is of
_HOP_PREFIXES = {"H_tx": "tx", "H_rx": "rx", "eavesdroppers_rx": "eavesdropper_rx"}
_WORKING_COPIES = 8


@dataclass(frozen=True, repr=False)
class SeededDrops(Batched):
    """Which drops a batch of channels was drawn on, from which their statistics can be formed again."""

    scenario: Deployment
    seed: int
    snr_db: float | None
    first: int
    offsets: Tensor  # [B], int64: each instance's number, less `first`

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.offsets.shape)

    def form(self, names: Collection[str], dtype: torch.dtype, device: torch.device) -> dict[str, Any]:
        """Those of `COVARIANCES` and "joint_errors" that are in `names` and that the scenario has."""
        s, count = self.scenario, math.prod(self.batch_shape)
        hops = self._hops("joint_errors" in names and s.shares_pilots)
        names = [name for name in names if name in hops or (name == "joint_errors" and s.shares_pilots)]
        if not names:
            return {}
        entries = link_entries(hops.values())
        size = block_size(entries * _WORKING_COPIES // 2)
        if device.type == "cpu":
            kept = (
                3 * entries if "joint_errors" in names else link_entries(replace(hop, rows=1) for hop in hops.values())
            )
            needed = count * kept * dtype.itemsize + _WORKING_COPIES * 16 * size * entries
            check_memory(f"forming the error covariances of {count:,} instances", needed)
        return self._in_blocks(lambda drops: self._of_block(drops, hops, names), size, dtype, device)

    def of_hops(self, dtype: torch.dtype, device: torch.device, *, covariances: bool = True) -> dict[str, Tensor]:
        """The errors of the surfaces' hops, by their names in `Uncertainty`: their `covariances` or variances."""
        s, hops = self.scenario, surface_hops_of(self.scenario)
        if hops and nmse_db_of(s, hops["H_tx"][0]) == -math.inf:
            del hops["H_tx"]
        if not hops:
            return {}
        sizes = [s.ports * each.elements for each in s.surfaces.values()]
        nodes = sum(each[0].senders * each[0].receivers for each in hops.values())
        entries = nodes * (sum(sizes) * sizes[0] if len(set(sizes)) == 1 else sum(sizes) ** 2)
        size = block_size(entries * _WORKING_COPIES // 2)
        if device.type == "cpu":
            needed = (
                math.prod(self.batch_shape) * entries * dtype.itemsize * covariances
                + _WORKING_COPIES * 16 * size * entries
            )
            check_memory(f"forming the errors of the hops of {math.prod(self.batch_shape):,} instances", needed)

        def of_block(drops: Placement) -> dict[str, Tensor]:
            errors = {}
            for name, each in hops.items():
                blocks = [SurfaceFading(drops, hop, self.snr_db).error_covariance() for hop in each]
                errors[f"{_HOP_PREFIXES[name]}_{'covariance' if covariances else 'variance'}"] = (
                    _side_by_side(blocks) if covariances else _variances(blocks, each[0])
                )
            return errors

        return self._in_blocks(of_block, size, dtype, device)

    def _in_blocks(
        self, of_block: Callable[[Placement], dict[str, Any]], size: int, dtype: torch.dtype, device: torch.device
    ) -> dict[str, Any]:
        """Blocks of `size` start at fixed instances, so that even rounding doesn't depend on the batch."""
        offsets = np.array(self.offsets.flatten().tolist(), np.int64)
        blocks, rows = np.divmod(offsets + self.first % size, size)
        formed: dict[str, Any] = {}
        for block in np.unique(blocks).tolist() or [0]:
            drops = Placement(self.scenario, Draws(self.seed, (self.first // size + block) * size, size, device))
            values = in_precision(of_block(drops), dtype)
            formed = formed or map_tensors(lambda each: each.new_empty(len(offsets), *each.shape[1:]), values)
            places = np.flatnonzero(blocks == block)
            put(formed, torch.from_numpy(places).to(device), take(values, torch.from_numpy(rows[places]).to(device)))
        return unflatten_batch(formed, self.batch_shape)

    def _hops(self, joint: bool) -> dict[str, Hop]:
        """By the name of their covariance. One row stands for all, where pilots don't tie the rows together."""
        s, hops = self.scenario, hops_of(self.scenario)
        whole = {"H": s.pilots is not None, "eavesdroppers": joint or s.spoofers > 0}
        return {
            name: hops[of] if whole[of] else replace(hops[of], rows=1) for name, of in COVARIANCES.items() if of in hops
        }

    def _of_block(self, drops: Placement, hops: dict[str, Hop], names: Collection[str]) -> dict[str, Any]:
        s, fadings = self.scenario, [Fading(drops, hop, self.snr_db) for hop in hops.values()]
        estimator = None if s.pilots is None else estimator_of(fadings)
        values: dict[str, Any] = {}
        if any(name in names for name in hops):
            errors = estimator.error_covariances() if estimator else [each.unknown_covariance() for each in fadings]
            pairs = zip(hops.items(), errors, strict=True)
            values = {name: row_covariance(error, hop.rows) for (name, hop), error in pairs if name in names}
        if estimator and "joint_errors" in names:
            values["joint_errors"] = JointErrors.of(estimator, s.ap_antennas)
        return values


def _side_by_side(blocks: list[Tensor]) -> Tensor:
    """[B, nodes, S, r, r] from each surface's [B, nodes, r, r]. Surfaces of unequal size share one block."""
    sizes = [each.shape[-1] for each in blocks]
    if len(set(sizes)) == 1:
        return torch.stack(blocks, 2)
    rows = [pad(each, (sum(sizes[:number]), sum(sizes[number + 1 :]))) for number, each in enumerate(blocks)]
    return torch.cat(rows, 2)[:, :, None]


def _variances(blocks: list[Tensor], hop: Hop) -> Tensor:
    """In the shape of the hop."""
    diagonal = torch.cat([each.diagonal(dim1=2, dim2=3).real.clamp(min=0) for each in blocks], 2)
    if hop.source == "aps":
        return diagonal.mT.repeat_interleave(hop.columns, 2)
    return diagonal[:, :, None].expand(-1, -1, hop.rows, -1)
