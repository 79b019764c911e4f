import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests import referee
from tests.channel_samples import BACKENDS, gaussian
from tests.referee import decodable


@pytest.mark.parametrize("K, M, N, d", [(4, 2, 8, 2), (1, 3, 2, 3), (2, 1, 1, 1), (3, 5, 6, 2)])
def test_rates_match_the_referee(K, M, N, d):
    H, V = gaussian(5, K, M, N, snr_db=10), gaussian(5, K, N, d, seed=1)
    intended, leakage = referee.rates(H.numpy(), V.numpy(), noise=0.3)
    rates = seclm.rates(H, V, noise=0.3)
    np.testing.assert_allclose(rates.intended, intended, atol=1e-10)
    np.testing.assert_allclose(rates.leakage, leakage, atol=1e-10)
    np.testing.assert_allclose(rates.secrecy, np.maximum(intended - leakage, 0), atol=1e-10)
    np.testing.assert_allclose(rates.secrecy_sum, (intended - leakage).sum(1), atol=1e-10)


@pytest.mark.parametrize("listener_antennas", [1, 3])
def test_each_pair_follows_the_definition_with_outsiders_and_unequal_noise(listener_antennas):
    H, V, G = gaussian(3, 2, 4), gaussian(3, 4, 2, seed=1), gaussian(2, listener_antennas, 4, seed=2)
    noise, outside_noise, weights = [0.5, 1.0, 2.0], [0.1, 3.0], [1.0, 2.0, 0.5]
    rates = seclm.rates(H, V, noise, eavesdroppers=G, eavesdropper_noise=outside_noise, weights=weights)
    inside = [[decodable(H[e], V, k, e, noise[e]) * (e != k) for e in range(3)] for k in range(3)]
    outside = [[decodable(G[e], V, k, None, outside_noise[e]) for e in range(2)] for k in range(3)]
    pairs = np.hstack([inside, outside])
    intended = np.array([decodable(H[k], V, k, None, noise[k]) for k in range(3)])
    np.testing.assert_allclose(rates.pair_leakage, pairs, atol=1e-10)
    np.testing.assert_allclose(rates.secrecy_sum, (intended - pairs.max(1)) @ weights, atol=1e-10)


def test_single_precision_input_is_scored_in_double():
    H = gaussian(8, 3, 2, 6, snr_db=60, dtype=torch.complex64)
    V = gaussian(8, 3, 6, 2, seed=1, dtype=torch.complex64) * torch.tensor([1, 1e-3, 1e-3])[:, None, None]
    rates = seclm.rates(H, V)
    assert rates.leakage.dtype == torch.float32
    np.testing.assert_allclose(rates.leakage, referee.rates(H.numpy(), V.numpy())[1], rtol=1e-6)


def test_gradients_match_finite_differences():
    H, V = gaussian(2, 3, 2, 3).requires_grad_(), gaussian(2, 3, 3, 2, seed=1).requires_grad_()
    assert torch.autograd.gradcheck(lambda H, V: seclm.rates(H, V, 0.5).secrecy_sum, (H, V))


def test_rates_are_differentiable_after_a_call_in_inference_mode():
    H, V = gaussian(7, 1, 2), gaussian(7, 2, 1, seed=1).requires_grad_()
    with torch.inference_mode():
        seclm.rates(H, V)
    seclm.rates(H, V).secrecy_sum.backward()
    assert V.grad.abs().max() > 0


def test_batch_axes_broadcast_and_chunks_join(monkeypatch):
    H, V = gaussian(2, 1, 3, 2, 4), gaussian(5, 3, 4, 2, seed=1)
    monkeypatch.setattr("seclm_torch.results.rates.CHUNK_BYTES", 1)
    rates = seclm.rates(H, V)
    assert rates.pair_leakage.shape == (2, 5, 3, 3)
    torch.testing.assert_close(rates.intended[1, 3], seclm.rates(H[1, 0], V[3]).intended)
    assert seclm.rates(H[:0], V).secrecy.shape == (0, 5, 3)


def test_beamformers_of_the_wrong_shape_are_named():
    with pytest.raises(seclm.InputError, match=r"V must have shape \[\.\.\., 3, 4, d\]"):
        seclm.rates(gaussian(3, 2, 4), gaussian(3, 2, 4))


@pytest.mark.parametrize("backend", BACKENDS)
def test_combiners_are_the_mmse_filters_in_the_callers_units(backend):
    H, noise = gaussian(3, 4, 2, 8) * 1e-5, torch.tensor([[1e-11, 2e-11, 3e-11, 4e-11]], dtype=torch.float64)
    solution = seclm.solve(H, power=2.0, noise=noise, backend=backend)
    V = solution.beamformers
    covariance = H @ (V @ V.mH).sum(1, keepdim=True) @ H.mH + noise[..., None, None] * torch.eye(2)
    torch.testing.assert_close(solution.combiners, (H @ V).mH @ covariance.inverse())
