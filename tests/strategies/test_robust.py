import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch import Status, Uncertainty
from tests.channel_samples import BACKENDS, gaussian


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_user_with_no_estimate_is_served_as_one_with_a_faint_one(backend):
    H = gaussian(2, 2, 1, 4, snr_db=12) * torch.tensor([1, 0])[:, None, None]
    options = {"uncertainty": Uncertainty(variance=4.0, design_draws=32), "trusted_users": True, "fairness": "max-min"}
    zero, faint = (
        seclm.solve(H + size * gaussian(2, 2, 1, 4, seed=1), backend=backend, **options) for size in (0, 1e-6)
    )
    torch.testing.assert_close(zero.objective, faint.objective, rtol=0.02, atol=0)
    assert zero.objective.min() > 0.5


def test_samples_of_mean_zero_are_designed_for():
    turns = torch.from_numpy(np.exp(2j * np.pi * np.random.default_rng(0).random((2, 128, 2, 1, 1))))
    samples = (4 * gaussian(2, 1, 2, 1, 4) + gaussian(2, 128, 2, 1, 4, seed=1)) * turns
    zero, one = (seclm.solve(H, uncertainty=Uncertainty(samples=samples)) for H in (0 * samples[:, 0], samples[:, 0]))
    torch.testing.assert_close(zero.objective, one.objective, rtol=0.01, atol=0)


@pytest.mark.parametrize("method", ["quasi-newton", "mmse"])
def test_a_nan_variance_makes_only_its_instance_invalid(method):
    H, variance = gaussian(2, 2, 1, 4, snr_db=12), torch.tensor([0.1, torch.nan])[:, None, None, None]
    found = seclm.solve(H, method=method, uncertainty=Uncertainty(variance=variance, design_draws=32))
    assert found.status.tolist() == [Status.CONVERGED, Status.INVALID_INPUT] and found.objective[0] > 1


def test_hours_of_scoring_are_refused():
    with pytest.raises(seclm.InputError, match="100,000,000 draws"):
        seclm.solve(gaussian(40, 1, 400), method="mmse", uncertainty=Uncertainty(variance=0.1, draws=10**8))


def test_the_gradient_keeps_an_active_minimum_rate():
    H = gaussian(1, 2, 1, 3) * torch.tensor([4, 1.5])[:, None, None]
    errors = Uncertainty(variance=0.1, design_draws=64, draws=500)
    options = {"uncertainty": errors, "starts": 1, "tolerance": 1e-6, "leakage_weight": 0.0}
    wanted = torch.tensor([0, seclm.solve(H, **options).rates.intended[0, 1] + 0.3], dtype=torch.float64)
    traced, step = wanted.clone().requires_grad_(), torch.tensor([0, 0.03])
    seclm.solve(H, min_rate=traced, differentiable=True, **options).objective.sum().backward()
    above, below = (seclm.solve(H, min_rate=wanted + sign * step, **options).objective.item() for sign in (1, -1))
    assert traced.grad[1].item() == pytest.approx((above - below) / 0.06, rel=0.1)


def test_a_batch_that_is_all_infeasible_has_a_zero_gradient():
    H = gaussian(1, 2, 1, 3).requires_grad_()
    seclm.solve(H, min_rate=50.0, differentiable=True, max_iterations=5, backend="torch").objective.mean().backward()
    assert not H.grad.any()
