"""Threats, noise beams and uncertainty in `seclm solve` and `seclm score`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import savemat
from scipy.linalg import block_diag

import seclm_torch as seclm
from tests.channel_samples import gaussian
from tests.shared_data import ROOT, shared_referee

GENERATE = "generate --out g.npz --count 3 --users 2 --user-antennas 1 --aps 2 --eavesdroppers 2 --precision double"
QUICK = "--backend torch --max-iterations 2 --starts 1 --quiet"
ONE_LINK = "solve own.mat --var H --layout bkmln --method mrt --quiet --out r.npz"


def assert_rates(result, H, G, noise=1.0, **threat):
    result = seclm.load_result(result)
    if "scattering" in result:
        theta = np.stack([block_diag(*blocks) for blocks in result["scattering"].numpy()])
        H, G = (direct + rx @ (theta @ tx)[:, None] for direct, rx, tx in (H, G))
    sent = (result["V"], result.get("artificial_noise"))
    expected = shared_referee().wide_rates(H / noise**0.5, *sent, G / noise**0.5, **threat)
    np.testing.assert_allclose([result["intended_rate"], result["leakage_rate"]], expected, atol=1e-4)
    return result


def hops(file):
    return [
        (file[direct], file[rx], file["H_tx"]) for direct, rx in (("H", "H_rx"), ("eavesdroppers", "eavesdroppers_rx"))
    ]


@pytest.fixture
def own(command):
    """Single links whose error is nearly all there is, so that their rate has a closed form."""
    H, variance = np.full((3, 1, 1, 2, 2), 1e-3 + 0j), np.array([[1.0, 1.0], [4, 4], [9, 9]])
    entries = np.broadcast_to(variance[:, None, None, :, None], H.shape)
    savemat("own.mat", {"H": H, "per_ap": variance, "entries": entries, "one": 4.0, "minus": -variance})


def test_a_robust_design_with_every_option_is_scored_on_the_truth(command, monkeypatch):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 2500)
    command(f"{GENERATE} --nmse-db -10 --hide-eavesdroppers channels")
    threat = "--trusted-users --adversary colluding --artificial-noise --uncertainty --design-draws 8 --draws 4"
    shown = command(f"solve g.npz {threat} --ap-power 0.5 --serving 1 --outage-rate 1,2 {QUICK} --out r.mat").out
    file = np.load("g.npz")
    result = assert_rates("r.mat", file["H"], file["eavesdroppers"], adversary="colluding", trusted_users=True)
    assert torch.equal(result["outage"].bool(), result["secrecy_rate"] < torch.tensor([1, 2]))
    assert f"outage probability: {result['outage'].mean():.4f}" in shown
    assert f"least secrecy{result['secrecy_rate'].amin(1).mean():10.4f}" in shown
    errors = seclm.Uncertainty(
        **{key: file[key] for key in ("covariance", "eavesdropper_covariance")}, design_draws=8, draws=4
    )
    same = seclm.solve(
        file["H_estimate"], ap_power=[0.5, 0.5], serving=seclm.strongest_aps(file["H_estimate"], 1, 2),
        trusted_users=True, adversary="colluding", artificial_noise=True, uncertainty=errors,
        backend="torch", max_iterations=2, starts=1,
    )  # fmt: skip
    torch.testing.assert_close(result["objective"], same.objective)
    assert result["artificial_noise"].any()
    spent = [result[name].abs().square().flatten(1).sum(1) for name in ("V", "artificial_noise")]
    torch.testing.assert_close(result["power"], sum(spent))
    command("score r.mat --out again.npz")
    for name in ("secrecy_rate", "outage", "artificial_noise"):
        torch.testing.assert_close(seclm.load_result("again.npz")[name], result[name])
    command("score r.mat --uncertainty --draws 50 --out drawn.npz")
    assert 0 < seclm.load_result("drawn.npz")["outage"].frac().max() < 1


def test_noise_beams_under_a_surface_are_stored_and_scored_again(command):
    command(f"{GENERATE} --surface-elements 2 --nmse-db -20")
    command(f"solve g.npz --adversary cancelling --artificial-noise 1 --group-size 2 {QUICK} --out r.npz")
    assert assert_rates("r.npz", *hops(np.load("g.npz")), adversary="cancelling")["artificial_noise"].shape == (3, 4, 1)
    command("score r.npz --adversary colluding --out s.mat")
    settings = assert_rates("s.mat", *hops(np.load("g.npz")), adversary="colluding")["settings"]
    assert (settings["adversary"], settings["designed_for"]["adversary"]) == ("colluding", "cancelling")
    assert "draws of the errors" in command("score r.npz --uncertainty --draws 8").out
    assert "has a surface" in command("score r.npz --without surface", 2).err


@pytest.mark.parametrize("name", ["result.npz", "result.mat"])
def test_a_released_result_is_scored_at_its_own_levels_from_another_folder(command, name):
    shutil.copytree(ROOT / "tests/promises/4c4e6e9", "old")
    command(f"score old/{name} --out same.npz")
    before, file = seclm.load_result(f"old/{name}"), np.load("old/channels.npz")
    torch.testing.assert_close(seclm.load_result("same.npz")["secrecy_sum"], before["secrecy_sum"], atol=1e-4, rtol=0)
    command(f"score old/{name} --adversary colluding --trusted-users --out s.npz")
    assert_rates("s.npz", *hops(file), file["noise"], adversary="colluding", trusted_users=True)


def test_score_reads_own_files_as_the_solve_did(command):
    H, G, noise = gaussian(3, 2, 1, 4).numpy(), gaussian(3, 1, 2, 4, seed=1).numpy(), np.array([0.1, 0.2, 0.4])
    np.savez("own.npz", h=H.conj().T, g=G, sigma=noise, sigma_e=noise)
    flags = "--var h --layout nmkb --conjugate --eavesdropper-var g --eavesdropper-layout bkmn --noise sigma"
    command(f"solve own.npz {flags} --eavesdropper-noise sigma_e --power 2 --trusted-users --method rzf --out r.npz")
    Path("own.npz").rename("moved.npz")
    assert "isn't there" in command("score r.npz", 2).err
    command("score r.npz moved.npz --no-trusted-users --adversary cancelling --out s.npz")
    assert_rates("s.npz", H, G, noise[:, None, None, None], adversary="cancelling")
    assert "input" in command("score r.npz moved.npz --out r.npz", 2).err

    seclm.save_result("bare.npz", seclm.solve(H, method="zf"))
    assert "name their file" in command("score bare.npz", 2).err
    assert "--noise" in command("score bare.npz moved.npz --var h --layout nmkb", 2).err
    assert "B, K, N" in command("score bare.npz moved.npz --var h --layout kmnb --noise 1", 2).err
    assert "not a result" in command("score moved.npz", 2).err
    command(f"score bare.npz moved.npz {flags} --noise 1 --out s.npz")
    assert_rates("s.npz", H, G)


@pytest.mark.usefixtures("own")
@pytest.mark.parametrize(
    ("flags", "variances"),
    [("4", [4] * 3), ("one", [4] * 3), ("entries", [1, 4, 9]), ("per_ap --variance-layout bl", [1, 4, 9])],
)
def test_variances_of_own_files_give_the_rayleigh_outage(command, flags, variances):
    command(
        f"{ONE_LINK} --power 2 --noise 4 --uncertainty --variance {flags} --outage-rate 1 --draws 4000 --draw-seed 3"
    )
    outage = seclm.load_result("r.npz")["outage"]
    np.testing.assert_allclose(outage[:, 0], 1 - np.exp(-2 / np.array(variances)), atol=0.025)
    command("score r.npz --out s.npz")
    assert torch.equal(seclm.load_result("s.npz")["outage"], outage)


@pytest.mark.usefixtures("own")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--uncertainty", "needs the size of the errors"),
        ("--variance 1", "--variance needs --uncertainty"),
        ("--uncertainty --variance -1", "--variance must be"),
        ("--uncertainty --variance minus --variance-layout bl", "variance must be"),
        ("--uncertainty --variance H", "must be real"),
        ("--uncertainty --variance per_ap", "--variance-layout"),
        ("--uncertainty --variance per_ap --variance-layout kn", "doesn't broadcast"),
        ("--uncertainty --variance 1 --variance-layout kn", "name of a variable"),
        ("--uncertainty --eavesdropper-variance 1", "needs eavesdroppers"),
        ("--uncertainty --variance 1 --draws 0", "--draws"),
        ("--outage-rate 1,2", "one per user"),
        ("--artificial-noise", "artificial_noise"),
    ],
)
def test_bad_input(command, flags, message):
    assert message in command(f"{ONE_LINK} --power 1 --noise 1 {flags}", 2).err
    assert not Path("r.npz").exists()


def test_chunks_may_differ_in_their_number_of_noise_beams(command, monkeypatch):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 1)
    np.savez("own.npz", H=gaussian(2, 1, 1, 3), G=gaussian(2, 1, 1, 3, seed=1), v=[0, 0.5])
    flags = "--var H --layout bkmn --eavesdropper-var G --eavesdropper-layout bkmn --snr-db 10 --trusted-users"
    errors = "--uncertainty --eavesdropper-variance v --eavesdropper-variance-layout b --design-draws 8 --draws 4"
    command(f"solve own.npz {flags} {errors} --artificial-noise {QUICK} --out r.npz")
    W = seclm.load_result("r.npz")["artificial_noise"]
    assert W.shape == (2, 3, 3) and not W[0, :, 1:].any() and W[1, :, 1:].any()
