"""Batches of channels, drawn or from a file. An epoch depends only on the seed, its number and the rank."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

import seclm_torch as seclm
from seclm_torch.errors import InputError

from .config import Config
from .families import FAMILIES

_TRAINING, _VALIDATION = 0, 1  # independent random streams
_BATCHES_PER_DRAW = 5  # drawing is cheaper in bulk
_REFERENCE_STARTS = 4
_HELD_OUT = 0.1
# family, K, M, N, SNR in dB
_VALIDATION_SETS = (
    ("paper", 4, 2, 8, 0),
    ("paper", 4, 2, 8, 30),
    ("paper", 4, 2, 4, 15),
    ("paper", 4, 2, 4, 30),
    ("iid", 3, 3, 6, 20),
    ("correlated", 5, 2, 12, 40),
    ("near-far", 6, 1, 4, 25),
    ("collinear", 3, 2, 8, 10),
)


@dataclass
class Reference:
    """Validation channels [B, K, M, N], and the mean secrecy sum that the default solver finds on them."""

    name: str
    H: Tensor
    solved: float


class ChannelData(LightningDataModule):
    """Channels scaled to power = noise = 1. Each batch has one shape."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.config = config

    def epoch(self, random: np.random.Generator) -> list[Tensor]:
        raise NotImplementedError

    def validation_sets(self) -> dict[str, Tensor]:
        raise NotImplementedError

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        key = [self.config.seed, _TRAINING, self.trainer.current_epoch, self.trainer.global_rank]
        return _loader(self.epoch(np.random.default_rng(key)))

    def val_dataloader(self) -> DataLoader:
        if not hasattr(self, "_references"):
            self._references = [_solved(name, H) for name, H in self.validation_sets().items()]
        return _loader(self._references)

    def batch_size(self, users: int, antennas: int) -> int:
        """A step costs a fixed part, a part for each pair of streams, and one for each pair at each listener."""

        def cost(users: int, streams: int) -> float:
            return 64 + streams**2 * (1 + users / 16)

        return math.ceil(self.config.batch_size * cost(4, 8) / cost(users, users * antennas))


class DrawnChannels(ChannelData):
    """New channels at every step, of mixed sizes, SNRs and families."""

    def epoch(self, random: np.random.Generator) -> list[Tensor]:
        batches: list[Tensor] = []
        while len(batches) < self.config.epoch_steps:
            batches += self._draw(random).chunk(_BATCHES_PER_DRAW)
        return [batches[index] for index in random.permutation(self.config.epoch_steps)]

    def validation_sets(self) -> dict[str, Tensor]:
        # No seed of the run enters, so that runs can be compared.
        random = np.random.default_rng([0, _VALIDATION])
        count = self.config.validation_instances
        return {
            f"{family} K={K} M={M} N={N} {snr_db} dB": FAMILIES[family](random, (count, K, M, N)) * 10 ** (snr_db / 20)
            for family, K, M, N, snr_db in _VALIDATION_SETS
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

    def epoch(self, random: np.random.Generator) -> list[Tensor]:
        size = min(self.batch_size(*self.training.shape[1:3]), len(self.training))
        picks = (random.choice(len(self.training), size, replace=False) for _ in range(self.config.epoch_steps))
        return [self.training[pick] for pick in picks]

    def validation_sets(self) -> dict[str, Tensor]:
        count = min(len(self.held_out), len(_VALIDATION_SETS) * self.config.validation_instances)
        return {"held out": self.held_out[np.linspace(0, len(self.held_out) - 1, count).round().astype(int)]}


def _solved(name: str, H: Tensor) -> Reference:
    solved = seclm.solve(H, starts=_REFERENCE_STARTS, backend="torch").objective.mean().item()
    if not solved > 0:
        raise InputError(f"the solver finds no secrecy on the validation channels ({name}), so there is none to learn")
    return Reference(name, H, solved)


def _loader(batches: Any) -> DataLoader:
    return DataLoader(batches, batch_size=None)
