"""The objective of a normalised problem in nat, with its worst leakage smoothed, and the gradient of that."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..support.tensors import map_tensors, over_draws, repeat
from . import links
from .channel import Adjoint
from .collusion import Coalitions
from .constraints import Measures
from .duals import Duals, Smoothing
from .problem import Problem
from .smoothed import Smoothed
from .threat import Threat

MIN_EXPONENT = -30.0  # keeps the soft maximum's terms clear of subnormal numbers, which are slow


@dataclass(frozen=True)
class Evaluation:
    """The smoothed objective at a point, with the by-products that solvers use. S counts any draws."""

    value: Tensor  # [B] exact objective
    smoothed: Smoothed  # with each user's worst leakage replaced by a soft maximum
    gap: Tensor  # [B] what the exact objective could still gain at a maximum of the smoothed one
    received_gradient: Tensor  # [B, S (K + E) M, senders d] d smoothed / d conj(H V), half the real gradient
    adjoint: Adjoint
    direct: Tensor | None  # the part of the gradient that the caller's functions have in the beams themselves
    intended: Tensor  # [B, K]
    leak: Tensor  # [B S, K + E, K] of user k to receiver e; zero where e doesn't listen to k
    shares: Tensor  # [B S, K + E, K] of each leak in its soft maximum
    temperatures: Tensor  # [B S, K or 1]
    inverses: list[Tensor]  # for each tier of receivers, [B S, receivers, slots, M, M] of the slots in `links`

    def gradient(self) -> Tensor:
        """d smoothed / d conj(V) [B, senders, N, d]."""
        through_signals = self.adjoint(self.received_gradient)
        return through_signals if self.direct is None else through_signals + self.direct


def evaluate(
    problem: Problem, V: Tensor, tau: Tensor, duals: Duals | None = None, priors: Tensor | None = None
) -> Evaluation:
    """Evaluate V [B, senders, N, d] at the temperature tau [B], in nat. A utility that isn't linear needs `duals`.

    The soft maximum is tau log sum_e prior_e exp(leak_e / tau), with `priors` [B, K + E, K] of 1 by default.
    """
    threat, utility, draws = problem.threat, problem.utility, problem.draws
    Z, adjoint = problem.channel.apply(V)
    signals = problem.arrange(Z)
    inverses, logdets = zip(*map(links.invert, links.slots_of(signals, threat)), strict=True)
    coalitions = Coalitions.of(signals, threat) if threat.colludes else None
    intended, leak = links.decodable(links.join(list(logdets)), threat, coalitions)
    temperatures = repeat(tau[:, None] if duals is None else tau[:, None] * duals.leak_scales, draws)
    worst = leak.amax(0)
    shortfall = leak - worst
    softening, shares = soft_maximum(shortfall, temperatures.mT, threat, repeat(priors, draws))
    softened = torch.addcmul(worst, temperatures.mT, softening)
    intended, worst, softened = (over_draws(each.mT, draws) for each in (intended, worst, softened))
    exact, direct = Measures(intended, worst, problem.received(signals)), None
    if duals is None:
        weights = utility.weights
        smoothed = Smoothed(utility.value(intended, softened), weights, weights * utility.leakage_weight, None, None)
    elif utility.own is None:
        smoothed = Smoothing(utility, duals).evaluate(replace(exact, leakage=softened), exact)
    else:
        exact = utility.own.measured(exact, V)
        smoothed, direct = _with_own_functions(Smoothing(utility, duals), exact, softened, V)
    on_intended, on_leakage = repeat((smoothed.on_intended, smoothed.on_leakage), draws)
    penalties = shares * on_leakage.mT

    coefficients = links.slot_weights(on_intended, penalties * 0 if threat.colludes else penalties, threat)
    tiers = zip(inverses, coefficients.split([Z.shape[2] for Z in signals]), signals, strict=True)
    gradient = links.join(
        [links.back_project(inverse * each, Z, threat, has_users=Z is signals[0]) for inverse, each, Z in tiers], 1
    )
    if coalitions is not None:
        gradient = gradient - coalitions.gradient(on_leakage)
    if threat.probes:
        rows = threat.probes * len(signals[-1])
        on_rows = repeat(smoothed.on_received, draws).repeat_interleave(len(signals[-1]), 1)[..., None]
        gradient[:, -rows:] = Z.reshape(gradient.shape)[:, -rows:] * on_rows
    return Evaluation(
        value=utility.rank(exact),
        smoothed=smoothed,
        gap=over_draws(-(penalties * shortfall).sum((0, 1)), draws),
        direct=direct,
        received_gradient=gradient if draws == 1 else gradient.reshape(len(V), -1, gradient.shape[2]) / draws,
        adjoint=adjoint,
        intended=intended,
        leak=leak.permute(2, 0, 1),
        shares=shares.permute(2, 0, 1),
        temperatures=temperatures,
        inverses=[each.permute(4, 2, 3, 0, 1) for each in inverses],
    )


def _with_own_functions(smoothing: Smoothing, exact: Measures, softened: Tensor, V: Tensor) -> tuple[Smoothed, Tensor]:
    """Autograd takes the functions back to the rates and the beams, and the formulas of `links` do the rest."""
    assert smoothing.utility.own is not None
    with torch.inference_mode(False), torch.enable_grad():
        intended, leakage, beams = leaves = [each.clone().requires_grad_() for each in (exact.intended, softened, V)]
        at = smoothing.utility.own.measured(Measures(intended, leakage, exact.received), beams)
        smoothed = smoothing.evaluate(map_tensors(Tensor.detach, at), exact)
        terms = [] if at.own_objective is None else [at.own_objective.sum()]
        terms += [] if at.own_constraints is None else [(at.own_constraints * smoothed.on_own_constraints).sum()]
        on_intended, on_leakage, direct = torch.autograd.grad(terms, leaves, materialize_grads=True)
    on_intended, on_leakage = smoothed.on_intended + on_intended, smoothed.on_leakage - on_leakage
    return replace(smoothed, on_intended=on_intended, on_leakage=on_leakage), direct / 2


def soft_maximum(shortfall: Tensor, tau: Tensor, threat: Threat, priors: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """logsumexp [K, B] and softmax [K + E, K, B], over the listeners, of (leak - worst leak) / tau.

    A coalition is one listener, in which every member has the whole share.
    """
    if threat.colludes or len(shortfall) == 1:
        return torch.zeros_like(shortfall[0]), links.keep_listeners(torch.ones_like(shortfall), threat)
    terms = (shortfall / tau).clamp(min=MIN_EXPONENT).exp()
    terms = links.keep_listeners(terms if priors is None else terms * priors.permute(1, 2, 0), threat)
    total = torch.threshold(terms.sum(0), 0, 1)  # only a user with no listener has no term
    return total.log(), terms / total
