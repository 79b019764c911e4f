"""Threats, uncertainty and outage in sweeps."""

import shutil

import numpy as np
import pytest

import seclm_torch as seclm
from seclm_torch.sweeps import titles
from seclm_torch.sweeps.runner import planned_sweep
from tests.channel_samples import gaussian
from tests.promises.surface import SWEEP
from tests.shared_data import ROOT, shared_referee

SCENARIO = {
    "users": 2,
    "user_antennas": 1,
    "aps": 2,
    "eavesdroppers": 1,
    "hide_eavesdroppers": "positions",
    "pilots": 1,
}
QUICK = {"backend": "torch", "max_iterations": 2, "starts": 1}


def test_one_key_turns_on_the_robust_design_which_is_scored_on_the_truth(tmp_path):
    threat = {"adversary": "cancelling", "artificial_noise": 1}
    config = {"scenario": SCENARIO, "instances": 3, "snr_db": 10, "precision": "double", "outage_rate": 0.5}
    config |= {"design_draws": 8, "draws": 2, "draw_seed": 4, "grid": {"uncertainty": [False, True]}}
    result = seclm.sweep(config | threat | QUICK, tmp_path)
    true = seclm.Scenario(**SCENARIO).sample(3, snr_db=10, dtype=gaussian(1).dtype)
    errors = true.uncertainty(design_draws=8, draws=2, seed=4)
    design = seclm.solve(true.estimate, uncertainty=errors, **threat, **QUICK)
    sent = (design.beamformers, design.artificial_noise)
    secrecy = np.subtract(*shared_referee().wide_rates(true.H, *sent, true.eavesdroppers, "cancelling")).clip(0)
    np.testing.assert_allclose(result.instances(uncertainty=True)["secrecy_rate"], secrecy, atol=1e-6)
    np.testing.assert_array_equal(result.table(uncertainty=True)["outage"], secrecy.ravel() < 0.5)
    summary = result.summary()
    assert summary["outage_probability"][1] == pytest.approx((secrecy < 0.5).mean())
    assert summary["least_secrecy_rate"][1] == pytest.approx(secrecy.min(1).mean(), abs=1e-6)
    assert summary["objective"][1] == pytest.approx(design.objective.mean().item()) != summary["objective"][0]


@pytest.mark.parametrize("variance", [{"variance": 1e-6}, {"variance": "v", "variance_layout": "b"}])
def test_variances_follow_the_snr(tmp_path, variance):
    np.savez(tmp_path / "c.npz", H=np.full((3, 1, 1, 1), 1e-3), v=np.full(3, 1e-6))
    config = {"file": {"path": tmp_path / "c.npz", "var": "H", "layout": "bkmn"}, "method": "mrt", "chunk": 2}
    config |= {"snr_db": 10, "uncertainty": True, "draws": 4000, **variance}
    draws = np.log2(1 + 10 * abs(1 + gaussian(100_000).numpy()) ** 2)
    assert seclm.sweep(config, tmp_path / "out").summary()["sum_rate"] == pytest.approx(draws.mean(), rel=0.02)


def test_white_estimates_of_a_file_have_the_variance_of_their_errors(tmp_path):
    np.save(tmp_path / "c.npy", gaussian(500, 2, 1, 8, snr_db=-40))
    config = {"file": {"path": tmp_path / "c.npy", "layout": "bkmn"}, "snr_db": 10, "nmse_db": -7, "uncertainty": True}
    with planned_sweep(config | {"method": "mmse"}, "cpu") as (work,):
        channels = work.task(0, 0).channels.read(range(500))
    assert ((channels.H - channels.estimate).abs().square() / channels.variance).mean() == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertainty": True}, "needs the size of the errors"),
        ({"uncertainty": "yes"}, "True or False"),
        ({"draws": 5}, "needs uncertainty = true"),
        ({"uncertainty": True, "variance": "v"}, r"needs \[file\]"),
        ({"outage_rate": -1}, "outage_rate"),
        ({"uncertainty": True, "nmse_db": -9, "rx_variance": 0.1}, "rx_variance needs the hop"),
    ],
)
def test_bad_keys(tmp_path, keys, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.sweep({"snr_db": 0} | keys, tmp_path)


def test_a_folder_that_mixes_formats_has_every_column(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/promises/4c4e6e9", tmp_path / "old"))
    (tmp_path / "old/sweep/chunks/00000/0000000002.npz").unlink()
    with pytest.warns(UserWarning, match="will mix"):
        result = seclm.sweep(SWEEP, "sweep")
    assert list(np.isnan(result.instances(variant="as generated")["objective"])) == [True, True, False, False]
    assert np.isnan(result.summary()["objective"]).all() and np.isfinite(result.summary()["least_secrecy_rate"]).all()


def test_figures_name_keys_in_words():
    assert [titles.axis(key) for key in ("snr_db", "scenario.ap_antennas")] == ["SNR (dB)", "Antennas per AP"]
    assert titles.setting("scenario.eavesdropper_nmse_db", -3) == "eavesdropper NMSE -3 dB"
    assert titles.setting("artificial_noise", False) == "no artificial noise"
