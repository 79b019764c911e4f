"""The correlation between the elements of a uniform linear array, under Gaussian local scattering.

Angles are in radians, the azimuth from broadside, and the spacing is in wavelengths.
"""

import functools
import math

import torch
from torch import Tensor

WORKING_ENTRIES = 2**21  # of correlation matrices held at once: 32 MB a copy
_CACHED_ENTRIES = 2**17  # of the series' partial sums
_GAUSSIAN_TAIL = 8.6  # exp(-x^2 / 2) is below double precision from here on
_NEGLIGIBLE = 1e-15

_arange = functools.partial(torch.arange, dtype=torch.float64, device="cpu")


def planar_lags(azimuth: Tensor, size: int, spread: float, spacing: float) -> Tensor:
    """[..., size]: E exp(2 pi j spacing lag sin(phi)) for phi ~ N(azimuth [...], spread^2).

    The Jacobi-Anger series makes the integral sum_k J_k(2 pi spacing lag) exp(j k azimuth - k^2 spread^2 / 2), which
    is exact for an array of any length.
    """
    series = _planar_series(size, spread, spacing).to(azimuth.device)
    pieces = []
    for angles in azimuth.flatten().split(max(1, WORKING_ENTRIES // size**2)):
        phases = angles[:, None] * torch.arange(len(series), device=angles.device)
        pieces.append(torch.complex(phases[:, 0::2].cos() @ series[0::2], phases[:, 1::2].sin() @ series[1::2]))
    return torch.cat(pieces).reshape(*azimuth.shape, size)


def spatial_lags(azimuth: Tensor, elevation: Tensor, size: int, spreads: tuple[float, float], spacing: float) -> Tensor:
    """[..., size]: E exp(2 pi j spacing lag sin(phi) cos(theta)), for independent Gaussian phi and theta.

    Their means are `azimuth` and `elevation` [...], and their standard deviations are `spreads`. As
    2 sin(phi) cos(theta) = sin(phi + theta) + sin(phi - theta), this is the product of two Jacobi-Anger series.
    """
    even, odd = (table.to(azimuth.device) for table in _spatial_series(size, spreads, spacing))
    lags = torch.ones(size, azimuth.numel(), dtype=torch.complex128, device=azimuth.device)
    step = max(64, _CACHED_ENTRIES // ((size - 1) * even.shape[1]))
    for phi, theta, out in zip(
        azimuth.flatten().split(step), elevation.flatten().split(step), lags[1:].split(step, 1), strict=True
    ):
        along = _harmonics(phi, phi.sin(), -1, even.shape[1])
        across = _harmonics(theta, theta.cos(), 1, even.shape[2])
        parts = ((table @ across[:, i]).mul_(along[:, i]).sum(1) for i, table in enumerate((even, odd)))
        out.copy_(torch.complex(*parts))
    return lags.T.unflatten(0, azimuth.shape)


def spatial_bytes(size: int, spreads: tuple[float, float], spacing: float) -> int:
    """About the most memory that the tables of `spatial_lags` take."""
    along, across = (_orders(size, spread, spacing) for spread in spreads)
    return 8 * size * (2 * along * across + 8 * (along + across))


def _harmonics(angles: Tensor, first: Tensor, sign: int, count: int) -> Tensor:
    """[count, 2, links]: cos(2 i angle) and f((2 i + 1) angle), where f(angle) = `first` and f(-angle) = sign first.

    Chebyshev's recurrence takes one multiply-add for each, a fraction of the cost of a cosine.
    """
    double = (2 * angles).cos()
    rows = angles.new_empty(count + 1, 2, len(angles))
    rows[0, 0], rows[0, 1], rows[1, 0], rows[1, 1] = double, sign * first, 1, first
    row, twice = rows.unbind(), 2 * double
    for i in range(2, count + 1):
        torch.mul(twice, row[i - 1], out=row[i]).sub_(row[i - 2])
    return rows[1:]


@functools.lru_cache(maxsize=8)
def _planar_series(size: int, spread: float, spacing: float) -> Tensor:
    """[orders, size]: the weight of cos(k angle) for even k and of j sin(k angle) for odd k, at each lag."""
    orders = _orders(size, spread, spacing)
    return _weights(orders, spread)[:, None] * _bessel(orders, size, spacing)


@functools.lru_cache(maxsize=8)
def _spatial_series(size: int, spreads: tuple[float, float], spacing: float) -> Tensor:
    """[2, size - 1, k // 2, m // 2]: the weights at each lag from 1 on.

    First those of cos(k phi) cos(m theta) for even k and m, then those of j sin(k phi) cos(m theta) for odd ones.
    """
    along, across = (2 * math.ceil(_orders(size, spread, spacing) / 2) for spread in spreads)
    bessel = _bessel((along + across) // 2, size, spacing / 2).T[1:]
    tables = []
    for parity in (0, 1):
        k, m = _arange(parity, along, 2).long()[:, None], _arange(parity, across, 2).long()
        weights = _weights(along, spreads[0])[k] * _weights(across, spreads[1])[m]
        weights = torch.where((k < m) & ((m - k) % 4 == 2), -weights, weights)  # J_-q = (-1)^q J_q
        tables.append(bessel[:, (k + m) // 2].mul_(bessel[:, (k - m).abs() // 2]).mul_(weights))
    series = torch.stack(tables)
    rows, columns = ((series.abs().amax((0, 1)) > _NEGLIGIBLE).nonzero().amax(0) + 1).tolist()
    return series[..., :rows, :columns].contiguous()


def _bandwidth(size: int, spacing: float) -> int:
    """The order past which J_k vanishes at every lag."""
    reach = 2 * math.pi * spacing * (size - 1)
    return math.ceil(reach + 12 * reach ** (1 / 3)) + 4


def _orders(size: int, spread: float, spacing: float) -> int:
    bandwidth = _bandwidth(size, spacing)
    return min(bandwidth, math.ceil(_GAUSSIAN_TAIL / spread) + 1) if spread else bandwidth


def _bessel(orders: int, size: int, spacing: float) -> Tensor:
    """[orders, size]: J_k(2 pi spacing lag)."""
    points = _bandwidth(size, spacing) + orders
    phase = torch.outer(torch.sin(2 * math.pi / points * _arange(points)), 2 * math.pi * spacing * _arange(size))
    return torch.fft.fft(torch.exp(1j * phase), dim=0, norm="forward")[:orders].real


def _weights(orders: int, spread: float) -> Tensor:
    """[orders]: how much of the harmonics k and -k together is left by a Gaussian spread."""
    weights = 2 * torch.exp(-0.5 * (spread * _arange(orders)) ** 2)
    weights[0] = 1
    return weights
