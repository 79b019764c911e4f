"""The covariances of a scenario's errors. They can be far larger than the channels, so they are formed on demand."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..support.batched import Batched
from ..support.sizes import check_memory
from ..support.tensors import in_precision, map_tensors, put, take, unflatten_batch
from .deployment import Deployment
from .draws import Draws
from .estimator import row_covariance
from .fading import Fading, Hop, block_size, hops_of, link_entries
from .geometry import Placement
from .joint_errors import JointErrors
from .spoofing import estimator_of

COVARIANCES = {"covariance": "H", "eavesdropper_covariance": "eavesdroppers"}  # and the channels that each is of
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
        s, offsets = self.scenario, np.array(self.offsets.flatten().tolist(), np.int64)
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
            needed = len(offsets) * kept * dtype.itemsize + _WORKING_COPIES * 16 * size * entries
            check_memory(f"forming the error covariances of {len(offsets):,} instances", needed)
        # Blocks start at fixed instances, so that even rounding doesn't depend on the batch.
        blocks, rows = np.divmod(offsets + self.first % size, size)
        formed: dict[str, Any] = {}
        for block in np.unique(blocks).tolist() or [0]:
            drops = Placement(s, Draws(self.seed, (self.first // size + block) * size, size, device))
            values = in_precision(self._of_block(drops, hops, names), dtype)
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
