"""Seeded sweeps over sizes, options, SNRs and degenerate channels: finite, feasible and never below the start."""

import pytest
import torch

import seclm_torch as seclm
from tests.channel_samples import BACKENDS, PRECISIONS, gaussian, power

SNRS_DB = torch.tensor([-30, -10, 10, 30, 45, 60, 80.0], dtype=torch.float64)
PROBLEMS = {
    "paper": ((4, 2, 8), {}),
    "one link": ((1, 1, 1), {}),
    "one antenna": ((3, 2, 1), {}),
    "overloaded": ((7, 1, 3), {}),
    "wide": ((2, 3, 37), {}),
    "per AP": ((3, 1, 11), {"ap_power": [0.5, 0.3, 0.2], "ap_antennas": [5, 5, 1], "weights": [0.0, 1.0, 5.0]}),
    "outsiders": ((2, 2, 9), {"streams": 1, "leakage_weight": 0.5}),
}


def awkward_channels(K, M, N):
    """[family, SNR, K, M, N]"""
    H = gaussian(7, len(SNRS_DB), K, M, N, seed=K * N)
    H[1] = 0
    H[2, :, 0] = 0
    H[3] = H[3, :, :1].clone()
    H[4] = H[4, :, :1] + 1e-4 * H[4]
    H[5] = H[5, :, :, :1] * H[5, :, :, :, :1]
    H[6] *= torch.logspace(0, -4, K)[:, None, None]
    return H * 10 ** (SNRS_DB / 20)[:, None, None, None]


# In single precision the highest SNRs are routed to double, so that case compiles and runs both kernels.
@pytest.mark.parametrize(("dtype", "backend"), [*((each, "torch") for each in PRECISIONS), (torch.complex64, "fused")])
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_result_is_finite_feasible_and_no_worse_than_its_start(name, dtype, backend):
    sizes, options = PROBLEMS[name]
    H = awkward_channels(*sizes).to(dtype)
    if name == "outsiders":
        options = options | {"eavesdroppers": awkward_channels(2, 3, sizes[2]).flip(0).to(dtype)}
    start = seclm.solve(H, method="mmse", backend="torch", **options)
    solution = seclm.solve(H, backend=backend, max_iterations=60, **options)
    results = (solution.beamformers, solution.combiners, *vars(solution.rates).values())
    assert all(result.isfinite().all() for result in results)
    assert (solution.status <= seclm.Status.MAX_ITERATIONS).all()
    parts = solution.beamformers.split(options.get("ap_antennas", sizes[2]), dim=-2)
    assert all(power(part).max() <= limit for part, limit in zip(parts, options.get("ap_power", [1]), strict=True))
    slack = 1e-5 * (1 + start.objective.abs())
    assert (solution.objective >= start.objective.clamp(min=0) - slack).all()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("snr_db", [-30, -15, 40, 80])
def test_single_precision_input_does_as_well_as_double(backend, snr_db):
    H = gaussian(32, 4, 2, 8, snr_db=snr_db, dtype=torch.complex64)
    single, double = (seclm.solve(H.to(dtype), backend=backend).objective.mean() for dtype in PRECISIONS)
    assert single > 0.999 * double
