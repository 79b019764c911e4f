import math

import numpy as np
import pytest
import scipy.linalg
import torch

import seclm_torch as seclm
from seclm_torch.ris.alternating import BEAMFORMERS
from tests.shared_data import case, share, shared_referee


@pytest.mark.parametrize("size", [1, 4, 32])
@pytest.mark.parametrize("snr", [0, 15])
def test_the_default_reaches_99_percent_of_best_known(snr, size, dense_channel, assert_reciprocal):
    arrays = case(f"ris32_k4_m2_n8_snr{snr}")
    hops = [torch.from_numpy(arrays[name]).to(torch.complex128) for name in ("H", "H_tx", "H_rx")]
    solution = seclm.solve_ris(*hops, group_size=size)
    assert solution.scattering.shape == (12, 32 // size, size, size)
    assert_reciprocal(solution.scattering)
    channel = dense_channel(*hops, solution.scattering)
    assert share(channel, solution.beamformers, arrays[f"best_secrecy_group{size}"]) >= 0.99
    assert (solution.beamformers.abs().square().sum((1, 2, 3)) <= 1).all()
    intended, leakage = shared_referee().rates(channel.numpy(), solution.beamformers.numpy())
    np.testing.assert_allclose(solution.rates.intended, intended, atol=1e-9)
    np.testing.assert_allclose(solution.rates.leakage, leakage, atol=1e-9)


@pytest.mark.parametrize("method", ["joint", "fp-ccp"])
@pytest.mark.parametrize("size", [1, 4, 16])
@pytest.mark.parametrize("direct", [1, 0])
def test_a_single_antenna_link_matches_its_closed_form(draw, method, size, direct):
    H, H_tx, H_rx = direct * draw(4, 1, 1, 1), draw(4, 16, 1), 0.3 * draw(4, 1, 1, 16)
    by_group = H_tx.view(4, -1, size).norm(dim=2) * H_rx.view(4, -1, size).norm(dim=2)
    capacity = torch.log2(1 + 2 / 0.5 * (H.flatten().abs() + by_group.sum(1)) ** 2)
    start = torch.eye(size).expand(16 // size, -1, -1)  # the default start is already the answer
    options = {"group_size": size, "power": 2, "noise": 0.5, "method": method}
    for init_scattering, tolerance in ((None, 1e-5), (start, 1e-5 if method == "joint" else 1e-2)):
        solution = seclm.solve_ris(H, H_tx, H_rx, init_scattering=init_scattering, tolerance=tolerance / 100, **options)
        torch.testing.assert_close(solution.rates.secrecy[:, 0], capacity, atol=tolerance, rtol=0)


def test_real_channels_do_not_trap_the_surface_at_a_stationary_point():
    solution = seclm.solve_ris([[[1.0]]], [[1.0], [1.0]], [[[-1.0, 0.5]]])
    assert solution.objective.item() == pytest.approx(math.log2(1 + 2.5**2), abs=1e-4)


def test_one_element_with_an_eavesdropper_matches_a_search_over_its_phase(draw):
    H, outside, H_tx, H_rx, outside_rx = draw(1, 1, 2), draw(1, 2, 2), draw(1, 2), draw(1, 1, 1), draw(1, 2, 1)

    def capacity(phase):
        user, listener = (((a + np.exp(1j * phase) * b @ H_tx)[0]) for a, b in ((H, H_rx), (outside, outside_rx)))
        return math.log2(scipy.linalg.eigvalsh(*(torch.eye(2) + h.mH @ h for h in (user, listener)))[-1])

    best = max(capacity(phase) for phase in np.linspace(0, 2 * math.pi, 720))
    solution = seclm.solve_ris(H, H_tx, H_rx, eavesdroppers=outside, eavesdroppers_rx=outside_rx)
    assert solution.objective.item() == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("transmit", [4, 6])
@pytest.mark.parametrize("zero", [1, 2])
def test_a_zero_hop_gives_the_direct_only_answer(hops, zero, transmit, assert_reciprocal):
    hops = [hops[0][..., :transmit], hops[1][..., :transmit], hops[2]]
    hops[zero] = hops[zero] * torch.tensor([0, 1, 0]).view(-1, *[1] * (hops[zero].ndim - 1))
    solution, direct = seclm.solve_ris(*hops, group_size=4), seclm.solve(hops[0], backend="torch")
    assert_reciprocal(solution.scattering)
    assert torch.equal(solution.channel[::2], hops[0][::2])
    gain = solution.objective[::2] - direct.objective[::2]  # the surface's one more start may add a little
    assert gain.min() > -1e-4 and gain.max() < 5e-3
    assert solution.objective[1] > direct.objective[1] + 1


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("method", BEAMFORMERS)
def test_no_cycle_lowers_the_objective(hops, method, size, dense_channel, assert_reciprocal):
    solution = seclm.solve_ris(*hops, group_size=size, method=method, max_iterations=3, history=True)
    assert solution.method == method
    assert solution.history.shape == (3, 4)
    assert (solution.history.diff() >= 0).all()
    assert (solution.counts["surface"] > 0).all()
    assert_reciprocal(solution.scattering)
    rates = seclm.rates(dense_channel(*hops, solution.scattering), solution.beamformers)
    torch.testing.assert_close(solution.rates.secrecy, rates.secrecy)
    torch.testing.assert_close(solution.secrecy_history[:, -1], rates.secrecy_sum)
    torch.testing.assert_close(solution.sum_rate_history[:, -1], rates.intended.sum(1))
    maximised = solution.sum_rate_history if method == "srm" else solution.secrecy_history
    torch.testing.assert_close(solution.history, maximised)
    start = seclm.solve_ris(*hops, group_size=size, method=method, max_iterations=0)
    torch.testing.assert_close(solution.history[:, 0], start.objective)
    fixed = seclm.solve(start.channel, method=method, backend="torch", max_iterations=30)
    assert solution.objective.mean() > fixed.objective.mean()


def test_a_weak_symmetry_penalty_grows_until_the_surface_moves(hops):
    start = seclm.solve_ris(*hops, group_size=8, max_iterations=6, starts=1)  # the surface can still gain
    values = []
    for cycles in (1, 12):
        method = seclm.Alternating(beamformer="quasi-newton", symmetry_penalty=1e-3, max_iterations=cycles)
        solution = seclm.solve_ris(
            *hops, group_size=8, method=method, init=start.beamformers, init_scattering=start.scattering
        )
        values.append((solution.scattering - start.scattering).abs().amax((1, 2, 3)))
    assert (values[0] < 1e-9).any()
    assert (values[1] > 1e-4).all()


def test_the_beamformers_follow_the_surface_at_high_snr():
    channels = seclm.Scenario(surface=True).sample(4, snr_db=40, seed=1)
    hops = channels.H, channels.H_tx, channels.H_rx
    solution = seclm.solve_ris(*hops, history=True)
    assert solution.history[:, 40].mean() > 0.98 * solution.objective.mean()
    alternating = seclm.solve_ris(*hops, method="quasi-newton", max_iterations=4)
    assert solution.history[:, 40].mean() > alternating.objective.mean()


def test_large_blocks_lose_nothing_to_their_reduction(draw, monkeypatch, dense_channel, assert_reciprocal):
    hops = draw(3, 2, 1, 2), draw(3, 24, 2), 0.3 * draw(3, 2, 1, 24)
    reduced = seclm.solve_ris(*hops, group_size=12, tolerance=1e-7, history=True)
    assert_reciprocal(reduced.scattering)
    scored = seclm.rates(dense_channel(*hops, reduced.scattering), reduced.beamformers).secrecy_sum
    torch.testing.assert_close(reduced.history[:, -1], scored)
    monkeypatch.setattr("seclm_torch.ris.reductions.reduced_group_size", lambda size, *_: size)
    whole = seclm.solve_ris(*hops, group_size=12, tolerance=1e-7)
    torch.testing.assert_close(reduced.objective, whole.objective, atol=1e-3, rtol=0)
