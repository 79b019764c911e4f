"""The objective of a normalised problem in nat, with its worst leakage smoothed, and the gradient of that."""

from dataclasses import dataclass

import torch
from torch import Tensor

from . import links
from .problem import Problem

MIN_EXPONENT = -30.0  # keeps the soft maximum's terms clear of subnormal numbers, which are slow


@dataclass(frozen=True)
class Evaluation:
    """The smoothed objective at a point, with the by-products that solvers use."""

    value: Tensor  # [B] exact objective
    smooth: Tensor  # [B] with the worst leakage replaced by tau logsumexp(leak / tau)
    gap: Tensor  # [B] what the exact objective could still gain at a maximum of the smoothed one
    received_gradient: Tensor  # [B, (K + E) M, K d] d smooth / d conj(H V), half the real gradient
    intended: Tensor  # [B, K]
    weights: Tensor  # [B, K] the marginal weight of each intended rate
    leak: Tensor  # [B, K + E, K] of user k to receiver e; zero at e = k
    penalties: Tensor  # [B, K + E, K] the weight of each leak in the gradient
    inverses: list[Tensor]  # for each tier of receivers, [B, receivers, K + 1, M, M] of the slots in `links`

    def gradient(self, problem: Problem) -> Tensor:
        """d smooth / d conj(V) [B, K, N, d]."""
        return problem.pull_back(self.received_gradient)


def evaluate(problem: Problem, V: Tensor, tau: Tensor) -> Evaluation:
    """Evaluate V [B, K, N, d] at the temperature tau [B], in nat."""
    signals = problem.arrange(problem.transmit(V))
    inverses, logdets = zip(*map(links.invert, links.slots_of(signals)), strict=True)
    intended, leak = links.decodable(links.join(list(logdets)))
    worst = leak.amax(0)
    shortfall = leak - worst
    softening, shares = _soft_maximum(shortfall, tau)
    utility, intended, softened = problem.utility, intended.mT, torch.addcmul(worst, tau, softening).mT
    weights = utility.marginal_weights(intended, softened)
    penalties = shares * (utility.leakage_weight * weights.mT)

    coefficients = penalties.clone()
    coefficients.diagonal().copy_(weights)
    coefficients = torch.cat([coefficients, -coefficients.sum(1, keepdim=True)], 1)
    tiers = zip(inverses, coefficients.split([Z.shape[2] for Z in signals]), signals, strict=True)
    gradients = [links.back_project(inverse * each, Z, has_users=Z is signals[0]) for inverse, each, Z in tiers]
    return Evaluation(
        value=utility.value(intended, worst.mT),
        smooth=utility.value(intended, softened),
        gap=-(penalties * shortfall).sum((0, 1)),
        received_gradient=links.join(gradients, 1),
        intended=intended,
        weights=weights,
        leak=leak.permute(2, 0, 1),
        penalties=penalties.permute(2, 0, 1),
        inverses=[each.permute(4, 2, 3, 0, 1) for each in inverses],
    )


def _soft_maximum(shortfall: Tensor, tau: Tensor) -> tuple[Tensor, Tensor]:
    """logsumexp [K, B] and softmax [K + E, K, B], over the other receivers, of (leak - worst leak) / tau."""
    if len(shortfall) == 1:
        return shortfall[0], shortfall
    terms = (shortfall / tau).clamp(min=MIN_EXPONENT).exp()
    terms.diagonal().zero_()
    total = terms.sum(0).clamp(min=1)
    return total.log(), terms / total
