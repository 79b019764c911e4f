"""The paper's surface update: conjugate gradient ascent over unitary blocks, with a penalty on their asymmetry.

The beamformers are fixed. Values are in bit/s/Hz, and gradients are real ones: d value = Re<gradient, d theta>.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..model import objective
from ..model.cascade import Cascade
from ..model.threat import PAPERS
from ..solvers import quadratic_transform
from ..solvers.bisection import none_left
from ..support.tensors import inner, per_instance, select, stack
from .manifolds import qr_retraction, unitary_tangent

TEMPERATURE = 0.05  # bit/s/Hz, of the soft maximum over eavesdroppers; less if the mean rate is below 1 nat
SUFFICIENT_INCREASE = 1e-4
BACKTRACKS = 12
SHRINK, GROW = 0.4, 1.5


@dataclass(frozen=True)
class Penalised:
    """The objective minus `penalty` [B] times |theta - theta^T|^2, as a function of the blocks theta [B, G, n, n]."""

    cascade: Cascade
    V: Tensor
    penalty: Tensor

    def value(self, theta: Tensor) -> Tensor:
        asymmetry = theta - theta.mT
        rates = self.cascade.at_blocks(theta).value(self.V) / math.log(2)
        return rates - self.penalty * inner(asymmetry, asymmetry)

    def gradient(self, theta: Tensor) -> Tensor:
        """The Euclidean gradient of the FP surrogate that touches the objective at theta."""
        cascade = self.cascade
        if cascade.direct.threat != PAPERS:  # the surrogate knows only the paper's threat, but has this gradient too
            problem = cascade.at_blocks(theta)
            tau = TEMPERATURE * math.log(2) * problem.rates(self.V)[0].mean(1).clamp(1e-12, 1)
            return self._penalised(objective.evaluate(problem, self.V, tau).received_gradient @ stack(self.V).mH, theta)
        expansion = quadratic_transform.auxiliaries(cascade.at_blocks(theta).H, self.V)
        own = expansion.intended()
        tau = TEMPERATURE * math.log(2) * own.rates.mean(1).clamp(1e-12, 1)
        penalties = quadratic_transform.eavesdropper_shares(expansion, tau) * (
            cascade.direct.utility.leakage_weight * cascade.direct.utility.weights[:, None]
        )
        in_signals = -quadratic_transform.leakage_gradient(expansion, penalties)
        in_signals[:, : cascade.direct.users] += quadratic_transform.intended_model(
            own, cascade.direct.utility.weights
        )[0]
        in_channel = torch.einsum("bekmd,bknd->bemn", in_signals, self.V.conj()).flatten(1, 2)
        return self._penalised(in_channel, theta)

    def _penalised(self, in_channel: Tensor, theta: Tensor) -> Tensor:
        pull = 4 * per_instance(self.penalty, theta) * (theta - theta.mT)
        return 2 / math.log(2) * self.cascade.to_blocks(in_channel) - pull


@dataclass(frozen=True)
class _Search:
    theta: Tensor
    value: Tensor  # [B]
    reach: Tensor  # [B] the length of the next first trial step
    moving: Tensor  # [B] whether the last search succeeded


def ascend(function: Penalised, theta: Tensor, iterations: int) -> tuple[Tensor, Tensor]:
    """The unitary blocks after at most `iterations` steps from theta, and the steps taken [B]."""
    value = function.value(theta)
    here = _Search(theta, value, torch.ones_like(value), torch.ones_like(value, dtype=torch.bool))
    steps = torch.zeros_like(value, dtype=torch.int64)
    gradient = direction = torch.zeros_like(theta)
    for iteration in range(iterations):
        previous, gradient = gradient, unitary_tangent(here.theta, function.gradient(here.theta))
        direction = _conjugate(gradient, previous, unitary_tangent(here.theta, direction))
        here = _armijo(function, here, direction, inner(gradient, direction))
        steps += here.moving
        if none_left(here.moving, iteration):
            break
    return here.theta, steps


def _conjugate(gradient: Tensor, previous: Tensor, carried: Tensor) -> Tensor:
    """The Polak-Ribiere direction, or the gradient where that doesn't ascend."""
    beta = (inner(gradient, gradient - previous) / inner(previous, previous)).nan_to_num(0, 0, 0).clamp(min=0)
    direction = gradient + per_instance(beta, carried) * carried
    return select(inner(gradient, direction) > 0, direction, gradient)


def _armijo(function: Penalised, here: _Search, direction: Tensor, slope: Tensor) -> _Search:
    """Backtrack, each instance on its own, until the value rises by a share of what `slope` [B] promises."""
    length = inner(direction, direction).sqrt().clamp(min=torch.finfo(slope.dtype).tiny ** 0.5)
    found, searching, reach = replace(here, moving=torch.zeros_like(here.moving)), here.moving & (slope > 0), here.reach
    for trial in range(BACKTRACKS):
        step = reach / length
        theta = qr_retraction(here.theta + per_instance(step, direction) * direction)
        value = function.value(theta)
        accepted = searching & (value > here.value + SUFFICIENT_INCREASE * step * slope)
        found = select(accepted, _Search(theta, value, reach * GROW, accepted), found)
        searching, reach = searching & ~accepted, reach * SHRINK
        if none_left(searching, trial):
            break
    return found
