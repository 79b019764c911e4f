import os

import h5py
import numpy as np
import psutil
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main


@pytest.fixture(params=["h.h5", "h.pt", "h.npz"])
def path(request, tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = np.ones((3, 2, 4), complex)
    torch.save({"H": torch.ones(3, 2, 4) + 0j}, tmp_path / "h.pt")
    np.savez(tmp_path / "h.npz", H=np.ones((3, 2, 4), complex))
    return str(tmp_path / request.param)


def is_held(path):
    process = psutil.Process()
    maps = process.memory_maps() if hasattr(process, "memory_maps") else []
    return os.path.realpath(path) in [each.path for each in (*process.open_files(), *maps)]


def test_a_closed_reader_lets_go_of_its_file(path):
    with seclm.open_channels(path, "H", "bkn") as reader:
        assert is_held(path) != path.endswith(".npz")
        first = reader[:1]
    assert not is_held(path) and first.sum() == 8
    reader.close()
    with pytest.raises(seclm.InputError, match="is closed"):
        reader[:1]


@pytest.mark.parametrize(
    "call",
    [
        lambda path: seclm.open_channels(path, "H", "kn"),
        lambda path: seclm.open_channels(path, "H", "bkn", imag_file="absent.npy"),
        lambda path: seclm.read_channels(path, "H", "bcn"),
        lambda path: seclm.load_result(path),
        lambda path: seclm.sweep({"snr_db": 0, "file": {"path": path, "layout": "kn"}}, path + ".out"),
    ],
)
def test_an_error_that_is_kept_holds_no_file(path, call):
    with pytest.raises(seclm.InputError) as kept:
        call(path)
    assert kept.value and not is_held(path)


def test_the_command_holds_no_file_after_an_error(path):
    assert main(["solve", path, "--layout", "bkn"]) == 2
    assert not is_held(path)
