"""Designs against each threat, held to references that the solver had no part in."""

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

import seclm_torch as seclm
from tests.channel_samples import gaussian
from tests.shared_data import case, shared_referee

THREATS = ["threat_cancelling", "threat_colluding", "threat_colluding_outside", "threat_noise", "threat_trusted"]
FAIR = ["fair_max_min", "fair_max_min_per_ap", "fair_min_rate", "fair_proportional"]
UNCERTAIN = ["uncertain_eavesdropper", "uncertain_users"]
# The torch back end is slow on the hardest of these, and tests/fused holds it to the same steps.
CASES = [(name, "fused") for name in THREATS + FAIR + UNCERTAIN]
CASES += [(name, "torch") for name in THREATS + FAIR + UNCERTAIN if name != "fair_max_min_per_ap"]


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_shared_cases(name, backend):
    data, scorer = case(f"wide/{name}"), shared_referee()
    variances = {key: data[key] for key in ("variance", "eavesdropper_variance") if key in data}
    errors = seclm.Uncertainty(**variances, draws=100) if variances else None
    solution = seclm.solve(data["H"], backend=backend, uncertainty=errors, **scorer.case_options(data)).numpy()
    value = scorer.case_value(data, solution.beamformers, solution.artificial_noise, draws=100)
    assert value.mean() >= (0.97 if variances else 0.99) * data["best"].mean()
    np.testing.assert_allclose(solution.objective, value.clip(0), rtol=0.05 if variances else 1e-5, atol=1e-5)


def jammed_capacity(h, G):
    """Of a single-antenna link with artificial noise: a semidefinite program for each bound on the listeners' SINR."""
    X, Z = (cp.Variable((len(h), len(h)), hermitian=True) for _ in range(2))
    scale, bound = cp.Variable(nonneg=True), cp.Parameter(nonneg=True)

    def heard(channel, covariance):
        return cp.real(channel @ covariance @ channel.conj())

    constraints = [X >> 0, Z >> 0, cp.real(cp.trace(X + Z)) <= scale, scale + heard(h, Z) == 1]
    program = cp.Problem(
        cp.Maximize(heard(h, X)), constraints + [heard(g, X) <= bound * (scale + heard(g, Z)) for g in G]
    )

    def loss(log_bound):
        bound.value = np.exp(log_bound)
        return -np.log2((1 + program.solve("CLARABEL")) / (1 + bound.value))

    return -minimize_scalar(loss, bounds=(-6, 3), options={"xatol": 0.02}).fun


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_one_user_with_artificial_noise_gets_the_convex_optimum():
    h, G = gaussian(3, 1, 1, 3, snr_db=15), gaussian(3, 4, 1, 3, snr_db=15, seed=1)
    best = [jammed_capacity(h[b, 0, 0].numpy(), G[b, :, 0].numpy()) for b in range(3)]
    found = seclm.solve(h, eavesdroppers=G, artificial_noise=True, backend="torch")
    np.testing.assert_allclose(found.objective, best, rtol=2e-3)
    assert (found.power <= 1).all() and found.objective.mean() > 1.2 * seclm.solve(
        h, eavesdroppers=G, backend="torch"
    ).objective.mean()


@pytest.mark.parametrize(
    "options",
    [
        {"adversary": "cancelling", "streams": 1},
        {"adversary": "colluding", "ap_power": [0.1] * 12, "weights": [2, 1]},
        {"serving": torch.eye(2, 3) == 0, "ap_power": 0.4, "power": 1.0, "starts": 2},
    ],
)
def test_allowing_artificial_noise_never_lowers_the_objective(options):
    H, G = (
        gaussian(5, 2, 2, 12, snr_db=5),
        gaussian(5, 2, 5, 12, seed=1) * torch.logspace(-1, 1, 5)[:, None, None, None],
    )
    H[0] = torch.nan
    options = options | {"eavesdroppers": G, "backend": "torch", "history": True, "max_iterations": 40}
    quiet, noisy = (seclm.solve(H, artificial_noise=each, **options) for each in (False, True))
    assert (noisy.objective[1:] >= quiet.objective[1:]).all() and (noisy.objective > quiet.objective + 0.1).any()
    assert noisy.status[0] == seclm.Status.INVALID_INPUT and not noisy.artificial_noise[0].any()
    torch.testing.assert_close(noisy.history[1:, -1], noisy.objective[1:])
    per_antenna = noisy.beamformers.abs().square().sum((1, 3)) + noisy.artificial_noise.abs().square().sum(2)
    aps = 12 if "weights" in options else 3 if "serving" in options else 1
    assert (per_antenna.view(5, aps, -1).sum(2) <= np.max(options.get("ap_power", 1))).all()
    again = seclm.solve(H, artificial_noise=True, **options | {"init": noisy, "starts": None, "max_iterations": 0})
    torch.testing.assert_close(again.objective, noisy.objective, equal_nan=True)


@pytest.mark.parametrize("adversary", ["single", "colluding"])
def test_trusted_users_with_no_outsider_get_the_sum_rate(adversary):
    H = gaussian(6, 3, 2, 8, snr_db=10)
    trusting = seclm.solve(H, trusted_users=True, adversary=adversary, artificial_noise=True, backend="torch")
    assert not trusting.rates.leakage.any()
    torch.testing.assert_close(
        trusting.objective, seclm.solve(H, leakage_weight=0, backend="torch").objective, rtol=1e-3, atol=0
    )


@pytest.mark.parametrize("method", ["joint", "quasi-newton"])
def test_a_surface_under_a_threat(method):
    channels = seclm.Scenario(
        users=2, surface=True, surface_elements=4, eavesdroppers=3, eavesdropper_antennas=3
    ).sample(3, snr_db=15)
    threat = {
        "adversary": "colluding",
        "trusted_users": True,
        "max_iterations": 40 if method == "joint" else 4,
        "starts": 1,
    }
    quiet, noisy = (
        seclm.solve_ris(channels, method=method, artificial_noise=each, **threat).numpy() for each in (0, True)
    )
    listeners = seclm.equivalent_channel(
        channels.eavesdroppers, channels.H_tx, channels.eavesdroppers_rx, noisy.scattering
    )
    rates = shared_referee().wide_rates(
        noisy.channel, noisy.beamformers, noisy.artificial_noise, listeners, "colluding", True
    )
    np.testing.assert_allclose(noisy.objective, np.subtract(*rates).sum(1), rtol=1e-4, atol=1e-5)
    assert (noisy.objective >= quiet.objective).all() and (noisy.objective > quiet.objective + 0.1).any()
