import pytest
import torch

import seclm_torch as seclm
from seclm_torch import Status
from tests.channel_samples import BACKENDS


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("aps", [8, 9])
def test_rates_that_zero_forcing_meets_at_high_snr_are_met(backend, aps):
    H = seclm.Scenario(user_antennas=1, aps=8, ap_antennas=4).sample(4, snr_db=50, seed=1).H
    H, options = torch.nn.functional.pad(H, (0, 4 * (aps - 8))), {"ap_power": 1 / 8, "ap_antennas": 4}
    zf = seclm.solve(H, method="zf", **options)
    assert (seclm.solve(H, backend=backend, **options).objective >= 0.999 * zf.objective).all()
    assured = seclm.solve(H, backend=backend, min_rate=0.995 * zf.rates.secrecy, **options)
    assert (assured.status != Status.INFEASIBLE).all() and (assured.rates.secrecy >= 0.995 * zf.rates.secrecy).all()


def test_a_weak_user_gets_a_rate_that_max_min_shows_it_can():
    H = seclm.Scenario().sample(256, snr_db=15, seed=1).H[50]
    assert seclm.solve(H, fairness="max-min").objective > 0.2
    assured = seclm.solve(H, min_rate=0.1)
    assert assured.status != Status.INFEASIBLE and assured.rates.secrecy.min() >= 0.1


def test_a_rate_above_a_users_capacity_stays_infeasible():
    H = seclm.Scenario().sample(2, snr_db=15, seed=1).H
    assert seclm.solve(H, min_rate=[[0.5], [30.0]]).status.tolist() == [Status.CONVERGED, Status.INFEASIBLE]
