"""Our own referee: against closed forms and the shared one, and then `solve` against it on drawn channels."""

import numpy as np
import pytest

import seclm_torch as seclm
from tests import referee
from tests.channel_samples import BACKENDS, PRECISIONS, gaussian
from tests.shared_data import shared_referee


def test_it_gives_the_rates_of_a_scalar_broadcast_channel():
    h, g, (p, q) = np.array([2.0, 1.0]), 0.5, (3.0, 1.0)
    intended, leakage = referee.rates(h.reshape(1, 2, 1, 1), np.sqrt([p, q]).reshape(1, 2, 1, 1), 1.0, [[[[g]]]])
    np.testing.assert_allclose(intended[0], np.log2([1 + 4 * p / (1 + 4 * q), 1 + q / (1 + p)]))
    np.testing.assert_allclose(leakage[0], np.log2([1 + p, 1 + 4 * q]))


def test_it_agrees_with_the_shared_referee():
    H, V, G = gaussian(3, 3, 2, 5, snr_db=10), gaussian(3, 3, 5, 2, seed=1), gaussian(3, 2, 4, 5, snr_db=10, seed=2)
    np.testing.assert_allclose(referee.rates(H, V, eavesdroppers=G), shared_referee().wide_rates(H, V, G=G.numpy()))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("watts", [1e-3, 0.2, 10.0])
def test_reported_rates_are_those_of_the_beamformers_in_physical_units(backend, dtype, watts):
    scenario = seclm.Scenario()
    H = scenario.sample(8, dtype=dtype).H
    solution = seclm.solve(H, watts, scenario.noise, backend=backend)
    intended, leakage = referee.rates(H, solution.beamformers, scenario.noise)
    np.testing.assert_allclose(solution.rates.intended, intended, atol=1e-5)
    np.testing.assert_allclose(solution.rates.leakage, leakage, atol=1e-5)
    np.testing.assert_allclose(solution.objective, (intended - leakage).sum(1), atol=1e-5)
