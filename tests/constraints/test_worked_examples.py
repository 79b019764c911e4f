import runpy

import pytest

from tests.shared_data import ROOT
from tests.test_examples import figures


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        script = ROOT / f"examples/{name}.py"
        assert len(script.read_text().splitlines()) < 30
        return runpy.run_path(str(script)), figures(capsys.readouterr().out)

    return run


def test_a_sensing_gain_costs_secrecy_and_shows_in_the_beam_pattern(run, tmp_path):
    names, secrecy = run("secrecy_and_sensing")
    assert secrecy == sorted(secrecy, reverse=True) and secrecy[-1] < 0.7 * secrecy[0]
    assert (names["patterns"][:, 120] >= names["gains"]).all() and (tmp_path / "out/secrecy-and-sensing.png").exists()


def test_the_most_efficient_design_uses_less_power(run):
    _, (plain, full_power, efficient, power) = run("energy_efficiency")
    assert efficient > 1.3 * plain and power < 0.5 * full_power


def test_knowing_the_distortion_pays(run):
    _, (blind, aware) = run("distortion")
    assert aware > 1.01 * blind


def test_a_shared_budget_levels_the_multipliers_and_beats_equal_powers(run):
    names, (equal, shared) = run("subcarriers")
    prices = names["solution"].multipliers["power"].where(names["power"] > 0.05, float("nan"))
    assert shared > 1.1 * equal and ((prices / prices.nanmean(1, keepdim=True)).nan_to_num(1) - 1).abs().max() < 0.1
