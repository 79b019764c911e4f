import math
import pickle

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.learned import start as start_module
from seclm_torch.learned.version1.network import condense
from tests import referee
from tests.shared_data import case, share

CASES = [f"k4_m2_n{n}_snr{snr}" for n in (4, 8, 32) for snr in (0, 15, 30)]
CASES += ["k6_m4_n16_snr15", "k8_m1_n16_snr15", "k16_m2_n64_snr15"]
SHAPES = [(4, 2, 8), (4, 2, 3), (3, 3, 20), (5, 1, 4), (2, 4, 2)]


@pytest.fixture(scope="module")
def learned():
    return seclm.LearnedStart()


def gaussian(*shape, snr_db=15, seed=0, dtype=torch.complex128):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(seed)) * 10 ** (snr_db / 20)


def unitary(*shape):
    return torch.linalg.qr(gaussian(*shape, shape[-1], seed=1)).Q


def assert_same_covariances(V, expected):
    """A column's phase is free, so beamformers are compared by V V^H."""
    torch.testing.assert_close(V @ V.mH, expected @ expected.mH, atol=2e-4, rtol=0)


def power(V):
    return V.to(torch.complex128).abs().square().sum((-3, -2, -1))


@pytest.mark.parametrize("name", CASES)
def test_start_alone_is_near_the_best_known(learned, name):
    data = case(name)
    assert share(data["H"], learned(data["H"]), data["best_secrecy"]) >= 0.98


@pytest.mark.parametrize("shape", SHAPES)
def test_reordering_users_reorders_beamformers(learned, shape):
    H, order = gaussian(4, *shape), torch.arange(shape[0]).roll(1).flip(0) if shape[0] > 2 else [1, 0]
    assert_same_covariances(learned(H[:, order]), learned(H)[:, order])


@pytest.mark.parametrize("shape", SHAPES)
def test_rotating_the_transmit_array_rotates_beamformers(learned, shape):
    H, U = gaussian(4, *shape), unitary(shape[2])
    assert_same_covariances(learned(H @ U), U.mH @ learned(H))


@pytest.mark.parametrize("shape", SHAPES)
def test_rotating_each_users_array_changes_nothing(learned, shape):
    H = gaussian(4, *shape)
    assert_same_covariances(learned(unitary(*shape[:2]) @ H), learned(H))


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("shape", [(4, 2, 8), (4, 2, 2), (1, 2, 4), (3, 2, 1), (1, 1, 1), (2, 1, 300)])
def test_any_channel_gets_a_finite_start_within_the_power_limit(learned, shape, dtype):
    H = torch.cat([gaussian(1, *shape, snr_db=snr, seed=snr + 200, dtype=dtype) for snr in (-200, -30, 15, 80, 200)])
    absent = H[2:3].clone()
    absent[:, 0] = 0
    H = torch.cat([H, absent, H[:, :1].expand_as(H), 0 * H[:1]])
    V = learned(H)
    assert V.shape == (len(H), shape[0], shape[2], shape[1]) and V.dtype == dtype
    assert V.isfinite().all() and (power(V) <= 1).all()
    assert (power(V[1:4]) > 0.9999).all()


def test_single_antenna_user_gets_the_capacity(learned):
    H = gaussian(8, 1, 1, 6)
    np.testing.assert_allclose(referee.secrecy_sum(H, learned(H)), np.log2(1 + power(H).numpy()), rtol=1e-9)


def test_streams_come_strongest_first(learned):
    H = gaussian(8, 3, 3, 7)
    strengths = torch.linalg.vector_norm(H @ learned(H), dim=2)
    assert (strengths.diff() <= 1e-9).all()


def test_a_broken_instance_gets_zeros_and_spares_the_others(learned):
    H = gaussian(3, 4, 2, 8)
    clean = learned(H)
    H[1, 0, 0, 0] = math.nan
    V = learned(H)
    assert not V[1].any()
    assert_same_covariances(V[::2], clean[::2])


def test_chunks_and_batch_axes_do_not_change_the_result(learned, monkeypatch):
    H = gaussian(6, 3, 2, 8)
    whole = learned(H)
    monkeypatch.setattr(start_module, "_CPU_CHUNK_BYTES", 1)
    assert_same_covariances(learned(H.view(2, 3, 3, 2, 8).numpy()).flatten(0, 1), whole)
    assert learned(H[:0]).shape == (0, 3, 8, 2)


def test_a_useless_network_falls_back_to_mmse():
    class Starving(torch.nn.Module):
        instance_bytes = staticmethod(lambda *shape: 1)

        def forward(self, H):
            return torch.full_like(H.mH, math.nan)

    H = gaussian(4, 3, 2, 8)
    assert_same_covariances(start_module.predict(Starving(), H), seclm.solve(H, method="mmse").beamformers)


def test_condensing_keeps_the_rates():
    H = gaussian(4, 2, 3, 9)
    problem, reduction = condense(H)
    V = gaussian(4, 2, 6, 3, snr_db=-15, seed=2)
    score = referee.secrecy_sum
    np.testing.assert_allclose(score(problem.H.resolve_conj(), V), score(H, reduction.expand(V)), rtol=1e-9)


def test_a_system_that_cannot_fit_is_refused(learned):
    with pytest.raises(seclm.InputError, match="too large"):
        learned(torch.zeros(1, 1, 1, 1, dtype=torch.complex64).expand(1, 1024, 8, 8192))


def test_global_settings_are_neither_used_nor_changed(learned):
    H = gaussian(2, 4, 2, 12)
    state = torch.get_rng_state()
    with torch.device("meta"):
        V = seclm.LearnedStart(learned.path)(H)
    assert torch.equal(V, learned(H)) and torch.equal(torch.get_rng_state(), state)


def test_it_can_be_sent_to_a_worker(learned):
    H = gaussian(2, 4, 2, 8)
    assert torch.equal(pickle.loads(pickle.dumps(learned))(H), learned(H))


@pytest.mark.parametrize("method", ["quasi-newton", "fp-ccp", "fp-ccp-cdm", "srm"])
def test_solve_starts_from_it_in_the_callers_units(learned, method):
    H = gaussian(4, 4, 2, 8)
    solution = seclm.solve(H * 1e-6, power=4.0, noise=4e-12, method=method, init="learned", max_iterations=0)
    assert_same_covariances(solution.beamformers / 2, learned(H))


def test_solve_ris_starts_from_it():
    channels = seclm.Scenario(surface=True, surface_elements=8).sample(8, snr_db=15)
    arrays = channels.H, channels.H_tx, channels.H_rx
    solution = seclm.solve_ris(*arrays, init="learned", max_iterations=0)
    expected = seclm.rates(solution.channel, seclm.LearnedStart()(solution.channel)).secrecy_sum
    torch.testing.assert_close(solution.objective, expected, rtol=1e-3, atol=0)


def test_fp_ccp_needs_five_times_fewer_iterations_than_from_mmse():
    data, cap = case("k4_m2_n8_snr15"), 40
    target = 0.99 * torch.from_numpy(data["best_secrecy"])[:, None]

    def median_iterations(init):
        reached = seclm.solve(data["H"], method="fp-ccp", init=init, max_iterations=cap, history=True).history >= target
        return np.median(np.where(reached.any(1), reached.byte().argmax(1), cap))

    assert 5 * max(1, median_iterations("learned")) <= median_iterations("mmse")
