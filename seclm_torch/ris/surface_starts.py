"""Starting surfaces, as factors [B, G, n, n], and the beamformers that go with them."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..model.cascade import Cascade
from ..planning.plan import Plan
from ..planning.preparation import starting_points as beam_starts
from ..planning.preparation import with_noise
from ..starts.budget import SearchBudget
from ..starts.formulas import alternatives, mmse, regularised_inverse
from ..support import blocks
from ..support.tensors import per_instance
from . import manifolds
from .inputs import SurfaceInputs

_STREAM_CHOICES = 8  # MMSE and its alternatives, which the starts after the first use in turn
ROUNDS, SEARCH_ROUNDS = 6, 2  # of aligning. A search gains more from a further start than from further rounds
SECOND_STARTS = 2  # that a search solves from a second surface
DAMPING = 0.03  # the pull of the last surface, relative to the gradient; it also settles what the gradient leaves free
TIE_BREAK = 0.01  # the share of a random reflection beside the direct path, which may be zero or purely real


def with_second_surface(plan: Plan) -> Plan:
    """A search gets more starts than in `solve`, because the surface has local optima of its own."""
    return replace(plan, starts=plan.starts + SECOND_STARTS) if plan.budget else plan


def starting_points(inputs: SurfaceInputs, plan: Plan, cascade: Cascade) -> tuple[Tensor, Tensor]:
    """Beamformers [B, starts, K, N, d] and the factors [B, starts, G, n, n] that they are made for."""
    Q = [first_surface(inputs, cascade)]
    V = [beam_starts(replace(plan, starts=1), inputs, cascade.at_factor(Q[0]))[:, 0]]
    for number in range(1, plan.starts):
        Q.append(aligned(cascade, number))
        problem, choice = cascade.at_factor(Q[-1]), stream_choice(number)
        V.append(
            with_noise(
                replace(plan, init_noise=None),
                inputs,
                problem,
                alternatives(problem, choice)[:, -1:] if choice else mmse(problem)[:, None],
            )[:, 0]
        )
    return torch.stack(V, 1), torch.stack(Q, 1)


def first_surface(inputs: SurfaceInputs, cascade: Cascade) -> Tensor:
    """The caller's start is the identity of the `cascade`."""
    return aligned(cascade, 0) if inputs.init_scattering is None else unturned(cascade)


def stream_choice(number: int) -> int:
    """For a start after the first: 0 for MMSE, or the number of one of its alternatives."""
    return (number - 1) % _STREAM_CHOICES


def searches(cascade: Cascade, budget: SearchBudget) -> list[tuple[Tensor, SearchBudget]]:
    """The surfaces that a search sets out from, each with its budget."""
    second = replace(budget, kept=SECOND_STARTS, solved=SECOND_STARTS)
    return [(aligned(cascade, number, SEARCH_ROUNDS), each) for number, each in enumerate((budget, second))]


def aligned(cascade: Cascade, number: int, rounds: int = ROUNDS) -> Tensor:
    """A surface that raises the users' joint capacity logdet(I + H W H^H / N), whose weak modes limit the nulling.

    Each round jumps to the surface that best matches the gradient. Start `number` 0 sets out from the direct path,
    and the others from random surfaces that are the same for every instance.
    """
    Q = random_surface(cascade, number)
    H = cascade.at_factor(Q).H
    if number == 0:
        H = torch.lerp(cascade.direct.H, H, TIE_BREAK)
    for _ in range(rounds):
        gradient = blocks.symmetric_part(cascade.to_blocks(_capacity_gradient(cascade, H)))
        level = torch.view_as_real(gradient).flatten(1).abs().amax(1).clamp(min=torch.finfo(H.dtype).tiny ** 0.5)
        Q = manifolds.nearest_factor(gradient / per_instance(level, gradient) + DAMPING * manifolds.from_factor(Q))
        H = cascade.at_factor(Q).H
    return Q


def unturned(cascade: Cascade) -> Tensor:
    """The identity."""
    size = cascade.group_size
    return torch.diag_embed(cascade.hops.new_ones(len(cascade.hops), cascade.elements // size, size))


def random_surface(cascade: Cascade, seed: int) -> Tensor:
    phases = np.random.default_rng(seed).uniform(0, 2 * math.pi, cascade.elements)
    return unturned(cascade) * torch.from_numpy(np.exp(1j * phases)).to(cascade.hops).view(-1, 1, cascade.group_size)


def _capacity_gradient(cascade: Cascade, H: Tensor) -> Tensor:
    """[B, P, N], zero in the eavesdroppers' rows."""
    scale = (cascade.direct.utility.weights * len(cascade.direct.limits) / H.shape[3]).sqrt()[:, :, None, None]
    gradient = torch.zeros_like(H)
    gradient[:, : cascade.direct.users] = regularised_inverse(H[:, : cascade.direct.users] * scale).mH * scale
    return gradient.flatten(1, 2)
