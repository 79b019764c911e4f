"""The book's running example. The figures were measured by running its public code in Octave 7.3, on 40 drops."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.channels.record import STATISTICS
from tests.channels.test_correlation import array

book = seclm.Scenario.cell_free_book
SMALL = {"aps": 3, "users": 4, "pilots": 2}


def arrays(channels):
    return [channels.H, channels.estimate, channels.eavesdroppers, *(getattr(channels, name) for name in STATISTICS)]


def test_the_correlation_is_the_books():
    first_row = [1, -0.2076836883 + 0.8114864050j, -0.4072338242 - 0.2792753337j, 0.1926193971 - 0.0798096153j]
    np.testing.assert_allclose(array(4, 0.7, 0.3, elevation_spread_deg=15).lags[0], first_row, atol=1e-6)


@pytest.mark.parametrize(
    ("aps", "antennas", "measured"),
    [(100, 4, [-29.71, 9.01, 3.94, -17.51, 0.622]), (400, 1, [-29.74, 9.00, 13.33, -18.96, 0.778])],
)
def test_gains_and_errors_are_the_books(aps, antennas, measured):
    scenario = book(aps=aps, ap_antennas=antennas)
    c = scenario.sample(48)
    db, variance = 10 * (c.gains / scenario.noise / 1e3).log10(), c.variance.view(48, 40, aps, antennas).mean(-1)
    nmse_db = 10 * (variance.sum(-1) / c.gains.sum(-1)).log10()
    found = [db.mean(), db.std(), db.amax(-1).mean(), nmse_db.mean(), (variance / c.gains).mean()]
    np.testing.assert_array_less(abs(np.array(found) - measured), [0.1, 0.1, 0.7, 0.6, 0.003])


def test_a_change_displaces_what_it_contradicts():
    assert book(nmse_db=-10).pilots is None and book(shadowing_db=0).shadowing_distance is None
    assert not book(ap_side=900).random_aps and not book(aps=1, ap_positions=[(0, 0)]).random_aps
    with pytest.raises(seclm.InputError, match="either pilots or nmse_db"):
        book(nmse_db=-10, pilots=10)


def test_an_instance_is_the_same_in_any_batch_and_under_any_torch_settings():
    scenario = book(aps=20, eavesdroppers=2, rician_k_db=3)
    whole, precision = arrays(scenario.sample(20, snr_db=5)), torch.get_float32_matmul_precision()
    try:
        torch.set_default_dtype(torch.float64)
        torch.set_float32_matmul_precision("medium")
        with torch.autocast("cpu"), torch.device("meta"):
            part = arrays(scenario.sample(11, first=7, snr_db=5, device="cpu"))
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_float32_matmul_precision(precision)
    assert all(a.dtype == b.dtype and torch.equal(a[7:18], b) for a, b in zip(whole, part, strict=True))
    assert [len(each) for each in arrays(scenario.sample(0))] == [0] * 7


def test_estimates_eavesdroppers_and_a_surface_leave_the_channel_alone():
    bare = replace(book(**SMALL, rician_k_db=3), pilots=None)
    for extra in ({"pilots": 2}, {"eavesdroppers": 2}, {"surface": True, "nmse_db": -3}):
        assert torch.equal(replace(bare, **extra).sample(4).H, bare.sample(4).H)


def test_a_sweep_starts_from_the_preset(tmp_path):
    config = {"instances": 3, "power": 0.2, "method": "mmse", "scenario": {"preset": "cell-free-book", **SMALL}}
    found = seclm.sweep(config, tmp_path / "out").table()["intended_rate"]
    c, levels = book(**SMALL).sample(3), {"noise": book().noise}
    V = seclm.solve(c.estimate, power=0.2, method="mmse", **levels).beamformers
    np.testing.assert_allclose(np.sum(found), seclm.rates(c.H, V, **levels).intended.sum(), rtol=1e-4)
    with pytest.raises(seclm.InputError, match="unknown preset 'book'"):
        seclm.sweep(config | {"scenario": {"preset": "book"}}, tmp_path / "bad")
