import csv
import json
import math

import torch

import seclm_torch as seclm
from evaluation import warmstart
from evaluation.__main__ import main
from tests.shared_data import shared, shared_referee


def test_iterations_are_counted_from_the_start_and_never_is_infinite():
    history = torch.tensor([[1.0, 1, 1], [0, 0.5, 0.995], [0, 0.9, 0.98]])
    assert warmstart.first_reaching(history, 0.99).tolist() == [0, 2, math.inf]


def test_the_study_writes_its_table_and_plot(tmp_path, monkeypatch):
    monkeypatch.setattr(warmstart, "SETTINGS", ((8, 15),))
    monkeypatch.setitem(warmstart.CAPS, "fp-ccp", 3)
    assert main(["warmstart", "--count", "8", "--methods", "fp-ccp", "--out", str(tmp_path)]) == 0
    with (tmp_path / "warmstart.csv").open() as file:
        mmse, searched, learned = csv.DictReader(file)
    shares = [float(row["share at start"].rstrip("%")) for row in (mmse, searched, learned)]
    assert shares[0] < 90 < shares[1] < shares[2] <= 100
    assert (mmse["median iterations"], mmse["iterations for the mean"], mmse["ms per instance"]) == ("3", "never", "")
    assert learned["median iterations"] == "0" and float(learned["ms per instance"]) > 0
    assert (tmp_path / "n8_snr15.png").exists()


def test_the_learned_start_matches_or_beats_mmse_on_published_channels():
    files = warmstart.published_files(shared("files"))
    for entry in json.loads(shared("files/expected.json").read_text()):
        H, best = files[entry["file"]]
        value = shared_referee().secrecy_sum(H, seclm.LearnedStart()(H)).mean()
        assert value >= max(0.999 * entry["mean_mmse_secrecy"], 0.98 * best), entry["file"]


def test_a_folder_without_reference_values_is_refused(tmp_path, capsys):
    assert main(["warmstart", "--shares", str(tmp_path), "--out", str(tmp_path)]) == 2
    assert "holds neither" in capsys.readouterr().err
