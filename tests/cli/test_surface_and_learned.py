import shutil

import numpy as np
import pytest
import torch
from scipy.io import loadmat
from scipy.linalg import block_diag

import seclm_torch as seclm
from tests.shared_data import shared, shared_referee

DIRECT = "--var Hd_lk --layout nmlk --conjugate --power 0.005 --noise 1e-10"
FROM_SURFACE = "--rx-var h_rk.h_k --rx-layout rmk --rx-conjugate"


@pytest.fixture
def published(command):
    """The published file, and its three channels arranged by hand."""
    path = shared("files/cellfree_ris_struct.mat")
    data = loadmat(path, simplify_cells=True)
    H = np.stack([np.hstack([data["Hd_lk"][:, :, ap, k].conj().T for ap in range(5)]) for k in range(4)])
    H_tx = np.hstack([data["g_lr"]["g_l"][:, :, ap] for ap in range(5)])
    H_rx = np.stack([data["h_rk"]["h_k"][:, :, k].conj().T for k in range(4)])
    return path, H, H_tx, H_rx


@pytest.mark.parametrize("to_surface", ["--tx-var g_lr.g_l --tx-layout rnl", "--tx-file g.npy --tx-layout nr"])
def test_a_published_surface_gives_feasible_blocks_and_their_rates(command, published, to_surface):
    path, H, H_tx, H_rx = published
    np.save("g.npy", H_tx.T)
    printed = command(f"solve {path} {DIRECT} {to_surface} {FROM_SURFACE} --group-size 4 --history --out r.mat").out
    assert "R = 128, N = 10" in printed and "K = 4, M = 2, R = 128" in printed
    result = loadmat("r.mat")
    assert result["scattering"].shape == (1, 32, 4, 4)
    surface = block_diag(*result["scattering"][0])
    np.testing.assert_allclose(surface, surface.T, atol=1e-10)
    np.testing.assert_allclose(surface @ surface.conj().T, np.eye(128), atol=1e-10)
    equivalent = (H + H_rx @ surface @ H_tx)[None]
    np.testing.assert_allclose(result["equivalent_channel"], equivalent, rtol=1e-8)
    secrecy = shared_referee().secrecy_sum(equivalent, result["V"], 1e-10).item()
    assert secrecy == pytest.approx(result["objective"].item()) == result["secrecy_history"][0, -1]
    assert secrecy > 0.75613  # the best known without the surface


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tx-var g_lr.g_l --tx-layout rnl --group-size 5", "divide"),
        ("--tx-var g_lr.g_lr --tx-layout rnlb", "H_tx has 2 instances, but H has 1"),
        ("--tx-var F.F --tx-layout nr", "128"),
        ("--tx-var g_lr.g_l --tx-layout rnk", "has k (user)"),
        ("--tx-var g_lr.g_l --tx-layout rnl --eavesdropper-var F.F --eavesdropper-layout nk", "--eavesdropper-rx-var"),
    ],
)
def test_hops_that_do_not_fit_are_refused(command, published, flags, message):
    assert message in command(f"solve {published[0]} {DIRECT} {FROM_SURFACE} {flags}", code=2).err


def test_a_generated_surface_is_used_with_its_eavesdroppers_and_estimates(command):
    command("generate --out g.npz --count 2 --surface-elements 4 --eavesdroppers 1 --nmse-db -15 --precision double")
    command("solve g.npz --group-size 2 --max-iterations 5 --out r.npz")
    stored, result = np.load("g.npz"), seclm.load_result("r.npz")
    known = {name: stored[f"{name}_estimate"] for name in ("H", "H_tx", "H_rx", "eavesdroppers", "eavesdroppers_rx")}
    torch.testing.assert_close(result["V"], seclm.solve_ris(**known, group_size=2, max_iterations=5).beamformers)
    reflected = (np.stack([block_diag(*blocks) for blocks in result["scattering"].numpy()]) @ stored["H_tx"])[:, None]
    H, eavesdroppers = (
        stored[name] + stored[hop] @ reflected for name, hop in [("H", "H_rx"), ("eavesdroppers", "eavesdroppers_rx")]
    )
    torch.testing.assert_close(result["leakage_rate"], seclm.rates(H, result["V"], eavesdroppers=eavesdroppers).leakage)
    command("solve g.npz --without surface --max-iterations 0 --out r.npz")
    assert "scattering" not in seclm.load_result("r.npz")


def test_an_earlier_result_restores_the_surface_too(command):
    command("generate --out g.npz --count 2 --surface-elements 4 --precision double")
    command("solve g.npz --group-size 4 --max-iterations 10 --out first.mat")
    command("solve g.npz --group-size 4 --max-iterations 0 --init first.mat --out r.npz")
    torch.testing.assert_close(seclm.load_result("r.npz")["objective"], seclm.load_result("first.mat")["objective"])


def test_the_learned_start_is_the_shipped_one_or_a_named_checkpoint(command):
    command("generate --out g.npz --count 4")
    shutil.copy(seclm.LearnedStart().path, "mine.safetensors")
    expected = seclm.solve(seclm.read_channels("g.npz"), init="learned", max_iterations=0).beamformers
    for init in ("learned", "mine.safetensors"):
        command(f"solve g.npz --init {init} --max-iterations 0 --out r.npz")
        torch.testing.assert_close(seclm.load_result("r.npz")["V"], expected)
    with open("mine.safetensors", "r+b") as checkpoint:
        checkpoint.truncate(100)
    assert "mine.safetensors" in command("solve g.npz --init mine.safetensors", code=2).err
