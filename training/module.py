"""The LightningModule: ascent on the secrecy sum itself, with no labels."""

import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from seclm_torch.learned.beams import squared
from seclm_torch.learned.network import Network, condense

from .config import Config
from .data import Reference

_WARM_UP = 0.02  # share of the steps
_GRADIENT_LIMIT = 0.05


class SecrecyTraining(LightningModule):
    def __init__(self, network: Network, config: Config) -> None:
        super().__init__()
        self.network = network
        self.config = config

    def training_step(self, H: Tensor) -> Tensor:
        problem, _ = condense(H)
        value = problem.value(self.network(problem.H))
        self.log("secrecy_sum", value.mean() / math.log(2), on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        # Relative gains count, or high SNRs would drown the rest. The floor tames instances with next to no secrecy.
        gains = squared(problem.H).sum(3).flatten(1)
        floor = 0.01 + 0.1 * (gains / gains.shape[1]).log1p().sum(1)
        return -(value / (value.detach().clamp(min=0) + floor)).mean()

    def validation_step(self, batch: Reference) -> None:
        """Log the network's own share of the solver's result, without the fallback to MMSE."""
        problems = [condense(part)[0] for part in batch.H.split(self.config.batch_size)]
        values = torch.cat([problem.value(self.network(problem.H)) for problem in problems])
        share = values.mean() / math.log(2) / batch.solved
        self.log("share", share, prog_bar=True, batch_size=1, sync_dist=True)
        self.log(f"share: {batch.name}", share, batch_size=1, sync_dist=True)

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
