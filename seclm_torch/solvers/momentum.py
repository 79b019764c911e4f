"""Momentum on the outer step of the FP methods, whose plain steps shrink as the SNR grows."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..model.problem import Problem
from ..support.tensors import per_instance


@dataclass(frozen=True)
class Momentum:
    """Each instance's last update and the length of its run of successes."""

    previous: Tensor  # [B, K, N, d]
    run: Tensor  # [B] steps since the objective last fell

    @classmethod
    def at_rest(cls, V: Tensor) -> "Momentum":
        return cls(V, V.real.new_zeros(len(V)))

    def extrapolate(self, problem: Problem, V: Tensor) -> Tensor:
        """The update V carried on by n / (n + 3) of its change, and scaled back to the power limit."""
        return problem.feasible(torch.addcmul(V, per_instance(self.run / (self.run + 3), V), V - self.previous))

    def after(self, V: Tensor, value: Tensor, last_value: Tensor) -> "Momentum":
        """The momentum after the update V. It restarts where the objective [B] fell by more than rounding error."""
        holds = value >= last_value - 8 * torch.finfo(value.dtype).eps * last_value.abs()
        return Momentum(V, (self.run + 1) * holds)


def drop_vanished(V: Tensor) -> Tensor:
    """Zero the entries of streams that have died away, before they become subnormal numbers, which are slow."""
    parts = torch.view_as_real(V)
    return torch.view_as_complex(torch.nn.functional.hardshrink(parts, torch.finfo(V.dtype).tiny ** 0.25))
