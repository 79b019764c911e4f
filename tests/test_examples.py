import re
import runpy
import subprocess
import sys
from importlib.util import find_spec

import pytest
import torch

import seclm_torch as seclm
from tests.shared_data import ROOT


def figures(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


@pytest.mark.skipif(not find_spec("sionna"), reason="needs the sionna extra")
def test_our_beamformers_beat_sionnas_precoder_on_its_channel():
    # In a process of its own, since Sionna sets global state.
    script = ROOT / "examples/sionna_channel.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    rzf_secrecy, _, our_secrecy, _ = figures(done.stdout)
    assert 0.5 * our_secrecy < rzf_secrecy < our_secrecy


def test_rates_as_a_loss_trains_a_network(capsys):
    with torch.random.fork_rng(devices=[]):
        runpy.run_path(str(ROOT / "examples/training_loss.py"))
    untrained, trained, solved = figures(capsys.readouterr().out)
    assert 1.2 * untrained < trained < solved


def test_the_network_example_ranks_the_methods_and_the_clusters(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", "1"])
    runpy.run_path(str(ROOT / "examples/cell_free_network.py"))
    everywhere, _, _, ours, zf, rzf = figures(capsys.readouterr().out)[::2]
    assert (
        everywhere > ours > rzf > zf > 0
        and (tmp_path / "out/cell-free-network/cell-free-network.png").stat().st_size > 10_000
    )


def test_moving_the_aps_raises_the_optimum(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", "5"])
    runpy.run_path(str(ROOT / "examples/move_the_aps.py"))
    first, last = figures(capsys.readouterr().out)
    assert last > 1.1 * first and (tmp_path / "out/move-the-aps/move-the-aps.png").exists()


def test_the_readmes_figure_ranks_the_robust_design_first(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", "1"])
    book = seclm.Scenario.cell_free_book(aps=16, users=8, pilots=2, area_side=400)
    monkeypatch.setattr(seclm.Scenario, "cell_free_book", lambda: book)
    runpy.run_path(str(ROOT / "examples/estimated_network.py"))
    robust, blind, textbook = figures(capsys.readouterr().out)[::2]
    assert robust > max(blind, textbook) and (tmp_path / "out/estimated-network/estimated-network.png").exists()
