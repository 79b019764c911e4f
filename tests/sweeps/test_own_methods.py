"""A user's precoder or solver object in a grid of methods."""

import numpy as np
import pytest

import seclm_torch as seclm
from tests import referee

CONFIG = {"instances": 3, "snr_db": 5, "backend": "torch"}


def matched(H):
    return H.mH / H.flatten(1).norm(dim=1)[:, None, None, None]


def test_they_stand_beside_our_methods(tmp_path):
    solvers = [seclm.SRM(max_iterations=1), seclm.SRM(max_iterations=2)]
    result = seclm.sweep(CONFIG | {"grid": {"method": ["zf", matched, *solvers], "starts": [1, 2]}}, tmp_path)
    names = ["zf", "matched", *["srm(max_iterations=1)"] * 2, *["srm(max_iterations=2)"] * 2]
    assert list(result.summary()["method"]) == names
    H = seclm.Scenario().sample(3, snr_db=5).H
    stored = seclm.load_sweep(tmp_path).instances(method="matched")
    np.testing.assert_allclose(stored["intended_rate"], referee.rates(H, matched(H))[0], atol=1e-4)
    assert result.instances(method=names[2], starts=1)["iterations"].max() == 1


def test_an_edited_function_does_not_resume_on_its_old_results(tmp_path):
    def edited(H):
        return H.mT

    edited.__name__ = "matched"
    assert seclm.sweep(CONFIG | {"method": matched}, tmp_path).complete
    with pytest.raises(seclm.InputError, match="'the method matched' have changed"):
        seclm.sweep(CONFIG | {"method": edited}, tmp_path)
    with pytest.raises(seclm.InputError, match="two methods are called 'matched'"):
        seclm.sweep(CONFIG | {"grid": {"method": [matched, edited]}}, tmp_path / "both")
