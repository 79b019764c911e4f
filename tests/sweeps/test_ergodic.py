"""Sweeps over drops and their fadings, and the command that runs one."""

import pickle

import numpy as np
import pytest
import scipy.io

import seclm_torch as seclm
from seclm_torch.cli import main
from seclm_torch.sweeps import ergodic_task
from seclm_torch.sweeps.chunk import run_task
from seclm_torch.sweeps.runner import planned_sweep
from tests.ergodic.test_workspace import SCENARIO, workspace

SMALL = {"preset": "cell-free-book", "aps": 3, "ap_antennas": 2, "users": 4, "pilots": 2, "area_side": 200}
CONFIG = {"instances": 2, "fadings": 6, "ap_power": 0.2, "serving": "dcc", "prelog": 0.9, "scenario": SMALL}


def test_schemes_and_methods_stand_side_by_side_with_the_rates_of_the_functions(tmp_path, monkeypatch):
    monkeypatch.setattr(ergodic_task, "_CHUNK_ENTRIES", 100)
    grid = {"method": ["p-mmse", "rzf"], "power_control": ["fractional"], "uncertainty": [False]}
    result = seclm.sweep(CONFIG | {"design_fadings": 20, "adversary": "cancelling", "grid": grid}, tmp_path)
    drop = SCENARIO.drops(1, first=1)[0]
    channels, given = drop.sample(6), {"serving": drop.serving, "ap_power": 0.2}
    beams = {
        "p-mmse": seclm.Precoder.fit(drop.sample(20, first=2**40), "p-mmse", **given)(channels),
        "rzf": seclm.solve(
            channels.estimate, method="rzf", noise=SCENARIO.noise, adversary="cancelling", **given
        ).beamformers,
    }
    for row, (method, V) in enumerate(beams.items()):
        stored, expected = (
            result.instances(method=method),
            seclm.ergodic_rates(channels, V, prelog=0.9, adversary="cancelling"),
        )
        np.testing.assert_allclose(stored["intended_rate"][1], expected.intended, atol=1e-3)
        np.testing.assert_allclose(stored["leakage_rate"][1], expected.leakage, atol=1e-3)
        assert result.summary()["likely_intended_rate"][row] == pytest.approx(np.percentile(stored["intended_rate"], 5))


def test_a_task_travels_and_a_sweep_resumes(tmp_path):
    config = CONFIG | {"method": "lp-mmse", "design_fadings": 8, "serving": 2}
    whole = seclm.sweep(config, tmp_path).table()
    (tmp_path / "chunks/00000/0000000001.npz").unlink()
    assert not seclm.load_sweep(tmp_path).complete
    assert np.array_equal(seclm.sweep(config, tmp_path).table()["secrecy_rate"], whole["secrecy_rate"])
    with planned_sweep(config, "cpu") as (work,):
        columns = run_task(pickle.loads(pickle.dumps(work.task(0, 1)))).columns
    assert np.array_equal(columns["intended_rate"][0], whole["intended_rate"][4:])


def test_a_robust_solve_and_a_tuned_scheme_both_beat_the_books_power_control_under_spoofing(tmp_path, monkeypatch):
    monkeypatch.setattr("seclm_torch.ergodic.long_term_parameters._STEPS", 10)
    config = CONFIG | {"instances": 1, "fadings": 4, "design_fadings": 32, "bound": "instantaneous", "backend": "torch"}
    config |= {"scenario": SMALL | {"spoofed_users": [0], "spoofer_distance": 30}, "uncertainty": True, "starts": 1}
    grid = {"method": ["mr", "quasi-newton"], "power_control": ["fractional", "sum"]}
    book, tuned, solved = seclm.sweep(config | {"grid": grid}, tmp_path).summary()["secrecy_sum"]
    assert book < tuned < solved


def test_the_command_scores_a_workspace(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("seclm_torch.plots.save", lambda canvas, stem: stem.with_suffix(".png"))
    scipy.io.savemat(tmp_path / "book.mat", workspace(SCENARIO.drops(3)))
    flags = ["--method", "mr", "--fadings", "5", "--ap-power", "200", "--set", "design_fadings=9", "--quiet"]
    assert main(["ergodic", str(tmp_path / "book.mat"), "--out", str(tmp_path / "out"), *flags]) == 0
    printed = capsys.readouterr().out
    assert "95%-likely rate" in printed and "rate-cdf.png" in printed
    drops = seclm.read_drops(tmp_path / "book.mat")
    fitted = seclm.Precoder.fit(drops.sample(9, first=2**40), "mr", serving=drops.serving, ap_power=200)
    expected = seclm.ergodic_rates(drops.sample(5), fitted(drops.sample(5))).intended
    np.testing.assert_allclose(seclm.load_sweep(tmp_path / "out").instances()["intended_rate"], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fadings": None, "prelog": None}, "method = 'mr' needs fadings"),
        ({"fairness": "max-min"}, "the method mr has no fairness"),
        ({"method": "zf", "power_control": "sum"}, "the method zf has no power_control"),
        ({"method": "zf", "outage_rate": 1}, "has no outage_rate"),
        ({"leakage_weight": 0}, "needs a power_control that tunes"),
        ({"power_control": "fair"}, "unknown power_control"),
        ({"method": "pmmse"}, "did you mean 'p-mmse'"),
        ({"design_fadings": 10**13}, "design_fadings = 10,000,000,000,000 needs"),
        ({"ap_power": None}, "the power is missing"),
        ({"serving": "all"}, "serving, if not 'dcc'"),
        ({"bound": "genie"}, "unknown bound"),
        ({"drops": {"path": "book.mat"}}, r"either \[drops\] or scenario"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(seclm.InputError, match=message):
        seclm.sweep(CONFIG | {"method": "mr"} | changes, tmp_path / "out")
    assert not (tmp_path / "out").exists()
