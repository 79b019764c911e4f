"""Error covariances, joint draws of the errors, and pilot spoofing."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.support.tensors import take
from tests.channels.test_scenario import law

DOUBLE = {"dtype": torch.complex128}
# Everyone stands still, so that all instances are fadings of one drop.
STILL = seclm.Scenario(
    users=2, user_antennas=1, aps=2, ap_antennas=2, area_side=0, ap_positions=[(-40, -30), (20, 60)], pilots=1,
    pilot_power_dbm=-3, eavesdropper_positions=[(10, 5), (-20, 0)],
)  # fmt: skip
SPOOFED = replace(STILL, spoofed_users=[1], spoofing_power_dbm=2)
MOVING = seclm.Scenario.cell_free_book(aps=3, users=5, pilots=2, area_side=200, spoofed_users=[3], spoofer_distance=9)
SCENARIOS = [
    STILL,
    SPOOFED,
    replace(SPOOFED, user_antennas=2, pilots=2, rician_k_db=0, eavesdropper_nmse_db=-3),
    replace(SPOOFED, user_antennas=2, eavesdropper_antennas=3, ap_antennas=3, pilots=4, hide_eavesdroppers="channels"),
    replace(STILL, pilots=None, pilot_power_dbm=20, nmse_db=-7, user_antennas=2, rician_k_db=3),
    replace(STILL, hide_eavesdroppers="channels", rician_k_db=3),
]


def errors_of(c):
    return [c.H - c.estimate, c.eavesdroppers - c.known.eavesdroppers]


def correlation(a, b):
    """Of the entries of two lists of draws, each entry scaled by its own size."""
    a, b = (torch.cat([each.flatten(1) for each in draws], 1) for draws in (a, b))
    a, b = (each / each.abs().square().mean(0).sqrt().clamp_min(1e-200) for each in (a, b))
    return a.mH @ b / len(a)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_covariances_and_joint_draws_match_the_errors_of_fresh_fadings(scenario):
    c = scenario.sample(8192, snr_db=7, **DOUBLE)
    errors, first = errors_of(c), c[0]
    assert correlation(errors, [c.estimate, c.known.eavesdroppers]).abs().max() < 0.05
    stated = [(first.covariance, first.variance), (first.eavesdropper_covariance, first.eavesdropper_variance)]
    for error, (covariance, variance) in zip(errors, stated, strict=True):
        rows = error.unflatten(-1, (scenario.aps, -1))
        measured = torch.einsum("fkmla,fkmlb->klab", rows.conj(), rows) / (len(rows) * rows.shape[2])
        assert ((measured - covariance).abs() / covariance[..., :1, :1].real).max() < 0.05
        diagonal = covariance.diagonal(dim1=-2, dim2=-1).real.flatten(1)
        torch.testing.assert_close(diagonal, variance.mean(1), rtol=1e-6, atol=0)
    if scenario.pilots is None:
        assert c.joint_errors is None
        return
    drawn = first.joint_errors.draw(np.random.default_rng(0), 8192)
    assert (correlation(drawn, drawn) - correlation(errors, errors)).abs().max() < 0.06
    for draws, (_, variance) in zip(drawn, stated, strict=True):
        torch.testing.assert_close(draws.abs().square().mean(0), variance, rtol=0.05, atol=0)


def test_single_antennas_under_spoofing_have_the_closed_form():
    scenario = replace(SPOOFED, ap_antennas=1, pilots=2)
    c = scenario.sample(1, **DOUBLE)[0]
    victim, spoofer = law(40, 30, 8.5), law(50, 35, 8.5)
    powers = [2e-3 * 10 ** (dbm / 10) / scenario.noise for dbm in (-3, 2)]
    heard = 1 + powers[0] * victim + powers[1] * spoofer
    assert c.covariance[1, 0].real.item() == pytest.approx(victim * (1 - powers[0] * victim / heard), 1e-9, 0)
    assert c.eavesdropper_variance[0, 0, 0].item() == pytest.approx(
        spoofer * (1 - powers[1] * spoofer / heard), 1e-9, 0
    )
    ratio = c.known.eavesdroppers[0, 0, 0] / c.estimate[1, 0, 0]
    assert ratio.item() == pytest.approx(spoofer / victim * math.sqrt(powers[1] / powers[0]))
    assert not c.known.eavesdroppers[1].any()


def test_spoofing_changes_only_the_estimates_on_its_pilot():
    passive = replace(MOVING, spoofed_users=None, spoofer_distance=None).sample(4, **DOUBLE)
    c, silent = (replace(MOVING, spoofing_power_dbm=dbm).sample(4, **DOUBLE) for dbm in (20, -math.inf))
    torch.testing.assert_close(c.H, passive.H, rtol=1e-9, atol=0)
    torch.testing.assert_close(silent.estimate, passive.estimate, rtol=1e-5, atol=0)
    changed = ((c.estimate / passive.estimate - 1).abs() > 1e-5).flatten(2).any(2)
    assert torch.equal(changed, c.pilot_index == c.pilot_index[:, 3:4])


def test_a_spoofer_stands_at_its_distance_from_its_victim():
    scenario = seclm.Scenario(aps=1, pilots=8, area_side=0, spoofed_users=[2], spoofer_distance=30)
    silent = replace(scenario, spoofing_power_dbm=-math.inf).sample(4, **DOUBLE)
    np.testing.assert_allclose(silent.eavesdropper_variance, law(30, 0, 8.5))


def test_draws_continue_and_ignore_the_batch():
    c = MOVING.sample(3, first=7)
    whole, generator = c.joint_errors.draw(np.random.default_rng(1), 9), np.random.default_rng(1)
    assert [tuple(each.shape) for each in whole] == [(3, 9, 5, 1, 12), (3, 9, 1, 1, 12)]
    alone = MOVING.sample(1, first=8).joint_errors
    assert torch.equal(alone.weights, take(c.joint_errors, slice(1, 2)).weights)
    for each, *parts in zip(whole, alone.draw(generator, 2), alone.draw(generator, 7), strict=True):
        assert each.dtype == torch.complex64
        torch.testing.assert_close(torch.cat(parts, 1), each[1:2], rtol=1e-4, atol=1e-12)


def test_covariances_follow_indexing_conversion_and_copies():
    whole = MOVING.sample(4).covariance
    assert torch.equal(MOVING.sample(4)[[3, 0]].covariance, whole[[3, 0]])
    assert torch.equal(pickle.loads(pickle.dumps(replace(MOVING.sample(4)))).covariance, whole)
    assert np.array_equal(MOVING.sample(4).numpy()[2].covariance, whole[2])
    assert MOVING.sample(4).to(torch.complex128).covariance.dtype == torch.complex128
    assert torch.equal(replace(MOVING.sample(4), covariance=2 * whole)[1].covariance, 2 * whole[1])
    assert MOVING.sample(0).joint_errors.draw(np.random.default_rng(0), 2)[0].shape == (0, 2, 5, 1, 12)
    assert seclm.Scenario().sample(1).covariance is None and seclm.Scenario(pilots=8).sample(1).joint_errors is None


def test_vast_covariances_are_refused_only_when_read(monkeypatch):
    c = replace(seclm.Scenario(users=1, aps=1, ap_antennas=512, nmse_db=-10).sample(1)[[0] * 64])
    monkeypatch.setattr("seclm_torch.support.sizes.free_on_host", lambda: 10**8)
    with pytest.raises(seclm.InputError, match="error covariances of 64 instances"):
        _ = c.covariance


@pytest.mark.parametrize(
    "changes", [{"direct_db": -math.inf}, {"noise_dbm": -300, "spacing": 0}, {"spoofing_power_dbm": 120}]
)
def test_extreme_settings_give_semidefinite_covariances(changes):
    c = replace(MOVING, **changes).sample(8, snr_db=0, **DOUBLE)
    values = torch.linalg.eigvalsh(torch.cat([c.covariance, c.eavesdropper_covariance], 1))
    assert c.estimate.isfinite().all() and (values[..., 0] >= -1e-3 * values[..., -1]).all()
    assert all(each.isfinite().all() for each in c.joint_errors.draw(np.random.default_rng(0), 2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spoofed_users": [0]}, "needs pilots"),
        ({"pilots": 4, "spoofed_users": [4]}, "from 0 to 3"),
        ({"pilots": 4, "spoofed_users": 1}, "a list of users"),
        ({"pilots": 4, "spoofed_users": [0, 1], "eavesdroppers": 1}, "needs an eavesdropper"),
        ({"pilots": 4, "spoofer_distance": 5}, "needs spoofed_users"),
        ({"pilots": 4, "spoofed_users": [0], "hide_eavesdroppers": "channels"}, "who doesn't spoof"),
        ({"eavesdroppers": 2, "eavesdropper_positions": [(0, 0)]}, "for each of the eavesdroppers"),
    ],
)
def test_settings_of_spoofing_are_checked(settings, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.Scenario(**settings)


def test_uncertainty_takes_the_fullest_errors_that_the_channels_carry():
    c = MOVING.sample(2)
    full = c.uncertainty(draws=7)
    assert full.covariance is c.covariance and full.eavesdropper_covariance is c.eavesdropper_covariance
    assert full.joint is c.joint_errors and full.variance is None and full.draws == 7
    assert seclm.Channels(c.H, variance=c.variance).uncertainty().variance is c.variance
    with pytest.raises(seclm.InputError, match="carry no errors"):
        seclm.Scenario().sample(1).uncertainty()
