"""The mean gain to a listener who may stand anywhere in the area."""

import math

import numpy as np
import torch
from torch import Tensor

from .deployment import Deployment

_NODES = 32


def mean_over_area(s: Deployment, senders: Tensor, drop: float, blocked: float = 0.0) -> Tensor:
    """[...], over a uniform position and the shadowing, from `senders` [..., 2] that stand `drop` metres higher.

    A link is `blocked` with that probability.
    """
    level = 10 ** (-s.path_loss_db / 10) * math.exp((s.shadowing_db * math.log(10) / 10) ** 2 / 2)
    level *= 1 - blocked * (1 - 10 ** (-s.blockage_db / 10))
    decay, half = s.path_loss_exponent / 2, s.area_side / 2
    if s.area_side < 1e-3:
        return level * (senders.square().sum(-1) + drop**2).clamp_min(1) ** -decay
    if s.wrap_around:  # every point of a torus is its centre
        senders = torch.zeros_like(senders)
    # The area is eight right triangles with a corner at the sender. Those that lie outside it count negatively.
    x, y = senders.unbind(-1)
    corners = [(a, b) for a in (half - x, half + x) for b in (half - y, half + y)]
    parts = [_triangle(*legs, drop, decay) for a, b in corners for legs in ((a, b), (b, a))]
    return level * torch.stack(parts).sum(0).clamp_min(0) / s.area_side**2


def _triangle(base: Tensor, height: Tensor, drop: float, decay: float) -> Tensor:
    """The integral of max(distance^2, 1)^-decay: exact along each ray, and by Gauss-Legendre across the rays."""

    def primitive(squared: Tensor) -> Tensor:
        log = squared.clamp_min(1).log()
        return squared.clamp_max(1) + (log if decay == 1 else torch.expm1((1 - decay) * log) / (1 - decay))

    nodes, weights = (base.new_tensor(each) for each in np.polynomial.legendre.leggauss(_NODES))
    span = torch.asinh(height.abs() / base.abs().clamp_min(1e-9))
    stretch = torch.cosh(span[..., None] * (nodes + 1) / 2)  # a ray's length over the base
    along = (primitive((base[..., None] * stretch).square() + drop**2) - primitive(base.new_tensor(drop**2))) / 2
    return (base * height).sign() * span / 2 * (along / stretch * weights).sum(-1)
