import dataclasses
import os

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli.generate import SCENARIO_FLAGS
from tests import referee
from tests.shared_data import shared


def test_every_field_of_the_scenario_is_a_flag_that_shows_its_default():
    defaults = {field.name: field.default for field in dataclasses.fields(seclm.Scenario)}
    assert {name: default for name, (_, default, _) in SCENARIO_FLAGS.items()} | {"surface": False} == defaults


@pytest.mark.parametrize("name", ["g.npz", "g.mat"])
def test_a_generated_file_holds_the_scenario_however_it_was_chunked(command, monkeypatch, name):
    monkeypatch.setattr("seclm_torch.cli.generate.CHUNK_BYTES", 2**14)
    flags = "--users 3 --ap-positions -50,0 50,0 --surface-elements 4 --direct-db -inf --reflected-db none"
    command(f"generate --out {name} --count 7 --seed 5 --snr-db 3 --precision double {flags}")
    surface = {"surface": True, "surface_elements": 4, "direct_db": -np.inf, "reflected_db": None}
    scenario = seclm.Scenario(users=3, aps=2, ap_positions=[(-50, 0), (50, 0)], **surface)
    expected = scenario.sample(7, snr_db=3, seed=5, dtype=torch.complex128)
    for var in ("H", "H_tx", "H_rx"):
        torch.testing.assert_close(seclm.read_channels(name, var), getattr(expected, var))


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("--pilots 2 --noise-dbm -90 --rician-k-db 3", {"pilots": 2, "noise_dbm": -90, "rician_k_db": 3}),
        ("--nmse-db -9 --no-wrap-around --ap-side 90", {"nmse_db": -9, "wrap_around": False, "ap_side": 90}),
        ("--eavesdropper-nmse-db -3 --pilots none", {"eavesdropper_nmse_db": -3, "pilots": None}),
        ("", {}),
    ],
)
def test_a_preset_is_stored_with_its_variances_and_solved(command, flags, changes):
    command(f"generate --out g.npz --count 3 --preset cell-free-book --aps 3 --users 3 --eavesdroppers 1 {flags}")
    expected = seclm.Scenario.cell_free_book(aps=3, users=3, eavesdroppers=1, **changes).sample(3, snr_db=15)
    stored = np.load("g.npz")
    np.testing.assert_array_equal(stored["H_estimate"], expected.estimate)
    for name in ("H", "variance", "eavesdropper_variance"):
        np.testing.assert_array_equal(stored[name], getattr(expected, name))
    command("solve g.npz --method mmse --out r.npz")
    assert seclm.load_result("r.npz")["secrecy_rate"].isfinite().all()


def test_a_generated_file_carries_its_power_noise_and_aps(command):
    command("generate --out g.mat --count 4 --power-dbm 20 --noise-dbm -90")
    assert "power 0.1, noise 1e-12" in command("solve g.mat --out r.npz").out
    H, result = seclm.read_channels("g.mat").numpy(), seclm.load_result("r.npz")
    secrecy = referee.secrecy_sum(H, result["V"].numpy(), 1e-12)
    np.testing.assert_allclose(result["objective"], secrecy, rtol=1e-4)
    assert "power at each of 4 APs 0.01, noise 1e-12" in command("solve g.mat --ap-power 0.01").out


def test_snr_db_on_a_generated_file_means_what_it_means_to_generate(command):
    for snr_db in (0, 20):
        command(f"generate --out g{snr_db}.npz --count 3 --snr-db {snr_db} --precision double")
        command(f"solve g{snr_db}.npz --snr-db 20 --method mmse --out r{snr_db}.npz")
    assert seclm.load_result("r20.npz")["settings"]["noise"] == 1
    torch.testing.assert_close(*(seclm.load_result(f"r{snr_db}.npz")["objective"] for snr_db in (0, 20)))


def test_estimates_are_designed_on_and_true_channels_scored_on(command):
    command("generate --out g.npz --count 4 --nmse-db -10 --eavesdroppers 1 --precision double")
    channels = seclm.Scenario(nmse_db=-10, eavesdroppers=1).sample(4, snr_db=15, dtype=torch.complex128)
    command("solve g.npz --out r.npz")
    V = seclm.solve(channels.estimate, eavesdroppers=channels.known.eavesdroppers).beamformers
    expected = seclm.rates(channels.H, V, eavesdroppers=channels.eavesdroppers)
    torch.testing.assert_close(seclm.load_result("r.npz")["secrecy_rate"], expected.secrecy, atol=1e-5, rtol=0)
    command("solve g.npz --without estimate --without eavesdroppers --out r.npz")
    torch.testing.assert_close(seclm.load_result("r.npz")["objective"], seclm.solve(channels.H).objective)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--count 0", "at least 1"),
        ("--count 99999999999", "past the limit"),
        ("--count 2000000000 --users 1000 --ap-antennas 1000", "GB of disk"),
        ("--users 2000", "2,000 users is past the limit"),
        ("--power -1", "must be positive"),
        ("--noise-dbm -90", "--noise-dbm needs --power"),
        ("--eavesdropper-antennas 2", "needs --eavesdroppers"),
        ("--preset cell-free", "did you mean 'cell-free-book'"),
        ("--preset cell-free-book --surface --spoofed-users 0", "can't go with a surface"),
        ("--random-aps --ap-side 300", "either --random-aps or --ap-side"),
        ("--pilot-power-dbm 20", "needs --pilots"),
        ("--surface-position 1", "invalid point value"),
    ],
)
def test_generate_refuses_bad_input(command, flags, message):
    assert message in command(f"generate --out g.npz {flags}", code=2).err
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("name", "listed", "layout"),
    [
        ("cellfree_ris_struct.mat", "h_rk.h_k 128 x 2 x 4 complex128", "nmlk"),
        ("isac_cell.mat", "H_total{2} 32 x 4 complex128", "nk"),
        ("v73_struct_cell.mat", "ML_Dataset.Features.H 500 x 1 cell, which stacks to 500 x 3 x 8", "bkn"),
        ("risnet_direct.pt", "1024 x 1 x 9 complex64", "bmn"),
    ],
)
def test_inspect_lists_variables_and_its_command_runs_once_the_axes_are_named(command, name, listed, layout):
    printed = command(f"inspect {shared(f'files/{name}')}").out
    assert listed in " ".join(printed.split())
    suggested = next(line for line in printed.splitlines() if line.startswith("  seclm solve")).split(maxsplit=1)[1]
    command(suggested.replace("?" * len(layout), layout) + " --method mmse")


def test_inspect_knows_the_projects_own_files(command):
    command("generate --out g.npz --count 2")
    assert "seclm solve g.npz --out result.npz" in command("inspect g.npz").out
    command("solve g.npz --out result.npz")
    assert "This is a result" in command("inspect result.npz").out


def test_names_from_a_file_cannot_steer_the_terminal(command):
    np.savez("h.npz", **{"H\x1b[2J\n": np.ones((2, 2)), "G": np.ones((2, 2)), "note": "\x1b]0;title\x07"})
    for text in (command("inspect h.npz").out, command("solve h.npz", code=2).err):
        assert "\x1b" not in text and r"H\x1b[2J\n" in text
