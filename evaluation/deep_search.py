"""The best known value of an instance: the best of hundreds of local solves from random starts, and of the default."""

from typing import Any

import torch
from torch import Tensor

import seclm_torch as seclm
from seclm_torch.model.problem import Problem
from seclm_torch.starts import formulas
from seclm_torch.transforms.row_space import reduce

STARTS = 256
_ENTRIES = 2**20  # of the channels in one call


def best_known(H: Tensor, count: int = STARTS, **options: Any) -> Tensor:
    """[B] in bit/s/Hz, for H [B, K, M, N] at noise = 1, and at power 1 unless the `options` have `ap_power`."""
    if "ap_power" not in options:
        H = reduce(Problem.plain(H.to(torch.complex128)))[0].H.to(H.dtype)
    generator, options = torch.Generator().manual_seed(0), {"tolerance": 1e-5, "backend": "fused", **options}
    best, step = seclm.solve(H, **options).objective.double(), max(1, _ENTRIES // H.numel())
    for first in range(0, count, step):
        copies = H.expand(min(step, count - first), *H.shape)
        V = _random_starts(copies.flatten(0, 1), generator).unflatten(0, copies.shape[:2])
        best = best.maximum(seclm.solve(copies, init=V, **options).objective.amax(0))
    return best


def _random_starts(H: Tensor, generator: torch.Generator) -> Tensor:
    """Channel inversion for a random set of streams, half of them along random receive directions."""
    count, users, antennas, transmit = H.shape
    H, most = H.to(torch.complex128), min(users * antennas, transmit)

    def uniform(*shape: int) -> Tensor:
        return torch.rand(count, *shape, generator=generator, dtype=torch.float64)

    turns = torch.linalg.qr(torch.randn(count, users, antennas, antennas, generator=generator, dtype=H.dtype)).Q
    rows = torch.where(uniform(1, 1, 1) < 0.5, turns @ H, formulas.singular_rows(H, antennas))
    size = (most * uniform(1).sqrt()).ceil()  # large sets are more numerous, so they get more tries
    served = uniform(users * antennas).argsort(1) < size
    trickle = 1e-3 / torch.linalg.vector_norm(rows, dim=3).flatten(1).amax(1, keepdim=True).square().clamp(min=10)
    amplitude = torch.where(served, 1 / size, trickle).sqrt().view(count, users, antennas, 1)
    return formulas.unit(formulas.regularised_inverse(rows * amplitude), (2,)) * amplitude.mT
