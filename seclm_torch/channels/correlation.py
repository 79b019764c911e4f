"""The antenna array at one end of a set of links: its spatial correlation, and its response to the line of sight."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from . import matrices
from .deployment import Deployment
from .geometry import Paths
from .scattering import WORKING_ENTRIES, planar_lags, spatial_bytes, spatial_lags


@dataclass(frozen=True)
class LinearArray:
    """A uniform linear array of `size` elements, at the sending or the receiving end of `links` [...]."""

    scenario: Deployment
    links: Paths
    size: int
    receiving: bool

    @cached_property
    def lags(self) -> Tensor:
        """[..., size], the first column of each link's correlation matrix, which is Hermitian and Toeplitz."""
        s = self.scenario
        if self.size == 1:
            return torch.ones_like(self.links.gain[..., None], dtype=torch.complex128)
        if (spreads := _spreads(s)) is None:
            return planar_lags(self._azimuth, self.size, math.radians(s.angular_spread_deg), s.spacing)
        return spatial_lags(self._azimuth, self.links.elevation, self.size, spreads, s.spacing)

    def matrices(self) -> Tensor:
        """[..., size, size], E[x x^H] of the fading x along the array."""
        return _toeplitz(self.lags)

    def steering(self) -> Tensor:
        """[..., size], of unit modulus: the response to a plane wave along the link."""
        sine = self._azimuth.sin()
        if self.scenario.elevation_spread_deg is not None:
            sine = sine * self.links.elevation.cos()
        phase = 2 * math.pi * self.scenario.spacing * sine[..., None] * torch.arange(self.size, device=sine.device)
        return torch.complex(phase.cos(), phase.sin())

    def correlate(self, white: Tensor) -> Tensor:
        """Give each column of `white` [..., size, c] its link's correlation.

        The Cholesky factor gives the same distribution as the Hermitian square root, at a fraction of its cost.
        """
        size = self.size
        if size == 1:
            return white
        if size == 2:  # the paper's arrays: the factor written out saves a third of the time to draw an instance
            r = self.lags[..., 1:]
            first, second = white.unbind(-2)
            return torch.stack([first, r * first + (1 - r.real**2 - r.imag**2).clamp_min(0).sqrt() * second], dim=-2)
        # Planar arrays stay with LAPACK: a nearly singular factor magnifies rounding, and their seeds are promised.
        if self.scenario.elevation_spread_deg is not None:
            columns = white.movedim((-2, -1), (0, 1)).contiguous()
            product = matrices.times_toeplitz_factor(
                self.lags.movedim(-1, 0), floor(size, self.scenario.spacing), columns
            )
            return product.movedim((0, 1), (-2, -1))
        step = max(1, WORKING_ENTRIES // size**2)
        pieces = []
        for columns, lags in zip(white.flatten(0, -3).split(step), self.lags.flatten(0, -2).split(step), strict=True):
            R = _toeplitz(lags)
            R.diagonal(dim1=-2, dim2=-1).add_(floor(size, self.scenario.spacing))
            pieces.append(torch.linalg.cholesky_ex(R).L @ columns)
        return torch.cat(pieces).reshape(white.shape)

    @property
    def _azimuth(self) -> Tensor:
        return self.links.direction(receiving=self.receiving)


def floor(size: int, spacing: float) -> float:
    """For the diagonal of a long array's singular correlation: -84 dB at 1024 elements, which outweighs rounding."""
    return 1e-13 * size**1.5 * max(1.0, spacing)


def working_bytes(scenario: Deployment, size: int) -> int:
    """About the most memory that correlating a `size`-element array takes."""
    spreads = _spreads(scenario)
    tables = 0 if spreads is None else spatial_bytes(size, spreads, scenario.spacing)
    return tables + round(16 * size**2 * max(4, 8 * math.pi * scenario.spacing))


def _toeplitz(lags: Tensor) -> Tensor:
    return torch.cat([lags[..., 1:].flip(-1).conj(), lags], dim=-1).unfold(-1, lags.shape[-1], 1).flip(-1)


def _spreads(s: Deployment) -> tuple[float, float] | None:
    if s.elevation_spread_deg is None:
        return None
    return math.radians(s.angular_spread_deg), math.radians(s.elevation_spread_deg)
