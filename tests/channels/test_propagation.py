"""Random APs, wrap-around, correlated shadowing and the line of sight."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.channels.draws import Draws
from seclm_torch.channels.geometry import Placement
from tests.channels.test_scenario import law

SINGLE = {"user_antennas": 1, "ap_antennas": 1}
DOUBLE = {"dtype": torch.complex128}


def ground_distance(scenario, count):
    gains = scenario.sample(count, **DOUBLE).gains
    return ((gains / law(1)) ** (-2 / 3.67) - 8.5**2).sqrt() / scenario.area_side


@pytest.mark.parametrize(("wrap_around", "mean", "most"), [(False, 0.5214, 2**0.5), (True, 0.3826, 0.5**0.5)])
def test_random_aps_are_at_the_mean_distance_of_a_square_or_a_torus(wrap_around, mean, most):
    distance = ground_distance(seclm.Scenario(random_aps=True, wrap_around=wrap_around, **SINGLE), 8192)
    assert distance.mean() == pytest.approx(mean, abs=0.004) and distance.max() <= most


def test_wrap_around_takes_the_distance_and_direction_of_the_nearest_copy():
    near = seclm.Scenario(aps=1, area_side=100, ap_positions=[(10, -20)], wrap_around=True)
    torch.testing.assert_close(
        replace(near, ap_positions=[(110, 180)]).sample(9, snr_db=0).H, near.sample(9, snr_db=0).H
    )


@pytest.mark.parametrize("wrap_around", [False, True])
def test_shadowing_halves_its_correlation_with_distance_for_users_and_eavesdroppers(wrap_around):
    plain = seclm.Scenario(users=6, eavesdroppers=3, aps=1000, area_side=200, wrap_around=wrap_around, **SINGLE)
    shadowed = replace(plain, shadowing_db=4, shadowing_distance=9)
    a, b = (torch.cat([c.H, c.eavesdroppers], 1)[:, :, 0] for c in (s.sample(32, **DOUBLE) for s in (shadowed, plain)))
    db = 20 * (a / b).abs().log10()
    drops = Placement(plain, Draws(0, 0, 32, torch.device("cpu")))
    points = torch.cat([drops.positions("users"), drops.positions("eavesdroppers")], 1)
    offsets = (points[:, None] - points[:, :, None]).abs()
    offsets = torch.minimum(offsets, 200 - offsets) if wrap_around else offsets
    expected = 2 ** (-offsets.norm(dim=-1) / 9)
    assert (expected[:, :6, 6:] > 0.5).any()
    np.testing.assert_allclose(db @ db.mT / 1000 / 16, expected, atol=0.17)
    assert abs((db[..., 1:] * db[..., :-1]).mean()) < 0.2  # independent between APs


def test_users_at_one_spot_share_their_shadowing():
    gains = seclm.Scenario(users=50, cluster_radius=0, shadowing_db=8, shadowing_distance=9).sample(4).gains
    torch.testing.assert_close(gains, gains[:, :1].expand_as(gains), rtol=1e-2, atol=0)


@pytest.mark.parametrize(("k_db", "slope"), [(5, 0), (13, 0.2), (-math.inf, 0)])
def test_rician_fading_has_the_moments_of_its_k_factor(k_db, slope):
    still = seclm.Scenario(aps=1, area_side=0, ap_positions=[(40, 30)], rician_k_db=k_db, rician_k_slope=slope)
    h = still.sample(16384, **DOUBLE).H / math.sqrt(law(40, 30, 8.5))
    K = 10 ** ((k_db - slope * math.hypot(40, 30, 8.5)) / 10)
    assert h.abs().square().mean() == pytest.approx(1, rel=0.02) and h.mean().abs() < 0.02
    assert h.abs().pow(4).mean() == pytest.approx((K * K + 4 * K + 2) / (K + 1) ** 2, rel=0.03)


@pytest.mark.parametrize(("elevation_spread_deg", "sine"), [(None, 30 / 50), (15, 30 / math.hypot(50, 8.5))])
def test_the_line_of_sight_is_a_plane_wave_at_both_ends(elevation_spread_deg, sine):
    still = seclm.Scenario(aps=1, ap_antennas=3, area_side=0, ap_positions=[(-40, -30)], rician_k_db=200)
    H = replace(still, elevation_spread_deg=elevation_spread_deg).sample(1, **DOUBLE).H[0, 0]
    np.testing.assert_allclose(H / H[0, 0], np.exp(1j * math.pi * sine * (np.arange(3) - np.arange(2)[:, None])))


def test_correlated_users_share_their_line_of_sight():
    H = seclm.Scenario(cluster_radius=0, user_correlation=1, rician_k_db=3).sample(4, snr_db=0).H
    torch.testing.assert_close(H[:, 0], H[:, 1])
