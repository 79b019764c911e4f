"""The surrogate of `transforms` as FP-CCP needs it, without forming Gamma and Y. Two identities spare that:

    Y (I + Gamma) = X^-1 Z        Y (I + Gamma) Y^H = X^-1 - M^-1

Tensors that aren't said to lead with the batch axis have it last, as in `links`.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..model import links
from ..model.objective import soft_maximum
from ..model.problem import Problem
from ..model.threat import PAPERS

TIE_CURVATURE = 3.0  # 4 bounds what a tie of two eavesdroppers adds; 1 leaves some instances cycling


@dataclass(frozen=True)
class Expansion:
    """All links at one point."""

    problem: Problem
    signals: Tensor  # [M, d, K + E, K, B]
    inverses: Tensor  # [M, M, K + E, K + 1, B] of the slots in `links`
    intended: Tensor  # [K, B] nat
    leak: Tensor  # [K + E, K, B]
    worst: Tensor  # [K, B]

    @classmethod
    def at(cls, problem: Problem, V: Tensor) -> "Expansion":
        """For stacked beamformers [B, N, K d]."""
        (signals,) = problem.arrange(problem.H.flatten(1, 2) @ V)
        inverses, logdets = links.invert(links.covariances(signals))
        intended, leak = links.decodable(logdets)
        return cls(problem, signals, inverses, intended, leak, leak.amax(0))

    def value(self) -> Tensor:
        return self.problem.utility.value(self.intended.mT, self.worst.mT)

    def shares(self, tau: Tensor | None) -> Tensor:
        """[K + E, K, B]: 1 at each user's worst eavesdropper, or softmax(leak / tau) over them for tau [B] in nat."""
        if tau is None:
            leak = self.leak.clone()
            leak.diagonal().fill_(-math.inf)
            return links.keep_listeners(torch.zeros_like(leak).scatter_(0, leak.argmax(0, keepdim=True), 1), PAPERS)
        return soft_maximum(self.leak - self.worst, tau, PAPERS)[1]

    def penalties(self, shares: Tensor) -> Tensor:
        """The weight of each leak in the objective."""
        return shares * (self.problem.utility.leakage_weight * self.problem.utility.weights.mT)

    def gradient(self, weights: Tensor, penalties: Tensor) -> Tensor:
        """[B, N, K d] in conj(V): of the intended rates with `weights` [B, K], less the leaks with `penalties`."""
        sensitivity = self.inverses * links.slot_weights(weights, penalties, PAPERS)
        return self.problem.H.flatten(1, 2).mH @ links.back_project(sensitivity, self.signals, PAPERS)

    def curvature(self, proximal: Tensor | None = None) -> Tensor:
        """G [B, N, N] of the intended links' surrogate, plus sum_e proximal_e H_e^H E_e^-1 H_e for [K + E, B]."""
        problem, clutter = self.problem, self.inverses[:, :, :, -1]
        total = self.inverses[:, :, : problem.users].diagonal(dim1=2, dim2=3).mT
        at_receivers = torch.zeros_like(clutter) if proximal is None else clutter * proximal
        at_receivers[:, :, : problem.users].addcmul_(clutter[:, :, : problem.users] - total, problem.utility.weights.mT)
        return problem.H.flatten(1, 2).mH @ (at_receivers.permute(3, 2, 0, 1).contiguous() @ problem.H).flatten(1, 2)

    def proximal_weights(self, shares: Tensor, tau: Tensor | None) -> Tensor:
        """c_e [K + E, B], for the curvature that linearising the leakage leaves out.

        A leak bends the objective by up to its penalty times E_e^-1. The soft maximum adds to that where listeners tie.
        """
        if tau is None:
            return self.penalties(torch.ones_like(shares)).amax(1)  # any eavesdropper may be the worst after the step
        return self.penalties(shares * (1 - TIE_CURVATURE * (1 - shares) * torch.expm1(-self.leak) / tau)).amax(1)
