"""MMSE estimation from shared pilots, for links with any covariance matrices.

A link's entries form one vector of m = rows x n numbers, a receive antenna's row after another. Each AP hears, on each
group of pilots, the sum of those vectors times their pilot amplitudes, in noise of unit power. A group has one pilot
for each antenna of a user, so what is heard has p = M n entries; a receiver's further antennas send nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

_FEW_COLUMNS = 8  # up to here, a product written out beats one call of BLAS for each link
_ROUNDING = 1e-13  # on the diagonal, which keeps a covariance definite even where the noise is lost in rounding


@dataclass(frozen=True)
class PilotLinks:
    """The links of R receivers with the same number of antennas, in double precision."""

    covariance: Tensor  # [B, R, L, m, m], E[x x^H] of the part x of a link that is unknown before the pilots
    pilot_index: Tensor  # [B, R], the group of pilots that each sends
    amplitude: Tensor  # [B, R], of its pilots over the noise; 0 for a receiver that sends none


class Estimator:
    """The estimator of `tiers`, of which the users are the first. Each result is a list with an entry for each tier."""

    def __init__(self, tiers: Sequence[PilotLinks], groups: int) -> None:
        self.tiers, self.groups = tiers, groups
        count, _, aps, size, _ = tiers[0].covariance.shape
        heard = tiers[0].covariance.new_zeros(count * groups, aps, size, size)
        self._crosses = []  # E[y x^H], between what is heard and each link
        for tier in tiers:
            amplitude = tier.amplitude[..., None, None, None]
            self._crosses.append(cross := amplitude * _resized(tier.covariance, size, -2))
            heard.index_add_(0, self._group_of(tier), (amplitude * _resized(cross, size, -1)).flatten(0, 1))
        heard.diagonal(dim1=-2, dim2=-1).mul_(1 + _ROUNDING * size**1.5).add_(1)
        self._factor = torch.linalg.cholesky_ex(heard).L
        self._identity = torch.eye(size, dtype=heard.dtype, device=heard.device)

    def shares_pilots(self) -> bool:
        """Whether any two receivers of one instance send the same pilots."""
        groups = torch.cat([self._group_of(tier)[tier.amplitude.flatten() > 0] for tier in self.tiers])
        return len(set(groups.tolist())) < len(groups)

    def error_covariances(self) -> list[Tensor]:
        """[B, R, L, m, m], E[e e^H] of each link's error e."""
        return [tier.covariance - each.mH @ each for tier, each in zip(self.tiers, self._whitened, strict=True)]

    def weights(self) -> list[Tensor]:
        """[B, R, L, m, p], which turn what is heard on a link's pilots into its estimate."""
        return self._times_whitened(self._inverse_factor)

    def error_weights(self) -> list[Tensor]:
        """[B, R, L, m, p]: a link minus these times what is heard without any noise is distributed as its error.

        This is Andrews' square-root form of the Kalman update, which spares drawing the noise.
        """
        return self._times_whitened(self._inverse(self._factor + self._identity))

    @cached_property
    def _inverse_factor(self) -> Tensor:
        return self._inverse(self._factor)

    @cached_property
    def _whitened(self) -> list[Tensor]:
        pairs = zip(self.tiers, self._crosses, strict=True)
        return [self._of_each(tier, self._inverse_factor) @ cross for tier, cross in pairs]

    def _inverse(self, lower: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(lower, self._identity, upper=False)

    def _times_whitened(self, matrices: Tensor) -> list[Tensor]:
        return [each.mH @ self._of_each(tier, matrices) for tier, each in zip(self.tiers, self._whitened, strict=True)]

    def _of_each(self, tier: PilotLinks, matrices: Tensor) -> Tensor:
        """The groups' matrices [B groups, L, p, p] as their members' [B, R, L, p, p]."""
        return matrices[self._group_of(tier)].unflatten(0, tier.pilot_index.shape)

    def _group_of(self, tier: PilotLinks) -> Tensor:
        return _flat_groups(tier.pilot_index, self.groups)


def square_root(covariance: Tensor) -> Tensor:
    """A lower factor of positive semidefinite matrices [..., m, m] in double precision, which may be singular."""
    size = covariance.shape[-1]
    scale = covariance.diagonal(dim1=-2, dim2=-1).real.mean(-1)[..., None, None]
    unit = covariance / scale.clamp_min(torch.finfo(scale.dtype).tiny)
    unit.diagonal(dim1=-2, dim2=-1).add_(10 * _ROUNDING * size**1.5)
    return torch.linalg.cholesky_ex(unit).L * scale.sqrt()


def row_covariance(covariance: Tensor, rows: int) -> Tensor:
    """From E[x x^H] [..., m, m] of whole links to E[e^H e] [..., n, n] of a row e, averaged over the `rows`."""
    blocks = covariance.unflatten(-1, (rows, -1)).unflatten(-3, (rows, -1))
    mean = blocks.diagonal(dim1=-4, dim2=-2).mean(-1)
    return (mean.mT + mean.conj()) / 2


# Draws are laid out as [entries, draws, B, R, L], so that each step of a small product is one long vector.


def for_products(matrices: Tensor) -> Tensor:
    """Each link's matrix [B, R, L, a, b] as `times` takes it, [a, b, B, R, L]."""
    moved = matrices.permute(3, 4, 0, 1, 2)
    return moved.contiguous() if moved.shape[1] <= _FEW_COLUMNS else moved


def times(matrices: Tensor, draws: Tensor) -> Tensor:
    """[a, F, B, R, L]: each link's matrix [a, b, B, R, L] times its `draws` [b, F, B or 1, R, L]."""
    if len(draws) > _FEW_COLUMNS:
        return torch.einsum("ab...,bf...->af...", matrices, draws)
    product = matrices[:, 0, None] * draws[0]
    for column in range(1, len(draws)):
        product.addcmul_(matrices[:, column, None], draws[column])
    return product


def add_pilots_(heard: Tensor, draws: Tensor, pilot_index: Tensor, amplitude: Tensor) -> None:
    """Add to `heard` [p, F, B, groups, L] the pilots that arrive over the links `draws` [m, F, B, R, L]."""
    sent = min(len(heard), len(draws))
    arriving = (draws[:sent] * amplitude.to(draws.dtype)[..., None]).flatten(2, 3)
    heard[:sent].flatten(2, 3).index_add_(2, _flat_groups(pilot_index, heard.shape[3]), arriving)


def own_pilots(heard: Tensor, pilot_index: Tensor) -> Tensor:
    """[p, F, B, R, L]: of `heard` [p, F, B, groups, L], each receiver's own group."""
    chosen = heard.flatten(2, 3).index_select(2, _flat_groups(pilot_index, heard.shape[3]))
    return chosen.unflatten(2, pilot_index.shape)


def as_channels(draws: Tensor, rows: int) -> Tensor:
    """A view of `draws` [m, F, B, R, L] as [B, F, R, rows, L, n]."""
    return draws.unflatten(0, (rows, -1)).permute(3, 2, 4, 0, 5, 1)


def _flat_groups(pilot_index: Tensor, groups: int) -> Tensor:
    return (pilot_index + groups * torch.arange(len(pilot_index), device=pilot_index.device)[:, None]).flatten()


def _resized(matrices: Tensor, size: int, axis: int) -> Tensor:
    """Cut, or padded with zeros, to `size` along one of the last two axes."""
    extra = size - matrices.shape[axis]
    return pad(matrices, (0, extra) if axis == -1 else (0, 0, 0, extra)) if extra else matrices
