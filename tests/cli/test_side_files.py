"""Masks, limits and weights from other files and from each of several files, and files that change after a solve."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import savemat

import seclm_torch as seclm
from tests.channel_samples import gaussian
from tests.shared_data import ROOT

H = gaussian(4, 3, 1, 4).numpy()
MASK, WEIGHTS, LIMITS = np.array([[1, 0], [1, 1], [0, 1]]), np.array([1, 2.5, 0.5]), np.array([1, 10])
NOISE = np.linspace(0.1, 1.2, 12).reshape(4, 3)
QUICK = "--method rzf --backend torch --quiet --out r.npz"
SOLVE = f"solve h.npy --layout bkmn --ap-antennas 2 {QUICK}"


@pytest.fixture(autouse=True)
def files(command):
    np.save("h.npy", H)
    np.save("noise.npy", NOISE.T)
    savemat("setup.mat", {"net": {"D": MASK.T, "limits": LIMITS}})
    Path("users.csv").write_text("user;name;weight;AP 1;AP 2\n3;cy;0,5;0;1\n1;ann;1;1;0\n2;bo;2,5;1;1\n")
    Path("mask.csv").write_text("user,ap,serves\n" + "".join(f"{k},{ap},{x}\n" for (k, ap), x in np.ndenumerate(MASK)))
    Path("1.txt").write_text("# dBm\n30\n40\n")
    np.savetxt("weights.txt", WEIGHTS)


def assert_solved(H=H, **options):
    expected = seclm.solve(H, **options, method="rzf", backend="torch")
    torch.testing.assert_close(seclm.load_result("r.npz")["secrecy_sum"], expected.rates.secrecy_sum)


@pytest.mark.parametrize(
    "flags",
    [
        "--serving setup.mat:net.D --ap-power setup.mat:net.limits --weights weights.txt",
        "--serving mask.csv --ap-power-dbm 1.txt --weights 'users.csv:weight by user'",
        "--serving 'users.csv:AP* by user' --serving-layout kl --ap-power 1,10 --weights 1,2.5,0.5",
    ],
)
def test_side_files_give_what_the_keywords_give_and_are_scored_again(command, flags):
    assert not command(f"{SOLVE} {flags} --noise noise.npy --noise-layout kb").err
    assert_solved(serving=MASK, ap_power=LIMITS, weights=WEIGHTS, noise=NOISE)
    Path("moved").mkdir()
    for name in ("r.npz", "h.npy", "noise.npy"):
        shutil.move(name, "moved")
    assert not command("score moved/r.npz --quiet --out r.npz").err
    assert_solved(serving=MASK, ap_power=LIMITS, weights=WEIGHTS, noise=NOISE)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights absent.csv", "--weights absent.csv names no file, and no variable"),
        ("--weights users.csv", "--weights users.csv:NAME chooses the columns"),
        ("--weights users.csv:wieght", "did you mean 'weight'"),
        ("--weights setup.mat:net.limits", "one per user (3)"),
        ("--weights weights.txt --weights-layout b", "B, K = [3, 1], but the channels have [4, 3]"),
        ("--weights weights.txt --weights-layout l", "has l (AP)"),
        ("--weights 1,2,3 --weights-layout k", "needs a variable or a file"),
        ("--serving noise.npy", "must be K x L = 3 x 2"),
        ("--serving 'noise.npy:(:,1:2)'", "only 0 and 1"),
        ("--serving setup.mat:net.D --out setup.mat", "it is an input"),
    ],
)
def test_side_files_that_do_not_fit_are_refused(command, flags, message):
    assert message in command(f"{SOLVE} --ap-power 1 --noise 1 {flags}", 2).err


def test_every_doubt_is_shown_with_the_side_file_s_own_flag(command):
    Path("w.csv").write_text("user,weight\n3,0.5\n1,1\n2,2.5\n")
    np.save("square.npy", NOISE[:3])
    warned = command(f"{SOLVE} --var '(1:3,:,:,:)' --ap-power 1 --noise square.npy --weights w.csv").err
    assert "each of the 4 instances" in command(f"{SOLVE} --ap-power 1 --noise 1 --weights 'noise.npy:(1,:)'").err
    assert "aren't in the order" in command(f"{SOLVE} --ap-power 1 --noise 1 --weights users.csv:weight").err
    assert "--weights w.csv:'weight by user'" in warned and "also fit kb; give its axes with --noise-layout" in warned


def test_a_square_mask_named_d_has_a_row_per_user_unless_the_layout_is_the_book_s(command):
    mask = np.array([[1, 1], [0, 1]])
    savemat("square.mat", {"H": H[:, :2], "D": mask})
    warned = command(f"solve square.mat --var H --layout bkmn --ap-antennas 2 --serving D --snr-db 0 {QUICK}").err
    assert "is read as kl, but its sizes also fit lk" in warned
    sent = seclm.load_result("r.npz")["V"].reshape(4, 2, 2, 2).abs().sum((0, 3))
    np.testing.assert_array_equal(sent > 0, mask)


def test_a_row_of_the_channels_may_be_the_eavesdropper(command):
    flags = "--var '(:,1:2,:,:)' --eavesdropper-var '(:,end,:,:)' --eavesdropper-layout bmn"
    command(f"{SOLVE} {flags} --ap-power 1 --noise 1")
    assert_solved(H[:, :2], eavesdroppers=H[:, 2:], ap_power=[1, 1])


def test_each_file_of_drops_brings_its_own_mask_levels_and_eavesdropper(command, monkeypatch):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 1500)
    masks, G = np.stack([MASK, MASK[::-1]]), gaussian(2, 1, 1, 4, seed=1).numpy()
    for i, (name, part) in enumerate({"d9.mat": H[:3], "d10.mat": H[3:]}.items()):
        savemat(name, {"H": part, "D": masks[i], "P": 1.0 + i, "w": WEIGHTS, "G": G[i]})
    flags = "--serving D --power P --weights w --eavesdropper-var G --eavesdropper-layout kmn --ap-antennas 2"
    assert (
        "2 files of drops (d9.mat, d10.mat)"
        in command(f"solve d10.mat d9.mat --var H --layout bkmn --noise 1 {flags} {QUICK}").out
    )
    drop = [0, 0, 0, 1]
    assert_solved(serving=masks[drop], power=1.0 + np.array(drop), weights=WEIGHTS, eavesdroppers=G[drop])


def test_each_file_of_a_user_brings_its_own_weight_and_mask(command):
    for k in range(3):
        np.savez(f"u{k}.npz", h=H[:, k], w=WEIGHTS[k], serves=MASK[k : k + 1], P=2, mine=k + 1)
    line = f"solve 'u*.npz' --files-as users --var h --layout bmn --noise 1 --weights w --serving serves {QUICK}"
    command(f"{line} --power P")
    assert_solved(serving=MASK, power=2, weights=WEIGHTS)
    assert not command("score r.npz --quiet").err
    assert "differs between the files" in command(f"{line} --power mine", 2).err


@pytest.mark.parametrize("changed", ["d2.npy", "im2.npy", "g.npy", "noise.npy", "v.npy", "c.npy"])
def test_score_refuses_any_input_that_has_changed_since_the_solve(command, changed):
    arrays = {"d1": H.real[:2], "d2": H.real[2:], "im1": H.imag[:2], "im2": H.imag[2:], "g": H[:, :1], "noise": NOISE}
    arrays |= {"v": np.arange(1.0, 5), "c": np.eye(4)}
    for name, values in arrays.items():
        np.save(name, values)
    listeners = "--eavesdropper-file g.npy --eavesdropper-layout bkmn --eavesdropper-noise 1"
    errors = "--uncertainty --draws 2 --covariance c.npy --covariance-layout nn --eavesdropper-variance v.npy"
    flags = f"--power 1 --noise noise.npy {listeners} {errors} --eavesdropper-variance-layout b"
    command(f"solve d1.npy d2.npy --imag-file 'im*.npy' --layout bkmn {flags} {QUICK}")
    np.save(changed, np.asfortranarray(np.load(changed)))  # other bytes, the same values
    assert not command("score r.npz --quiet --out s.npz").err
    np.save(changed, 2 * np.load(changed))
    for result in ("r.npz", "s.npz"):
        assert f"has changed since {result} was solved" in command(f"score {result}", 2).err


@pytest.mark.parametrize(
    "again", ["--seed 7 --nmse-db -9 --eavesdroppers 1", "--nmse-db -3 --eavesdroppers 1", "--nmse-db -9"]
)
def test_a_file_that_was_generated_anew_is_scored_only_if_it_is_named(command, again):
    command("generate --out g.mat --count 2 --nmse-db -9 --eavesdroppers 1")
    command(f"solve g.mat {QUICK}")
    command("generate --out g.mat --count 2 --nmse-db -9 --eavesdroppers 1")
    assert not command("score r.npz --quiet").err and not command("score r.npz --quiet --without eavesdroppers").err
    command(f"generate --out g.mat --count 2 {again}")
    assert "in g.mat has changed" in command("score r.npz", 2).err
    assert "warning: scoring on other values" in command("score r.npz g.mat").err


@pytest.mark.parametrize("release", ["4c4e6e9", "5741408"])
def test_a_result_without_checksums_is_scored_and_its_rates_show_a_change(command, release):
    shutil.copytree(ROOT / "tests/promises" / release, "old")
    assert not command("score old/result.npz --quiet --adversary colluding").err
    arrays = dict(np.load("old/channels.npz"))
    np.savez("old/channels.npz", **arrays | {"H": arrays["H"][::-1]})
    assert "have changed since" in command("score old/result.npz --quiet").err
