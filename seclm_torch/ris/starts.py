"""Starting surfaces, as factors [B, G, n, n]."""

import math

import numpy as np
import torch
from torch import Tensor

from ..model.starts import regularised_inverse
from ..support.tensors import per_instance
from . import blocks, manifolds
from .cascade import Cascade

ROUNDS = 6
DAMPING = 0.03  # the pull of the last surface, relative to the gradient; it also settles what the gradient leaves free
TIE_BREAK = 0.01  # the share of a random reflection beside the direct path, which may be zero or purely real


def aligned(cascade: Cascade, number: int) -> Tensor:
    """A surface that raises the users' joint capacity logdet(I + H W H^H / N), whose weak modes limit the nulling.

    Each round jumps to the surface that best matches the gradient. Start `number` 0 sets out from the direct path,
    and the others from random surfaces that are the same for every instance.
    """
    Q = _random(cascade, number)
    H = cascade.at_factor(Q).H
    if number == 0:
        H = torch.lerp(cascade.direct.H, H, TIE_BREAK)
    for _ in range(ROUNDS):
        gradient = blocks.symmetric_part(cascade.to_blocks(_capacity_gradient(cascade, H)))
        level = torch.view_as_real(gradient).flatten(1).abs().amax(1).clamp(min=torch.finfo(H.dtype).tiny ** 0.5)
        Q = manifolds.nearest_factor(gradient / per_instance(level, gradient) + DAMPING * manifolds.from_factor(Q))
        H = cascade.at_factor(Q).H
    return Q


def unturned(cascade: Cascade) -> Tensor:
    """The identity."""
    size = cascade.group_size
    return torch.diag_embed(cascade.hops.new_ones(len(cascade.hops), cascade.elements // size, size))


def _random(cascade: Cascade, seed: int) -> Tensor:
    phases = np.random.default_rng(seed).uniform(0, 2 * math.pi, cascade.elements)
    return unturned(cascade) * torch.from_numpy(np.exp(1j * phases)).to(cascade.hops).view(-1, 1, cascade.group_size)


def _capacity_gradient(cascade: Cascade, H: Tensor) -> Tensor:
    """[B, P, N], zero in the eavesdroppers' rows."""
    scale = (cascade.direct.utility.weights * len(cascade.direct.limits) / H.shape[3]).sqrt()[:, :, None, None]
    gradient = torch.zeros_like(H)
    gradient[:, : cascade.direct.users] = regularised_inverse(H[:, : cascade.direct.users] * scale).mH * scale
    return gradient.flatten(1, 2)
