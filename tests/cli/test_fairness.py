"""Fairness, minimum rates and the least power, on orthogonal users, where each has a closed form."""

import numpy as np
import pytest

import seclm_torch as seclm

GAINS = np.array([[1.0, 4.0], [0.01, 0.02]])
SOLVE = "solve h.npz --var H --layout bkn --backend torch --starts 1 --quiet --out r.npz"


@pytest.fixture(autouse=True)
def _channels(command):
    np.savez("h.npz", H=np.sqrt(GAINS)[:, :, None] * np.eye(2), floor=[[1, 2], [2, 1]])


def test_max_min_equalises_the_users(command):
    shown = command(f"{SOLVE} --power 5 --noise 1 --fairness max-min").out
    expected = np.log2(1 + 5 / (1 / GAINS).sum(1))
    np.testing.assert_allclose(seclm.load_result("r.npz")["objective"], expected, rtol=0.01)
    least = next(line for line in shown.splitlines() if "least secrecy" in line)
    assert float(least.split()[-1]) == pytest.approx(expected.mean(), rel=0.01)


def test_an_instance_that_misses_its_rate_is_counted(command):
    assert "status INFEASIBLE: 1 " in command(f"{SOLVE} --power 5 --noise 1 --min-rate 1 --max-iterations 30").out
    result = seclm.load_result("r.npz")
    assert result["status"][1] == 4 and result["secrecy_rate"][0].min() >= 1


@pytest.mark.parametrize(("level", "noise"), [("--noise 2", 2), ("--snr-db 0", GAINS.mean() / 2)])
def test_the_least_power_has_no_cap_unless_one_is_given(command, level, noise):
    assert "transmit power, the objective" in command(f"{SOLVE} {level} --minimise-power --min-rate floor").out
    result = seclm.load_result("r.npz")
    expected = noise * (np.array([[1, 3], [3, 1]]) / GAINS).sum(1)
    np.testing.assert_allclose([result["objective"], result["power"]], [expected] * 2, rtol=0.01)
    assert result["settings"].get("power") is None and result["settings"]["minimise_power"]


def test_a_given_power_is_a_cap_and_a_generated_files_is_not(command):
    command("generate --out g.npz --count 2 --users 1 --user-antennas 1 --aps 1 --snr-db -20")
    flags = "--minimise-power --min-rate 1 --backend torch --starts 1"
    assert "INFEASIBLE: 2" in command(f"solve g.npz {flags} --power 1").out
    command(f"solve g.npz {flags} --out r.mat")
    expected = 1 / (abs(np.load("g.npz")["H"]) ** 2).sum((1, 2, 3))
    np.testing.assert_allclose(seclm.load_result("r.mat")["power"], expected, rtol=0.01)
    config = {"file": {"path": "g.npz"}, "minimise_power": True, "min_rate": 1, "backend": "torch", "starts": 1}
    result = seclm.sweep(config | {"grid": {"power": ["none", 1]}}, "out")
    assert list(result.summary()["status_infeasible"]) == [0, 2]
    np.testing.assert_allclose(result.instances(power=None)["transmit_power"], expected, rtol=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--noise 1", "needs --min-rate"),
        ("--min-rate 1", "give --noise"),
        ("--min-rate 1 --noise 1 --snr-db 3", "drop one"),
        ("--min-rate 1 --noise 1 --fairness max-min", "fairness"),
        ("--min-rate 1 --noise 1 --history", "history"),
    ],
)
def test_bad_input(command, flags, message):
    assert message in command(f"{SOLVE} --minimise-power {flags}", 2).err
