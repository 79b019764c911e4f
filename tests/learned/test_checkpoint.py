import json
import math
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from seclm_torch.learned import checkpoint

VERSION_1 = Path(__file__).with_name("version1.safetensors")
H = seclm.Scenario().sample(4, snr_db=15, seed=3).H


def rewritten(path, weights=None, **changes):
    with safetensors.safe_open(VERSION_1, "pt") as file:
        metadata = file.metadata()
    safetensors.torch.save_file(safetensors.torch.load_file(VERSION_1) | (weights or {}), path, metadata | changes)
    return path


def test_the_shipped_checkpoint_is_small():
    assert seclm.LearnedStart().path.stat().st_size < 2e6


def test_a_version_1_file_still_gives_what_it_gave():
    value = seclm.rates(H, seclm.LearnedStart(VERSION_1)(H)).secrecy_sum.mean()
    assert value == pytest.approx(18.8447, rel=1e-3)


@pytest.mark.parametrize("path", [VERSION_1, checkpoint.default_path()], ids=["version 1", "shipped"])
def test_saving_and_loading_keeps_the_network(tmp_path, path):
    checkpoint.save(checkpoint.load(path), tmp_path / "copy.safetensors")
    assert torch.equal(seclm.LearnedStart(tmp_path / "copy.safetensors")(H), seclm.LearnedStart(path)(H))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": "3"}, "version 3 is newer"),
        ({"version": "0"}, "damaged"),
        ({"version": "2"}, "don't match"),
        ({"version": "one"}, "damaged"),
        ({"format": "another model"}, "holds no learned start"),
        ({"architecture": "[1"}, "damaged"),
        ({"architecture": json.dumps({"layers": 10**9})}, "damaged"),
        ({"architecture": json.dumps({"layers": 3})}, "don't match"),
        ({"weights": {"layers.0.pair_controls.bias": torch.full((4,), math.nan)}}, "NaN"),
    ],
)
def test_an_unusable_checkpoint_is_refused_with_the_cause(tmp_path, changes, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.LearnedStart(rewritten(tmp_path / "bad.safetensors", **changes))


@pytest.mark.parametrize("length", [0, 5, 200, -10])
def test_a_truncated_checkpoint_is_refused(tmp_path, length):
    (tmp_path / "cut.safetensors").write_bytes(VERSION_1.read_bytes()[:length])
    with pytest.raises(seclm.InputError, match=r"cut\.safetensors.*damaged"):
        seclm.LearnedStart(tmp_path / "cut.safetensors")


def test_a_changed_weight_is_noticed(tmp_path):
    content = bytearray(VERSION_1.read_bytes())
    content[-8] ^= 1
    (tmp_path / "flipped.safetensors").write_bytes(content)
    with pytest.raises(seclm.InputError, match="checksum"):
        seclm.LearnedStart(tmp_path / "flipped.safetensors")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(seclm.InputError, match="no such file"):
        seclm.LearnedStart(tmp_path / "absent.safetensors")
    with pytest.raises(seclm.InputError, match="not a file"):
        seclm.LearnedStart(tmp_path)


def test_the_command_takes_a_checkpoint(tmp_path):
    torch.save(H, tmp_path / "H.pt")
    flags = f"--layout bkmn --power 1 --noise 1 --max-iterations 0 --out {tmp_path}/result.npz".split()
    assert main(["solve", str(tmp_path / "H.pt"), "--init", str(VERSION_1), *flags]) == 0
    V = torch.from_numpy(np.load(tmp_path / "result.npz")["V"])
    torch.testing.assert_close(V, seclm.LearnedStart(VERSION_1)(H), atol=1e-4, rtol=0)
