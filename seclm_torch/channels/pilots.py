"""Uplink pilots: which users share one, and the MMSE estimates that each AP makes from what it hears."""

import numpy as np
import torch
from torch import Tensor

from . import matrices
from .correlation import LinearArray, floor

_CACHED_ENTRIES = 2**18  # of covariance matrices, worked on at once


def assign(gains: Tensor, groups: int) -> Tensor:
    """The pilot group [B, K] of each user, from the gains [B, K, L].

    The first users get one each. Every later user joins the group that its strongest AP hears least so far.
    """
    heard = gains.cpu().numpy()  # the loop is in NumPy, whose calls cost less
    count, users, _ = heard.shape
    strongest, load, rows = heard.argmax(-1), heard[:, :groups].copy(), np.arange(count)
    index = np.tile(np.arange(users), (count, 1))
    for k in range(groups, users):
        index[:, k] = chosen = load[rows, :, strongest[:, k]].argmin(1)
        load[rows, chosen] += heard[:, k]
    return torch.from_numpy(index).to(gains.device)


def estimate(
    fading: Tensor, noise: Tensor, snr: Tensor, index: Tensor, user: LinearArray, ap: LinearArray
) -> tuple[Tensor, Tensor]:
    """The MMSE estimate of `fading` [B, K, L, M, n], which has unit power, and the error variance of each entry.

    An AP hears the sum of sqrt(`snr` [B, K, L]) x fading over each group of `index` [B, K], in `noise`
    [B, groups, L, M, n] of unit power.
    """
    count, users, aps, rows, columns = fading.shape
    groups = (index + noise.shape[1] * torch.arange(count, device=index.device)[:, None]).flatten()

    def by_entry(values: Tensor) -> Tensor:
        """[B, K, L, ...] as [entries, B K, L]."""
        return values.flatten(3).flatten(0, 1).permute(2, 0, 1)

    arrays = [by_entry(each) for each in (fading, noise, snr[..., None], user.lags, ap.lags)]
    step = max(1, _CACHED_ENTRIES // (count * users * (rows * columns) ** 2))
    pieces = [
        _estimate(groups, ap.scenario.spacing, *(each[..., first : first + step] for each in arrays))
        for first in range(0, aps, step)
    ]
    mean, variance = (
        torch.cat(parts, -1).permute(1, 2, 0).reshape(fading.shape) for parts in zip(*pieces, strict=True)
    )
    return mean, variance


def working_bytes(links: int, entries: int) -> int:
    """About the most memory that estimating one AP's `links` of `entries` antenna pairs takes."""
    return 6 * 16 * links * entries**2


def _estimate(
    groups: Tensor, spacing: float, fading: Tensor, noise: Tensor, snr: Tensor, user_lags: Tensor, ap_lags: Tensor
) -> tuple[Tensor, Tensor]:
    """With S = snr x a link's covariance, and F F^H the covariance of the y that its AP hears: (F^-1 S)^H F^-1 y.

    Reversing the entries of a link only conjugates these covariances. So half the columns of S suffice: the other half
    of the variances mirror theirs, and the other half of the estimate comes from the reversed conjugate of y.
    """
    size, half, snr = len(fading), (len(fading) + 1) // 2, snr.clamp_min(1e-100)  # a blocked link is divided by it
    amplitude = snr.sqrt()
    entries, place = matrices.toeplitz_product(user_lags, ap_lags * snr)
    heard = noise.clone(memory_format=torch.contiguous_format).index_add_(1, groups, fading * amplitude)
    covariance = entries.new_zeros(len(entries), *heard.shape[1:]).index_add_(1, groups, entries)
    covariance = matrices.gather(covariance, place)
    covariance.diagonal().mul_(1 + floor(size, spacing)).add_(1)  # definite even where the noise is lost in rounding
    factor = matrices.cholesky_(covariance)
    both, every = torch.stack([heard, heard.flip(0).conj()], 1), torch.arange(heard.shape[1], device=groups.device)
    whitened = matrices.solve_lower_(factor, every, both).conj_physical()[:, :, None]
    weights = matrices.solve_lower_(factor, groups, matrices.gather(entries, place[:, :half]))
    mean, parts = weights[0] * whitened[0].index_select(2, groups), torch.view_as_real(weights)
    squares = parts[0].square()
    for j in range(1, size):  # row by row, which takes a fraction of the memory
        mean.addcmul_(weights[j], whitened[j].index_select(2, groups))
        squares.addcmul_(parts[j], parts[j])
    variance = (1 - (squares[..., 0] + squares[..., 1]).div_(snr)).clamp_min_(0)
    mean.mul_(amplitude.reciprocal_())
    rest = size - half
    return torch.cat([mean[0].conj(), mean[1, :rest].flip(0)]), torch.cat([variance, variance[:rest].flip(0)])
