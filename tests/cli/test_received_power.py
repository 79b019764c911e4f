"""Limits on received power in the command: solved, stored, and checked again."""

import numpy as np
import pytest
from scipy.io import savemat

import seclm_torch as seclm
from tests.channel_samples import gaussian
from tests.shared_data import shared

H, TARGETS, PROTECTED = (gaussian(*shape, seed=i).numpy() for i, shape in enumerate([(3, 2, 1, 4), (2, 4), (3, 2, 4)]))
LIMITS = (
    "--target-file g.npy --target-layout kn --at-least 0.8,0.5 --protected-var P --protected-layout bmn --at-most cap"
)
SOLVE = "solve h.mat --var H --layout bkmn --power 1 --noise 1 --backend torch --starts 1 --quiet"
CAPS = np.array([[0.1], [0.2], [0.3]])


@pytest.fixture(autouse=True)
def files(command):
    hops = {"T": gaussian(3, 4, seed=5), "R": gaussian(2, 3, seed=6), "G": gaussian(2, 3, seed=7)}
    savemat("h.mat", {"H": H, "P": PROTECTED, "cap": CAPS} | {name: each.numpy() for name, each in hops.items()})
    np.save("g.npy", TARGETS)


def heard(channels, V):
    """[B, P], of channels [B or 1, P, m, N]."""
    return (abs(np.einsum("bpmn,bknd->bpmkd", channels, V.numpy())) ** 2).sum((2, 3, 4))


def test_the_limits_are_met_stored_and_scored_again_chunk_by_chunk(command, monkeypatch):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 1500)
    shown = command(f"{SOLVE} {LIMITS} --out r.mat").out
    result = seclm.load_result("r.mat")
    power = np.hstack([heard(TARGETS[None, :, None], result["V"]), heard(PROTECTED[:, None], result["V"])])
    assert (power[:, :2] >= [0.8, 0.5]).all() and "at_least is met in 3 of 3 instances" in shown
    np.testing.assert_allclose(power[:, 2:], CAPS, rtol=0.01)
    np.testing.assert_allclose(result["received_power"], power, rtol=1e-5)
    np.testing.assert_allclose(
        result["slack_at_most"], np.hstack([np.full((3, 2), np.inf), CAPS - power[:, 2:]]), atol=1e-6
    )
    assert (result["multiplier_at_most"][:, 2] > 0).all() and "slack_at_least" in command("inspect r.mat").out

    assert "at_most is met in 3 of 3" in command("score r.mat --quiet --out same.npz").out
    np.testing.assert_allclose(seclm.load_result("same.npz")["slack_at_least"], result["slack_at_least"], atol=1e-5)
    shown = command("score same.npz --at-most 0.25 --max-leakage 9 --quiet").out
    assert "at_most is met in 2 of 3" in shown and "max_leakage is met in 3 of 3" in shown
    np.save("g.npy", 2 * TARGETS)
    assert "name it with --target-file" in command("score r.mat --quiet", 2).err


def test_any_result_can_be_checked_against_a_limit_and_a_surface_carries_power_too(command):
    command(f"{SOLVE} --tx-var T --tx-layout rn --rx-var R --rx-layout kr --max-iterations 1 --out r.npz")
    limit = "--target-file g.npy --target-layout kn --target-rx-var G --target-rx-layout kr --at-least-dbm 40"
    assert "at_least is met in 0 of 3" in command(f"score r.npz {limit} --quiet --out s.npz").out
    result = seclm.load_result("s.npz")
    T, G = (seclm.read_channels("h.mat", name, "kn")[0, :, 0].numpy() for name in "TG")
    through = TARGETS + (G * result["scattering"].numpy().reshape(3, 1, 3)) @ T
    np.testing.assert_allclose(result["slack_at_least"], heard(through[:, :, None], result["V"]) - 10, rtol=1e-4)


def test_a_surface_is_designed_under_the_limits(command):
    flags = "--tx-var T --tx-layout rn --rx-var R --rx-layout kr --max-iterations 30 --out r.npz"
    limit = "--protected-file g.npy --protected-layout kn --protected-rx-var G --protected-rx-layout kr --at-most 0.2"
    command(f"{SOLVE} {flags} {limit}")
    command("score r.npz --quiet --out s.npz")
    solved, scored = (seclm.load_result(name)["received_power"] for name in ("r.npz", "s.npz"))
    np.testing.assert_allclose(solved, scored, rtol=1e-4)
    assert (scored <= 0.2).all()


def test_a_shared_case_with_both_limits(command):
    path = shared("cases/constrained/both.npz")
    limits = "--target-var targets --target-layout bkmn --at-least at_least"
    limits += " --protected-var protected --protected-layout bkmn --at-most at_most"
    shown = command(f"{SOLVE.replace('h.mat', str(path))} {limits}").out
    assert "at_least is met in 6 of 6" in shown and "at_most is met in 6 of 6" in shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at-least 1", "--at-least needs targets (--target-var or --target-file, and --target-layout)"),
        ("--protected-var P --protected-layout bmn", "give --at-most"),
        ("--target-file g.npy --target-layout kn --at-least 1,2,3", "one per target (2)"),
        ("--target-file g.npy --target-layout nk --at-least 1", "N = 2"),
        ("--target-file g.npy --at-least 1", "--target-layout"),
        (f"{LIMITS} --method srm", "ReceivedPower"),
        (f"{LIMITS} --tx-var T --tx-layout rn --rx-var R --rx-layout kr", "--target-rx-var"),
    ],
)
def test_a_mistake_is_named(command, flags, message):
    assert message in command(f"{SOLVE} {flags}", 2).err
