"""The default solver against the best known values, by the independent referee."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import PRECISIONS, power
from tests.shared_data import case, share, shared_referee

PAPER_SIZES = [f"k4_m2_n{n}_snr{snr}" for n in (4, 8, 32) for snr in (0, 15, 30)]
pytestmark = pytest.mark.parametrize(
    ("backend", "dtype"), [*(("torch", each) for each in PRECISIONS), ("fused", PRECISIONS[0])]
)  # tests/fused and tests/search hold the double kernels


@pytest.mark.parametrize("name", [*PAPER_SIZES, "k16_m2_n64_snr15", "k6_m4_n16_snr15", "k8_m1_n16_snr15"])
@pytest.mark.parametrize("watts, noise", [(1.0, 1.0), (0.2, 2.5e-13)])
def test_the_default_reaches_the_best_known_secrecy_sum(name, backend, dtype, watts, noise):
    data = case(name)
    H = torch.from_numpy(data["H"].astype(complex) * (noise / watts) ** 0.5).to(dtype)
    solution = seclm.solve(H, power=watts, noise=noise, backend=backend)
    target = 0.997 if name in PAPER_SIZES and not name.endswith("30") else 0.99
    assert share(H, solution.beamformers, data["best_secrecy"], noise) >= target
    assert power(solution.beamformers).max() <= watts
    scored = shared_referee().secrecy_sum(H.numpy(), solution.beamformers.numpy(), noise)
    np.testing.assert_allclose(solution.objective, scored, rtol=1e-6)


@pytest.mark.parametrize("snr", [0, 15, 30])
def test_per_ap_limits_are_optimised_for_and_kept(snr, backend, dtype):
    data = case(f"k4_m2_n8_snr{snr}")
    V = seclm.solve(torch.from_numpy(data["H"]).to(dtype), ap_power=[0.25] * 4, backend=backend).beamformers
    assert share(data["H"], V, data["best_secrecy_per_ap"]) >= 0.99
    assert all(power(part).max() <= 0.25 for part in V.split(2, dim=2))


def test_zero_leakage_weight_reaches_the_best_known_sum_rate(backend, dtype):
    data = case("k4_m2_n8_snr15")
    V = seclm.solve(torch.from_numpy(data["H"]).to(dtype), leakage_weight=0, backend=backend).beamformers
    assert shared_referee().rates(data["H"], V.numpy())[0].sum(1).mean() >= 0.995 * data["best_sum_rate"].mean()
