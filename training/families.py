"""Families of random channels [B, K, M, N], with mean gain 1 in each instance's drop."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from seclm_torch.channels import Scenario

Shape = tuple[int, int, int, int]  # B, K, M, N


def paper(random: np.random.Generator, shape: Shape) -> Tensor:
    return _scenario(random, shape)


def iid(random: np.random.Generator, shape: Shape) -> Tensor:
    return torch.view_as_complex(torch.from_numpy(random.standard_normal((*shape, 2)) / 2**0.5))


def correlated(random: np.random.Generator, shape: Shape) -> Tensor:
    """The paper's scenario with a narrow angular spread, close to line of sight."""
    return _scenario(random, shape, angular_spread_deg=random.uniform(1, 6))


def near_far(random: np.random.Generator, shape: Shape) -> Tensor:
    """Independent fading under user gains that are up to 50 dB apart."""
    spread_db = random.uniform(10, 50, (shape[0], 1, 1, 1))
    gains = 10 ** (spread_db * random.random((*shape[:2], 1, 1)) / 10)
    return iid(random, shape) * torch.from_numpy(gains / gains.mean(1, keepdims=True)).sqrt()


def collinear(random: np.random.Generator, shape: Shape) -> Tensor:
    """Users in one cluster, whose fading has a correlation of 0.7 to 0.999."""
    correlation = 1 - 10 ** random.uniform(-3, -0.5)
    return _scenario(random, shape, cluster_radius=random.uniform(1, 30), user_correlation=correlation)


def alike(random: np.random.Generator, shape: Shape) -> Tensor:
    """Independent fading that the users share, with a correlation of 0.8 to 0.998."""
    return shared_fading(random, shape, 1 - torch.from_numpy(10 ** random.uniform(-2.7, -0.7, (shape[0], 1, 1, 1))))


def shared_fading(random: np.random.Generator, shape: Shape, correlation: Tensor | float) -> Tensor:
    return correlation**0.5 * iid(random, (shape[0], 1, *shape[2:])) + (1 - correlation) ** 0.5 * iid(random, shape)


FAMILIES: dict[str, Callable[[np.random.Generator, Shape], Tensor]] = {
    "paper": paper,
    "iid": iid,
    "correlated": correlated,
    "near-far": near_far,
    "collinear": collinear,
    "alike": alike,
}


def ap_count(transmit: int) -> int:
    return max(n for n in range(1, 5) if transmit % n == 0)


def _scenario(random: np.random.Generator, shape: Shape, **settings: float) -> Tensor:
    count, users, antennas, transmit = shape
    aps = ap_count(transmit)
    scenario = Scenario(users=users, user_antennas=antennas, aps=aps, ap_antennas=transmit // aps, **settings)  # type: ignore[arg-type]
    return scenario.sample(count, snr_db=0, seed=int(random.integers(2**62)), dtype=torch.complex128).H
