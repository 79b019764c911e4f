"""Rates and gradients under each threat."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.model import objective
from seclm_torch.model.arguments import check_inputs
from seclm_torch.model.constraints import Measures
from seclm_torch.model.duals import Duals, Smoothing
from tests.channel_samples import gaussian
from tests.shared_data import shared_referee

ADVERSARIES = ["single", "cancelling", "colluding"]
H, V, W = gaussian(4, 3, 2, 7, snr_db=10), gaussian(4, 3, 7, 2, seed=1) / 6, gaussian(4, 7, 3, seed=2) / 8
threats = [pytest.mark.parametrize("adversary", ADVERSARIES), pytest.mark.parametrize("trusted", [False, True])]


@threats[0]
@threats[1]
@pytest.mark.parametrize("noise_beams", [None, W])
@pytest.mark.parametrize("antennas", [0, 1, 5, 9])
def test_rates_are_the_referees(adversary, trusted, noise_beams, antennas):
    G = gaussian(4, 2, antennas, 7, snr_db=5, seed=3) if antennas else None
    found = seclm.rates(H, V, eavesdroppers=G, artificial_noise=noise_beams, adversary=adversary, trusted_users=trusted)
    np.testing.assert_allclose(
        [found.intended, found.leakage],
        shared_referee().wide_rates(H, V, noise_beams, G, adversary, trusted),
        atol=1e-10,
    )
    assert torch.equal(found.leakage, found.pair_leakage.amax(2)) and not (
        trusted and found.pair_leakage[..., :3].any()
    )


def test_a_stronger_adversary_never_raises_a_rate():
    channels = H * torch.logspace(-2, 2, 9)[:, None, None, None, None]
    for options in ({}, {"artificial_noise": W, "eavesdroppers": gaussian(2, 3, 7, seed=3)}):
        rates = torch.stack([seclm.rates(channels, V, adversary=each, **options).leakage for each in ADVERSARIES])
        assert (rates.diff(dim=0) >= -1e-12).all() and (rates.diff(dim=0) > 0).any()


@threats[0]
@threats[1]
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"artificial_noise": 3, "fairness": "max-min", "min_rate": [9.0, 0, 0.1]},
        {
            "artificial_noise": 1,
            "fairness": "proportional",
            "uncertainty": seclm.Uncertainty(variance=1, design_draws=3),
        },
    ],
)
def test_the_solvers_gradient_is_autograds(adversary, trusted, options):
    given = {"adversary": adversary, "trusted_users": trusted, "weights": [1, 2, 3], "leakage_weight": 0.7} | options
    problem = check_inputs(H, gaussian(4, 2, 3, 7, seed=3), given)[0].problem(H.dtype, folded=True)
    point, tau, duals = gaussian(4, problem.senders, 7, 2, seed=1) / 6, torch.full((4,), 1e-9), None
    if options:
        duals = Smoothing(problem.utility, Duals.first(problem.utility)).advanced(problem.measures(point), 2)
    found = objective.evaluate(problem, point, tau, duals).gradient()
    intended, leak = problem.rates(point.requires_grad_())
    at = Measures(intended, leak)
    value = Smoothing(problem.utility, duals).evaluate(at, at).value if options else problem.value(point)
    torch.testing.assert_close(2 * found, torch.autograd.grad(value.sum(), point)[0], rtol=1e-6, atol=1e-8)


def test_combiners_are_mmse_filters_against_the_noise_beams_too():
    solution = seclm.solve(
        H, eavesdroppers=gaussian(4, 1, 4, 7, snr_db=10, seed=3), artificial_noise=2, backend="torch"
    )
    beams, noise = solution.beamformers, solution.artificial_noise
    sent = (beams @ beams.mH).sum(1) + noise @ noise.mH
    expected = (H @ beams).mH @ torch.linalg.inv(H @ sent[:, None] @ H.mH + torch.eye(2))
    assert noise.shape == (4, 7, 2) and noise.abs().max() > 0.01
    torch.testing.assert_close(solution.combiners, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: seclm.solve(H, adversary="pooling"), "unknown adversary"),
        (lambda: seclm.solve(H, artificial_noise=8), "at most 7 beams"),
        (lambda: seclm.solve(H, artificial_noise=0.5), "artificial_noise, if not True or False"),
        (lambda: seclm.solve(H, trusted_users="no"), "True or False"),
        (lambda: seclm.solve(H, method="fp-ccp", adversary="colluding"), "'fp-ccp' doesn't support adversary"),
        (lambda: seclm.solve(H, method="zf", artificial_noise=True), "'zf' doesn't support artificial_noise"),
        (lambda: seclm.rates(H, V, artificial_noise=True), "the noise beams"),
        (lambda: seclm.rates(H, V, artificial_noise=W.mT), r"shape \[..., 7, a\]"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(seclm.InputError, match=message):
        call()
