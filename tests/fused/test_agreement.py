"""The fused back end takes the same steps as the torch back end, which defines the result."""

import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import gaussian

PROBLEMS = {
    "paper": ((4, 2, 8), {}),
    "reduced": ((2, 3, 37), {}),
    "overloaded": ((7, 1, 3), {}),
    "many antennas per user": ((2, 5, 7), {}),
    "panels with remainders": ((17, 1, 70), {"init": gaussian(17, 70, 1, seed=2)}),
    "per AP": ((3, 1, 11), {"ap_power": [0.5, 0.3, 0.2], "ap_antennas": [5, 5, 1], "weights": [3.0, 1.0, 5.0]}),
    "both limits": ((4, 2, 8), {"ap_power": [0.3] * 4, "power": 0.9}),
    "many unequal APs": ((2, 1, 40), {"ap_power": 0.1, "ap_antennas": [1, 2, 3, 4] * 4, "starts": 1}),
    "clusters": (
        (3, 1, 12),
        {"ap_power": 0.3, "serving": torch.eye(3, 4) == 0, "eavesdroppers": gaussian(1, 3, 12, seed=1)},
    ),
    "cancelling, with noise and minimum rates": (
        (2, 2, 9),
        {
            "adversary": "cancelling",
            "artificial_noise": 3,
            "min_rate": [1.0, 0],
            "eavesdroppers": gaussian(1, 3, 9, seed=1),
            "starts": 2,
        },
    ),
    "max-min against a coalition": (
        (2, 1, 6),
        {
            "adversary": "colluding",
            "artificial_noise": True,
            "fairness": "max-min",
            "eavesdroppers": gaussian(2, 1, 6, seed=1),
        },
    ),
    "uncertain clusters": (
        (2, 1, 6),
        {
            "uncertainty": seclm.Uncertainty(variance=0.3, eavesdropper_variance=0.2, draws=8, design_draws=20),
            "eavesdroppers": gaussian(1, 2, 6, seed=1),
            "serving": torch.eye(2, 3) == 0,
            "ap_power": 0.5,
            "artificial_noise": 2,
            "trusted_users": True,
            "fairness": "proportional",
        },
    ),
    "a brief search and fixed starts": ((3, 2, 5), {"starts": 3}),
    "outsiders": ((2, 2, 9), {"streams": 1, "leakage_weight": 0.5, "eavesdroppers": gaussian(2, 3, 9, seed=1)}),
}


def assert_same_steps(H, tolerance, **options):
    fused, plain = (seclm.solve(H, backend=b, max_iterations=13, history=True, **options) for b in ("fused", "torch"))
    torch.testing.assert_close(fused.history, plain.history, rtol=tolerance, atol=tolerance)
    torch.testing.assert_close(fused.objective, plain.objective, rtol=tolerance, atol=tolerance)
    return fused, plain


@pytest.mark.parametrize("name", PROBLEMS)
def test_iterates_agree_in_double_precision(name):
    sizes, options = PROBLEMS[name]
    fused, plain = assert_same_steps(gaussian(19, *sizes, snr_db=8), 1e-8, **options)
    torch.testing.assert_close(vars(fused.rates), vars(plain.rates), rtol=0, atol=1e-6)
    torch.testing.assert_close(fused.beamformers, plain.beamformers, rtol=0, atol=1e-6)
    torch.testing.assert_close(fused.combiners, plain.combiners, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", PROBLEMS)
def test_results_agree_at_convergence(name):
    sizes, options = PROBLEMS[name]
    H = gaussian(3, *sizes, snr_db=8)
    fused, plain = (seclm.solve(H, backend=backend, history=True, **options) for backend in ("fused", "torch"))
    torch.testing.assert_close(fused.objective, plain.objective, rtol=1e-3, atol=1e-6)
    assert fused.status.tolist() == plain.status.tolist() and seclm.Status.CONVERGED in fused.status


@pytest.mark.parametrize("vector_bits", [256, 512])
def test_iterates_agree_in_single_precision_at_either_vector_width(vector_bits, monkeypatch):
    monkeypatch.setattr("seclm_torch.engines.fused.compiler.vector_bits", lambda: vector_bits)
    assert_same_steps(gaussian(19, 4, 2, 32, dtype=torch.complex64), 1e-3)


def test_instances_stop_after_the_same_number_of_iterations():
    H = gaussian(40, 4, 2, 8, snr_db=8)
    fused, plain = (seclm.solve(H, backend=backend, tolerance=1e-3) for backend in ("fused", "torch"))
    assert fused.iterations.tolist() == plain.iterations.tolist() and len(fused.iterations.unique()) > 1


def test_an_instance_gives_the_same_bits_wherever_it_stands():
    H = gaussian(50, 4, 2, 32, snr_db=10, dtype=torch.complex64)
    H[7, 1] = H[7, 0]
    whole = seclm.solve(H, backend="fused").beamformers
    assert torch.equal(seclm.solve(H.flip(0), backend="fused").beamformers.flip(0), whole)
    assert torch.equal(seclm.solve(H[3], backend="fused").beamformers, whole[3])


def test_the_callers_floating_point_mode_is_restored():
    seclm.solve(gaussian(4, 2, 8), backend="fused")
    assert torch.tensor(1e-38) / 10 > 0
