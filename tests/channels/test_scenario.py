import math
from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.channels.estimates import white_estimate
from seclm_torch.channels.geometry import ap_grid
from tests.channels.test_correlation import integral

EVERYTHING = seclm.Scenario(surface=True, surface_elements=8, eavesdroppers=2, nmse_db=-10, shadowing_db=4)
ARRAYS = ("H", "H_tx", "H_rx", "eavesdroppers", "eavesdroppers_rx", "estimate")


def power(x):
    return x.abs().square().mean().item()


def law(*offset):
    return 10 ** ((-30.5 - 36.7 * math.log10(math.hypot(*offset))) / 10)


def test_shapes_and_absent_arrays():
    plain, full = seclm.Scenario().sample(3), EVERYTHING.sample(3, dtype=torch.complex128)
    assert plain.H.dtype == torch.complex64 and full.H_rx.dtype == torch.complex128
    assert all(getattr(plain, name) is None for name in ARRAYS[1:])
    shapes = [(3, 4, 2, 8), (3, 8, 8), (3, 4, 2, 8), (3, 2, 1, 8), (3, 2, 1, 8), (3, 4, 2, 8)]
    assert [getattr(full, name).shape for name in ARRAYS] == shapes
    assert EVERYTHING.sample(0, first=5).H.shape == (0, 4, 2, 8)


def test_an_instance_is_the_same_in_any_chunk():
    whole = EVERYTHING.sample(1100, snr_db=5, seed=3, dtype=torch.complex128)
    for first, count in [(0, 1), (7, 3), (1000, 100)]:
        part = EVERYTHING.sample(count, snr_db=5, seed=3, first=first, dtype=torch.complex128)
        for name in ARRAYS:
            assert torch.equal(getattr(part, name), getattr(whole, name)[first : first + count])


def test_a_distant_instance_is_reached_directly():
    far = 10**15
    assert torch.equal(seclm.Scenario().sample(3, first=far - 2).H[2], seclm.Scenario().sample(1, first=far).H[0])


def test_extras_and_snr_leave_the_direct_channel_alone():
    bare = replace(EVERYTHING, surface=False, eavesdroppers=0, nmse_db=None)
    assert torch.equal(bare.sample(8, snr_db=0).H, EVERYTHING.sample(8, snr_db=0).H)
    torch.testing.assert_close(bare.sample(8, snr_db=20).H, 10 * bare.sample(8, snr_db=0).H)
    ratio = (bare.sample(8, snr_db=0).H / bare.sample(8).H).flatten(1)
    torch.testing.assert_close(ratio, ratio[:, :1].expand_as(ratio), rtol=1e-5, atol=0)
    assert not torch.equal(bare.sample(8, seed=1).H, bare.sample(8).H)


def test_sample_covariance_is_the_kronecker_product_times_the_path_gain():
    still = seclm.Scenario(users=1, user_antennas=2, aps=1, ap_antennas=3, area_side=0, ap_positions=[(-40, -30)])
    h = still.sample(40_000, dtype=torch.complex128).H.flatten(1).numpy() / math.sqrt(law(40, 30, 8.5))
    azimuth, spread = math.atan2(30, 40), math.radians(15)
    T = [[integral(q - m, azimuth, spread) for m in range(3)] for q in range(3)]
    R = [[integral(q - m, azimuth + math.pi, spread) for m in range(2)] for q in range(2)]
    np.testing.assert_allclose(h.T @ h.conj() / len(h), np.kron(R, T), atol=0.025)
    np.testing.assert_allclose(h.T @ h / len(h), 0, atol=0.025)
    assert np.mean(abs(h) ** 4) == pytest.approx(2, rel=0.05)  # Rayleigh


def test_snr_is_the_mean_gain():
    assert power(seclm.Scenario().sample(8192, snr_db=15).H) == pytest.approx(10**1.5, rel=0.03)
    assert seclm.Scenario().noise == pytest.approx(2.512e-13, rel=1e-3)


def test_shadowing_adds_its_variance_in_db():
    still = seclm.Scenario(area_side=0, user_antennas=1, ap_antennas=1)
    ratio_db = 20 * (replace(still, shadowing_db=8).sample(2048).H / still.sample(2048).H).abs().log10()
    assert ratio_db.std().item() == pytest.approx(8, rel=0.02) and abs(ratio_db.mean()) < 0.2


def test_aps_span_the_square():
    assert set(ap_grid(4, 300)) == {(x, y) for x in (-150, 150) for y in (-150, 150)}
    assert ap_grid(1, 300) == [(0, 0)]
    assert all(len(set(ap_grid(count, 300))) == count for count in range(1, 70))


@pytest.mark.parametrize("direct_db", [0, -20, -math.inf])
def test_reflected_and_direct_power(direct_db):
    channels = seclm.Scenario(surface=True, surface_elements=8, direct_db=direct_db).sample(4096, snr_db=10)
    phases = torch.exp(2j * math.pi * torch.rand(4096, 8, 1, generator=torch.Generator().manual_seed(0)))
    assert power(channels.H_rx @ (phases * channels.H_tx)[:, None]) == pytest.approx(1, rel=0.06)
    assert power(channels.H) == pytest.approx(10 * 10 ** (direct_db / 10), rel=0.05)


def test_without_reflected_db_both_hops_follow_the_path_loss():
    scenario = seclm.Scenario(
        surface=True, surface_elements=4, reflected_db=None, area_side=0, surface_position=(0, 20)
    )
    channels = replace(scenario, aps=1, eavesdroppers=1).sample(8192, dtype=torch.complex128)
    assert power(channels.H_tx) / law(20, 5) == pytest.approx(1, rel=0.04)
    assert power(channels.H_rx) / law(20, 3.5) == pytest.approx(1, rel=0.04)
    assert power(channels.eavesdroppers_rx) / law(20, 3.5) == pytest.approx(1, rel=0.04)
    assert power(channels.eavesdroppers) / law(8.5) == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize("measured", [False, True])
def test_the_estimate_has_the_nmse_and_an_orthogonal_error(measured):
    channels = seclm.Scenario(nmse_db=-6).sample(8192, snr_db=0)
    estimate = white_estimate("H", channels.H, -6, seed=0, first=0) if measured else channels.estimate
    error = channels.H - estimate
    assert power(error) / power(channels.H) == pytest.approx(10**-0.6, rel=0.04)
    assert (error * estimate.conj()).mean().abs() < 0.01


def test_a_correlated_cluster_is_nearly_collinear():
    def alignment(**settings):
        h = torch.nn.functional.normalize(seclm.Scenario(**settings).sample(256, snr_db=0).H[:, :, 0], dim=-1)
        return (h[:, 0] * h[:, 1].conj()).sum(-1).abs().mean()

    assert alignment() < 0.5 and alignment(cluster_radius=1, user_correlation=0.99) > 0.97
    assert alignment(cluster_radius=0, user_correlation=1) == pytest.approx(1)


def test_a_long_array_has_unit_gain_per_element():
    H = seclm.Scenario(users=1, user_antennas=1, aps=1, ap_antennas=1024, angular_spread_deg=40).sample(2, snr_db=0).H
    assert power(H) == pytest.approx(1, rel=0.2)


def test_the_named_device_wins_over_the_default():
    expected = EVERYTHING.sample(2).H_rx
    with torch.device("meta"):
        assert torch.equal(EVERYTHING.sample(2, device="cpu").H_rx, expected)


@pytest.mark.parametrize(
    "settings",
    [
        {"users": 0},
        {"users": 2.5},
        {"aps": True},
        {"users": 5000},
        {"nmse_db": 3},
        {"spacing": math.nan},
        {"surface": "yes"},
        {"ap_positions": [(0, 0)]},
        {"surface_position": (1, 2, 3)},
        {"random_aps": 1},
        {"random_aps": True, "ap_side": 100},
        {"random_aps": True, "aps": 1, "ap_positions": [(0, 0)]},
        {"wrap_around": True, "area_side": 0},
        {"shadowing_distance": 9},
        {"shadowing_distance": 0, "shadowing_db": 4},
        {"elevation_spread_deg": -1},
        {"rician_k_db": math.nan},
        {"rician_k_slope": 0.03},
        {"pilots": 0},
        {"pilots": 10**400},
        {"pilots": 3},
        {"pilots": 4, "nmse_db": -10},
        {"spoofed_users": [0], "pilots": 4, "surface": True},
        {"pilots": 4, "user_correlation": 0.5},
        {"pilot_power_dbm": 10},
        {"eavesdropper_nmse_db": -10},
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(seclm.InputError, match=next(iter(settings))):
        seclm.Scenario(**settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": -1}, "count"),
        ({"count": 1, "seed": -1}, "seed"),
        ({"count": 1, "snr_db": math.inf}, "snr_db"),
        ({"count": 1, "dtype": torch.float32}, "dtype"),
        ({"count": 2**31 - 1}, "GB of memory"),
    ],
)
def test_a_bad_request_is_named(options, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.Scenario().sample(**options)
