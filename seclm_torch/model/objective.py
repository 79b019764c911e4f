"""The objective of a normalised problem in nat, with its worst leakage smoothed, and the gradient of that."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..support.tensors import over_draws, repeat
from . import links
from .collusion import Coalitions
from .duals import Duals, Smoothing
from .problem import Problem
from .threat import Threat

MIN_EXPONENT = -30.0  # keeps the soft maximum's terms clear of subnormal numbers, which are slow


@dataclass(frozen=True)
class Evaluation:
    """The smoothed objective at a point, with the by-products that solvers use. S counts any draws."""

    value: Tensor  # [B] exact objective
    smooth: Tensor  # [B] with the worst leakage replaced by tau logsumexp(leak / tau)
    gap: Tensor  # [B] what the exact objective could still gain at a maximum of the smoothed one
    unsettled: Tensor | None  # [B] the same, for the duals
    received_gradient: Tensor  # [B, S (K + E) M, senders d] d smooth / d conj(H V), half the real gradient
    intended: Tensor  # [B, K]
    weights: Tensor  # [B, K] the marginal weight of each intended rate
    leak: Tensor  # [B S, K + E, K] of user k to receiver e; zero where e doesn't listen to k
    penalties: Tensor  # [B S, K + E, K] the weight of each leak in its draw's gradient
    inverses: list[Tensor]  # for each tier of receivers, [B S, receivers, slots, M, M] of the slots in `links`

    def gradient(self, problem: Problem) -> Tensor:
        """d smooth / d conj(V) [B, senders, N, d]."""
        return problem.pull_back(self.received_gradient)


def evaluate(problem: Problem, V: Tensor, tau: Tensor, duals: Duals | None = None) -> Evaluation:
    """Evaluate V [B, senders, N, d] at the temperature tau [B], in nat. A utility that isn't linear needs `duals`."""
    threat, utility, draws = problem.threat, problem.utility, problem.draws
    signals = problem.arrange(problem.transmit(V))
    inverses, logdets = zip(*map(links.invert, links.slots_of(signals, threat)), strict=True)
    coalitions = Coalitions.of(signals, threat) if threat.colludes else None
    intended, leak = links.decodable(links.join(list(logdets)), threat, coalitions)
    worst, temperature = leak.amax(0), repeat(tau, draws)
    shortfall = leak - worst
    softening, shares = soft_maximum(shortfall, temperature, threat)
    softened = torch.addcmul(worst, temperature, softening)
    intended, worst, softened = (over_draws(each.mT, draws) for each in (intended, worst, softened))
    if duals is None:
        smooth, weights, unsettled = utility.value(intended, softened), utility.weights, None
    else:
        smooth, weights, unsettled = Smoothing(utility, duals).evaluate(
            *(utility.rate(intended, each) for each in (softened, worst))
        )
    each_draw = repeat(weights, draws)
    penalties = shares * (utility.leakage_weight * each_draw.mT)

    coefficients = links.slot_weights(each_draw, penalties * 0 if threat.colludes else penalties, threat)
    tiers = zip(inverses, coefficients.split([Z.shape[2] for Z in signals]), signals, strict=True)
    gradient = links.join(
        [links.back_project(inverse * each, Z, threat, has_users=Z is signals[0]) for inverse, each, Z in tiers], 1
    )
    if coalitions is not None:
        gradient = gradient - coalitions.gradient(utility.leakage_weight * each_draw)
    return Evaluation(
        value=utility.value(intended, worst),
        smooth=smooth,
        gap=over_draws(-(penalties * shortfall).sum((0, 1)), draws),
        unsettled=unsettled,
        received_gradient=gradient if draws == 1 else gradient.reshape(len(V), -1, gradient.shape[2]) / draws,
        intended=intended,
        weights=weights,
        leak=leak.permute(2, 0, 1),
        penalties=penalties.permute(2, 0, 1),
        inverses=[each.permute(4, 2, 3, 0, 1) for each in inverses],
    )


def soft_maximum(shortfall: Tensor, tau: Tensor, threat: Threat) -> tuple[Tensor, Tensor]:
    """logsumexp [K, B] and softmax [K + E, K, B], over the listeners, of (leak - worst leak) / tau.

    A coalition is one listener, in which every member has the whole share.
    """
    if threat.colludes or len(shortfall) == 1:
        return torch.zeros_like(shortfall[0]), links.keep_listeners(torch.ones_like(shortfall), threat)
    terms = links.keep_listeners((shortfall / tau).clamp(min=MIN_EXPONENT).exp(), threat)
    total = terms.sum(0).clamp(min=1)
    return total.log(), terms / total
