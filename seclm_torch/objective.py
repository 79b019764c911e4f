"""The objective of a normalised problem in nat: exact, and smoothed with its gradient."""

from dataclasses import dataclass

import torch
from torch import Tensor

from . import links
from .batched import unstack
from .problem import Problem

MIN_EXPONENT = -30.0  # keeps the soft maximum's terms clear of subnormal numbers, which are slow


@dataclass(frozen=True)
class Evaluation:
    """The smoothed objective at a point, with the by-products that solvers use."""

    value: Tensor  # [B] exact objective
    smooth: Tensor  # [B] with the worst leakage replaced by tau logsumexp(leak / tau)
    gap: Tensor  # [B] what the exact objective could still gain at a maximum of the smoothed one
    received_gradient: Tensor  # [B, R M, K d] d smooth / d conj(H V), half the real gradient
    intended: Tensor  # [B, K]
    leak: Tensor  # [B, R, K] of user k to receiver e; zero at e = k
    penalties: Tensor  # [B, R, K] the weight of each leak in the gradient
    inverses: Tensor  # [B, R, K + 1, M, M] of the slots in `links`

    def gradient(self, problem: Problem) -> Tensor:
        """d smooth / d conj(V) [B, K, N, d]."""
        stacked = problem.H.flatten(1, 2).mH @ self.received_gradient
        return unstack(stacked, problem.users).contiguous()


def value(problem: Problem, V: Tensor) -> Tensor:
    """sum_k weight_k (intended_k - leakage_weight max_e leak[k -> e]) [B] for V [B, K, N, d]; differentiable."""
    intended, leak = links.decodable(links.logdet(links.covariances(links.received(problem.H, V))))
    return _weighted(problem, intended, leak.amax(0))


def evaluate(problem: Problem, V: Tensor, tau: Tensor) -> Evaluation:
    """Evaluate V [B, K, N, d] at the temperature tau [B], in nat."""
    Z = links.received(problem.H, V)
    inverses, logdets = links.invert(links.covariances(Z))
    intended, leak = links.decodable(logdets)
    worst = leak.amax(0)
    shortfall = leak - worst
    softening, shares = _soft_maximum(shortfall, tau)
    prices = problem.leakage_weight * problem.weights.mT
    penalties = shares * prices
    exact = _weighted(problem, intended, worst)

    coefficients = penalties.clone()
    coefficients.diagonal().copy_(problem.weights)
    coefficients = torch.cat([coefficients, -coefficients.sum(1, keepdim=True)], 1)
    return Evaluation(
        value=exact,
        smooth=torch.addcmul(exact, tau, (prices * softening).sum(0), value=-1),
        gap=-(penalties * shortfall).sum((0, 1)),
        received_gradient=links.back_project(inverses * coefficients, Z),
        intended=intended.mT,
        leak=leak.permute(2, 0, 1),
        penalties=penalties.permute(2, 0, 1),
        inverses=inverses.permute(4, 2, 3, 0, 1),
    )


def _soft_maximum(shortfall: Tensor, tau: Tensor) -> tuple[Tensor, Tensor]:
    """logsumexp [K, B] and softmax [R, K, B], over the other receivers, of (leak - worst leak) / tau."""
    if len(shortfall) == 1:
        return shortfall[0], shortfall
    terms = (shortfall / tau).clamp(min=MIN_EXPONENT).exp()
    terms.diagonal().zero_()
    total = terms.sum(0).clamp(min=1)
    return total.log(), terms / total


def _weighted(problem: Problem, intended: Tensor, leakage: Tensor) -> Tensor:
    return (problem.weights.mT * torch.sub(intended, leakage, alpha=problem.leakage_weight)).sum(0)
