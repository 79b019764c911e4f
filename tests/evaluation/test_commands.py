"""The benchmark, the demo and the device check. No test judges a time."""

import csv

import pytest

import seclm_torch as seclm
from evaluation.__main__ import main
from evaluation.bench import defaults


def test_the_benchmark_scores_an_outside_solver_itself(tmp_path, monkeypatch, capsys):
    source = "import seclm_torch as s\ndef loud(H): return 10 * s.solve(H, method='mmse').beamformers.numpy()"
    (tmp_path / "rival.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    studies = ["--only", "backends", "peers", "kernel", "launches"]
    assert main(["bench", "--quick", "--out", str(tmp_path), "--solver", "rival:loud", *studies]) == 0
    with (tmp_path / "timings.csv").open() as file:
        shares = {(row["solver"], row["N"]): float(row["share"]) for row in csv.DictReader(file)}
    assert 0.995 <= shares["fused", "8"] < 0.998
    assert shares["torch", "8"] == pytest.approx(shares["fused", "8"], abs=1e-3)
    assert 0.3 < shares["rival:loud", "8"] < 0.6
    assert "torch / fused" in capsys.readouterr().out and (tmp_path / "bench.png").exists()


def test_an_earlier_release_is_timed_from_its_own_folder(tmp_path, monkeypatch, capsys):
    (tmp_path / "seclm_torch").mkdir()
    assert main(["bench", "--before", str(tmp_path)]) == 2 and "holds no seclm_torch" in capsys.readouterr().err
    (tmp_path / "seclm_torch/__init__.py").write_text(
        "from types import SimpleNamespace as N\nSolution = N\n"
        "def solve(H, **_): return N(rates=N(secrecy_sum=H.real[:, 0, 0, 0] * 0 + 1))"
    )
    monkeypatch.setattr(defaults, "_CALLS", {"mmse": ("solve", {"method": "mmse"}, 2, 1)})
    assert main(["bench", "--quick", "--only", "defaults", "--before", str(tmp_path), "--out", str(tmp_path)]) == 0
    with (tmp_path / "targets.csv").open() as file:
        gain = next(float(row["value"]) for row in csv.DictReader(file) if "more secrecy" in row["measure"])
    mmse = seclm.solve(seclm.Scenario().sample(128, snr_db=15).H[:2], method="mmse").objective.mean().item()
    assert gain == pytest.approx(100 * (mmse - 1), rel=1e-3)


def test_an_outside_solver_that_is_absent_is_named(capsys):
    assert main(["bench", "--solver", "nowhere:solve"]) == 2
    assert "nowhere:solve" in capsys.readouterr().err


def test_the_demo_prints_the_solvers_mean_and_saves_a_plot(tmp_path, capsys):
    assert main(["demo", "--instances", "4", "--out", str(tmp_path)]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| 10 "))
    expected = seclm.solve(seclm.Scenario().sample(4, snr_db=10, seed=0).H).rates.secrecy.sum(-1).mean().item()
    assert float(row.split("|")[2]) == pytest.approx(expected, abs=0.02)
    assert (tmp_path / "demo.png").exists()


def test_the_device_check_passes_on_the_cpu_and_names_an_absent_device(capsys):
    some = ["quasi-newton", "fp-ccp-cdm", "srm", "BD-RIS"]
    assert main(["device", "--device", "cpu", "--batch", "32", "--cpu-backend", "torch", "--only", *some]) == 0
    assert capsys.readouterr().out.count("agrees") == len(some)
    assert main(["device", "--device", "cpu", "--batch", "32", "--only", "servng"]) == 2
    assert "did you mean 'serving'" in capsys.readouterr().err
    assert main(["device", "--device", "cuda:99"]) == 2
    assert "cuda:99" in capsys.readouterr().err
