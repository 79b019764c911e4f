import itertools
import json

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests import shared_data


def every_setting(H, H_tx, H_rx, bits):
    """The equivalent channels [B, settings, K, M, N]."""
    levels = torch.tensor(list(itertools.product(range(2**bits), repeat=H_tx.shape[1])))
    theta = torch.exp(2j * torch.pi * levels / 2**bits).to(H.dtype)
    return H[:, None] + torch.einsum("bkmr,cr,brn->bckmn", H_rx, theta, H_tx)


def assert_on_the_grid(scattering, bits):
    torch.testing.assert_close(scattering**2**bits, torch.ones_like(scattering), atol=1e-5, rtol=0)


@pytest.fixture
def small():
    channels = seclm.Scenario(surface=True, surface_elements=6, reflected_db=0).sample(3, snr_db=15, seed=7)
    return channels.H, channels.H_tx, channels.H_rx


@pytest.mark.parametrize("name", ["r14_bits1", "r7_bits2"])
def test_it_matches_the_exhaustive_search_and_never_loses_to_rounding(name):
    case = shared_data.case(f"discrete/{name}")
    options = json.loads(str(case["options"]))
    found = seclm.solve_ris(case["H"], case["H_tx"], case["H_rx"], **options)
    assert_on_the_grid(found.scattering, options["phase_bits"])
    H = case["H"] + case["H_rx"] @ (found.scattering[..., 0].numpy() * case["H_tx"])[:, None]
    value = seclm.rates(H, found.beamformers).secrecy_sum.numpy()
    np.testing.assert_allclose(value, found.objective, atol=1e-4)
    assert value.mean() >= 0.995 * case["best"].mean()
    assert (value >= case["rounded"] - 1e-4).all()


@pytest.mark.parametrize("options", [{"fairness": "max-min"}, {"ap_power": [0.25] * 4, "min_rate": 3.0}])
def test_it_searches_for_the_objective_that_is_asked(small, options):
    found = seclm.solve_ris(*small, phase_bits=1, **options)
    each = seclm.solve(every_setting(*small, 1), **options)
    best = each.objective.masked_fill(each.status == seclm.Status.INFEASIBLE, 0).amax(1)
    assert (found.objective >= 0.99 * best).all()
    assert_on_the_grid(found.scattering, 1)


def test_the_least_power_is_that_of_the_best_setting(small):
    H, H_tx, H_rx = small[0][:1], small[1][:1, :4], small[2][:1, ..., :4]
    found = seclm.minimise_power(H, 2.0, H_tx=H_tx, H_rx=H_rx, phase_bits=1)
    assert_on_the_grid(found.scattering, 1)
    assert (found.rates.secrecy >= 2).all()
    assert found.objective <= 1.01 * seclm.minimise_power(every_setting(H, H_tx, H_rx, 1), 2.0).objective.min()


def test_a_start_on_the_grid_is_returned_without_steps_and_never_worsened(small):
    first = seclm.solve_ris(*small, phase_bits=2)
    same = seclm.solve_ris(*small, phase_bits=2, init=first, max_iterations=0)
    assert torch.equal(same.scattering, first.scattering)
    torch.testing.assert_close(same.objective, first.objective)
    assert (seclm.solve_ris(*small, phase_bits=2, init=first).objective >= first.objective - 1e-3).all()


def test_a_bad_instance_leaves_the_others_alone(small):
    H, H_tx, H_rx = small
    broken = H_tx.clone()
    broken[1, 0, 0] = torch.nan
    with torch.inference_mode():
        found = seclm.solve_ris(H, broken, H_rx, phase_bits=1)
    assert found.status[1] == seclm.Status.INVALID_INPUT
    torch.testing.assert_close(found.objective[::2], seclm.solve_ris(*small, phase_bits=1).objective[::2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_size": 2}, "phase_bits needs a diagonal surface"),
        ({"method": "fp-ccp"}, "'fp-ccp' doesn't support phase_bits"),
        ({"history": True}, "phase_bits doesn't support history"),
        ({"phase_bits": 0}, "phase_bits must be an integer of at least 1"),
        ({"phase_bits": 17}, "phase_bits must be at most 16"),
    ],
)
def test_what_it_lacks_is_refused_by_name(small, options, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.solve_ris(*small, **{"phase_bits": 1} | options)
