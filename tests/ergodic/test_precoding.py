"""`precode` and `Precoder` against their formulas, and what they promise."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import torch

import seclm_torch as seclm
from seclm_torch.ergodic import long_term_parameters
from seclm_torch.ergodic.schemes import SCHEMES, directions
from tests import other_device

SMALL = seclm.Scenario.cell_free_book(aps=6, ap_antennas=2, users=4, pilots=2, area_side=300)
SPOOFED = replace(SMALL, spoofed_users=[0], spoofer_distance=40)
DOUBLE = {"dtype": torch.complex128}


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(long_term_parameters, "_STEPS", 8)
    monkeypatch.setattr(long_term_parameters, "_REFINING_EVALUATIONS", 3)


def loads(V, aps=6):
    return V.abs().square().unflatten(-2, (aps, -1)).sum((-4, -2, -1)).mean(-2)


@pytest.mark.parametrize("scheme", ["lp-mmse", "p-mmse"])
def test_every_antenna_of_a_user_gets_the_beam_of_the_formula(scheme):
    drop = replace(SMALL, user_antennas=2, pilots=4).drops(1)[0]
    channels, serving = drop.sample(3, **DOUBLE), np.eye(4, 6, dtype=bool) | np.eye(4, 6, 1, dtype=bool)
    V = seclm.precode(channels, scheme, serving=serving).numpy()
    for k in range(4):
        for aps in [[k], [k + 1]] if scheme == "lp-mmse" else [[k, k + 1]]:
            users, antennas = serving[:, aps].any(1), slice(2 * aps[0], 2 * aps[-1] + 2)
            rows = channels.estimate.numpy()[..., antennas]
            errors = scipy.linalg.block_diag(*drop.covariance.numpy()[users].sum(0)[aps])
            heard = np.einsum("fkma,fkmb->fab", rows[:, users].conj(), rows[:, users]) / 2 + errors
            expected = np.linalg.solve(
                0.1 * heard + SMALL.noise * np.eye(len(errors)), rows[:, k].conj().swapaxes(1, 2)
            )
            factor = V[:, k, antennas] / expected
            np.testing.assert_allclose(factor, abs(factor).mean(), rtol=1e-6)
        assert not V[:, k, np.repeat(~serving[k], 2)].any()


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_gradient_of_centralised_beams_is_that_of_finite_differences(antennas):
    torch.manual_seed(0)
    rows, roots = torch.randn(2, 5, 3, antennas, **DOUBLE), torch.randn(5, 3, antennas, antennas, **DOUBLE)
    serving = torch.tensor([[True, True, False], [False, True, True]])
    steering = [(torch.rand(shape, dtype=torch.float64) + 0.5).requires_grad_() for shape in [(2, 5), (3,)]]
    assert torch.autograd.gradcheck(
        lambda *each: directions(SCHEMES["c-mmse"], rows, roots @ roots.mH, serving, 2, *each), steering, fast_mode=True
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_tuned_beams_keep_the_limits_and_gain_and_local_ones_stay_local(scheme, briefly):
    drop, limits = replace(SPOOFED, eavesdroppers=2).drops(1)[0], torch.linspace(0.1, 0.3, 6)
    channels, given = drop.sample(32), {"serving": drop.serving, "ap_power": limits}
    with torch.inference_mode():
        tuned = seclm.Precoder.fit(channels, scheme, power_control="sum", **given)
    V, plain = tuned(channels), seclm.precode(channels, scheme, **given)
    assert (loads(V) <= limits * 1.0001).all() and (loads(plain) <= limits * 1.0001).all()
    assert seclm.ergodic_rates(channels, V).secrecy_sum > seclm.ergodic_rates(channels, plain).secrecy_sum
    changed = [each.clone() for each in (channels.estimate, channels.known.eavesdroppers)]
    for each in changed:
        each[..., :2] *= 2
    assert torch.equal(tuned(*changed)[:, :, 2:], V[:, :, 2:]) == SCHEMES[scheme].local


def test_covariances_can_stand_in_for_the_truth_and_weights_count():
    drop = SPOOFED.drops(1)[0]
    channels, fresh = drop.sample(64), drop.sample(500, first=64)
    given = {"covariance": drop.covariance, "ap_power": 0.2, "pilot_power": 0.1, "noise": SMALL.noise}
    given |= {"eavesdropper_estimate": channels.known.eavesdroppers, "weights": [1, 2, 1, 0]}
    given |= {"eavesdropper_covariance": drop.eavesdropper_covariance, "power_control": "max-min"}
    tuned = seclm.Precoder.fit(channels.estimate, "l-mmse", **given)
    first, second, third, last = seclm.ergodic_rates(fresh, tuned(fresh)).secrecy.tolist()
    assert first > 0.5 and last < 0.1
    assert 2 * second == pytest.approx(first, rel=0.25) and third == pytest.approx(first, rel=0.25)


def test_drops_of_a_batch_do_not_affect_each_other_and_the_scale_does_not_matter():
    drops = SMALL.drops(3)
    channels = drops.sample(8)
    estimate = channels.estimate.clone()
    estimate[0, 2, 1, 0, 3] = torch.nan
    given = {"covariance": drops.covariance, "serving": drops.serving, "pilot_power": 0.1, "noise": SMALL.noise}
    with pytest.warns(UserWarning, match="1 of 3 drops"):
        V = seclm.precode(estimate, "p-rzf", gains=drops.gains, **given)
    at_snr = SMALL.drops(1, first=2, snr_db=0)[0]
    alone = seclm.precode(at_snr.sample(8), "p-rzf", serving=at_snr.serving, ap_power=10 * at_snr.pilot_power)
    torch.testing.assert_close(V[2], alone / (10 * at_snr.pilot_power).sqrt(), rtol=1e-3, atol=1e-5)
    assert seclm.ergodic_rates(channels, V).secrecy.isnan().all(1).tolist() == [True, False, False]


@pytest.mark.parametrize("scheme", ["lp-mmse", "p-mmse"])
@pytest.mark.parametrize("control", ["fractional", "proportional"])
def test_idle_aps_unserved_users_and_dead_links_give_zeros(scheme, control, briefly):
    estimate, serving = SMALL.drops(1, snr_db=20)[0].sample(8).H, torch.ones(4, 6)
    estimate[:, 1], serving[2], serving[:, 3] = 0, 0, 0
    V = seclm.precode(estimate, scheme, serving=serving, pilot_power=1, power_control=control)
    assert V.isfinite().all() and V[:, 0].any() and not V[:, 1:3].any() and not V[:, :, 6:8].any()


def test_all_of_it_runs_on_another_device(briefly):
    def run(device):
        drop = SPOOFED.drops(1, device=device)
        channels = drop.sample(4)
        V = seclm.precode(channels, "p-mmse", serving=drop.serving, power_control="sum")
        errors = SPOOFED.sample(1, device=device).joint_errors.draw(np.random.default_rng(0), 1)[0]
        return [each.cpu() for each in (seclm.ergodic_rates(channels, V).intended, 1e6 * errors)]

    with contextlib.ExitStack() as stack:
        stack.enter_context(other_device.Literals())
        stack.enter_context(other_device.Operations())
        there = run(other_device.DEVICE)
    torch.testing.assert_close(there, run("cpu"), rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme": "mmse"}, "unknown scheme 'mmse'"),
        ({"power_control": "maxmin"}, "did you mean 'max-min'"),
        ({"adversary": "colluding"}, "adversary is for tuning"),
        ({"pilot_power": None}, "needs pilot_power"),
        ({"gains": None}, "must know the APs"),
        ({"serving": np.ones((4, 3))}, "disagree on the number of APs"),
        ({"gains": -np.ones((4, 6))}, "not in dB"),
        ({"H": np.ones((2, 4, 1, 12))}, "H must have shape"),
        ({"estimate": SMALL.sample(2)}, "a drop of its own"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    given = {"estimate": np.ones((3, 4, 1, 12)), "scheme": "l-mmse", "gains": np.ones((4, 6)), "pilot_power": 1}
    with pytest.raises(seclm.InputError, match=message):
        seclm.precode(**given | changes)


@pytest.mark.parametrize("scheme", ["l-mmse", "p-rzf"])
def test_single_precision_is_accurate_in_an_overloaded_network_at_high_snr(scheme):
    channels = replace(SMALL, users=14, pilots=14, area_side=50).drops(1).sample(8)
    both = (channels, channels.to(torch.complex128))
    single, double = (seclm.ergodic_rates(each, seclm.precode(each, scheme)).intended for each in both)
    np.testing.assert_allclose(single, double, atol=1e-4)


def test_max_min_does_not_settle_for_silence_where_the_book_leaks_more_than_it_delivers(monkeypatch):
    monkeypatch.setattr(long_term_parameters, "_STEPS", 50)
    drop = seclm.Scenario.cell_free_book(aps=25, users=10, pilots=3, area_side=500).drops(1, seed=3)[0]
    channels, given = drop.sample(32), {"serving": drop.serving, "ap_power": 0.2}
    plain = seclm.precode(channels, "lp-mmse", **given)
    tuned = seclm.precode(channels, "lp-mmse", power_control="max-min", adversary="colluding", **given)
    assert seclm.ergodic_rates(channels, plain, adversary="colluding").secrecy.min() == 0
    assert seclm.ergodic_rates(channels, tuned, adversary="colluding").secrecy.min() > 1.5
