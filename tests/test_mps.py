"""Apple's mps has no double precision, and every way in says so."""

import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests.other_device import Remote

C = seclm.Scenario(surface=True, surface_elements=4).sample(2, snr_db=10)


def on_mps(tensor):
    return Remote(tensor, torch.device("mps"))


CALLS = {
    "solve": lambda: seclm.solve(on_mps(C.H)),
    "an option": lambda: seclm.solve(C.H, weights=on_mps(torch.ones(4))),
    "rates": lambda: seclm.rates(C.H.numpy(), on_mps(C.H.mH)),
    "solve_ris": lambda: seclm.solve_ris(C.H.numpy(), on_mps(C.H_tx), C.H_rx),
    "learned": lambda: seclm.LearnedStart()(on_mps(C.H)),
    "sample": lambda: seclm.Scenario().sample(2, snr_db=10, device="mps:0"),
}


@pytest.mark.parametrize("call", CALLS)
def test_functions_refuse_it(call):
    with pytest.raises(seclm.InputError, match="mps lacks the double precision"):
        CALLS[call]()


def test_the_command_and_sweeps_refuse_it(tmp_path, capsys):
    torch.save(C.H, path := tmp_path / "H.pt")
    assert main(["solve", str(path), "--layout", "bkmn", "--power", "1", "--noise", "1", "--device", "mps"]) == 2
    assert "mps lacks the double precision" in capsys.readouterr().err
    with pytest.raises(seclm.InputError, match="mps lacks the double precision"):
        seclm.sweep({"instances": 2, "grid": {"snr_db": [0]}}, tmp_path / "out", device="mps")
