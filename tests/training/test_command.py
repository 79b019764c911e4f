import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import seclm_torch as seclm
from tests.shared_data import ROOT
from training import data
from training.__main__ import main
from training.module import SecrecyTraining
from training.record import Record

TINY = Path(__file__).with_name("tiny.toml")


@pytest.fixture(autouse=True)
def one_validation_set(monkeypatch):
    monkeypatch.setattr(data, "_VALIDATION_SETS", (("paper", 4, 2, 4, 15, 1),))


@pytest.fixture
def own_file(tmp_path):
    """The flags for a file of 40 instances in physical units."""
    np.save(tmp_path / "H.npy", seclm.Scenario(users=3, ap_antennas=1).sample(40, snr_db=15).H.numpy() * 1e-6)
    return ["--channels", tmp_path / "H.npy", "--layout", "bkmn", "--power", 1, "--noise", 1e-12]


def train(out, *flags, config=TINY):
    return main([str(word) for word in ("--out", out, "--quiet", *(["--config", config] if config else []), *flags)])


def metrics(out):
    with (out / "metrics.csv").open() as file:
        return list(csv.DictReader(file))


def weights(out):
    return torch.cat([w.flatten() for _, w in sorted(safetensors.torch.load_file(out / "model.safetensors").items())])


def test_a_short_run_improves_validation_and_leaves_a_usable_model(tmp_path):
    assert train(tmp_path, "--epoch-steps", 30) == 0
    rows = metrics(tmp_path)
    assert [row["step"] for row in rows] == ["0", "30", "60"]
    assert float(rows[0]["share"]) + 0.02 < float(rows[-1]["share"]) < 1.01
    assert (tmp_path / "curves.png").stat().st_size > 0
    H = seclm.Scenario().sample(4, snr_db=15).H
    start = seclm.solve(H, init=seclm.LearnedStart(tmp_path / "model.safetensors"), max_iterations=0)
    assert start.objective.mean() > 1.2 * seclm.solve(H, method="mmse").objective.mean()


def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Record, "_draw", lambda self: None)
    assert train(tmp_path / "whole", "--epochs", 3) == 0

    def interrupt(self, *_):
        if self.global_step == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(SecrecyTraining, "on_train_batch_start", interrupt)
        assert train(tmp_path / "parts", "--epochs", 3) == 130
    assert "--resume" in capsys.readouterr().out and len(metrics(tmp_path / "parts")) == 2

    assert train(tmp_path / "parts", "--epochs", 3) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert train(tmp_path / "parts", "--epochs", 3, "--seed", 1, "--resume") == 2
    assert "seed was 0" in capsys.readouterr().err

    assert train(tmp_path / "parts", "--epochs", 3, "--resume") == 0
    assert torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))
    assert metrics(tmp_path / "parts") == metrics(tmp_path / "whole")


def test_two_processes_train_one_model_on_different_batches(tmp_path, own_file):
    assert train(tmp_path / "one", *own_file) == 0
    flags = ["--out", tmp_path / "two", "--config", TINY, "--devices", 2, "--strategy", "ddp", *own_file]
    done = subprocess.run(
        [sys.executable, "-m", "training", *map(str, flags)], cwd=ROOT, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("the model is") == 1 and "Epoch" in done.stdout
    one, two = metrics(tmp_path / "one"), metrics(tmp_path / "two")
    assert two[0]["share"] == one[0]["share"] and float(two[-1]["share"]) > float(two[0]["share"])
    assert (weights(tmp_path / "two") - weights(tmp_path / "one")).abs().max() > 1e-3


def test_fine_tuning_starts_from_the_shipped_weights(tmp_path, own_file):
    assert train(tmp_path / "run", *own_file, "--fine-tune", "--epochs", 1, "--epoch-steps", 2, config=None) == 0
    assert float(metrics(tmp_path / "run")[0]["share: held out"]) > 0.97
    shipped = safetensors.torch.load_file(seclm.LearnedStart().path)
    change = weights(tmp_path / "run") - torch.cat([w.flatten() for _, w in sorted(shipped.items())])
    assert 0 < change.abs().max() < 1e-2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--epochs", 0], "epochs must be"),
        (["--resume"], "nothing to resume"),
        (["--snr-db", 0], "needs --channels"),
        (["--accelerator", "abacus"], "Lightning refuses"),
        (["--fine-tune"], "keeps the checkpoint's architecture"),
        (["--fine-tune", "absent.safetensors"], "no such file"),
    ],
)
def test_bad_flags_get_one_message(tmp_path, capsys, flags, message):
    assert train(tmp_path / "run", *flags) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epoch = 3", "did you mean 'epochs'"),
        ("families = ['nearfar']", "did you mean 'near-far'"),
        ("snr_db = [10, 0]", "[lowest, highest]"),
        ("users = 4", "must be a list"),
        ("epochs = ", "isn't valid TOML"),
    ],
)
def test_a_bad_config_gets_one_message(tmp_path, capsys, text, message):
    (tmp_path / "bad.toml").write_text(text)
    assert train(tmp_path / "run", config=tmp_path / "bad.toml") == 2
    assert message in capsys.readouterr().err


def test_a_file_needs_its_units(tmp_path, capsys, own_file):
    assert train(tmp_path / "run", *own_file[:4]) == 2
    assert "give --power and --noise" in capsys.readouterr().err
    assert train(tmp_path / "run", *own_file[:-1], 1) == 2
    assert "SNR" in capsys.readouterr().err


def test_a_version_1_resume_point_goes_on(tmp_path):
    (tmp_path / "resume.ckpt").write_bytes(TINY.with_name("version1.ckpt").read_bytes())
    assert train(tmp_path, "--resume") == 0
    assert [row["epoch"] for row in metrics(tmp_path)] == ["0", "1", "2"]


def test_a_version_1_checkpoint_is_fine_tuned_as_version_1(tmp_path, own_file):
    old = ROOT / "tests/learned/version1.safetensors"
    assert train(tmp_path / "run", *own_file, "--fine-tune", old, "--epochs", 1, "--epoch-steps", 2, config=None) == 0
    before, after = (safetensors.torch.load_file(path) for path in (old, tmp_path / "run/model.safetensors"))
    assert 0 < max((after[name] - before[name]).abs().max() for name in before) < 1e-2
    assert seclm.LearnedStart(tmp_path / "run/model.safetensors")(torch.ones(2, 1, 2)).isfinite().all()


def test_a_damaged_or_newer_resume_point_is_refused(tmp_path, capsys):
    (tmp_path / "resume.ckpt").write_bytes(TINY.with_name("version1.ckpt").read_bytes()[:500])
    assert train(tmp_path, "--resume") == 2
    assert "damaged" in capsys.readouterr().err
    torch.save({"callbacks": {"Record": {"version": 3, "settings": {}}}}, tmp_path / "resume.ckpt")
    assert train(tmp_path, "--resume") == 2
    assert "newer" in capsys.readouterr().err
