"""Several surfaces, their errors and few-bit phases, through the command, sweeps and result files."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests.shared_data import shared

SCENARIO = {"users": 2, "aps": 2, "surface_positions": [[90, 0], [0, 50]], "surface_elements": [2, 1], "nmse_db": -10}
FLAGS = "--count 2 --users 2 --aps 2 --surface-positions 90,0 0,50 --surface-elements 2,1 --nmse-db -10 --quiet"
QUICK = {"max_iterations": 3, "starts": 1, "backend": "torch"}
QUICK_FLAGS = "--max-iterations 3 --starts 1 --backend torch --quiet"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    assert main(command.split()) == 0


def test_a_count_of_serving_aps_goes_with_a_surface():
    path = shared("faults/reading/surface.npz")
    hops = "--var H --layout kln --tx-var G --tx-layout rln --rx-var F --rx-layout kr --noise 1 --ap-power 1"
    run(f"solve {path} {hops} --serving 2 --backend torch --quiet --out r.npz")
    result = seclm.load_result("r.npz")
    assert (result["V"].reshape(2, 3, 2) != 0).any(2).sum(1).tolist() == [2, 2]
    assert result["status"] == seclm.Status.CONVERGED


def test_the_command_and_a_sweep_design_for_the_errors_as_python_does():
    channels = seclm.Scenario(**SCENARIO).sample(2, snr_db=15)
    expected = seclm.solve_ris(channels, uncertainty=channels.uncertainty(draws=20), **QUICK)
    run(f"generate --out g.npz {FLAGS}")
    run(f"solve g.npz --uncertainty --draws 20 {QUICK_FLAGS} --out r.npz")
    torch.testing.assert_close(seclm.load_result("r.npz")["objective"], expected.objective, atol=1e-3, rtol=0)
    run("score r.npz --uncertainty --draws 20 --quiet --out s.npz")
    torch.testing.assert_close(
        seclm.load_result("s.npz")["secrecy_rate"], expected.design_rates.secrecy, atol=1e-3, rtol=0
    )
    config = {"instances": 2, "snr_db": 15, "scenario": SCENARIO, "uncertainty": True, "draws": 20, **QUICK}
    np.testing.assert_allclose(seclm.sweep(config, "sweep").table()["objective"][::2], expected.objective, atol=1e-3)


def test_phase_bits_are_a_flag_a_stored_setting_and_a_sweep_key():
    run(f"generate --out g.npz {FLAGS} --physical-surface")
    run(f"solve g.npz --no-uncertainty --phase-bits 1 {QUICK_FLAGS} --max-iterations 0 --out r.npz")
    result = seclm.load_result("r.npz")
    assert result["settings"]["phase_bits"] == 1 and set(result["scattering"].flatten().tolist()) <= {1, -1}
    config = {"instances": 2, "snr_db": 15, "scenario": SCENARIO, "uncertainty": False, "phase_bits": 2}
    table = seclm.sweep(
        config | QUICK | {"max_iterations": 0, "grid": {"scenario.surface": [True, False]}}, "s"
    ).table()
    channels = seclm.Scenario(**SCENARIO).sample(2, snr_db=15)
    expected = [
        seclm.solve_ris(channels, uncertainty=False, phase_bits=2, max_iterations=0).objective,
        seclm.solve(channels.estimate, max_iterations=0).objective,
    ]
    np.testing.assert_allclose(table["objective"][::2], torch.cat(expected), atol=1e-3)
