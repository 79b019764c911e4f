"""Eavesdroppers whose channels or positions the transmitter doesn't know."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.channels.area_gain import mean_over_area

SMALL = {"users": 1, "user_antennas": 1, "aps": 2, "ap_antennas": 2, "eavesdroppers": 2}


@pytest.mark.parametrize("hidden", ["channels", "positions"])
def test_the_transmitter_knows_only_a_zero_mean_and_the_true_variance(hidden):
    settings = SMALL | {"area_side": 40, "ap_side": 30, "shadowing_db": 2, "rician_k_db": 3, "direct_db": -3}
    channels = seclm.Scenario(**settings, hide_eavesdroppers=hidden).sample(8000, snr_db=7)
    plain = seclm.Scenario(**settings).sample(8000, snr_db=7)
    assert torch.equal(channels.eavesdroppers, plain.eavesdroppers) and torch.equal(channels.estimate, plain.H)
    assert not channels.known.eavesdroppers.any() and not channels.variance.any()
    variance = channels.eavesdropper_variance
    assert (channels.eavesdroppers.abs().square() / variance).mean() == pytest.approx(1, rel=0.04)
    assert torch.equal(variance[:, 0], variance[:, 1]) == (hidden == "positions")


@pytest.mark.parametrize(("exponent", "drop", "wrap"), [(3.67, 8.5, False), (2, 0.0, False), (3, 2.0, True)])
def test_the_mean_gain_is_that_of_a_fine_grid(exponent, drop, wrap):
    scenario = seclm.Scenario(area_side=60, path_loss_exponent=exponent, path_loss_db=0, wrap_around=wrap)
    senders = np.array([[0, 0], [30, -30], [12, 29.5], [-80, 5]])
    offsets = (np.arange(600) + 0.5) / 10 - 30 - senders[..., None]
    offsets = (offsets + 30) % 60 - 30 if wrap else offsets
    squared = offsets[:, 0, :, None] ** 2 + offsets[:, 1, None] ** 2 + drop**2
    expected = (np.maximum(squared, 1) ** (-exponent / 2)).mean((1, 2))
    np.testing.assert_allclose(mean_over_area(scenario, torch.from_numpy(senders), drop), expected, rtol=2e-3)


def test_the_hop_from_a_surface_is_hidden_too():
    channels = seclm.Scenario(**SMALL, surface=True, surface_elements=2, hide_eavesdroppers="positions").sample(2)
    assert channels.eavesdroppers_rx.all() and not channels.known.eavesdroppers_rx.any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hide_eavesdroppers": "channels"}, "needs eavesdroppers"),
        (SMALL | {"hide_eavesdroppers": "position"}, "positions"),
        (SMALL | {"hide_eavesdroppers": True}, "channels"),
        (SMALL | {"hide_eavesdroppers": "channels", "eavesdropper_nmse_db": -3}, "not both"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.Scenario(**settings)
