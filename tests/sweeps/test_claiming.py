import errno
import json
import os

import pytest

import seclm_torch as seclm
from seclm_torch.sweeps.folder import Folder


def points(seed):
    return [{"settings": {"seed": seed}, "labels": {}, "checksums": {}, "instances": 1, "chunk": 1}]


@pytest.fixture(params=["hard links", "none"])
def overtaken(request, tmp_path, monkeypatch):
    """A new folder that a sweep of seed 1 claims while our manifest is being written."""
    fsync = os.fsync

    def overtake(file):
        monkeypatch.setattr(os, "fsync", fsync)
        Folder(tmp_path).claim(points(1), "1")

    def refuse(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "fsync", overtake)
    if request.param == "none":
        monkeypatch.setattr(os, "link", refuse)
    return Folder(tmp_path)


def test_the_slower_of_two_different_sweeps_is_refused(overtaken):
    with pytest.raises(seclm.InputError, match="seed was 1, and is now 2"):
        overtaken.claim(points(2), "1")
    assert overtaken.manifest()["points"] == points(1) and os.listdir(overtaken.path) == ["sweep.json"]


def test_the_same_sweep_twice_shares_the_folder(overtaken):
    overtaken.claim(points(1), "1")
    assert overtaken.manifest()["points"] == points(1)


def test_the_shipped_network_may_change_between_releases_but_not_within_one(tmp_path):
    config = {"instances": 2, "chunk": 1, "snr_db": 0, "init": "learned", "max_iterations": 0}
    seclm.sweep(config, tmp_path)
    (tmp_path / "chunks/00000/0000000001.npz").unlink()
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    manifest["points"][0]["checksums"]["the default checkpoint"] = "another"
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    with pytest.raises(seclm.InputError, match="default checkpoint"):
        seclm.sweep(config, tmp_path)
    (tmp_path / "sweep.json").write_text(json.dumps(manifest | {"seclm_torch": "0.1.0"}))
    with pytest.warns(UserWarning, match="will mix both"):
        assert seclm.sweep(config, tmp_path).complete
