import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

import seclm_torch as seclm
from seclm_torch.files.writer import check_destination
from seclm_torch.support.atomic import atomic_write, check_output

FIXTURES = Path(__file__).parent / "fixtures"
SUFFIXES = pytest.mark.parametrize("suffix", [".npz", ".mat"])


@pytest.fixture(scope="module")
def solution():
    H = seclm.Scenario(user_antennas=1).sample(6, snr_db=10).H
    return seclm.solve(H.unflatten(0, (2, 3)), method="srm", max_iterations=3, history=True)


@SUFFIXES
def test_a_result_comes_back_as_it_was_saved(tmp_path, solution, suffix):
    path = tmp_path / f"result{suffix}"
    seclm.save_result(path, solution, settings={"power": torch.tensor([0.5]), "site": "Zürich"})
    loaded = seclm.load_result(path)
    expected = {"V": solution.beamformers, "leakage_rate": solution.rates.leakage, "status": solution.status}
    expected |= {"history": solution.history} | {f"count_{name}": count for name, count in solution.counts.items()}
    for name, tensor in expected.items():
        torch.testing.assert_close(loaded[name], tensor.flatten(0, 1), rtol=0, atol=0)
    assert {"method": "srm", "batch_shape": [2, 3], "power": [0.5], "site": "Zürich"}.items() <= loaded[
        "settings"
    ].items()
    assert os.listdir(tmp_path) == [path.name]


@SUFFIXES
@pytest.mark.parametrize("batch", [(), (0,)])
def test_no_batch_axis_and_an_empty_batch_are_saved(tmp_path, suffix, batch):
    seclm.save_result(tmp_path / f"r{suffix}", seclm.solve(torch.ones(*batch, 2, 1, 3), method="mmse"))
    loaded = seclm.load_result(tmp_path / f"r{suffix}")
    assert loaded["V"].shape == (0 if batch else 1, 2, 3, 1)
    assert loaded["status"].shape == loaded["V"].shape[:1]


def test_numpy_and_scipy_read_results_alone_and_matlab_may_drop_trailing_axes(tmp_path, solution):
    for name in ("r.npz", "r.mat"):
        seclm.save_result(tmp_path / name, solution)
    with np.load(tmp_path / "r.npz", allow_pickle=False) as plain:
        assert plain["format_version"] == 3 and json.loads(plain["settings"].item())["method"] == "srm"
        V = plain["V"]
    variables = {name: value for name, value in loadmat(tmp_path / "r.mat").items() if name[0] != "_"}
    np.testing.assert_array_equal(variables["V"], V)
    savemat(tmp_path / "again.mat", variables | {"V": V[..., 0]})
    np.testing.assert_array_equal(seclm.load_result(tmp_path / "again.mat")["V"], V)


@SUFFIXES
def test_files_of_format_version_1_still_open(suffix):
    H = seclm.read_channels(FIXTURES / f"channels_v1{suffix}")
    result = seclm.load_result(FIXTURES / f"result_v1{suffix}")
    assert H.shape == (2, 2, 1, 2) and result["format_version"] == 1 and result["settings"]["noise"] == 1
    torch.testing.assert_close(seclm.rates(H, result["V"]).secrecy, result["secrecy_rate"])


@pytest.mark.parametrize(("name", "load"), [("result", "load_result"), ("channels", "read_channels")])
def test_a_newer_format_is_refused(tmp_path, name, load):
    with np.load(FIXTURES / f"{name}_v1.npz") as old:
        np.savez(tmp_path / "new.npz", **{**old, "format_version": 4})
    with pytest.raises(seclm.InputError, match=r"format version 4.*install a newer"):
        getattr(seclm, load)(tmp_path / "new.npz")


def test_results_and_channels_are_not_taken_for_each_other():
    with pytest.raises(seclm.InputError, match="is not a result"):
        seclm.load_result(FIXTURES / "channels_v1.npz")
    with pytest.raises(seclm.InputError, match="result of a solve, not channels"):
        seclm.read_channels(FIXTURES / "result_v1.npz")


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and os.listdir(tmp_path) == [path.name]


def test_a_write_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "table.csv", tmp_path / "link.csv"
    path.touch(0o640)
    link.symlink_to(path)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o640


def test_an_impossible_destination_is_refused_with_its_size(tmp_path, monkeypatch):
    with pytest.raises(seclm.InputError, match=r"needs 1,000,000.00 GB of disk"):
        check_output(tmp_path / "r.npz", size=10**15)
    monkeypatch.setattr("seclm_torch.files.writer.check_output", lambda *args, **options: None)
    with pytest.raises(seclm.InputError, match=r"3.0 GB is past .mat's 2 GB; use .npz"):
        check_destination(tmp_path / "r.mat", [3 * 10**9])


def test_a_mat_result_holds_its_counts_as_doubles(tmp_path, solution):
    seclm.save_result(tmp_path / "r.mat", solution)
    stored, loaded = loadmat(tmp_path / "r.mat"), seclm.load_result(tmp_path / "r.mat")
    for name in ("status", "iterations", "count_fp"):
        assert stored[name].dtype == np.float64 and loaded[name].dtype == torch.int64


@pytest.mark.parametrize("named", [False, True])
def test_a_write_error_names_the_file_and_not_its_temporary(tmp_path, named):
    with (
        pytest.raises(OSError, match=r"can't write .*table.csv: No space$"),
        atomic_write(tmp_path / "table.csv") as new,
    ):
        raise OSError(28, "No space", *[str(new)] * named)
