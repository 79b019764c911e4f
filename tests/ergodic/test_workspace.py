"""Drops from a MATLAB workspace."""

import numpy as np
import pytest
import scipy.io
import torch

import seclm_torch as seclm

SCENARIO = seclm.Scenario.cell_free_book(aps=3, ap_antennas=2, users=4, pilots=2, area_side=200)


def workspace(drops):
    """The variables of the book's code: gains over the noise in mW, the drops last, and pilots from 1."""
    unit = 1e-3 / SCENARIO.noise
    variables = {
        "gainOverNoisedB": 10 * (unit * drops.gains).log10().permute(2, 1, 0),
        "R": unit * drops.correlation.permute(3, 4, 2, 1, 0),
        "D": (~drops.serving).double().permute(2, 1, 0),
        "pilotIndex": drops.pilot_index.T.double() + 1,
    }
    return {name: values.squeeze(-1).numpy() for name, values in variables.items()} | {"tau_p": 2.0, "p": 100.0}


@pytest.mark.parametrize("count", [1, 3])
def test_a_workspace_gives_back_its_drops(count, tmp_path):
    drops = SCENARIO.drops(count)
    scipy.io.savemat(tmp_path / "book.mat", workspace(drops))
    read = seclm.read_drops(tmp_path / "book.mat")
    torch.testing.assert_close(read.covariance * 1e3 * SCENARIO.noise, drops.covariance, rtol=1e-6, atol=0)
    assert torch.equal(read.pilot_index, drops.pilot_index) and torch.equal(read.serving, ~drops.serving)


def test_gains_alone_are_enough_and_what_is_missing_is_named(tmp_path):
    drops, path = SCENARIO.drops(1), tmp_path / "gains.mat"
    scipy.io.savemat(path, {"beta": workspace(drops)["gainOverNoisedB"], "N": 2, "wrong": np.zeros(4)})
    given = {"gains_db": "beta", "pilots": 2, "pilot_power": 100}
    read = seclm.read_drops(path, **given)
    assert torch.equal(read.serving, drops.serving) and read.sample(5).H.shape == (1, 5, 4, 1, 6)
    for changes, message in [
        ({"pilots": None}, "no number called tau_p"),
        ({"gains_db": None}, "neither R nor gainOverNoisedB"),
        ({"pilot_index": "wrong"}, "a pilot from 1"),
        ({"serving": "wrong"}, "L x K = 3 x 4"),
    ]:
        with pytest.raises(seclm.InputError, match=message):
            seclm.read_drops(path, **given | changes)
