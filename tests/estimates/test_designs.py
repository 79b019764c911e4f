"""Designs on estimates whose errors have covariances."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch import Status, Uncertainty
from tests.channel_samples import gaussian
from tests.shared_data import case, shared_referee

APS, SIZES = 8, [4, 2, 4, 3, 4, 4, 4, 4, 4]
H, G = gaussian(2, 3, 1, 32, snr_db=3), gaussian(2, 1, 1, 32, seed=1)


def covariance(receivers, aps=APS, seed=2):
    root = gaussian(2, receivers, aps, 4, 2, snr_db=-8, seed=seed)
    return root @ root.mH


def sampled(mean, C, sizes, count, seed):
    """Whole channels [B, S, R, M, N], drawn here."""
    values, vectors = torch.linalg.eigh(C)
    root = values.clamp(min=0).sqrt()[..., None] * vectors.mH
    white = gaussian(2, count, *mean.shape[1:3], len(sizes), 4, seed=seed)
    errors = torch.einsum("bsrmli,brlij->bsrmlj", white, root)
    return mean[:, None] + torch.cat([errors[..., ap, :size] for ap, size in enumerate(sizes)], -1)


@pytest.mark.parametrize("name", ["book_100x4", "book_400x1", "loaded", "spoofed", "spoofed_max_min"])
def test_shared_cases(name):
    data, referee = case(f"estimated/{name}"), shared_referee()
    data = {key: value[:1] if "book" in name and value.ndim else value for key, value in data.items()}
    users, C = int(data["users"]), data["covariance"]
    errors = Uncertainty(covariance=C[:, :users], eavesdropper_covariance=C[:, users:] if C.shape[1] > users else None)
    H, G = data["estimate"][:, :users], data["estimate"][:, users:]
    found = seclm.solve(H, eavesdroppers=G, uncertainty=errors, **referee.case_options(data))
    margins = referee.estimated_margins(data, found.beamformers)
    value = margins.min(1) if "max_min" in name else margins.sum(1)
    assert value.mean() >= (0.97 if "max_min" in name else 0.995) * data["best"].mean()
    assert (value >= data["textbook"]).all()
    if "max_min" not in name:
        np.testing.assert_allclose(found.objective, value, rtol=0.01)
    np.testing.assert_allclose(found.rates.intended.sum() - found.rates.leakage.sum(), margins.sum(), rtol=0.01)


OPTIONS = {
    "per AP": {"ap_power": [0.125] * APS},
    "clusters": {
        "ap_power": 0.125,
        "serving": torch.arange(APS) % 3 != torch.arange(3)[:, None],
        "fairness": "max-min",
    },
    "threats": {"adversary": "colluding", "artificial_noise": 2},
    "minimum rates": {"min_rate": [0, 1.0, 0], "weights": [1, 0.05, 1]},
    "two antennas": {"H": gaussian(2, 3, 2, 32, snr_db=3)},
    "unequal APs": {
        "H": gaussian(2, 3, 1, 33, snr_db=3),
        "eavesdroppers": gaussian(2, 1, 1, 33, seed=1),
        "ap_antennas": SIZES,
        "ap_power": 0.1,
    },
}


@pytest.mark.parametrize("name", OPTIONS)
def test_a_design_is_as_good_as_one_on_many_whole_channels_and_reports_what_they_give(name):
    options = {"H": H, "eavesdroppers": G} | OPTIONS[name]
    sizes = options.get("ap_antennas", [4] * APS)
    exists = (torch.arange(4) < torch.tensor(sizes)[:, None]).double()
    C, D = (
        covariance(count, len(sizes), seed) * exists[:, None] * exists[..., None] for count, seed in ((3, 2), (1, 3))
    )
    samples = sampled(options["H"], C, sizes, 1500, 4), sampled(options["eavesdroppers"], D, sizes, 1500, 5)
    whole = Uncertainty(samples=samples[0], eavesdropper_samples=samples[1], design_draws=200)
    ours = seclm.solve(**options, uncertainty=Uncertainty(covariance=C, eavesdropper_covariance=D), backend="torch")
    theirs = seclm.solve(**options, uncertainty=whole, backend="torch", init=ours, max_iterations=20)
    scoring = {key: options[key] for key in ("eavesdroppers", "adversary") if key in options}
    truth = seclm.rates(
        options["H"], ours.beamformers, artificial_noise=ours.artificial_noise, uncertainty=whole, **scoring
    )
    assert (ours.objective >= 0.98 * theirs.objective).all() and (ours.status != Status.INFEASIBLE).all()
    assert ((ours.rates.secrecy - truth.secrecy).abs() <= 5 * ours.rates.standard_error + 1e-3).all()


@pytest.mark.parametrize("name", ["per AP", "clusters", "two antennas"])
def test_the_engines_agree(name):
    options = {"H": H, "uncertainty": Uncertainty(covariance=covariance(3), draws=50)} | OPTIONS[name]
    fused, plain = (seclm.solve(**options, backend=backend) for backend in ("fused", "torch"))
    torch.testing.assert_close(fused.objective, plain.objective, rtol=1e-3, atol=0)


def test_a_variance_is_a_diagonal_covariance():
    variance = gaussian(2, 3, 1, 32, snr_db=-5).abs().square()
    diagonal = torch.diag_embed(variance.view(2, 3, APS, 4)).to(H.dtype)
    a, b = (
        seclm.solve(H, uncertainty=each, backend="torch")
        for each in (Uncertainty(variance=variance), Uncertainty(covariance=diagonal))
    )
    torch.testing.assert_close(a.objective, b.objective, rtol=3e-3, atol=0)


@pytest.mark.parametrize("fault", [-0.5, 0.3j, torch.nan])
def test_a_covariance_that_is_none_makes_only_its_instance_invalid(fault):
    C = covariance(3)
    C[1, 2, 5, 0, 0] += fault
    found = seclm.solve(H, uncertainty=Uncertainty(covariance=C, draws=20), backend="torch", max_iterations=5)
    assert found.status[1] == Status.INVALID_INPUT != found.status[0] and found.objective[0] > 1


def test_the_gradient_is_the_slope_of_the_optimum():
    def optimum(scale, **options):
        errors = Uncertainty(covariance=covariance(3) * scale, draws=200)
        return seclm.solve(H, uncertainty=errors, backend="torch", tolerance=1e-6, **options).objective.sum()

    scale = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    optimum(scale, differentiable=True).backward()
    assert scale.grad.item() == pytest.approx((optimum(1.05) - optimum(0.95)).item() / 0.1, rel=0.03)


def test_under_spoofing_the_predicted_outage_is_that_on_fresh_true_channels():
    scenario = seclm.Scenario.cell_free_book(
        aps=12, users=4, pilots=2, area_side=300.0, spoofed_users=[0, 1], spoofer_distance=20
    )
    channels, level = scenario.sample(256), {"noise": scenario.noise}
    errors = replace(channels.uncertainty(), outage_rate=3.0, draws=100)
    known = {"eavesdroppers": channels.known.eavesdroppers, **level}
    predicted = seclm.solve(
        channels.known.H, ap_power=0.2, ap_antennas=4, uncertainty=errors, max_iterations=10, **known
    )
    true = seclm.rates(channels.H, predicted.beamformers, eavesdroppers=channels.eavesdroppers, **level)
    surprise = ((true.secrecy < 3.0).float() - predicted.rates.outage)[:, :2].mean(1)
    assert 0.1 < predicted.rates.outage[:, :2].mean() < 0.9 and surprise.mean().abs() < 3 * surprise.std() / 16


def test_whole_channels_warn_of_a_blind_design_unless_told_either_way(recwarn):
    scenario = seclm.Scenario.cell_free_book(aps=12, users=8, pilots=2, area_side=300.0)
    channels, options = (
        scenario.sample(8),
        {"noise": scenario.noise, "ap_power": 0.2, "ap_antennas": 4, "backend": "torch"},
    )
    aware, blind = (seclm.solve(channels, uncertainty=each, max_iterations=20, **options) for each in (True, False))
    assert not recwarn and aware.rates.secrecy.sum() > blind.rates.secrecy.sum()
    with pytest.warns(UserWarning, match="blind") as caught:
        assert torch.equal(seclm.solve(channels, max_iterations=20, **options).beamformers, blind.beamformers)
    assert len(caught) == 1


def test_rates_take_the_covariances_of_unequal_aps():
    options, exists = OPTIONS["unequal APs"], (torch.arange(4) < torch.tensor(SIZES)[:, None]).double()
    errors = Uncertainty(covariance=covariance(3, len(SIZES)) * exists[:, None] * exists[..., None])
    found = seclm.solve(options["H"], method="mmse", ap_antennas=SIZES, uncertainty=errors)
    scored = seclm.rates(options["H"], found.beamformers, ap_antennas=SIZES, uncertainty=errors)
    assert ((scored.secrecy - found.rates.secrecy).abs() <= 5 * scored.standard_error).all()
