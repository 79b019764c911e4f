"""The objective of a normalised problem in nat: exact, and smoothed with its gradient."""

import math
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
    received_gradient: Tensor  # [B, R M, K d] d smooth / d conj(H V), half the real gradient
    intended: Tensor  # [B, K]
    leak: Tensor  # [B, R, K] of user k to receiver e; zero at e = k
    penalties: Tensor  # [B, R, K] the weight of each leak in the gradient
    inverses: Tensor  # [B, R, K + 1, M, M] of the slots in `links`

    def gradient(self, problem: Problem) -> Tensor:
        """d smooth / d conj(V) [B, K, N, d]."""
        stacked = problem.H.flatten(1, 2).mH @ self.received_gradient
        return stacked.unflatten(2, (problem.users, -1)).transpose(1, 2).contiguous()

    def smoothing_gap(self, problem: Problem) -> Tensor:
        """[B]: what the exact objective could still gain at a maximum of the smoothed one."""
        return (problem.weights * self.intended).sum(1) - (self.penalties * self.leak).sum((1, 2)) - self.value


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
    soft_worst, shares = _soft_maximum(leak, worst, tau)
    penalties = shares * (problem.leakage_weight * problem.weights.mT)

    coefficients = penalties.clone()
    coefficients.diagonal().copy_(problem.weights)
    coefficients = torch.cat([coefficients, -coefficients.sum(1, keepdim=True)], 1)
    return Evaluation(
        value=_weighted(problem, intended, worst),
        smooth=_weighted(problem, intended, soft_worst),
        received_gradient=links.back_project(inverses * coefficients, Z),
        intended=intended.mT,
        leak=leak.permute(2, 0, 1),
        penalties=penalties.permute(2, 0, 1),
        inverses=inverses.permute(4, 2, 3, 0, 1),
    )


def _soft_maximum(leak: Tensor, worst: Tensor, tau: Tensor) -> tuple[Tensor, Tensor]:
    """tau logsumexp(leak / tau) [K, B] over the other receivers, and its derivative [R, K, B]."""
    if len(leak) == 1:
        return worst, leak
    exponents = ((leak - worst) / tau).clamp(min=MIN_EXPONENT)
    exponents.diagonal().fill_(-math.inf)
    terms = exponents.exp()
    total = terms.sum(0)
    return torch.addcmul(worst, tau, total.log()), terms / total


def _weighted(problem: Problem, intended: Tensor, leakage: Tensor) -> Tensor:
    return (problem.weights.mT * torch.sub(intended, leakage, alpha=problem.leakage_weight)).sum(0)
