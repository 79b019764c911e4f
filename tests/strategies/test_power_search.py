import pytest
import torch

import seclm_torch as seclm

H = seclm.Scenario().sample(256, snr_db=15, seed=1).H


def test_a_lower_minimum_rate_never_costs_more_power():
    tight, loose = (seclm.minimise_power(H[[50, 123, 149, 208]], [1, 1, 1, rate]) for rate in (1e-2, 1e-6))
    assert (loose.objective <= 1.001 * tight.objective).all() and (loose.rates.secrecy[:, 3] >= 1e-6).all()


def test_less_than_a_designs_rates_takes_less_than_its_power():
    least = seclm.minimise_power(H[:32], 0.95 * seclm.solve(H[:32]).rates.secrecy)
    assert (least.status != seclm.Status.INFEASIBLE).all() and (least.objective < 1).all()


def test_its_multipliers_are_the_powers_slopes_in_the_rates():
    channels, step = H[:3, :, :1].to(torch.complex128), torch.tensor([0, 0.1, 0, 0])
    at, above, below = (seclm.minimise_power(channels, 1 + sign * step, leakage_weight=0) for sign in (0, 1, -1))
    torch.testing.assert_close(
        at.multipliers["min_rate"][:, 1], (above.objective - below.objective) / 0.2, rtol=0.05, atol=0
    )


def test_whole_channels_are_designed_on_their_estimates_and_scored_on_the_truth():
    channels = seclm.Scenario(user_antennas=1, nmse_db=-10).sample(4, snr_db=15)
    with pytest.warns(UserWarning, match="blind"):
        least = seclm.minimise_power(channels, 1.0, leakage_weight=0)
    torch.testing.assert_close(least.design_rates.intended, torch.ones(4, 4), rtol=2e-3, atol=0)
    torch.testing.assert_close(least.rates.intended, seclm.rates(channels.H, least.beamformers).intended)
    assert "estimates" in least.summary() and least.rates.intended.min() < 0.9
