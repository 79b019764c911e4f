"""The task of a point with `fadings`: some drops, each scored over many fadings, a few at a time."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..api import solve
from ..channel_sets.channel_set import with_gains
from ..channel_sets.origins import Drawn
from ..channel_sets.requirements import Requirements
from ..channel_sets.set_options import RECEIVERS
from ..channels import Channels, Drop
from ..ergodic import Precoder
from ..ergodic.bounds import FadingSums
from ..ergodic.drop_statistics import squared
from ..ergodic.precode_arguments import PrecodeArguments
from ..ergodic.precoder import precode_arguments
from ..results.solution import Solution
from ..status import Status
from ..support.sizes import check_memory
from .folder import Columns

CLUSTERS = "dcc"  # as a value of `serving`: the drop's own
_CHUNK_ENTRIES = 2**21  # of the fadings that are held at once
_DESIGN_FIRST = 2**40  # the fadings that a scheme is fitted on start here, far from those that score it


@dataclass(frozen=True, kw_only=True)
class ErgodicTask:
    """It has the methods of `Task`. Array options have no batch axis."""

    version: str
    drops: Drawn | Drop  # a `Drop` holds those of `instances`, once there are any
    dtype: torch.dtype
    device: str
    seed: int
    fadings: int
    design_fadings: int
    serving: str | int | None
    requirements: Requirements  # for a method of `solve`, with a row for each drop
    scheme: Any  # of `precode`; None for a method of `solve`
    design: dict[str, Any]  # the keywords of either, where "uncertainty" holds those of `Channels.uncertainty`
    scoring: dict[str, Any]  # those of `FadingSums`
    noises: dict[str, Any]  # "noise" and "eavesdropper_noise", where they aren't the drop's
    point: int = 0
    instances: range = range(0)

    def of(self, point: int, instances: range) -> "ErgodicTask":
        drops = self.drops[instances.start : instances.stop] if isinstance(self.drops, Drop) else self.drops
        return replace(
            self, point=point, instances=instances, drops=drops, requirements=self.requirements.portable(instances)
        )

    def describe_levels(self, snr_db: float | None) -> str:
        drop = self.first_drop()
        levels = {"power": self.design.get("power"), "power at each AP": self.design.get("ap_power")}
        levels["noise"] = self.noises.get("noise", drop.noise.item())
        text = ", ".join(f"{name} {np.max(value):.4g}" for name, value in levels.items() if value is not None)
        return text if snr_db is None else f"snr_db = {snr_db:g}: {text}, for a mean gain of {10 ** (snr_db / 10):.4g}"

    def first_drop(self) -> Drop:
        return replace(self.of(0, range(1)), device="cpu").read()[0]

    def read(self) -> Drop:
        if isinstance(drops := self.drops, Drop):
            return drops.to(self.device)
        where: dict[str, Any] = {"seed": drops.seed, "first": self.instances.start, "device": self.device}
        return drops.scenario.drops(len(self.instances), snr_db=drops.snr_db, **where)

    def solved(self, drops: Drop) -> Columns:
        rows = [self._scored(drops[row], instance) for row, instance in enumerate(self.instances)]
        return {name: np.stack([row[name] for row in rows]) for name in rows[0]}

    def check(self) -> None:
        """Run every check of the arguments, at next to no cost."""
        drop = self.first_drop()
        sums, channels = FadingSums(**self.scoring), drop.sample(1, dtype=self.dtype)
        if self.requirements.has_functions:  # they show their mistakes only on a design
            replace(self, design=self.design | {"max_iterations": 0})._solution(drop, 0, channels)
        elif self.scheme is None:
            self._solution(drop, 0, channels[:0])
        else:
            held = 3 * self.design_fadings * channels.H.numel() * self.dtype.itemsize  # truth, estimates and beams
            check_memory(f"design_fadings = {self.design_fadings:,}", held)
            PrecodeArguments(precode_arguments(channels, self.scheme, **self._fitting(drop)))
            if callable(self.scheme):
                Precoder.fit(channels, self.scheme, **self._fitting(drop))
        sums.add(channels, torch.zeros_like(channels.H.mT), **self.noises)
        sums.rates()

    def _scored(self, drop: Drop, instance: int) -> Columns:
        sums, statuses, power, iterations = FadingSums(**self.scoring), Counter[int](), 0.0, 0
        precoder = None
        if self.scheme is not None:
            design = drop.sample(self.design_fadings, seed=self.seed, first=_DESIGN_FIRST, dtype=self.dtype)
            precoder = Precoder.fit(design, self.scheme, **self._fitting(drop))
        for channels in self._fadings(drop):
            if precoder is None:
                solution = self._solution(drop, instance, channels)
                beams, jamming = solution.beamformers, solution.artificial_noise
                statuses.update(solution.status.tolist())
                iterations += int(solution.iterations.sum())
            else:
                beams, jamming = precoder(channels), None
            sums.add(channels, beams, artificial_noise=jamming, **self.noises)
            power += sum(squared(each).sum().item() for each in (beams, jamming) if each is not None)
        rates = sums.rates()
        # A drop has the worst ending of its fadings.
        status = max(statuses, default=Status.CONVERGED) if rates.secrecy.isfinite().all() else Status.INVALID_INPUT
        figures = {"intended_rate": rates.intended, "leakage_rate": rates.leakage, "secrecy_sum": rates.secrecy_sum}
        return {
            "status": np.array(status, np.int8),
            "iterations": np.array(round(iterations / self.fadings), np.int32),
            "transmit_power": np.array(power / self.fadings),
            **{name: each.numpy(force=True) for name, each in figures.items()},
        }

    def _fadings(self, drop: Drop) -> Iterator[Channels]:
        step = max(1, _CHUNK_ENTRIES // sum(math.prod(links.channel_shape) for links in drop.links.values()))
        for first in range(0, self.fadings, step):
            yield drop.sample(min(step, self.fadings - first), seed=self.seed, first=first, dtype=self.dtype)

    def _fitting(self, drop: Drop) -> dict[str, Any]:
        return self.design | {"serving": self._mask(drop)}

    def _solution(self, drop: Drop, instance: int, channels: Channels) -> Solution:
        mask = self._mask(drop)
        keywords: dict[str, Any] = {"noise": drop.noise.item(), "serving": mask}
        keywords |= {name: value for name, value in self.design.items() if name not in RECEIVERS}
        keywords |= self.requirements.keywords(range(instance, instance + 1), self.design, channels)
        if mask is not None or "ap_power" in keywords:
            keywords["ap_antennas"] = drop.links["H"].ap_antennas
        if "uncertainty" in keywords:
            keywords["uncertainty"] = channels.uncertainty(**keywords["uncertainty"])
        return solve(with_gains(channels), **keywords)

    def _mask(self, drop: Drop) -> Tensor | None:
        """Clusters follow the gains, so that they stay the same in all fadings."""
        if not isinstance(self.serving, int):
            return drop.serving if self.serving == CLUSTERS else None
        strongest = drop.gains.argsort(dim=-1, descending=True, stable=True)[:, : self.serving]
        return torch.zeros_like(drop.serving).scatter(-1, strongest, True)
