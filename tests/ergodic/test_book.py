"""Against the cell-free book's own results, and the best tunings known, on the shared drop."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from tests.shared_data import case, shared_referee


@pytest.fixture(scope="module")
def book():
    return case("ergodic/drop")


def settings(book):
    return {name: book[name] for name in ("covariance", "gains", "serving")} | {"ap_power": 200, "pilot_power": 100}


def drop_of(book):
    given = {name: book[name] for name in ("correlation", "pilot_index")}
    return seclm.Drop.from_statistics(**given, pilots=4, pilot_power=100)


def loads(V):
    return V.abs().square().unflatten(2, (16, 2)).sum((1, 3, 4)).mean(0)


@pytest.mark.parametrize("scheme", ["l-mmse", "lp-mmse", "c-mmse", "p-mmse", "p-rzf"])
def test_every_user_gets_the_books_rate(book, scheme):
    V, name = seclm.precode(book["estimate"], scheme, **settings(book)), scheme.replace("-", "_")
    assert (loads(V) <= 200.01).all()
    for bound, key in [("hardening", f"book_{name}"), ("instantaneous", f"book_genie_{name}")]:
        if key in book:
            scored = seclm.ergodic_rates(book["H"], V, bound=bound, prelog=book["prelog"])
            np.testing.assert_allclose(scored.intended, book[key], atol=1e-4)


def test_mr_approaches_the_books_closed_form(book):
    drop = drop_of(book)
    channels = drop.sample(10_000)
    V = seclm.precode(channels, "mr", serving=drop.serving, ap_power=200)
    np.testing.assert_allclose(seclm.ergodic_rates(channels, V, prelog=0.98).intended, book["book_mr"], atol=0.04)


def test_the_drop_has_the_books_pilots_clusters_and_covariances(book):
    drop = seclm.Drop.from_statistics(correlation=book["correlation"], pilots=4, pilot_power=100)
    assert np.array_equal(drop.pilot_index, book["pilot_index"]) and np.array_equal(drop.serving, book["serving"])
    assert np.array_equal(seclm.cooperation_clusters(book["gains"], book["pilot_index"]), book["serving"])
    size = np.abs(book["covariance"]).max((2, 3), keepdims=True)
    np.testing.assert_allclose(drop.covariance.numpy() / size, book["covariance"] / size, atol=1e-3)


@pytest.mark.parametrize("scheme", ["c-mmse", "lp-mmse"])
@pytest.mark.parametrize("control", ["sum", "max-min"])
def test_tuning_reaches_the_best_known_and_holds_on_other_fadings(book, scheme, control):
    def value(H, V):
        margins = np.subtract(*shared_referee().ergodic_rates(H, V))
        return margins.sum() if control == "sum" else margins.min()

    tuned = seclm.Precoder.fit(book["estimate"], scheme, H=book["H"], power_control=control, **settings(book))
    V, best = tuned(book["estimate"]), book[f"best_{scheme}_{control}".replace("-", "_")]
    assert value(book["H"], V) >= 0.99 * best and (loads(V) <= 200.01).all()
    torch.testing.assert_close(loads(V).double(), tuned.powers.sum(0), rtol=1e-4, atol=1e-9)
    fresh, plain = drop_of(book).sample(1000), seclm.Precoder.fit(book["estimate"], scheme, **settings(book))
    gain = {"sum": 1.06, "max-min": 3 if scheme == "lp-mmse" else 1.3}[control]
    assert value(fresh.H, tuned(fresh)) > gain * value(fresh.H, plain(fresh))


def test_channels_made_by_hand_stand_for_the_arrays(book):
    known, given = seclm.Channels(book["estimate"]), settings(book)
    whole = seclm.Channels(book["H"], known=known, **{name: given.pop(name) for name in ("covariance", "gains")})
    scored = seclm.ergodic_rates(whole, seclm.precode(whole, "lp-mmse", **given), prelog=0.98)
    np.testing.assert_allclose(scored.intended, book["book_lp_mmse"], atol=1e-4)
