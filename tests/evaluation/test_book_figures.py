"""The reproduction of the cell-free book, and its benchmark, at a tiny size."""

import pytest

import seclm_torch as seclm
from evaluation import book
from evaluation.__main__ import main


def test_the_table_holds_the_sweeps_rates(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(book, "NETWORKS", {"tiny": {"aps": 3, "users": 4, "pilots": 2, "area_side": 200}})
    monkeypatch.setattr(book, "_solved_curves", lambda: {"ZF": ({"method": "zf", "backend": "torch"}, {})})
    monkeypatch.setattr("seclm_torch.ergodic.long_term_parameters._STEPS", 1)
    monkeypatch.setattr("seclm_torch.plots.save", lambda canvas, stem: stem)
    assert main(["book", "--quick", "--solve", "--fadings", "2", "--out", str(tmp_path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    row = next(line for line in lines if "4 spoofers" in line and "ZF" in line)
    stored = seclm.load_sweep(tmp_path / "solved").instances(variant="tiny, 4 spoofers, ZF")["secrecy_rate"]
    assert float(row.split("|")[3]) == pytest.approx(stored.mean(), abs=0.006)
    assert sum(line.startswith("| tiny") for line in lines) == 8 + 2 * 5


def test_the_benchmark_compares_with_the_books_time(capsys):
    assert main(["ergodic_speed", "--fadings", "1", "--tune", "--book-seconds", "1"]) == 0
    assert "times the book's speed" in capsys.readouterr().out
