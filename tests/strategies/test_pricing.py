import pytest
import torch

import seclm_torch as seclm
from seclm_torch import Status
from tests.channel_samples import PRECISIONS, gaussian

NETWORK = seclm.Scenario.cell_free_book(pilots=None, aps=50, users=34)
H, OPTIONS = NETWORK.sample(3).H, {"noise": NETWORK.noise, "ap_power": 0.2, "ap_antennas": 4}


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_steps_from_a_settled_fixed_point_gain_less_than_the_tolerance(dtype):
    found = seclm.solve(H.to(dtype), **OPTIONS)
    further = seclm.solve(
        H.to(torch.complex128), init=found, tolerance=1e-7, backend="torch", max_iterations=40, **OPTIONS
    )
    assert found.iterations.tolist() == [1] * 3 and (found.status == Status.CONVERGED).all()
    assert (further.objective <= found.objective * (1 + 1e-4)).all()


def test_instances_that_dont_settle_get_steps_and_harm_no_other():
    channels = H.clone()
    channels[0, 1], channels[1, 0, 0, 0] = channels[0, 0], torch.nan  # users with one channel can't both be nulled
    found, alone = seclm.solve(channels, history=True, **OPTIONS), seclm.solve(H[2], **OPTIONS)
    assert found.iterations[0] > 1 and found.status[1] == Status.INVALID_INPUT and found.iterations[2] == 1
    torch.testing.assert_close(found.objective[2], alone.objective)
    torch.testing.assert_close(found.history[:, -1], found.objective, rtol=1e-4, atol=0, equal_nan=True)


def test_the_prices_are_the_objectives_slopes_in_the_limits():
    channels, power = H[0].to(torch.complex128), torch.full((50,), 0.2, dtype=torch.float64)
    step = 0.02 * (torch.arange(50) % 2)
    at, above, below = (
        seclm.solve(channels, **OPTIONS | {"ap_power": power + sign * step, "tolerance": 1e-7}) for sign in (0, 1, -1)
    )
    torch.testing.assert_close(
        at.multipliers["ap_power"] @ step.double(), (above.objective - below.objective) / 2, rtol=0.02, atol=0
    )


def test_hundreds_of_users_on_several_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        channels = gaussian(2, 200, 1, 800, dtype=torch.complex64)
        priced = seclm.solve(channels, ap_power=0.01, ap_antennas=8, tolerance=1e-2)
        searched = seclm.solve(channels, backend="torch", starts=1, max_iterations=1)
    finally:
        torch.set_num_threads(before)
    assert priced.rates.secrecy.min() > 1 and searched.rates.secrecy.min() > 1
