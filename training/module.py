"""The LightningModule: ascent on the secrecy sum itself, with no labels."""

import math
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from seclm_torch.learned.aim import squared
from seclm_torch.learned.checkpoint import Network
from seclm_torch.learned.proposer import KINDS, Proposer, random_kicks
from seclm_torch.learned.version1.network import condense
from seclm_torch.support.tensors import repeat

from .config import Config
from .data import Batch, Reference

_WARM_UP = 0.02  # share of the steps
_GRADIENT_LIMIT = 0.05
_OF_ALL, _OF_FIRST = 0.05, 0.1  # beside the best proposal's value: so that all learn, and one alone is good


class SecrecyTraining(LightningModule):
    def __init__(self, network: Network, config: Config) -> None:
        super().__init__()
        self.network = network
        self.config = config

    def training_step(self, batch: Batch) -> Tensor:
        """Only the best proposal counts in full, which pushes them apart."""
        seed = np.random.default_rng([self.config.seed, self.global_step, self.global_rank]).integers(2**62)
        kicks = random_kicks(len(batch.H), min(KINDS, self.config.proposals), torch.Generator().manual_seed(int(seed)))
        values = self._values(batch, kicks.to(self.device))
        best = values.amax(1)
        self.log("secrecy_sum", best.mean() / math.log(2), on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        # Relative gains count, or high SNRs would drown the rest. The floor tames instances with next to no secrecy.
        gains = squared(batch.H).sum(3).flatten(1)
        scale = best.detach().clamp(min=0) + 0.01 + 0.1 * (gains / gains.shape[1]).log1p().sum(1)
        return -((best + _OF_ALL * values.mean(1) + _OF_FIRST * values[:, 0]) / scale).mean()

    def validation_step(self, reference: Reference) -> None:
        """Log the best proposal's share of the solver's result, without the fallback to MMSE."""
        parts = (Batch(H, reference.batch.aps) for H in reference.batch.H.split(self.config.batch_size))
        share = torch.cat([self._values(part).amax(1) for part in parts]).mean() / math.log(2) / reference.solved
        self.log("share", share, prog_bar=True, batch_size=1, sync_dist=True)
        self.log(f"share: {reference.name}", share, batch_size=1, sync_dist=True)

    def _values(self, batch: Batch, kicks: Tensor | None = None) -> Tensor:
        """[B, proposals] in nat, by default with the network's own kicks."""
        if not isinstance(self.network, Proposer):
            problem = condense(batch.H)[0]
            return problem.value(self.network(problem.H))[:, None]
        problem = batch.problem()
        V = self.network(problem, self.network.kicks[None] if kicks is None else kicks)
        return repeat(problem, V.shape[1]).value(V.flatten(0, 1)).view(V.shape[:2])

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Keep one ill-conditioned instance from undoing the run."""
        for parameter in self.parameters():
            if parameter.grad is not None:
                parameter.grad.nan_to_num_(0, 0, 0)
        torch.nn.utils.clip_grad_norm_(self.parameters(), _GRADIENT_LIMIT, foreach=True)

    def configure_optimizers(self) -> Any:
        steps = self.config.epochs * self.config.epoch_steps
        optimizer = torch.optim.Adam(self.parameters(), self.config.learning_rate, betas=(0.95, 0.99), foreach=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
