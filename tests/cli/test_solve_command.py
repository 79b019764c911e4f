import errno
import json
import logging
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat

import seclm_torch as seclm
from tests import referee
from tests.shared_data import case, shared, shared_referee

OWN = "solve h.npz --var H --layout bkmn"
UNIT = f"{OWN} --power 1 --noise 1"


@pytest.fixture
def H(command):
    """Six instances in h.npz, with other variables that the flags can name."""
    channels = seclm.Scenario(eavesdroppers=2).sample(6, snr_db=10, dtype=torch.complex128)
    H = channels.H.numpy()
    others = {"eve": channels.eavesdroppers.numpy(), "P": np.arange(1.0, 7), "sigma2": np.arange(1.0, 25).reshape(6, 4)}
    np.savez("h.npz", H=H, **others)
    return H


def result(name="r.npz"):
    return {key: np.asarray(value) if key != "settings" else value for key, value in seclm.load_result(name).items()}


def power(V):
    return (np.abs(V) ** 2).sum((1, 2, 3))


@pytest.mark.parametrize("index", range(7))
def test_published_files_reach_their_best_known_secrecy(command, index):
    entry = json.loads(shared("files/expected.json").read_text())[index]
    path, words = shared(f"files/{entry['file']}"), entry["options"].split()
    printed = command(f"solve {path} {entry['options']} --out r.npz")
    assert "B = {}, K = {}, M = {}, N = {}".format(*entry["shape_BKMN"]) in printed.out
    assert "mean SNR" in printed.out and "100%" in printed.err

    def flag(name):
        return words[words.index(name) + 1] if name in words else None

    H = seclm.read_channels(path, flag("--var"), flag("--layout"), conjugate="--conjugate" in words)
    saved = result()
    secrecy = shared_referee().secrecy_sum(H.numpy(), saved["V"], float(flag("--noise")))
    assert secrecy.mean() >= 0.995 * entry["mean_best_secrecy"]
    assert power(saved["V"]).max() <= float(flag("--power")) * (1 + 1e-5)
    np.testing.assert_allclose((saved["intended_rate"] - saved["leakage_rate"]).sum(1), secrecy, rtol=1e-4, atol=1e-5)


def test_a_weighted_run_favours_its_user_and_reports_the_unserved(command, H):
    command(f"{UNIT} --out plain.npz")
    printed = command(f"{UNIT} --weights 1,1,8,0 --out r.mat")
    plain, weighted = result("plain.npz"), result("r.mat")
    intended, leakage = referee.rates(H, weighted["V"])
    np.testing.assert_allclose(weighted["objective"], (intended - leakage) @ [1, 1, 8, 0], rtol=1e-8)
    assert (weighted["secrecy_rate"][:, 2] > plain["secrecy_rate"][:, 2]).all()
    assert weighted["settings"]["weights"] == [1, 1, 8, 0]
    unserved = (intended - leakage < 0.01).sum()
    assert unserved > 0 and f"unserved users: {unserved} of 24" in printed.out


@pytest.mark.parametrize(
    "flags", ["--layout bkmln --ap-power 0.25", "--var flat --layout bkmn --ap-power 0.25 --ap-antennas 2"]
)
def test_a_per_ap_run_keeps_each_limit_and_reaches_the_best_known(command, flags):
    data = case("k4_m2_n8_snr15")
    H, best = data["H"][:16], data["best_secrecy_per_ap"][:16]
    np.savez("h.npz", **{"flat": H} if "flat" in flags else {"H": H.reshape(16, 4, 2, 4, 2)})
    command(f"solve h.npz {flags} --noise 1 --out r.npz")
    V = result()["V"]
    assert (np.abs(V.reshape(16, 4, 4, -1)) ** 2).sum((1, 3)).max() <= 0.25 * (1 + 1e-5)
    assert shared_referee().secrecy_sum(H, V).mean() >= 0.99 * best.mean()


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--power-dbm 33 --noise-dbm 27", {"power": 10**0.3, "noise": 10**-0.3}),
        ("--power 2 --noise-dbm -1e1,0,10,20", {"power": 2, "noise": [[1e-4, 1e-3, 1e-2, 1e-1]]}),
        ("--power P --noise sigma2", {"power": np.arange(1.0, 7), "noise": np.arange(1.0, 25).reshape(6, 4)}),
        ("--power 1 --noise P", {"noise": np.arange(1.0, 7)}),
        ("--ap-power 1,2 --noise 1", {"ap_power": [1, 2]}),
        ("--ap-power-dbm 30,40 --ap-antennas 5,3 --noise 1", {"ap_power": [1, 10], "ap_antennas": [5, 3]}),
        ("--power 1 --noise 1 --streams 1 --leakage-weight 0.5", {"streams": 1, "leakage_weight": 0.5}),
        ("--power 1 --noise 1 --starts 3 --tolerance 0.01", {"starts": 3, "tolerance": 0.01}),
        ("--power 1 --noise 1 --method fp-ccp --init mmse", {"method": "fp-ccp", "init": "mmse"}),
    ],
)
def test_flags_mean_what_the_keywords_mean(command, H, flags, keywords):
    command(f"{OWN} {flags} --max-iterations 5 --backend torch --history --out r.npz")
    expected = seclm.solve(H, **keywords, max_iterations=5, backend="torch", history=True)
    np.testing.assert_allclose(result()["V"], expected.beamformers, atol=1e-7)
    np.testing.assert_allclose(result()["history"], expected.history, atol=1e-7)


def test_eavesdroppers_come_from_a_variable_or_another_file(command, H):
    eve = np.load("h.npz")["eve"]
    savemat("eve.mat", {"G": eve[0, :, 0].conj().T})
    command(f"{UNIT} --eavesdropper-var eve --eavesdropper-layout bkmn --eavesdropper-noise 0.5,2 --out r.npz")
    expected = seclm.solve(H, eavesdroppers=eve, eavesdropper_noise=[[0.5, 2]])
    np.testing.assert_allclose(result()["leakage_rate"], expected.rates.leakage, atol=1e-6)
    command(f"{UNIT} --eavesdropper-file eve.mat --eavesdropper-layout nk --eavesdropper-conjugate --out r.npz")
    np.testing.assert_allclose(result()["objective"], seclm.solve(H, eavesdroppers=eve[0]).objective, atol=1e-6)


@pytest.mark.parametrize("flags", ["", "--power 3", "--noise 1e-12", "--ap-power 1,2"])
def test_snr_db_refers_to_the_mean_gain_of_the_file(command, H, flags):
    np.save("weak.npy", H * 1e-6)
    assert "mean SNR 20.0 dB" in command(f"solve weak.npy --layout bkmn --snr-db 20 {flags} --out r.npz").out
    settings = result()["settings"]
    total = np.sum(settings.get("power", settings.get("ap_power")))
    assert total * np.mean(np.abs(H * 1e-6) ** 2) / settings["noise"] == pytest.approx(100)


def test_precision_and_an_earlier_result_as_the_start(command, H):
    command(f"{UNIT} --precision single --streams 1 --out first.mat")
    command(f"{UNIT} --init first.mat --streams 1 --max-iterations 0 --out r.npz")
    assert (result("first.mat")["V"].dtype, result()["V"].dtype) == (np.complex64, np.complex128)
    np.testing.assert_allclose(result()["V"], result("first.mat")["V"], atol=1e-6)


def test_a_bad_instance_is_counted_and_leaves_the_others_alone(command, H):
    command(f"{UNIT} --out clean.npz")
    H[2, 0, 0, 0] = np.nan
    np.savez("h.npz", H=H)
    printed = command(f"{UNIT} --out r.npz").out
    assert "status INVALID_INPUT: 1" in printed and "mean over 5 instances" in printed and "nan" not in printed
    np.testing.assert_allclose(np.delete(result()["V"], 2, 0), np.delete(result("clean.npz")["V"], 2, 0), atol=1e-6)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("count", [0, 2])
def test_empty_and_all_zero_files_give_a_result(command, count, suffix):
    np.save("h.npy", np.zeros((count, 2, 3)))
    command(f"solve h.npy --layout bkn --power 1 --noise 1 --history --out r{suffix}")
    np.testing.assert_array_equal(result(f"r{suffix}")["secrecy_rate"], np.zeros((count, 2)))


@pytest.mark.parametrize(("source", "out"), [("h.npy", "r.npz"), ("h.h5", "r.mat")])
def test_a_file_solved_in_chunks_gives_the_same_result(command, H, monkeypatch, source, out):
    stored = H.reshape(2, 3, 4, 2, 8).transpose(0, 2, 3, 4, 1) * 1e-3
    np.save("h.npy", stored)
    with h5py.File("h.h5", "w") as file:
        file["H"] = stored
    line = f"solve {source} --layout bkmnb --power 1 --noise 1e-6 --backend torch --history"
    whole = command(f"{line} --out whole.npz").out
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 4000)
    monkeypatch.setattr("seclm_torch.files.writer.EAGER_BYTES", 4)
    printed = command(f"{line} --out {out}")
    assert "reading" in printed.err
    assert printed.out.splitlines()[3:-1] == whole.splitlines()[3:-1]
    assert result(out)["settings"]["batch_shape"] == [2, 3]
    for name in ("V", "history", "iterations"):
        np.testing.assert_allclose(result(out)[name], result("whole.npz")[name], atol=1e-6)


def test_wrong_units_are_warned_of_once(command, H, monkeypatch):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 4000)
    printed = command(f"{OWN} --power 1e-12 --noise 1 --method mmse --quiet")
    assert printed.err.startswith("warning: the mean SNR is") and printed.err.count("\n") == 1
    assert "nothing was saved" in printed.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve h.npz --var H --power 1 --noise 1", "needs a layout (--layout)"),
        ("solve h.npz --var G --layout bkmn --power 1 --noise 1", "unknown variable 'G'"),
        ("solve h.npz --var H --layout bkmr --power 1 --noise 1", "has r (surface element)"),
        (OWN, "give --power and --noise"),
        (f"{OWN} --power 0 --noise 1", "--power must be positive"),
        (f"{OWN} --power 1 --noise -96", "for dBm, use --noise-dbm"),
        (f"{OWN} --power 1 --noise nan", "--noise must be positive and finite"),
        (f"{OWN} --power 20dBm --noise 1", "numbers with no unit"),
        (f"{OWN} --power 1 --noise 1,2,3", "one per user (4)"),
        (f"{OWN} --ap-power 1 --noise 1", "give --ap-antennas"),
        (f"{OWN} --ap-power 1 --ap-antennas 3 --noise 1", "doesn't add up to the 8 antennas"),
        (f"{OWN} --ap-power 1,1,1 --ap-antennas 2 --noise 1", "one per AP (4)"),
        (f"{UNIT} --power-dbm 1", "not allowed with argument --power"),
        (f"{UNIT} --ap-antennas 2", "--ap-antennas needs --ap-power"),
        (f"{UNIT} --snr-db 10", "already fix the SNR"),
        (f"{UNIT} --method fpccp", "did you mean 'fp-ccp'"),
        (f"{UNIT} --init lerned", "did you mean 'learned'"),
        (f"{UNIT} --streams 3", "at most 2"),
        (f"{UNIT} --starts 100000", "past the limit"),
        (f"{UNIT} --device gpu", "can't use --device gpu"),
        (f"{UNIT} --group-size 4", "needs a surface"),
        (f"{UNIT} --eavesdropper-noise 1", "needs eavesdroppers"),
        (f"{UNIT} --eavesdropper-layout bkmn", "with --eavesdropper-var or --eavesdropper-file"),
        (f"{UNIT} --eavesdropper-var eve", "needs a layout (--eavesdropper-layout)"),
        (f"{UNIT} --eavesdropper-var eve --eavesdropper-layout kbmn", "has 2 instances, but H has 6"),
        (f"{UNIT} --tx-var sigma2 --tx-layout rn", "also give the hop from the surface to the users"),
        (f"{UNIT} --without surface", "is for files from seclm generate"),
        (f"{UNIT} --history", "--history needs --out"),
        (f"{UNIT} --wieghts 1", "unrecognised arguments: --wieghts"),
        (f"{UNIT} --out r.csv", "must end in .npz or .mat"),
        (f"{UNIT} --out absent/r.npz", "the folder absent doesn't exist"),
        (f"{UNIT} --out ./h.npz", "it is an input of this run"),
        (f"{UNIT} --out .", "it is a folder"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(command, H, line, message):
    printed = command(line, code=2)
    assert printed.err.startswith("error: ") and message in printed.err and printed.err.count("\n") == 1
    assert printed.out == "" and os.listdir() == ["h.npz"]


def test_no_input_is_overwritten_through_a_link(command, H):
    os.link("h.npz", "hard.npz")
    os.symlink("h.npz", "soft.npz")
    for name in ("hard.npz", "soft.npz"):
        assert "it is an input" in command(f"{UNIT} --out {name}", code=2).err


def test_a_result_that_cannot_fit_the_disk_is_refused_from_the_header(command):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("H", (2 * 10**9, 16, 4, 1024), "complex64", chunks=(1, 16, 4, 1024))
    assert "GB of disk" in command("solve huge.h5 --layout bkmn --snr-db 10 --out r.npz", code=2).err


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(errno.ENOSPC, "No space left on device"), 1, "can't write r.npz: No space left on device"),
        (MemoryError(), 1, "out of memory"),
    ],
)
def test_a_failure_while_writing_keeps_the_old_result(command, H, monkeypatch, error, code, message):
    command(f"{UNIT} --method mmse --out r.npz")

    def fail(descriptor):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    assert message in command(f"{UNIT} --out r.npz", code=code).err
    assert sorted(os.listdir()) == ["h.npz", "r.npz"] and result()["settings"]["method"] == "mmse"


def test_the_library_log_gets_a_line_of_its_own_beside_the_bar(command, H, monkeypatch):
    solve = seclm.solve

    def compiling(H, **options):
        if len(H):
            logging.getLogger("seclm_torch.fused").warning("compiling for K = %d", 4)
        return solve(H, **options)

    monkeypatch.setattr("seclm_torch.channel_sets.channel_set.solve", compiling)
    printed = command(f"{UNIT} --method mmse").err
    assert printed.count("compiling") == 1 and "note: compiling for K = 4" in printed.splitlines()


def test_help_and_inspect_import_nothing_heavy(command, H):
    script = """
import runpy, sys
from seclm_torch.cli import main
for line in ("--help", "solve --help", "inspect --help", "generate --help", "sweep --help", "inspect h.npz"):
    assert main(line.split()) == 0
assert not {"torch", "scipy", "h5py", "matplotlib"} & set(sys.modules)
sys.argv[1:] = ["--version"]
runpy.run_module("seclm_torch", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "--layout" in done.stdout and done.stdout.endswith(f"seclm-torch {seclm.__version__}\n")
