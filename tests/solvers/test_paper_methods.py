"""What fp-ccp, fp-ccp-cdm, srm and sdp have in common: known optima and awkward inputs."""

import math

import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import PRECISIONS, gaussian, water_filling

SECRECY_METHODS = ["fp-ccp", "fp-ccp-cdm", "sdp"]
every_method = pytest.mark.parametrize("method", [*SECRECY_METHODS, "srm"])
both_precisions = pytest.mark.parametrize("dtype", PRECISIONS)


@every_method
@both_precisions
def test_one_user_reaches_capacity(method, dtype):
    H = gaussian(1, 3, 5, dtype=dtype)
    solution = seclm.solve(H, method=method)
    assert solution.objective == pytest.approx(water_filling(H[0]), rel=1e-3)
    assert solution.status == seclm.Status.CONVERGED and solution.beamformers.dtype == dtype


@every_method
def test_users_on_separate_antennas_share_power_by_water_filling(method):
    gains = torch.tensor([30.0, 4.0, 0.2], dtype=torch.float64)
    solution = seclm.solve(gains.sqrt().diag()[:, None], method=method)
    assert solution.objective == pytest.approx(water_filling(gains.sqrt().diag()), rel=1e-3)


@every_method
@both_precisions
def test_zero_channels_and_a_silent_user(method, dtype):
    H = gaussian(3, 2, 2, 3, dtype=dtype)
    H[0], H[1, 1] = 0, 0
    solution = seclm.solve(H, method=method)
    assert solution.beamformers.isfinite().all() and (solution.status == seclm.Status.CONVERGED).all()
    assert solution.objective[0] == 0
    assert solution.objective[1] == pytest.approx(water_filling(H[1, 0]), rel=1e-3)


@every_method
@both_precisions
def test_identical_users_have_no_secrets(method, dtype):
    solution = seclm.solve(gaussian(1, 2, 4, dtype=dtype).repeat(3, 1, 1), method=method)
    assert solution.beamformers.isfinite().all() and solution.rates.secrecy.max() < 1e-5
    assert solution.objective >= -1e-5


@every_method
def test_one_transmit_antenna_serves_the_stronger_user(method):
    H = torch.tensor([[[3.0], [0.0]], [[0.6], [0.8]]])
    best = math.log2(10) - (method != "srm")
    assert seclm.solve(H, method=method).objective == pytest.approx(best, rel=2e-3)


@every_method
def test_a_weak_start_is_returned_as_it_is_or_brought_to_full_power(method):
    H = 10 * gaussian(2, 1, 3)
    weak = 1e-3 * seclm.solve(H, method="mmse").beamformers
    torch.testing.assert_close(seclm.solve(H, method=method, init=weak, max_iterations=0).beamformers, weak)
    solution = seclm.solve(H, method=method, init=weak)
    assert solution.beamformers.norm() == pytest.approx(1, abs=1e-3)
    assert solution.objective == pytest.approx(seclm.solve(H, method=method).objective.item(), rel=1e-3)


@every_method
def test_instances_do_not_influence_each_other(method):
    H = gaussian(4, 3, 1, 3) * torch.tensor([0.3, 1, 5, math.nan])[:, None, None, None]
    together = seclm.solve(H, method=method, max_iterations=12, history=True)
    assert together.status[3] == seclm.Status.INVALID_INPUT and (together.history[:3].diff() >= 0).all()
    for index in range(3):
        alone = seclm.solve(H[index], method=method, max_iterations=12)
        torch.testing.assert_close(alone.objective, together.objective[index], rtol=1e-5, atol=0)
        assert alone.counts == {name: count[index] for name, count in together.counts.items()}


@every_method
def test_tensors_follow_the_input_and_not_the_default_device(method):
    H = gaussian(2, 2, 1, 3)
    with torch.device("meta"):
        assert seclm.solve(H, method=method, max_iterations=6).objective.isfinite().all()


@pytest.mark.parametrize("method", SECRECY_METHODS)
@pytest.mark.parametrize("option", [{"weights": [1, 3]}, {"leakage_weight": 0}, {"leakage_weight": 4}], ids=str)
def test_weights_are_honoured(method, option):
    H = gaussian(2, 2, 2, 3)  # one eavesdropper per user: with a tie, the SDP stops short
    reference = seclm.solve(H, backend="torch", **option).objective
    assert (seclm.solve(H, method=method, **option).objective > 0.98 * reference).all()


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        (seclm.FPCCP, {"momentum": "false"}),
        (seclm.FPCCP, {"ccp_iterations": 0}),
        (seclm.FPCCP, {"temperature": 0}),
        (seclm.FPCCPCDM, {"max_sweeps": 2.5}),
        (seclm.FPCCPCDM, {"cdm_tolerance": -1}),
        (seclm.SRM, {"momentum": None}),
        (seclm.SDP, {"workers": 0}),
        (seclm.SDP, {"solver": None}),
        (seclm.SDP, {"solver_options": "fast"}),
    ],
)
def test_a_bad_setting_is_named(solver, settings):
    with pytest.raises(seclm.InputError, match=next(iter(settings))):
        solver(**settings)
