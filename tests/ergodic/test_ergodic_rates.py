"""`ergodic_rates` against the referee and closed forms, and the rates that tuning works with against it."""

import math

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.ergodic import bounds
from seclm_torch.ergodic.goal import Goal
from tests.shared_data import shared_referee


def normal(*shape, seed=0):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(seed))


def test_the_hardening_bound_is_the_referees_however_the_fadings_are_cut(monkeypatch):
    monkeypatch.setattr(bounds, "_CHUNK_ENTRIES", 200)
    H = normal(2, 10, 3, 1, 8)
    V, noise = H.mH + normal(2, 10, 3, 8, 1, seed=1), torch.tensor([0.5, 2])
    scored = seclm.ergodic_rates(H, V, noise, prelog=0.9, weights=[1, 2, 3])
    for drop in range(2):
        intended, leakage = 0.9 * np.array(
            shared_referee().ergodic_rates(H[drop] / noise[drop].double().sqrt(), V[drop])
        )
        np.testing.assert_allclose([scored.intended[drop], scored.leakage[drop]], [intended, leakage], rtol=1e-9)
        assert scored.secrecy_sum[drop] == pytest.approx((intended - leakage) @ [1, 2, 3])


def test_a_matched_filter_has_the_textbook_bound():
    H = normal(20_000, 1, 1, 8)
    assert seclm.ergodic_rates(H, H.mH / 8**0.5).intended == pytest.approx(math.log2(1 + 8 / 2), abs=0.03)


@pytest.mark.parametrize("adversary", ["single", "cancelling", "colluding"])
def test_instantaneous_rates_are_the_referees_means_and_without_fading_the_bounds_agree(adversary):
    H, V, G, W = normal(5, 3, 2, 6), normal(5, 3, 6, 2, seed=1), normal(5, 1, 3, 6, seed=2), normal(5, 6, 1, seed=3)
    threat = {"adversary": adversary, "trusted_users": True}
    scored = seclm.ergodic_rates(H, V, eavesdroppers=G, artificial_noise=W, bound="instantaneous", **threat)
    expected = np.mean(shared_referee().wide_rates(H, V, W, G, **threat), 1)
    np.testing.assert_allclose([scored.intended, scored.leakage], expected, rtol=1e-9)
    still = seclm.ergodic_rates(H[:1], V[:1], artificial_noise=W[:1]).intended
    np.testing.assert_allclose(still, shared_referee().wide_rates(H, V, W)[0][0], rtol=1e-9)


@pytest.mark.parametrize("adversary", ["single", "cancelling", "colluding"])
@pytest.mark.parametrize("bound", bounds.BOUNDS)
@pytest.mark.parametrize(("antennas", "trusted"), [(1, False), (2, False), (2, True)])
def test_tuning_works_with_the_reported_rates(adversary, bound, antennas, trusted):
    H, G = normal(7, 3, antennas, 6), normal(7, 2, 3 - antennas, 6, seed=1)
    V, options = H.mH + normal(7, 3, 6, antennas, seed=2), {"adversary": adversary, "trusted_users": trusted}
    goal = Goal(fairness="sum", weights=torch.ones(3), leakage_weight=0.5, bound=bound, **options)
    scored = seclm.ergodic_rates(H, V, eavesdroppers=G, bound=bound, **options)
    heard = (each[:, :, None] @ V[:, None] for each in (H, G))
    torch.testing.assert_close(goal.rates(*heard), scored.intended - 0.5 * scored.leakage)


def test_it_is_differentiable():
    H = normal(3, 2, 1, 2)
    V = normal(3, 2, 2, 1, seed=1).requires_grad_()
    assert torch.autograd.gradcheck(lambda V: seclm.ergodic_rates(H, V).secrecy_sum, V, fast_mode=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"bound": "genie"}, "unknown bound"), ({"prelog": 190}, "at most 1"), ({"V": normal(2, 4, 1)}, "F, K, N, d")],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.ergodic_rates(**{"H": normal(3, 2, 1, 4), "V": normal(3, 2, 4, 1)} | changes)
