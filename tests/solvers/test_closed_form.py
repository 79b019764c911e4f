"""MRT, ZF and RZF against their textbook forms."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests.channel_samples import PRECISIONS, gaussian, power, water_filling

H = gaussian(5, 3, 2, 9, snr_db=5) * torch.tensor([1, 0.1, 3])[:, None, None]
METHODS = ["mrt", "zf", "rzf"]


def textbook_zf(users, listeners=(), streams=None, weights=None):
    """The weighted sum rate of block diagonalisation with water-filling, by null spaces and a root finder."""
    gains, priorities = [], []
    for k, user in enumerate(users):
        others = [each for j, each in enumerate([*users, *listeners]) if j != k]
        free = scipy.linalg.null_space(np.concatenate(others)) if others else np.eye(user.shape[1])
        own = np.linalg.svd(user @ free, compute_uv=False)[:streams] ** 2
        gains, priorities = [*gains, *own], [*priorities, *[1 if weights is None else weights[k]] * len(own)]
    gains, priorities = np.array(gains), np.array(priorities)
    level = scipy.optimize.brentq(lambda level: (priorities * level - 1 / gains).clip(0).sum() - 1, 0, 1e9, xtol=1e-14)
    return (priorities * np.log2(priorities * level * gains).clip(0)).sum()


def test_mrt_is_the_conjugate_channel_with_equal_power_per_user():
    expected = H.mH / torch.linalg.matrix_norm(H, keepdim=True) * (2 / 3) ** 0.5
    torch.testing.assert_close(seclm.solve(H, 2.0, method="mrt").beamformers, expected)


@pytest.mark.parametrize("backend", ["torch", "fused"])
def test_rzf_is_sionnas(backend):
    from sionna.phy.mimo import rzf_precoding_matrix

    columns = rzf_precoding_matrix(H.flatten(1, 2), alpha=6 * 0.5 / 2, precision="double") * (2 / 6) ** 0.5
    solution = seclm.solve(H, 2.0, 0.5, method="rzf", backend=backend)
    torch.testing.assert_close(solution.beamformers, columns.unflatten(-1, (3, 2)).movedim(-2, -3))
    assert solution.backend == backend and (solution.status == seclm.Status.CONVERGED).all()


@pytest.mark.parametrize(("transmit", "listeners"), [(9, 0), (9, 3), (5, 0), (6, 1)])
@pytest.mark.parametrize(("streams", "weights"), [(None, None), (1, [1, 5, 2])])
def test_zf_is_block_diagonalisation_with_water_filling(transmit, listeners, streams, weights):
    users, G = H[..., :transmit], gaussian(5, 1, listeners, transmit, seed=1) if listeners else None
    solution = seclm.solve(users, method="zf", eavesdroppers=G, streams=streams, weights=weights)
    expected = [textbook_zf(users[b].numpy(), G[b].numpy() if listeners else (), streams, weights) for b in range(5)]
    np.testing.assert_allclose(solution.objective, expected, rtol=1e-8)
    assert solution.rates.leakage.max() < 1e-12


def test_zf_serves_a_good_subset_when_antennas_are_too_few():
    crowd, G = gaussian(20, 6, 1, 4, snr_db=15), gaussian(20, 1, 1, 4, snr_db=15, seed=1)
    solution = seclm.solve(crowd, eavesdroppers=G, method="zf", leakage_weight=0)
    subsets = [list(each) for size in (1, 2, 3) for each in itertools.combinations(range(6), size)]
    best = [max(textbook_zf(crowd[b, each].numpy(), G[b].numpy()) for each in subsets) for b in range(20)]
    assert 0.95 * np.mean(best) <= solution.objective.mean() <= np.mean(best) + 1e-9
    assert solution.rates.pair_leakage[..., -1].max() < 1e-12


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_zf_survives_degenerate_users(dtype):
    channels = H[:3].clone()
    channels[0], channels[1, :2], channels[2, 1] = 0, 0, channels[2, 0]
    found = seclm.solve(channels.to(dtype), method="zf").objective
    beside_twins = water_filling(channels[2, 2].numpy() @ scipy.linalg.null_space(channels[2, 0].numpy()))
    np.testing.assert_allclose(found, [0, water_filling(channels[1, 2]), beside_twins], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_per_ap_limits_hold_and_beat_scaling_down(method):
    limits, sizes = torch.tensor([0.5] * 3 if method == "mrt" else [0.1, 1.0, 0.4]), [2, 4, 3]

    def spent(V):
        return torch.stack([power(part) for part in V.split(sizes, 2)], 1) / limits

    solution = seclm.solve(H, ap_power=limits, ap_antennas=sizes, method=method)
    assert spent(solution.beamformers).max() <= 1 and spent(solution.beamformers).amax(1).min() > 0.999
    V = seclm.solve(H, limits.sum(), method=method).beamformers
    scaled = seclm.rates(H, V / spent(V).amax(1).sqrt()[:, None, None, None]).secrecy_sum
    assert solution.objective.mean() > scaled.mean()
    assert method != "zf" or solution.rates.leakage.max() < 1e-12


def test_they_run_from_the_command_and_once_each_in_a_sweep(tmp_path):
    np.save(tmp_path / "h.npy", H)
    flags = ["--layout", "bkmn", "--power", "1", "--noise", "1", "--method", "zf", "--out", str(tmp_path / "r.npz")]
    assert main(["solve", str(tmp_path / "h.npy"), *flags]) == 0
    assert seclm.load_result(tmp_path / "r.npz")["settings"]["method"] == "zf"
    config = {"instances": 4, "snr_db": 10, "grid": {"method": METHODS, "starts": [1, 2]}}
    assert list(seclm.sweep(config, tmp_path / "sweep").summary()["method"]) == METHODS
