"""Imperfect channel knowledge."""

import math

import torch
from torch import Tensor

from .draws import Draws


def mmse_estimate(truth: Tensor, independent: Tensor, nmse_db: float) -> Tensor:
    """An estimate of `truth` whose error has the given share of its power and is uncorrelated with the estimate.

    `independent` is another draw from the distribution of `truth`.
    """
    nmse = 10 ** (nmse_db / 10)
    return (1 - nmse) * truth + math.sqrt(nmse * (1 - nmse)) * independent


def white_estimate(name: str, truth: Tensor, nmse_db: float, seed: int, first: int) -> Tensor:
    """The same for measured channels [B, ..., rows, columns], whose distribution is unknown.

    The error is white within each matrix and follows that matrix's own power.
    """
    white = Draws(seed, first, len(truth), truth.device).complex_normal(f"{name} error", *truth.shape[1:])
    return mmse_estimate(truth, _size(truth) * white, nmse_db).to(truth.dtype)


def white_variance(truth: Tensor, nmse_db: float) -> Tensor:
    """The variance of each entry's error in `white_estimate`; zero for a matrix that isn't finite."""
    return (10 ** (nmse_db / 10) * _size(truth).square()).nan_to_num(0, 0).expand(truth.shape)


def _size(truth: Tensor) -> Tensor:
    return torch.linalg.matrix_norm(truth.to(torch.complex128), keepdim=True) / math.sqrt(math.prod(truth.shape[-2:]))
