"""Estimates from pilots, error variances, and how `Channels` holds them."""

import copy
import dataclasses
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.channels.pilots import assign
from seclm_torch.channels.record import STATISTICS
from tests.channels.test_correlation import integral
from tests.channels.test_scenario import law

DOUBLE = {"dtype": torch.complex128}
SMALL = seclm.Scenario.cell_free_book(aps=3, users=5, pilots=2, area_side=200, eavesdroppers=2)


def test_a_later_user_joins_the_pilot_that_its_strongest_ap_hears_least():
    gains = torch.tensor([[[9, 1], [2, 5], [8, 3], [9.5, 1], [1, 7]]])
    assert assign(gains, 2).tolist() == [[0, 1, 1, 0, 0]]


@pytest.mark.parametrize("pilots", [1, 2, 9])
def test_single_antennas_have_the_closed_form_variance(pilots):
    scenario = replace(SMALL, ap_antennas=1, pilots=pilots, pilot_power_dbm=3, direct_db=-2)
    c = scenario.sample(8, **DOUBLE)
    received = 10**0.3 * 1e-3 * pilots * c.gains
    shared = (c.pilot_index[:, :, None] == c.pilot_index[:, None]).double()
    expected = c.gains * (1 - received / (shared @ received + scenario.noise))
    torch.testing.assert_close(c.variance[:, :, 0], expected, rtol=1e-6, atol=0)
    if pilots == 1:  # contamination makes the estimates at an AP parallel
        ratio = c.estimate[:, :, 0] / c.gains
        torch.testing.assert_close(ratio[:, 0], ratio[:, 1], rtol=1e-9, atol=0)


@pytest.mark.parametrize(("M", "n"), [(1, 4), (1, 3), (2, 3), (3, 3)])
def test_arrays_have_the_error_covariance_of_the_mmse_estimator(M, n):
    place = {"aps": 1, "area_side": 0, "ap_positions": [(-40, -30)]}
    scenario = seclm.Scenario(users=2, user_antennas=M, ap_antennas=n, pilots=M, pilot_power_dbm=0, **place)
    c, gain, azimuth = scenario.sample(8192, **DOUBLE), law(40, 30, 8.5), math.atan2(30, 40)
    R, T = (
        [[integral(q - m, angle, math.radians(15)) for m in range(size)] for q in range(size)]
        for size, angle in [(M, azimuth + math.pi), (n, azimuth)]
    )
    C, snr = np.kron(R, T), 1e-3 * gain / scenario.noise
    expected = C - snr * C @ np.linalg.solve(2 * snr * C + np.eye(M * n), C)
    np.testing.assert_allclose(c.variance[0, 0].flatten() / gain, expected.diagonal().real, rtol=1e-8)
    error = (c.H - c.estimate)[:, 0].flatten(1).numpy() / math.sqrt(gain)
    np.testing.assert_allclose(error.T @ error.conj() / len(error), expected, atol=0.025)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"user_antennas": 2, "pilots": 4, "rician_k_db": 13, "rician_k_slope": 0.1, "eavesdropper_nmse_db": -5},
        {"pilots": None, "nmse_db": -7, "rician_k_db": 0, "surface": True, "surface_elements": 3},
        {"pilots": None, "nmse_db": -7, "user_correlation": 0.5, "direct_db": -9, "eavesdropper_antennas": 2},
    ],
)
def test_errors_have_their_variance_and_are_orthogonal_to_the_estimates(changes):
    c = replace(SMALL, **changes).sample(2048, snr_db=10, **DOUBLE)
    pairs = [(c.H, c.estimate, c.variance), (c.eavesdroppers, c.known.eavesdroppers, c.eavesdropper_variance)]
    for truth, estimate, variance in pairs:
        error = (truth - estimate) / variance.sqrt()
        assert variance.shape == truth.shape and error.abs().square().mean() == pytest.approx(1, rel=0.02)
        assert error.abs().pow(4).mean() == pytest.approx(2, rel=0.05)  # Gaussian
        assert (error * estimate.sgn().conj()).mean().abs() < 0.015
    assert (c.H.abs().square() / c.gains.repeat_interleave(4, -1)[:, :, None]).mean() == pytest.approx(1, rel=0.02)


def test_eavesdroppers_send_no_pilots_and_can_have_an_error_of_their_own():
    assert not SMALL.sample(2).known.eavesdroppers.any()
    c = replace(SMALL, pilots=None, eavesdropper_nmse_db=-10).sample(2)
    assert torch.equal(c.estimate, c.H) and not c.variance.any()
    torch.testing.assert_close(10 * c.eavesdropper_variance, SMALL.sample(2).eavesdropper_variance, atol=0, rtol=1e-6)


def test_the_snr_scales_the_estimates_and_leaves_their_quality():
    physical, scaled = SMALL.sample(4, **DOUBLE), SMALL.sample(4, snr_db=20, **DOUBLE)
    factor = 100 / physical.gains.mean((1, 2)).view(-1, 1, 1, 1)
    torch.testing.assert_close(scaled.estimate, physical.estimate * factor.sqrt())
    torch.testing.assert_close(scaled.variance, physical.variance * factor)


@pytest.mark.parametrize(
    "changes",
    [
        {"direct_db": -math.inf},
        {"noise_dbm": -300, "angular_spread_deg": 0, "elevation_spread_deg": 0},
        {"noise_dbm": -300, "spacing": 0, "ap_antennas": 9},
        {"noise_dbm": 300, "rician_k_db": 200},
        {"ap_height": 1.5, "area_side": 1, "shadowing_distance": 1e7},
    ],
)
def test_extreme_settings_stay_finite(changes):
    c = replace(SMALL, **changes).sample(64, snr_db=0)
    assert c.H.isfinite().all() and c.estimate.isfinite().all() and c.variance.isfinite().all()
    assert (c.variance >= 0).all()


def test_statistics_are_absent_without_estimates():
    c = seclm.Scenario(eavesdroppers=1).sample(2)
    assert (c.variance, c.eavesdropper_variance, c.pilot_index) == (None, None, None) and c.gains.shape == (2, 4, 4)


def test_statistics_survive_copies_and_stay_out_of_vars():
    c = SMALL.sample(2)
    for other in (replace(c), copy.copy(c), copy.deepcopy(c), pickle.loads(pickle.dumps(c))):
        assert all(torch.equal(getattr(other, name), getattr(c, name)) for name in STATISTICS)
        assert list(vars(other)) == ["H", "H_tx", "H_rx", "eavesdroppers", "eavesdroppers_rx", "known"]
    assert dataclasses.asdict(c).keys() == vars(c).keys() and seclm.Channels(**vars(c)).variance is None
    with pytest.raises(dataclasses.FrozenInstanceError):
        c.variance = None
