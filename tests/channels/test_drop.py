"""`Drop`: one placement, and many fadings of it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests.channels.test_covariances import DOUBLE, MOVING, SCENARIOS, STILL, correlation


def everything(c):
    known = c.known or c
    return [c.H, c.eavesdroppers, known.H, known.eavesdroppers]


@pytest.mark.parametrize("scenario", [*SCENARIOS[1:], replace(STILL, pilots=None, pilot_power_dbm=20)])
def test_fadings_are_distributed_as_the_instances_of_a_still_scenario(scenario):
    drop, instances = scenario.drops(1, snr_db=7)[0], scenario.sample(4096, snr_db=7, **DOUBLE)
    fadings = drop.sample(4096, **DOUBLE)
    ours, theirs = everything(fadings), everything(instances)
    assert (correlation(ours, ours) - correlation(theirs, theirs)).abs().max() < 0.09
    for one, other in zip(ours, theirs, strict=True):
        torch.testing.assert_close(one.abs().square().mean(0), other.abs().square().mean(0), rtol=0.1, atol=0)
    for name in ("variance", "eavesdropper_variance", "gains", "covariance", "eavesdropper_covariance"):
        torch.testing.assert_close(getattr(fadings[5], name), getattr(instances[0], name))
    rows = fadings.H.unflatten(-1, (scenario.aps, -1))
    measured = torch.einsum("fkmla,fkmlb->klab", rows.conj(), rows) / (len(rows) * rows.shape[2])
    assert ((measured - drop.correlation).abs() / drop.gains[..., None, None]).max() < 0.06


def test_a_scenarios_drops_are_those_of_its_instances():
    drops, channels = MOVING.drops(3, seed=4, first=2), MOVING.sample(3, seed=4, first=2, **DOUBLE)
    for name in ("gains", "pilot_index", "covariance", "eavesdropper_covariance"):
        torch.testing.assert_close(getattr(drops, name), getattr(channels, name), rtol=1e-7, atol=0)
    apart = (drops.eavesdropper_positions[:, 0] - drops.user_positions[:, 3]).norm(dim=-1)
    np.testing.assert_allclose(apart, 9)
    assert drops.ap_positions.shape == (3, 3, 2) and drops.noise[0] == MOVING.noise and len(MOVING.drops(0)) == 0


def test_a_fading_is_the_same_in_any_call_and_independent_of_other_drops():
    drops = MOVING.drops(2)
    whole, part = drops.sample(6), pickle.loads(pickle.dumps(MOVING.drops(1, first=1)[0])).sample(2, first=3)
    torch.testing.assert_close(part.estimate, whole.estimate[1, 3:5], rtol=1e-6, atol=0)
    assert torch.equal(drops.numpy().sample(6).H, whole.H)
    twins = STILL.drops(2).sample(2).H
    assert not torch.isclose(twins[0], twins[1], atol=0).any()
    assert not torch.equal(drops.sample(6, seed=1).H, whole.H) and drops.sample(0).H.shape == (2, 0, 5, 1, 12)


def test_the_fadings_share_their_drops_statistics_without_copies():
    drops = MOVING.drops(2)
    channels = drops.sample(50, **DOUBLE)
    assert channels.covariance.shape == (2, 50, 5, 3, 4, 4) and channels.covariance.stride(1) == 0
    assert torch.equal(channels[:, 7].covariance, drops.covariance)
    assert channels[1, :3].uncertainty().joint.draw(np.random.default_rng(0), 2)[1].shape == (3, 2, 1, 1, 12)


def test_own_statistics_give_the_scenarios_drop():
    drop = replace(MOVING, spoofing_power_dbm=23).drops(2)
    own = seclm.Drop.from_statistics(
        correlation=drop.correlation.numpy(),
        pilots=2,
        pilot_power=0.1,
        noise=MOVING.noise,
        eavesdropper_correlation=drop.links["eavesdroppers"].correlation(),
        spoofed_users=[3],
        spoofing_power=10**-0.7,
    )
    for name in ("gains", "pilot_index", "serving", "covariance", "eavesdropper_covariance"):
        torch.testing.assert_close(getattr(own, name), getattr(drop, name), rtol=1e-6, atol=0)


def test_each_ap_serves_its_strongest_user_on_every_pilot_and_each_user_has_its_best_ap():
    gains = [[9, 1, 2], [8, 0.5, 1], [1, 1, 1], [2, 3, 4]]
    assert seclm.cooperation_clusters(gains, [0, 0, 1, 0]).int().tolist() == [
        [1, 0, 0],
        [1, 0, 0],
        [1, 1, 1],
        [0, 1, 1],
    ]


def test_a_bad_drop_spoils_only_itself():
    gains = np.ones((2, 3, 2))
    gains[0, 1, 1] = np.nan
    with pytest.warns(UserWarning, match="1 of 2 drops"):
        channels = seclm.Drop.from_statistics(gains, ap_antennas=2, pilots=2, pilot_power=1).sample(3)
    assert channels.H[0].isnan().all() and channels.estimate[1].isfinite().all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either gains or correlation"),
        ({"gains": [[-30.0]]}, "not in dB"),
        ({"correlation": [[[[1, 2], [2, 1]]]]}, "positive semidefinite"),
        ({"gains": [[1.0]], "pilot_index": [2]}, "from 0 to 1"),
        ({"gains": [[1.0]], "spoofed_users": [0]}, "needs an eavesdropper"),
        ({"gains": [[1.0]], "serving": [[3]]}, "only true and false"),
    ],
)
def test_own_statistics_are_checked(given, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.Drop.from_statistics(**given, pilots=2, pilot_power=1)


def test_what_a_drop_lacks_is_refused():
    with pytest.raises(seclm.InputError, match="can't have a surface"):
        seclm.Scenario(surface=True).drops(1)
    with pytest.raises(seclm.InputError, match="take a few at a time"):
        seclm.Scenario.cell_free_book().drops(1).sample(10**9)
