"""Batches of channels, drawn or from a file. An epoch depends only on the seed, its number and the rank."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

import seclm_torch as seclm
from seclm_torch.errors import InputError
from seclm_torch.model.power import PowerLimits
from seclm_torch.model.problem import Problem
from seclm_torch.transforms.row_space import reduce

from .config import Config
from .families import FAMILIES, ap_count

_TRAINING, _VALIDATION = 0, 1  # independent random streams
_BATCHES_PER_DRAW = 5  # drawing is cheaper in bulk
_HELD_OUT = 0.1
# family, K, M, N, SNR in dB, APs with limits of their own
_VALIDATION_SETS = (
    ("paper", 4, 2, 8, 0, 1),
    ("paper", 4, 2, 8, 30, 1),
    ("paper", 4, 2, 4, 15, 1),
    ("paper", 4, 2, 4, 30, 1),
    ("iid", 3, 3, 6, 20, 1),
    ("correlated", 5, 2, 12, 40, 1),
    ("near-far", 6, 1, 4, 25, 1),
    ("collinear", 3, 2, 8, 10, 1),
    ("paper", 4, 2, 8, 15, 4),
)


@dataclass
class Batch:
    """Channels [B, K, M, N] at power = noise = 1. With several `aps`, each has an equal share of the power."""

    H: Tensor
    aps: int = 1

    def problem(self) -> Problem:
        limits = PowerLimits((self.H.shape[3] // self.aps,) * self.aps)
        return reduce(replace(Problem.plain(self.H.to(torch.complex128) / self.aps**0.5), limits=limits))[0]


@dataclass
class Reference:
    """Validation channels, and the mean secrecy sum that the default solver finds on them."""

    name: str
    batch: Batch
    solved: float


class ChannelData(LightningDataModule):
    """Channels scaled to power = noise = 1. Each batch has one shape."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.config = config

    def epoch(self, random: np.random.Generator) -> list[Batch]:
        raise NotImplementedError

    def validation_sets(self) -> dict[str, Batch]:
        raise NotImplementedError

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        key = [self.config.seed, _TRAINING, self.trainer.current_epoch, self.trainer.global_rank]
        return _loader(self.epoch(np.random.default_rng(key)))

    def val_dataloader(self) -> DataLoader:
        if not hasattr(self, "_references"):
            self._references = [_solved(name, batch) for name, batch in self.validation_sets().items()]
        return _loader(self._references)

    def batch_size(self, users: int, antennas: int) -> int:
        """A step costs a fixed part, a part for each pair of streams, and one for each pair at each listener."""

        def cost(users: int, streams: int) -> float:
            return 64 + streams**2 * (1 + users / 16)

        return math.ceil(self.config.batch_size * cost(4, 8) / cost(users, users * antennas))


class DrawnChannels(ChannelData):
    """New channels at every step, of mixed sizes, SNRs and families."""

    def epoch(self, random: np.random.Generator) -> list[Batch]:
        batches: list[Batch] = []
        while len(batches) < self.config.epoch_steps:
            H, share = self._draw(random), self.config.per_ap
            for part in H.chunk(_BATCHES_PER_DRAW):
                batches.append(Batch(part, ap_count(H.shape[3]) if share and random.random() < share else 1))
        return [batches[index] for index in random.permutation(self.config.epoch_steps)]

    def validation_sets(self) -> dict[str, Batch]:
        # No seed of the run enters, so that runs can be compared.
        random = np.random.default_rng([0, _VALIDATION])
        count = self.config.validation_instances
        return {
            f"{family} K={K} M={M} N={N} {snr_db} dB{' per AP' * (aps > 1)}": Batch(
                FAMILIES[family](random, (count, K, M, N)) * 10 ** (snr_db / 20), aps
            )
            for family, K, M, N, snr_db, aps in _VALIDATION_SETS
            if aps == 1 or self.config.per_ap
        }

    def _draw(self, random: np.random.Generator) -> Tensor:
        config = self.config
        users = int(random.choice(config.users))
        antennas = max(1, min(int(random.choice(config.user_antennas)), config.max_streams // users))
        transmit = max(1, round(users * antennas / math.exp(random.uniform(*np.log(config.load)))))
        count = _BATCHES_PER_DRAW * self.batch_size(users, antennas)
        H = FAMILIES[random.choice(config.families)](random, (count, users, antennas, transmit))
        low, high = config.snr_db
        return H * torch.from_numpy(10 ** (random.uniform(low, high, (count, 1, 1, 1)) / 20))


class GivenChannels(ChannelData):
    """A user's channels [B, K, M, N]. The last tenth is held out: neighbours in a file are often near copies."""

    def __init__(self, config: Config, H: Tensor) -> None:
        super().__init__(config)
        if len(H) < 2:
            raise InputError(f"training needs at least 2 instances, so that one can be held out, but there is {len(H)}")
        broken = (~H.isfinite().flatten(1).all(1)).nonzero()
        if len(broken):
            raise InputError(f"{len(broken):,} instances hold NaN or Inf; the first is number {int(broken[0])}, from 0")
        split = len(H) - math.ceil(_HELD_OUT * len(H))
        self.training, self.held_out = H[:split], H[split:]

    def epoch(self, random: np.random.Generator) -> list[Batch]:
        size = min(self.batch_size(*self.training.shape[1:3]), len(self.training))
        picks = (random.choice(len(self.training), size, replace=False) for _ in range(self.config.epoch_steps))
        return [Batch(self.training[pick]) for pick in picks]

    def validation_sets(self) -> dict[str, Batch]:
        count = min(len(self.held_out), len(_VALIDATION_SETS) * self.config.validation_instances)
        return {"held out": Batch(self.held_out[np.linspace(0, len(self.held_out) - 1, count).round().astype(int)])}


def _solved(name: str, batch: Batch) -> Reference:
    solved = seclm.solve(batch.H, ap_power=[1 / batch.aps] * batch.aps, backend="torch").objective.mean().item()
    if not solved > 0:
        raise InputError(f"the solver finds no secrecy on the validation channels ({name}), so there is none to learn")
    return Reference(name, batch, solved)


def _loader(batches: Any) -> DataLoader:
    return DataLoader(batches, batch_size=None)
