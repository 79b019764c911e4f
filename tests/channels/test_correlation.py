import math
from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.integrate import quad

from seclm_torch.channels.correlation import correlate, correlation


def integral(lag, angle, spread, spacing=0.5):
    """The paper's integral, by adaptive quadrature in pieces short enough for the oscillation."""

    def integrand(offset):
        density = math.exp(-0.5 * (offset / spread) ** 2) / (math.sqrt(2 * math.pi) * spread)
        return np.exp(2j * math.pi * spacing * lag * math.sin(angle + offset)) * density

    edges = np.linspace(-9 * spread, 9 * spread, 2 + abs(lag) // 4)
    return sum(quad(integrand, a, b, complex_func=True, epsabs=1e-13)[0] for a, b in pairwise(edges))


def angles(*values):
    return torch.tensor(values, dtype=torch.float64)


@pytest.mark.parametrize(
    ("size", "degrees", "spacing"), [(2, 15, 0.5), (8, 2, 0.5), (8, 60, 0.25), (32, 15, 2.0), (1024, 15, 0.5)]
)
@pytest.mark.parametrize("angle", [0.3, -1.5, 2.6])
def test_correlation_matches_quadrature(size, degrees, spacing, angle):
    spread = math.radians(degrees)
    R = correlation(angles(angle), size, spread, spacing)[0]
    for q, m in {(0, 0), (1, 0), (0, 1), (size // 2, size - 1), (size - 1, 0)}:
        assert R[q, m].item() == pytest.approx(integral(q - m, angle, spread, spacing), abs=1e-10)


def test_no_spread_gives_a_plane_wave():
    steering = np.exp(1j * math.pi * np.arange(256) * math.sin(0.7))
    np.testing.assert_allclose(
        correlation(angles(0.7), 256, 0.0, 0.5)[0], np.outer(steering, steering.conj()), atol=1e-10
    )


@pytest.mark.parametrize(("size", "degrees"), [(2, 0), (2, 15), (5, 15), (300, 0), (1024, 15)])
def test_the_factor_reproduces_even_a_singular_correlation(size, degrees):
    spread, directions = math.radians(degrees), angles(0.2, 1.57)
    factor = correlate(torch.eye(size, dtype=torch.complex128).expand(2, -1, -1), directions, spread, 0.5)
    torch.testing.assert_close(factor @ factor.mH, correlation(directions, size, spread, 0.5), atol=1e-8, rtol=0)
