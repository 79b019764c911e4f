"""The default answer against far deeper searches, closed forms and other people's solvers."""

import numpy as np
import pytest
import scipy.linalg
import torch

import seclm_torch as seclm
from evaluation.deep_search import best_known
from tests.channel_samples import BACKENDS, gaussian
from tests.shared_data import case, shared, shared_referee

HARD = [
    *("alike_k4_m2_n8_snr25", "iid_k12_m1_n8_snr30", "iid_k4_m1_n4_snr25", "iid_k4_m2_n8_snr20"),
    *("iid_k8_m1_n8_snr15", "paper_k4_m2_n8_snr45", "sector_k3_m1_n16"),
]


@pytest.mark.parametrize(("backend", "dtype"), [("fused", torch.complex64), ("torch", torch.complex128)])
@pytest.mark.parametrize(("leakage_weight", "key"), [(1, "best_secrecy"), (0, "best_sum_rate")])
@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name, leakage_weight, key, backend, dtype):
    data = case(f"hard/{name}")
    V = seclm.solve(torch.from_numpy(data["H"]).to(dtype), leakage_weight=leakage_weight, backend=backend).beamformers
    intended, leakage = shared_referee().rates(data["H"], V.numpy())
    value = (intended - leakage_weight * leakage).sum(1)
    assert value.mean() >= 0.995 * data[key].mean() and (value >= 0.92 * data[key]).all()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ["strong_k1_e8_snr40", "strong_k2_e4_snr40"])
def test_strong_eavesdroppers(name, backend):
    data, referee = case(f"wide/{name}"), shared_referee()
    V = seclm.solve(data["H"], backend=backend, **referee.case_options(data)).beamformers
    assert referee.case_value(data, V.numpy()).mean() >= 0.99 * data["best"].mean()


@pytest.mark.parametrize(
    "name",
    ["per_antenna_capacity", "sum_rate_branch_and_bound", "surface_closed_form", "wiretap_published", "wiretap_strong"],
)
def test_outside_solvers(name):
    data = case(f"outside/{name}")
    channels = [data[key] for key in ("H", "H_tx", "H_rx") if key in data]
    solve = seclm.solve if len(channels) == 1 else seclm.solve_ris
    found = solve(*channels, backend="torch", **shared_referee().case_options(data)).objective.numpy()
    assert (found >= data["outside"] - 0.02 * abs(data["outside"])).all()


@pytest.mark.parametrize(("name", "leakage_weight", "right"), [("close3", 1, 5.361), ("close2", 0, 7.33)])
def test_users_at_nearly_one_angle(name, leakage_weight, right):
    H = np.load(shared(f"faults/{name}.npy"))[:, None]
    assert seclm.solve(H, noise=0.1, leakage_weight=leakage_weight, backend="torch").objective >= right


@pytest.mark.parametrize(("sizes", "snr_db"), [((8, 1, 8), 15), ((4, 2, 8), 25), ((4, 2, 4), 20)])
def test_drawn_channels_against_random_starts(sizes, snr_db):
    H = gaussian(24, *sizes, snr_db=snr_db, seed=11, dtype=torch.complex64)
    found, best = seclm.solve(H).objective, best_known(H, 128)
    assert found.mean() >= 0.997 * best.mean() and (found >= 0.95 * best).all()


def from_0_to_60_db(*sizes, seed):
    return gaussian(39, *sizes, seed=seed) * 10 ** (torch.linspace(0, 60, 13).repeat(3) / 20)[:, None, None, None]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_single_user_gets_at_least_the_best_generalised_eigenvector(backend):
    H, G = from_0_to_60_db(1, 2, 4, seed=1), from_0_to_60_db(1, 8, 4, seed=2)
    pencils = [np.eye(4) + (each[:, 0].mH @ each[:, 0]).numpy() for each in (H, G)]
    bound = np.log2([scipy.linalg.eigvalsh(*pair)[-1] for pair in zip(*pencils, strict=True)]).clip(0)
    assert (seclm.solve(H, eavesdroppers=G, backend=backend).objective.numpy() >= 0.99 * bound - 1e-9).all()


@pytest.mark.parametrize(
    ("K", "M", "N", "listeners", "backend"),
    [(4, 2, 8, 0, "fused"), (2, 2, 4, 4, "fused"), (3, 2, 2, 0, "torch"), (4, 1, 3, 1, "torch"), (2, 3, 8, 2, "torch")],
)
def test_no_simpler_design_is_better(K, M, N, listeners, backend):
    H = from_0_to_60_db(K, M, N, seed=3)
    G = from_0_to_60_db(1, listeners, N, seed=4) if listeners else None
    options = {"eavesdroppers": G, "backend": backend}
    rivals = [seclm.solve(H, streams=1, **options)]
    rivals += [seclm.solve(H, method=method, eavesdroppers=G, backend="torch") for method in ("zf", "rzf")]
    everyone = [*H.unbind(1), *([G[:, 0]] if listeners else [])]
    everyone = torch.stack(
        [torch.nn.functional.pad(each, (0, 0, 0, max(M, listeners) - each.shape[1])) for each in everyone]
    )
    others = torch.stack([everyone[torch.arange(len(everyone)) != k].transpose(0, 1) for k in range(K)])
    alone = seclm.solve(H.transpose(0, 1)[:, :, None], eavesdroppers=others, max_iterations=60, backend="torch")
    best = torch.stack([*(rival.objective for rival in rivals), *alone.objective]).amax(0)
    assert (seclm.solve(H, **options).objective >= 0.99 * best - 1e-9).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_history_of_a_search_is_what_stopping_early_would_give(backend):
    H, G = from_0_to_60_db(2, 2, 4, seed=3)[:13], from_0_to_60_db(1, 4, 4, seed=4)[:13]
    options = {"eavesdroppers": G, "backend": backend}
    solution = seclm.solve(H, history=True, max_iterations=20, **options)
    torch.testing.assert_close(solution.history[:, -1], solution.objective, atol=1e-6, rtol=0)
    torch.testing.assert_close(vars(solution.rates), vars(seclm.rates(H, solution.beamformers, eavesdroppers=G)))
    for limit in (0, 1, 7):
        stopped = seclm.solve(H, max_iterations=limit, **options)
        torch.testing.assert_close(solution.history[:, limit], stopped.objective, atol=1e-6, rtol=0)


def test_a_surface_gets_the_search_too():
    H, H_tx, H_rx = (
        gaussian(12, 8, 1, 5, snr_db=30),
        gaussian(12, 4, 5, seed=1),
        gaussian(12, 8, 1, 4, snr_db=5, seed=2),
    )
    found = seclm.solve_ris(H, H_tx, H_rx)
    assert (found.objective >= 0.99 * seclm.solve(found.channel, backend="torch").objective).all()
    assert (found.objective >= 0.98 * seclm.solve_ris(H, H_tx, H_rx, starts=16).objective).all()
