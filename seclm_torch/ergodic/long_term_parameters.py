"""Tuning a scheme's long-term numbers for a `Goal`, by gradient ascent over the fadings of one drop.

The weights, prices and powers take Adam's steps together, each on a few fadings drawn at random. Such steps leave the
users' rates a little uneven, so `refined` then adjusts each user's power on all the fadings, with the directions fixed.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ..channels.draws import shared_normal
from ..support.decompositions import eigh
from .drop_statistics import Network, chunks, link_powers, scaled_rows
from .fractional import fractional_powers, ratio
from .goal import Goal
from .schemes import Scheme, directions

_STEPS, _WARM_UP_STEPS = 120, 4  # a local scheme has more numbers and cheaper steps, so it takes twice as many
_GRADIENT_LENGTH = 1e-3
_STEP_SIZE = 0.25  # of the logarithms; it falls to zero over the second half
_FADINGS_PER_STEP = (32, 128)  # for large networks, and for small ones
_ENTRIES_PER_STEP = 2**18  # of channels, which decide between those
# The utility starts almost as a sum. A fair one that starts from negative rates would reach zero by sending nothing.
_FIRST_SOFTNESS = 4.0  # bit/s/Hz
_LAST_SOFTNESS = (0.01, 0.003)  # over the rates' mean size: at the last step, and in refining
_UNSPENT = 0.1  # of a local scheme's power at the start, so that an AP's total can move either way
_SHARPNESS = (20.0, 100.0)  # of the soft maximum over the APs' loads: in the steps, and in refining
_REFINING_EVALUATIONS = 25
_REFINING_ENTRIES = 2**22  # of the signals that refining holds
_SINGLE = torch.complex64


class Tuner:
    def __init__(self, network: Network, scheme: Scheme, goal: Goal, seed: int) -> None:
        self.network, self.scheme, self.goal = network, scheme, goal
        self._generator = np.random.default_rng(seed)
        self._error_factor = None
        if any(truth is None for truth in network.truths):
            values, vectors = eigh(network.covariance)
            self._error_factor = (values.clamp_min(0).sqrt()[..., None] * vectors.mH).to(_SINGLE)

    def tuned(self, weights: Tensor, prices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Better weights and prices than the book's, and the powers [K, L or 1] to give to `link_powers_for`."""
        network, local = self.network, self.scheme.local
        least, most = _FADINGS_PER_STEP
        count = min(most, max(least, _ENTRIES_PER_STEP // network.covariance[..., 0].numel()))
        norms = link_powers(self._directions(slice(count), weights, prices)).double()
        powers = fractional_powers(network, norms, local)
        starts = [weights, prices, powers if local else powers.sum(1, keepdim=True)]
        # A user's weights and powers each have a common factor too, which moves all of them in one step.
        logs = [torch.zeros_like(each, requires_grad=True) for each in (*starts, weights[0], powers[:, :1])]

        def current() -> tuple[Tensor, Tensor, Tensor]:
            weights, prices, powers = (start * log.exp() for start, log in zip(starts, logs, strict=False))
            return weights * logs[3].exp(), prices, powers * logs[4].exp()

        optimiser = torch.optim.Adam(logs, betas=(0.8, 0.95), eps=1e-12, maximize=True)
        steps = 2 * _STEPS if local else _STEPS
        for step in range(steps):
            done = step / steps
            part = torch.from_numpy(self._generator.permutation(network.fadings)[:count]).to(weights.device)
            weights, prices, powers = current()
            beams = self._directions(part, weights, prices)
            norms = link_powers(beams).double() / len(part)
            amplitudes = _root(ratio(self.link_powers_for(powers, norms, _SHARPNESS[0]), norms))
            rates = self.goal.rates(*self._heard(part, beams * amplitudes.float()[:, None, :, None]))
            optimiser.zero_grad()
            softness = _FIRST_SOFTNESS ** (1 - done) * (_LAST_SOFTNESS[0] * _size(rates)) ** done
            self.goal.utility(rates, softness).backward()
            # Gradients are cut to one length, or Adam's memory of the steep first ones would stall the later steps.
            if torch.nn.utils.clip_grad_norm_(logs, _GRADIENT_LENGTH).isfinite():
                optimiser.param_groups[0]["lr"] = _STEP_SIZE * min(1, (step + 1) / _WARM_UP_STEPS, 2 * (1 - done))
                optimiser.step()
        with torch.no_grad():
            return current()

    def link_powers_for(self, powers: Tensor, norms: Tensor, sharpness: float = math.inf) -> Tensor:
        """[K, L] within the limits, for directions whose own mean powers are `norms` [K, L].

        Each AP of a local scheme scales its own beams. A centralised beam only nulls as a whole, so all scale together.
        """
        if self.scheme.local:
            return powers / (powers.sum(0) / self.network.limits + _UNSPENT)
        wanted = powers * ratio(norms, norms.sum(1, keepdim=True))
        return wanted / self._highest_load(wanted, sharpness)

    def refined(self, beams: Tensor, powers: Tensor) -> Tensor:
        """[K], a factor on the power of each user's `beams` [F, K, M, L, n], which spend `powers` [K, L]."""
        beams = beams[: max(_FADINGS_PER_STEP[1], _REFINING_ENTRIES // len(self.network.scale) ** 2)]
        parts = [self._heard(slice(*part.indices(len(beams))), beams[part].to(_SINGLE)) for part in chunks(beams)]
        heard = [torch.cat(each) for each in zip(*parts, strict=True)]

        def factors(logs: Tensor, sharpness: float = math.inf) -> Tensor:
            relative = logs.softmax(0) + 1e-30
            return relative / self._highest_load(relative[:, None] * powers, sharpness)

        def utility(factors: Tensor, softness: float = 0.0) -> Tensor:
            amplitudes = factors.sqrt().float()[:, None, None]
            return self.goal.utility(self.goal.rates(*(each * amplitudes for each in heard)), softness)

        def loss() -> Tensor:
            optimiser.zero_grad()
            value = -utility(factors(logs, _SHARPNESS[1]), softness)
            value.backward()
            return value

        softness = _LAST_SOFTNESS[1] * _size(self.goal.rates(*heard))
        logs = torch.zeros_like(powers[:, 0], requires_grad=True)
        limit = {"max_iter": _REFINING_EVALUATIONS, "max_eval": _REFINING_EVALUATIONS}
        optimiser = torch.optim.LBFGS([logs], line_search_fn="strong_wolfe", **limit)
        optimiser.step(loss)
        candidates = [torch.ones_like(logs), factors(torch.zeros_like(logs)), factors(logs.detach())]
        return max(candidates, key=lambda each: utility(each).nan_to_num(-math.inf).item())

    def _highest_load(self, powers: Tensor, sharpness: float) -> Tensor:
        """The largest share of its limit that an AP spends, or a smooth bound on it."""
        loads = (powers.sum(0) / self.network.limits).clamp_min(1e-200).log()
        return (loads.max() if sharpness == math.inf else torch.logsumexp(sharpness * loads, 0) / sharpness).exp()

    def _directions(self, part: slice | Tensor, weights: Tensor, prices: Tensor) -> Tensor:
        network = self.network
        rows = scaled_rows(network.estimates, network.scale, len(network.limits), part, _SINGLE)
        return directions(self.scheme, rows, network.covariance, network.serving, network.antennas, weights, prices)

    def _heard(self, part: slice | Tensor, beams: Tensor) -> list[Tensor]:
        """The arguments of `Goal.rates`, for `beams` [f, K, M, L, n] in the fadings `part`."""
        network, shapes = self.network, [each.shape[1:3] for each in self.network.estimates]
        pairs = zip(network.estimates, network.truths, strict=True)
        channels = [estimate if truth is None else truth for estimate, truth in pairs]
        rows = scaled_rows(channels, network.scale, len(network.limits), part, _SINGLE)
        sizes = [math.prod(shape) for shape in shapes]
        if self._error_factor is not None:  # errors stand in for a truth that wasn't given
            white = shared_normal(self._generator, len(rows), rows[0].numel(), rows).view(rows.shape)
            errors = torch.einsum("frla,rlab->frlb", white, self._error_factor)
            for tier, error, truth in zip(rows.split(sizes, 1), errors.split(sizes, 1), network.truths, strict=True):
                if truth is None:
                    tier += error
        signals = (rows.flatten(2) @ beams.flatten(3).flatten(1, 2).mH).unflatten(2, beams.shape[1:3])
        tiers = zip(signals.split(sizes, 1), shapes, strict=True)
        return [each.unflatten(1, shape).transpose(2, 3) for each, shape in tiers]


def _root(values: Tensor) -> Tensor:
    """With a finite gradient at zero."""
    return values.clamp_min(1e-60).sqrt()


def _size(rates: Tensor) -> float:
    return max(rates.detach().abs().mean().item(), 1e-9)
