"""A user's precoder or solver object in a grid of methods."""

import functools
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.sweeps.fingerprint import fingerprint
from tests import referee
from tests.shared_data import ROOT

CONFIG = {"instances": 3, "snr_db": 5, "backend": "torch"}


def matched(H):
    return H.mH / H.flatten(1).norm(dim=1)[:, None, None, None]


def test_they_stand_beside_our_methods(tmp_path):
    solvers = [seclm.SRM(max_iterations=1), seclm.SRM(max_iterations=2)]
    result = seclm.sweep(CONFIG | {"grid": {"method": ["zf", matched, *solvers], "starts": [1, 2]}}, tmp_path)
    names = ["zf", "matched", *["srm(max_iterations=1)"] * 2, *["srm(max_iterations=2)"] * 2]
    assert list(result.summary()["method"]) == names
    H = seclm.Scenario().sample(3, snr_db=5).H
    stored = seclm.load_sweep(tmp_path).instances(method="matched")
    np.testing.assert_allclose(stored["intended_rate"], referee.rates(H, matched(H))[0], atol=1e-4)
    assert result.instances(method=names[2], starts=1)["iterations"].max() == 1


def test_an_edited_function_does_not_resume_on_its_old_results(tmp_path):
    def edited(H):
        return H.mT

    edited.__name__ = "matched"
    assert seclm.sweep(CONFIG | {"method": matched}, tmp_path).complete
    with pytest.raises(seclm.InputError, match="'the method matched' have changed"):
        seclm.sweep(CONFIG | {"method": edited}, tmp_path)
    with pytest.raises(seclm.InputError, match="two methods are called 'matched'"):
        seclm.sweep(CONFIG | {"grid": {"method": [matched, edited]}}, tmp_path / "both")


def scaled(H, gain):
    return matched(H) * gain


class Scaled(torch.nn.Module):
    def __init__(self, gain):
        super().__init__()
        self.register_buffer("gain", torch.tensor(gain))
        self.names = {"a", "b", "c"}

    def forward(self, H):
        return scaled(H, self.gain)


KINDS = {
    "partial": lambda gain: functools.partial(scaled, gain=gain),
    "closure": lambda gain: lambda H: scaled(H, gain),
    "default": lambda gain: lambda H, gain=gain: scaled(H, gain),
    "object": Scaled,
    "bound method": lambda gain: Scaled(gain).forward,
    "global": lambda gain: eval("lambda H: scaled(H, GAIN)", {"scaled": scaled, "GAIN": torch.tensor(gain)}),
    "no source": lambda gain: eval(f"lambda H: scaled(H, {gain})", {"scaled": scaled}),
}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_a_method_with_other_values_does_not_resume_on_the_old_results(make, tmp_path):
    for _ in range(2):
        assert seclm.sweep(CONFIG | {"method": make(0.5)}, tmp_path).complete
    with pytest.raises(seclm.InputError, match="values used by the method"):
        seclm.sweep(CONFIG | {"method": make(0.25)}, tmp_path)


def test_another_process_finds_the_same_fingerprints():
    code = "from tests.sweeps.test_own_methods import *; print(fingerprint([f(0.5) for f in KINDS.values()]))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    there = subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert there.stdout.strip() == fingerprint([make(0.5) for make in KINDS.values()])


def test_what_its_own_calls_change_does_not_keep_a_method_from_resuming(tmp_path):
    sizes = []

    def counted(H):
        sizes.append(len(H))
        return matched(H)

    for _ in range(3):
        assert seclm.sweep(CONFIG | {"method": counted}, tmp_path).complete
    assert sum(sizes) == 3


def test_a_folder_without_a_record_of_the_values_resumes_with_a_warning(tmp_path):
    config = CONFIG | {"method": KINDS["partial"](0.5)}
    seclm.sweep(config, tmp_path)
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    del manifest["points"][0]["checksums"]["the values used by the method custom"]
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    with pytest.warns(UserWarning, match="has no record"):
        assert seclm.sweep(config, tmp_path).complete
