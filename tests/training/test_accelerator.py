import pytest
import torch
from lightning.pytorch.accelerators import CPUAccelerator

from training.__main__ import main, make_parser
from training.config import make_config
from training.record import Record
from training.run import _trainer


@pytest.fixture(autouse=True)
def a_mac(monkeypatch):
    for package in ("fabric", "pytorch"):
        monkeypatch.setattr(f"lightning.{package}.accelerators.mps.MPSAccelerator.is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.mark.filterwarnings("ignore:GPU available but not used")
def test_auto_takes_the_cpu_on_a_mac(tmp_path):
    args = make_parser().parse_args(["--out", str(tmp_path), "--accelerator", "auto"])
    assert isinstance(_trainer(args, make_config({}), Record(tmp_path, {}, 2)).accelerator, CPUAccelerator)


def test_mps_is_refused(tmp_path, capsys):
    assert main(["--out", str(tmp_path), "--accelerator", "mps"]) == 2
    assert "mps lacks the double precision" in capsys.readouterr().err
