"""Spatial correlation of a uniform linear array under Gaussian local scattering."""

import functools
import math

import torch
from torch import Tensor

_WORKING_ENTRIES = 2**21  # of correlation matrices held at once: 32 MB a copy
_GAUSSIAN_TAIL = 8.6  # exp(-x^2 / 2) is below double precision from here on


def correlation(angles: Tensor, size: int, spread: float, spacing: float) -> Tensor:
    """R[..., q, m] = E exp(2 pi j spacing (q - m) sin(phi)) for phi ~ N(angles [...], spread^2).

    Angles are in radians from broadside, and the spacing is in wavelengths. The Jacobi-Anger series makes the integral
    sum_k J_k(2 pi spacing (q - m)) exp(j k angle - k^2 spread^2 / 2), which is exact for an array of any length.
    """
    column = _first_column(angles, size, spread, spacing)
    lags = torch.cat([column[..., 1:].flip(-1).conj(), column], dim=-1)
    return lags.unfold(-1, size, 1).flip(-1)


def correlate(white: Tensor, angles: Tensor, spread: float, spacing: float) -> Tensor:
    """Give each column of `white` [..., n, c] the correlation of an n-element array that looks at `angles` [...].

    The Cholesky factor gives the same distribution as the Hermitian square root, at a fraction of its cost.
    """
    size = white.shape[-2]
    if size == 1:
        return white
    if size == 2:  # the paper's arrays: the factor written out saves a third of the time to draw an instance
        r = _first_column(angles, size, spread, spacing)[..., 1:]
        first, second = white.unbind(-2)
        return torch.stack([first, r * first + (1 - r.real**2 - r.imag**2).clamp_min(0).sqrt() * second], dim=-2)
    step = max(1, _WORKING_ENTRIES // size**2)
    pieces = []
    for columns, directions in zip(white.flatten(0, -3).split(step), angles.flatten().split(step), strict=True):
        R = correlation(directions, size, spread, spacing)
        # A long array's R is singular. This floor, -84 dB at 1024 elements, outweighs the rounding of its entries.
        R.diagonal(dim1=-2, dim2=-1).add_(1e-13 * size**1.5 * max(1.0, spacing))
        pieces.append(torch.linalg.cholesky_ex(R).L @ columns)
    return torch.cat(pieces).reshape(white.shape)


def working_bytes(size: int, spacing: float) -> int:
    """About the most memory that correlating a `size`-element array takes."""
    return round(16 * size**2 * max(4, 8 * math.pi * spacing))


def _first_column(angles: Tensor, size: int, spread: float, spacing: float) -> Tensor:
    series = _series(size, spread, spacing).to(angles.device)
    phases = angles[..., None] * torch.arange(len(series), device=angles.device)
    return torch.complex(phases[..., 0::2].cos() @ series[0::2], phases[..., 1::2].sin() @ series[1::2])


@functools.lru_cache(maxsize=8)
def _series(size: int, spread: float, spacing: float) -> Tensor:
    """[orders, size]: the weight of cos(k angle) for even k and of j sin(k angle) for odd k, at each lag."""
    reach = 2 * math.pi * spacing * (size - 1)
    bandwidth = math.ceil(reach + 12 * reach ** (1 / 3)) + 4  # J_k(reach) vanishes past this order
    orders = min(bandwidth, math.ceil(_GAUSSIAN_TAIL / spread) + 1) if spread else bandwidth
    points = bandwidth + orders
    arange = functools.partial(torch.arange, dtype=torch.float64, device="cpu")
    phase = torch.outer(torch.sin(2 * math.pi / points * arange(points)), 2 * math.pi * spacing * arange(size))
    bessel = torch.fft.fft(torch.exp(1j * phase), dim=0, norm="forward")[:orders].real
    weights = 2 * torch.exp(-0.5 * (spread * arange(orders)) ** 2)
    weights[0] = 1
    return weights[:, None] * bessel
