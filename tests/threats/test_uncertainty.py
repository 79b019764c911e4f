"""Means, outage and designs under uncertain channels."""

import numpy as np
import pytest
import torch
from scipy import special

import seclm_torch as seclm
from seclm_torch import Uncertainty
from seclm_torch.results import rates as scoring
from tests import referee
from tests.channel_samples import gaussian

H = gaussian(4, 3, 1, 6, snr_db=15)


def solve(channels=H, **options):
    return seclm.solve(channels, **options)


def test_mean_and_outage_against_a_rayleigh_eavesdropper_are_the_closed_forms():
    h, v, snr = torch.tensor([[[4.0, 0]]]), torch.tensor([[[1.0], [0]]]), 2.0
    errors = Uncertainty(eavesdropper_variance=torch.full((1, 1, 2), snr), draws=40_000, outage_rate=2.5)
    found = seclm.rates(h, v, uncertainty=errors)
    assert found.leakage.item() == pytest.approx(np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2), rel=0.01)
    assert found.outage.item() == pytest.approx(np.exp(-(17 / 2**2.5 - 1) / snr), abs=0.01)


def test_zero_variance_gives_the_plain_answer():
    plain, void = solve(), solve(uncertainty=Uncertainty(variance=0, outage_rate=[0, 1, 99]))
    assert torch.equal(void.beamformers, plain.beamformers) and void.rates.outage[:, [0, 2]].tolist() == [[0, 1]] * 4
    torch.testing.assert_close(void.objective, plain.objective)


def test_a_seed_fixes_the_result_of_each_instance_whatever_its_batch():
    errors = {"variance": 3.0, "draws": 50, "design_draws": 16}
    channels = torch.cat([H, H[:1] * torch.nan])
    first, alone = solve(channels, uncertainty=Uncertainty(**errors)), solve(H[2], uncertainty=Uncertainty(**errors))
    torch.testing.assert_close(first.objective[2], alone.objective)
    assert first.status[4] == seclm.Status.INVALID_INPUT and first.objective[4].isnan()
    assert (solve(uncertainty=Uncertainty(**errors, seed=1)).objective != first.objective[:4]).all()
    again = seclm.rates(H, first.beamformers[:4], uncertainty=Uncertainty(**errors))
    torch.testing.assert_close(again.secrecy, first.rates.secrecy[:4])


def test_reported_rates_come_from_the_samples_that_the_design_did_not_see():
    samples = H[:, None] + gaussian(4, 2, 3, 1, 6, snr_db=10, seed=1)
    solution = solve(uncertainty=Uncertainty(samples=samples))
    each = np.sort([referee.secrecy_sum(samples[:, s], solution.beamformers) for s in range(2)], 0)
    np.testing.assert_allclose(solution.objective, each[0])
    np.testing.assert_allclose(
        seclm.rates(H, solution.beamformers, uncertainty=Uncertainty(samples=samples)).secrecy_sum, each.mean(0)
    )


@pytest.mark.parametrize("options", [{}, {"ap_power": [0.1] * 12, "weights": [1, 2, 1]}])
def test_the_robust_design_beats_the_plain_one_on_fresh_channels(options):
    channels = gaussian(3, 3, 1, 12, snr_db=20)
    variance = torch.logspace(-1, 2, 12, dtype=torch.float64)
    truth = channels + gaussian(200, 3, 3, 1, 12, seed=5) * variance.sqrt()
    plain, robust = (
        solve(channels, uncertainty=each, max_iterations=40, **options)
        for each in (None, Uncertainty(variance=variance, design_draws=32, draws=200))
    )
    plain_mean, robust_mean = (
        seclm.rates(truth, each.beamformers, weights=options.get("weights")).secrecy_sum.mean(0)
        for each in (plain, robust)
    )
    assert (robust_mean > 1.1 * plain_mean).all()
    torch.testing.assert_close(robust.objective, robust_mean, rtol=0.06, atol=0)


def test_samples_of_an_eavesdropper_draw_the_noise_into_their_span():
    directions = gaussian(2, 6, seed=2)
    samples = gaussian(64, 1, 3, 2, snr_db=15, seed=3) @ directions
    solution = solve(H[:, :1], uncertainty=Uncertainty(eavesdropper_samples=samples), artificial_noise=True)
    nulled = solve(H[:, :1], eavesdroppers=30 * directions[None])
    assert solution.rates.pair_leakage.shape == (4, 1, 2) and (solution.objective >= 0.99 * nulled.objective).all()


def test_a_minimum_rate_holds_on_the_draws_that_are_reported():
    errors = Uncertainty(variance=0.3, design_draws=64, draws=200)
    least = solve(uncertainty=errors, starts=1).rates.secrecy[:, 0] + 0.3
    solution = solve(uncertainty=errors, starts=1, min_rate=least[:, None] * torch.tensor([1, 0, 0]))
    assert (solution.rates.secrecy[:, 0] >= least).all() and (solution.status != seclm.Status.INFEASIBLE).all()


def test_draws_are_scored_a_bounded_number_at_a_time(monkeypatch):
    sizes, pair_rates = [], scoring._pair_rates
    monkeypatch.setattr(
        scoring, "_pair_rates", lambda inputs, each, V: sizes.append(each.shape[1]) or pair_rates(inputs, each, V)
    )
    seclm.rates(H, H.mH / 30, uncertainty=Uncertainty(variance=1, draws=20_000))
    assert sum(sizes) == 20_000 and max(sizes) < 4000


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({}, "needs a variance or samples"),
        ({"variance": -1.0}, "variance must be non-negative"),
        ({"variance": [1, 2]}, "variance has shape"),
        ({"variance": 1, "samples": H}, "either variance or samples"),
        ({"variance": 1, "draws": 0}, "draws must be an integer"),
        ({"eavesdropper_variance": 1}, "needs eavesdroppers"),
        ({"samples": gaussian(9, 3, 1, 5)}, r"ends in \[3, 1, 6\]"),
        ({"samples": gaussian(1, 3, 1, 6)}, "at least 2 samples"),
        ({"samples": gaussian(8, 3, 1, 6), "draws": 5}, "only 4 of the samples"),
        ({"samples": gaussian(8, 3, 1, 6), "eavesdropper_samples": gaussian(7, 1, 1, 6)}, "counts differ"),
    ],
)
def test_bad_uncertainty_is_named(errors, message):
    with pytest.raises(seclm.InputError, match=message):
        solve(uncertainty=Uncertainty(**errors))


def test_what_lacks_uncertainty_refuses_it():
    errors = Uncertainty(variance=1)
    with pytest.raises(seclm.InputError, match="'srm' doesn't support uncertainty"):
        solve(method="srm", uncertainty=errors)
    with pytest.raises(seclm.InputError, match="'fp-ccp' doesn't support uncertainty; 'joint' does"):
        seclm.solve_ris(H, gaussian(2, 6), gaussian(3, 1, 2), uncertainty=errors, method="fp-ccp")
    with pytest.raises(seclm.InputError, match=r"must be a seclm\.Uncertainty"):
        solve(uncertainty=0.1)
