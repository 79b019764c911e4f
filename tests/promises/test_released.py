"""What was written against a release keeps working, and what was stored with one opens whole."""

import dataclasses
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests.promises import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def released(request, tmp_path, monkeypatch):
    """The release's interface. The working folder is a copy of its files."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    return json.loads(Path("interface.json").read_text())


def test_calls_keep_their_names_order_and_defaults(released):
    assert set(released["names"]) <= set(seclm.__all__)
    now = surface.signatures()
    for name, before in released["signatures"].items():
        required = {each[0] for each in before if "_empty" in each[2]}  # these may gain a default
        now[name] = [
            [*each[:2], next(old[2] for old in before if old[0] == each[0])] if each[0] in required else each
            for each in now[name]
        ]
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert all(each in now[name] for each in before), name
        assert all("_empty" not in each[2] for each in now[name] if each not in before), name


def test_flags_and_sweep_keys_remain(released):
    flags, keys = surface.flags(), surface.sweep_keys()
    for command, before in released["flags"].items():
        for flag, (values, choices) in before.items():
            assert flags[command][flag][0] == values and set(choices) <= set(flags[command][flag][1]), flag
    assert all(set(before) <= set(keys[table]) for table, before in released["sweep keys"].items())


def test_a_seed_draws_what_it_drew():
    now = surface.draws()
    for name, before in np.load("draws.npz").items():
        np.testing.assert_allclose(now[name], before, rtol=0, atol=1e-11 * abs(before).max(), err_msg=name)


def test_the_same_flags_generate_the_same_file():
    assert main(["generate", "--out", "again.npz", *surface.GENERATE.split()]) == 0
    again = np.load("again.npz")
    for name, before in np.load("channels.npz").items():
        if before.dtype.kind in "fc":
            np.testing.assert_allclose(again[name], before, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("name", ["result.npz", "result.mat"])
def test_a_result_opens_whole_and_can_be_continued(name):
    before, stored = seclm.load_result(name), np.load("result.npz")
    for field in set(stored) - {"format", "format_version", "settings"}:
        np.testing.assert_array_equal(before[field], stored[field])
    flags = [*surface.SOLVE.split(), "--max-iterations", "0", "--init", name, "--out", "again.npz"]
    assert main(["solve", "channels.npz", *flags]) == 0
    again = seclm.load_result("again.npz")
    torch.testing.assert_close(again["secrecy_rate"], before["secrecy_rate"], atol=1e-4, rtol=0)
    changed = {key for key, value in before["settings"].items() if again["settings"][key] != value}
    assert changed <= {"init", "max_iterations", "seclm_torch"}


def test_a_sweep_opens_and_its_config_means_the_same():
    before = seclm.load_sweep("sweep")
    assert before.complete and seclm.sweep(surface.SWEEP, "sweep").complete
    again = seclm.sweep(surface.SWEEP, "again").table()
    np.testing.assert_allclose(again["intended_rate"], before.table()["intended_rate"], atol=1e-4)


def test_an_unfinished_sweep_resumes_and_says_that_it_mixes_releases():
    Path("sweep/chunks/00001/0000000002.npz").unlink()
    with pytest.warns(UserWarning, match="will mix both"):
        assert seclm.sweep(surface.SWEEP, "sweep").complete


def test_pickles_load_in_a_new_process_that_has_imported_nothing():
    subprocess.run([sys.executable, "-c", "import pickle; pickle.load(open('objects.pickle', 'rb'))"], check=True)


def test_pickled_objects_have_every_field_and_work():
    old = pickle.loads(Path("objects.pickle").read_bytes())
    for each in (*old.values(), *old["solvers"]):
        if dataclasses.is_dataclass(each):
            assert type(each) is getattr(seclm, type(each).__name__)
            assert repr(dataclasses.replace(each)) == repr(pickle.loads(pickle.dumps(each)))
    channels = old["channels"]
    torch.testing.assert_close(old["scenario"].sample(2, snr_db=10).estimate, channels.estimate)
    torch.testing.assert_close(seclm.rates(channels.H, old["solution"].beamformers).secrecy, old["rates"].secrecy)
    seclm.save_result("saved.npz", old["surface solution"])
    assert torch.equal(seclm.load_result("saved.npz")["scattering"], old["surface solution"].scattering)
    for solver in old["solvers"]:
        assert (seclm.solve(channels.H, method=solver, init=old["learned"], backend="torch").iterations <= 2).all()
    assert seclm.solve_ris(channels.H, channels.H_tx, channels.H_rx, method=old["alternating"]).method == "srm"
    assert old["sweep"].complete
    assert old["small"][0] is seclm.Status.SOLVER_FAILED and old["small"][2:] == [seclm.solve, seclm.rates]


@pytest.mark.parametrize(
    ("module", "name"),
    [("files.results", "save_result"), ("files.results", "load_result"), ("sweeps.engine", "sweep")],
)
def test_a_pickled_function_is_found_where_it_was(module, name):
    assert pickle.loads(f"cseclm_torch.{module}\n{name}\n.".encode()) is getattr(seclm, name)
