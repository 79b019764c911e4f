import math
from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.integrate import quad
from scipy.linalg import toeplitz

import seclm_torch as seclm
from seclm_torch.channels.correlation import LinearArray
from seclm_torch.channels.geometry import Paths


def integral(lag, angle, spread, spacing=0.5):
    """The paper's integral, by adaptive quadrature in pieces short enough for the oscillation."""

    def integrand(offset):
        density = math.exp(-0.5 * (offset / spread) ** 2) / (math.sqrt(2 * math.pi) * spread)
        return np.exp(2j * math.pi * spacing * lag * math.sin(angle + offset)) * density

    edges = np.linspace(-9 * spread, 9 * spread, 2 + abs(lag) // 4)
    return sum(quad(integrand, a, b, complex_func=True, epsabs=1e-13)[0] for a, b in pairwise(edges))


def double_integral(lags, azimuth, elevation, spreads, spacing=0.5):
    """The same with an elevation, by the trapezoidal rule."""
    z = np.linspace(-9, 9, 601)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    sines = np.outer(np.sin(azimuth + spreads[0] * z), np.cos(elevation + spreads[1] * z))
    return np.array([weights @ np.exp(2j * math.pi * spacing * lag * sines) @ weights for lag in lags])


def array(size, azimuth, elevation=0.0, **settings):
    x, y = (torch.tensor([math.cos(elevation) * f(azimuth)], dtype=torch.float64) for f in (math.cos, math.sin))
    return LinearArray(seclm.Scenario(**settings), Paths(torch.ones(1), x, y, math.sin(elevation)), size, False)


def correlation(*args, **settings):
    return toeplitz(array(*args, **settings).lags[0])


@pytest.mark.parametrize(
    ("size", "degrees", "spacing"), [(2, 15, 0.5), (8, 2, 0.5), (8, 60, 0.25), (32, 15, 2.0), (1024, 15, 0.5)]
)
@pytest.mark.parametrize("angle", [0.3, -1.5, 2.6])
def test_correlation_matches_quadrature(size, degrees, spacing, angle):
    spread = math.radians(degrees)
    R = correlation(size, angle, angular_spread_deg=degrees, spacing=spacing)
    for q, m in {(0, 0), (1, 0), (0, 1), (size // 2, size - 1), (size - 1, 0)}:
        assert R[q, m].item() == pytest.approx(integral(q - m, angle, spread, spacing), abs=1e-10)


def test_no_spread_gives_a_plane_wave():
    steering = np.exp(1j * math.pi * np.arange(256) * math.sin(0.7))
    np.testing.assert_allclose(
        correlation(256, 0.7, angular_spread_deg=0), np.outer(steering, steering.conj()), atol=1e-10
    )


@pytest.mark.parametrize(
    ("size", "degrees", "spacing"),
    [(2, (15, 15), 0.5), (4, (0, 0), 0.5), (5, (30, 0), 2), (8, (0, 10), 0.25), (64, (5, 15), 0.5), (3, (360, 9), 0.5)],
)
@pytest.mark.parametrize("angles", [(0.3, 0.1), (-2.6, 1.2)])
def test_correlation_with_an_elevation_matches_quadrature(size, degrees, spacing, angles):
    found = array(size, *angles, angular_spread_deg=degrees[0], elevation_spread_deg=degrees[1], spacing=spacing).lags
    lags = [0, 1, size // 2, size - 1]
    np.testing.assert_allclose(found[0, lags], double_integral(lags, *angles, np.radians(degrees), spacing), atol=1e-10)


@pytest.mark.parametrize("elevation_degrees", [None, 0, 15])
@pytest.mark.parametrize(("size", "degrees"), [(2, 0), (2, 15), (4, 0), (5, 15), (100, 0), (300, 15)])
@pytest.mark.parametrize("azimuth", [0.2, 1.57])
def test_the_factor_reproduces_even_a_singular_correlation(size, degrees, elevation_degrees, azimuth):
    end = array(size, azimuth, 0.3, angular_spread_deg=degrees, elevation_spread_deg=elevation_degrees)
    factor = end.correlate(torch.eye(size, dtype=torch.complex128)[None].clone())[0]
    np.testing.assert_allclose(factor @ factor.mH, toeplitz(end.lags[0]), atol=1e-8, rtol=0)
