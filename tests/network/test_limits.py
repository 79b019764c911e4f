"""Many APs with their own limits, alone and beside a total."""

import cvxpy as cp
import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests import referee
from tests.channel_samples import BACKENDS, gaussian, power
from tests.shared_data import case, shared_referee

SIZES = [1, 2, 3, 2] * 3
LIMITS = torch.linspace(0.05, 0.4, 12, dtype=torch.float64)


def spent(V, sizes=SIZES):
    return torch.stack([power(part) for part in V.split(sizes, -2)], -1)


@pytest.mark.parametrize(
    ("name", "backend"),
    [("l100_a4_k40_m1", "torch"), ("l400_a1_k40_m1", "torch"), ("l400_a1_k40_m1", "fused"), ("l16_a4_k8_m2", "torch")],
)
def test_large_cases_converge_to_the_best_known(name, backend):
    data = case(f"large/{name}")
    solution = seclm.solve(data["H"], ap_power=[1.0] * int(data["aps"]), backend=backend)
    assert (solution.status == seclm.Status.CONVERGED).all()
    assert spent(solution.beamformers, data["H"].shape[3] // int(data["aps"])).max() <= 1
    found = shared_referee().secrecy_sum(data["H"][:2], solution.beamformers[:2].numpy())
    np.testing.assert_allclose(solution.objective[:2], found, rtol=1e-6)
    assert solution.objective.mean() >= 0.999 * data["best_secrecy_per_ap"].mean()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ["network_both_limits", "network_clusters"])
def test_network_cases(name, backend):
    data, scorer = case(f"wide/{name}"), shared_referee()
    V = seclm.solve(data["H"], backend=backend, **scorer.case_options(data)).beamformers
    assert scorer.case_value(data, V.numpy()).mean() >= 0.99 * data["best"].mean()


def secrecy_capacity(h, G, limits, sizes, total):
    """Of one single-antenna user against single-antenna listeners, by the Charnes-Cooper semidefinite program."""
    X, scale = cp.Variable((len(h), len(h)), hermitian=True), cp.Variable(nonneg=True)
    powers, ends = cp.real(cp.diag(X)), np.cumsum([0, *sizes])
    constraints = [X >> 0, cp.sum(powers) <= scale * total, *(scale + cp.real(g @ X @ g.conj()) <= 1 for g in G)]
    constraints += [cp.sum(powers[a:b]) <= scale * limit for a, b, limit in zip(ends, ends[1:], limits, strict=False)]
    return np.log2(cp.Problem(cp.Maximize(scale + cp.real(h @ X @ h.conj())), constraints).solve("SCS", eps=2e-5))


@pytest.mark.parametrize("share", [None, 0.7, 0.3])
@pytest.mark.parametrize("aps", [4, 10])
def test_one_user_gets_the_convex_optimum_under_unequal_limits(aps, share):
    sizes, limits = ([1, 2] + [1] * 8)[:aps], LIMITS[:aps]
    spread = torch.logspace(0.5, -0.5, sum(sizes))
    h, G = gaussian(2, 1, 1, sum(sizes)) * spread, gaussian(2, 2, 1, sum(sizes), snr_db=10, seed=1) * spread.flip(0)
    total = None if share is None else share * limits.sum().item()
    solution = seclm.solve(h, total, ap_power=limits, ap_antennas=sizes, eavesdroppers=G, backend="torch")
    best = [
        secrecy_capacity(h[b, 0, 0].numpy(), G[b, :, 0].numpy(), limits.numpy(), sizes, total or float(limits.sum()))
        for b in range(2)
    ]
    np.testing.assert_allclose(solution.objective, best, rtol=2e-3)
    used = spent(solution.beamformers, sizes)
    assert (used <= limits).all() and (used.sum(1) <= (total or np.inf)).all() and (used < 0.9 * limits).any()


@pytest.mark.parametrize("snr_db", [-10, 20, 60])
def test_the_sum_rate_of_one_user_is_coherent_combining_at_any_snr(snr_db):
    h = gaussian(4, 1, 1, 24, snr_db=snr_db, dtype=torch.complex64) * torch.logspace(0, -2, 24)
    amplitude = sum(
        limit**0.5 * part.norm(dim=1) for limit, part in zip(LIMITS, h.flatten(1).split(SIZES, 1), strict=True)
    )
    solution = seclm.solve(h, ap_power=LIMITS, ap_antennas=SIZES, backend="torch")
    np.testing.assert_allclose(solution.objective, torch.log2(1 + amplitude**2), rtol=2e-4)


@pytest.mark.parametrize("aps", [3, 12])
def test_a_limit_that_cannot_bind_changes_nothing(aps):
    H, options = gaussian(6, 3, 1, 24, snr_db=5), {"backend": "torch"}
    for binding, idle in (({"power": 2.0}, {"ap_power": [3.0] * aps}), ({"ap_power": [0.1] * aps}, {"power": 5.0})):
        alone, both = (seclm.solve(H, **given, **options).objective for given in (binding, binding | idle))
        torch.testing.assert_close(both, alone, rtol=5e-4, atol=0)


@pytest.mark.parametrize("snr_db", [10, 55])
def test_many_limits_reach_what_a_far_longer_run_does(snr_db):
    H, G = gaussian(4, 4, 2, 24, snr_db=snr_db), gaussian(4, 1, 3, 24, snr_db=snr_db, seed=1)
    options = {"ap_power": LIMITS, "ap_antennas": SIZES, "eavesdroppers": G, "backend": "torch"}
    solution = seclm.solve(H, **options)
    longer = seclm.solve(H, init=solution.beamformers, tolerance=1e-8, **options)
    assert (solution.status == seclm.Status.CONVERGED).all() and (spent(solution.beamformers) <= LIMITS).all()
    assert (solution.objective >= 0.999 * longer.objective).all() and (
        longer.objective >= solution.objective - 1e-9
    ).all()
    np.testing.assert_allclose(solution.objective, referee.secrecy_sum(H, solution.beamformers, 1, G))


@pytest.mark.parametrize("start", [{}, {"starts": 2}, {"serving": torch.eye(3, 12) == 0}])
def test_history_is_what_stopping_early_would_give(start):
    H = gaussian(6, 3, 1, 24, snr_db=10)
    H[0], H[1, 1], H[2] = 0, H[1, 0], float("nan")
    options = {"ap_power": LIMITS, "ap_antennas": SIZES, "backend": "torch", **start}
    solution = seclm.solve(H, history=True, **options)
    assert solution.status.tolist() == [0, 0, 2, 0, 0, 0] and solution.objective[0] == 0
    torch.testing.assert_close(solution.history[:, -1], solution.objective, equal_nan=True)
    for limit in (0, 1, 3):
        stopped = seclm.solve(H, max_iterations=limit, **options).objective
        torch.testing.assert_close(
            solution.history[:, min(limit, solution.history.shape[1] - 1)], stopped, equal_nan=True
        )


@pytest.mark.parametrize(
    ("method", "starts"),
    [*((name, None) for name in ("mmse", "mrt", "zf", "rzf", "joint")), ("joint", 3), ("quasi-newton", 3)],
)
def test_every_method_and_start_keeps_both_limits(method, starts):
    H, options = gaussian(3, 3, 1, 24), {"power": 1.5, "ap_power": LIMITS, "ap_antennas": SIZES, "method": method}
    options |= {"starts": starts, "backend": "torch"}
    hops = (gaussian(3, 2, 24, seed=1), gaussian(3, 3, 1, 2, seed=2))
    used = spent((seclm.solve_ris(H, *hops, **options) if method == "joint" else seclm.solve(H, **options)).beamformers)
    fullest = torch.maximum((used / LIMITS).amax(1), used.sum(1) / 1.5)
    assert (fullest <= 1).all() and (fullest > 0.999).all()


def test_the_sdp_refuses_both_limits_by_name():
    with pytest.raises(seclm.InputError, match="'sdp' doesn't support power together with ap_power"):
        seclm.solve(gaussian(2, 1, 4), 1.0, ap_power=[1, 1], method="sdp")
