import re

import numpy as np
import pytest

import seclm_torch as seclm
from seclm_torch.support.toml import read_toml
from seclm_torch.sweeps.config import expand

TEXT = """# café
instances = 4
[scenario]
users = 2
[grid]
snr_db = [0,
          10]
method = ["mmse", "srm"]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marks_and_line_ends_change_nothing(tmp_path, encoding, line_end):
    path = tmp_path / "sweep.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    grid = {"snr_db": [0, 10], "method": ["mmse", "srm"]}
    assert read_toml(path) == {"instances": 4, "scenario": {"users": 2}, "grid": grid}


@pytest.mark.parametrize(
    ("content", "message"),
    [(TEXT.encode("cp1252"), "line 1.*UTF-8"), (b"a = 1\nb = [", "isn't valid TOML"), (None, "can't read")],
)
def test_an_unreadable_config_is_explained(tmp_path, content, message):
    if content:
        (tmp_path / "sweep.toml").write_bytes(content)
    with pytest.raises(seclm.InputError, match=message):
        seclm.sweep(tmp_path / "sweep.toml", tmp_path / "out")


def test_variants_override_the_grid_and_may_have_their_own():
    variants = {"a": {}, "b": {"snr_db": 5, "instances": 2}, "c": {"grid": {"streams": np.array([1, 2])}}}
    points = expand({"instances": 9, "grid": {"snr_db": range(0, 20, 10)}, "variants": variants})
    found = [(*(p.labels[key] for key in ("variant", "snr_db", "streams")), p.settings["instances"]) for p in points]
    own_grid = [("c", snr, streams, 9) for snr in (0, 10) for streams in (1, 2)]
    assert found == [("a", 0, None, 9), ("a", 10, None, 9), ("b", 5, None, 2), *own_grid]


def test_mmse_appears_once_in_a_grid_of_starts():
    points = expand({"grid": {"method": ["mmse", "srm"], "init": ["mmse", "learned"]}})
    assert [tuple(p.labels.values()) for p in points] == [("mmse", None), ("srm", "mmse"), ("srm", "learned")]


def test_none_stands_for_null():
    assert expand({"scenario": {"reflected_db": "none"}})[0].settings == {"scenario.reflected_db": None}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"instnces": 3}, "'instnces'; did you mean 'instances'"),
        ({"scenario": {"user_antenas": 3}}, "did you mean 'user_antennas'"),
        ({"senario": {"users": 3}}, "did you mean 'scenario'"),
        ({"grid": {"users": [3]}}, "did you mean 'scenario.users'"),
        ({"grid": {"methods": ["srm"]}}, "did you mean 'method'"),
        ({"scenario": {"seed": 3}}, "'seed'? It goes at the top"),
        ({"variants": {"a": {"metod": "srm"}}}, "did you mean 'method'"),
        ({"method": "srm", "settings": {"momentun": False}}, "did you mean 'momentum'"),
        ({"grid": {"method": ["srm", "fp-cpp"]}}, "did you mean 'fp-ccp'"),
        ({"settings": {"solver_options": {"eps": 1}}}, "key 'solver_options'"),
        ({"init": "learnt"}, "did you mean 'learned'"),
        ({"precision": "doubel"}, "did you mean 'double'"),
        ({"streams": [1, 2]}, "under [grid]"),
        ({"grid": {"streams": 1}}, "must be a list"),
        ({"grid": {"streams": []}}, "at least one value"),
        ({"grid": {"snr_db": [1]}}, "both fixed and in [grid]"),
        ({"grid": {"seed": list(range(400)), "streams": list(range(400))}}, "160,000 points"),
        ({"variants": ["a"]}, "must be a table"),
        ({"scenario": 4}, "scenario"),
        ({"version": 2}, "version 2"),
        ({"instances": 0}, "instances"),
        ({"chunk": 0.5}, "chunk"),
        ({"power": 2}, "either snr_db or power"),
        ({"snr_db": None}, "power is missing"),
        ({"weights": [1, 2]}, "a list of 4"),
        ({"group_size": 2}, "needs a surface"),
        ({"scenario": {"surface_elements": 8}}, "needs scenario.surface"),
        ({"init": "mmse", "checkpoint": "a.safetensors"}, "checkpoint is for"),
        ({"checkpoint": "absent.safetensors"}, "absent.safetensors"),
        ({"file": {"path": "absent.npy"}}, "absent.npy"),
        ({"file": {"var": "H"}}, "needs a path"),
        ({"ap_power": 0.25, "grid": {"method": ["mmse", "srm"]}}, "doesn't support ap_power"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, config, message):
    with pytest.raises(seclm.InputError, match=re.escape(message)):
        seclm.sweep({"snr_db": 0} | config, tmp_path / "out")
    assert not (tmp_path / "out").exists()
