"""The errors of estimates reach the solver from generated files, variables and side files."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import savemat

import seclm_torch as seclm
from tests.channel_samples import gaussian

FLAGS = "--users 3 --user-antennas 1 --aps 2 --pilots 2 --spoofed-users 0 --spoofer-distance 20 --spoofing-power-dbm 30"
SCENARIO = seclm.Scenario(
    users=3, user_antennas=1, aps=2, pilots=2, spoofed_users=[0], spoofer_distance=20, spoofing_power_dbm=30
)
GENERATE = f"generate --count 3 --precision double {FLAGS}"
TRUE = SCENARIO.sample(3, snr_db=15, dtype=torch.complex128)
SEARCH = {"max_iterations": 2, "starts": 1, "backend": "torch"}
ROBUST = "--uncertainty --draws 30 --design-draws 8 --max-iterations 2 --starts 1 --backend torch --quiet --out r.npz"


def stored(name, result="r.npz"):
    return seclm.load_result(result)[name]


@pytest.mark.parametrize("name", ["g.npz", "g.mat"])
def test_a_generated_file_keeps_the_covariances_and_the_correlation_of_shared_pilots(command, monkeypatch, name):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 8000)
    command(f"{GENERATE} --out {name}")
    assert not command(f"solve {name} {ROBUST}").err
    errors, listeners = TRUE.uncertainty(draws=30, design_draws=8), TRUE.known.eavesdroppers
    expected = seclm.solve(TRUE.estimate, eavesdroppers=listeners, uncertainty=errors, **SEARCH)
    torch.testing.assert_close(stored("objective"), expected.objective)
    command("score r.npz --uncertainty --out s.npz")
    assert errors.joint is not None
    torch.testing.assert_close(stored("secrecy_rate", "s.npz"), expected.rates.secrecy)
    command("score r.npz --uncertainty --without eavesdroppers --out s.npz")
    torch.testing.assert_close(stored("intended_rate", "s.npz"), expected.rates.intended)


def test_variances_stand_in_where_covariances_are_absent_left_out_or_of_other_aps(command):
    command(f"{GENERATE} --out g.npz")
    command(f"{GENERATE} --out small.npz --without covariance")
    arrays = dict(np.load("small.npz"))
    assert not [name for name in arrays if "covariance" in name or "joint" in name]
    np.savez("old.npz", **arrays | {"format_version": 1})
    variances = {"variance": TRUE.variance, "eavesdropper_variance": TRUE.eavesdropper_variance}
    errors = seclm.Uncertainty(**variances, draws=30, design_draws=8)
    options = {"eavesdroppers": TRUE.known.eavesdroppers, "uncertainty": errors, **SEARCH}
    for line in ("old.npz", "g.npz --without covariance"):
        command(f"solve {line} {ROBUST}")
        torch.testing.assert_close(stored("objective"), seclm.solve(TRUE.estimate, **options).objective)
    assert "only the variances" in command(f"solve g.npz --ap-power 1 --ap-antennas 1 {ROBUST}").err


def test_covariances_too_large_for_the_file_are_left_out_with_a_warning(command, monkeypatch):
    monkeypatch.setattr("seclm_torch.files.writer._LARGEST_MATLAB_VARIABLE", 1000)
    assert "only the errors' variances" in command(f"{GENERATE} --out g.mat").err
    command(f"solve g.mat {ROBUST}")


def test_a_blind_design_says_so_once_unless_it_is_knowingly_blind(command, monkeypatch):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 1)
    command(f"{GENERATE} --out g.npz")
    line = "solve g.npz --method mmse --quiet --out r.npz"
    assert command(line).err.count("blind") == 1 and not command("score r.npz --quiet").err
    blind = stored("V")
    assert not command(f"{line} --no-uncertainty").err and torch.equal(stored("V"), blind)
    assert not command(f"{line} --without estimate").err


@pytest.fixture
def own(command):
    """One user's errors lie along one complex direction at each AP, so that a wrong conjugate shows."""
    directions = gaussian(2, 1, 2).numpy()
    C = directions.conj().swapaxes(1, 2) @ directions
    savemat("h.mat", {"H": gaussian(3, 1, 1, 4, seed=1).numpy(), "C": C.T.swapaxes(0, 1), "bad": np.ones((3, 2, 2))})
    np.save("c.npy", C.conj())
    entries = "".join(f"{ap},{i},{j},{x.real},{x.imag}\n" for (ap, i, j), x in np.ndenumerate(C))
    Path("c.csv").write_text("ap,i,j,re,im\n" + entries)
    return C


@pytest.mark.parametrize("flags", ["C -layout nnl", "c.npy -layout lnn --covariance-conjugate", "c.csv -layout lnn"])
def test_covariances_come_from_a_variable_or_a_side_file(command, own, flags):
    flags = flags.replace(" -layout", " --covariance-layout")
    command(f"solve h.mat --var H --layout bkmn --power 9 --noise 1 --covariance {flags} {ROBUST}")
    errors = seclm.Uncertainty(covariance=own[None], draws=30, design_draws=8)
    expected = seclm.solve(seclm.read_channels("h.mat", "H", "bkmn"), 9, uncertainty=errors, **SEARCH)
    command("score r.npz --out s.npz")
    for result in ("r.npz", "s.npz"):
        torch.testing.assert_close(stored("secrecy_rate", result), expected.rates.secrecy)


@pytest.mark.usefixtures("own")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--covariance C", "--covariance needs --uncertainty"),
        ("--uncertainty --covariance C", "give --covariance-layout"),
        ("--uncertainty --covariance C --covariance-layout nkl", "needs n twice"),
        ("--uncertainty --covariance bad --covariance-layout nnl", "B, K, L, n, n = [1, 1, 2, 3, 2]"),
        ("--uncertainty --covariance C --variance 1", "not both"),
        ("--uncertainty --covariance-layout nnl --variance 1", "name of a variable"),
        ("--uncertainty --eavesdropper-covariance C", "needs eavesdroppers"),
    ],
)
def test_covariances_that_do_not_fit_are_refused(command, flags, message):
    assert message in command(f"solve h.mat --var H --layout bkmn --power 1 --noise 1 {flags}", 2).err


def test_the_least_power_is_sought_with_the_file_s_errors(command, monkeypatch):
    given = []

    def minimise_power(H, uncertainty, **options):
        given.append(uncertainty)
        return seclm.solve(H, method="mmse")

    monkeypatch.setattr("seclm_torch.channel_sets.channel_set.minimise_power", minimise_power)
    command(f"{GENERATE} --out g.npz")
    command("solve g.npz --uncertainty --minimise-power --min-rate 1 --quiet")
    torch.testing.assert_close(given[-1].covariance, TRUE.covariance)
    torch.testing.assert_close(given[-1].joint.weights, TRUE.joint_errors.weights)


def test_unequal_aps_are_scored_again_with_their_covariances(command):
    H, C = gaussian(2, 2, 1, 4), gaussian(2, 2, 3, 3, seed=1) / 4
    C[:, 0, :, 1:] = 0  # the first AP has one antenna
    np.savez("h.npz", H=H.numpy(), C=(C := C.mH @ C).numpy())
    errors = "--covariance C --covariance-layout klnn"
    command(f"solve h.npz --var H --layout bkmn --noise 1 --ap-power 1 --ap-antennas 1,3 {errors} {ROBUST}")
    expected = seclm.rates(H, stored("V"), uncertainty=seclm.Uncertainty(covariance=C, draws=30), ap_antennas=[1, 3])
    command("score r.npz --quiet --out s.npz")
    torch.testing.assert_close(stored("secrecy_rate", "s.npz"), expected.secrecy)
    seclm.save_result("own.npz", solution := seclm.solve(H, method="rzf", backend="torch"))
    flags = f"--var H --layout bkmn --noise 1 --uncertainty --draws 30 {errors} --ap-antennas 1,3"
    command(f"score own.npz h.npz {flags} --quiet --out s.npz")
    command("score s.npz --quiet --out s2.npz")
    errors = seclm.Uncertainty(covariance=C, draws=30)
    expected = seclm.rates(H, solution.beamformers, uncertainty=errors, ap_antennas=[1, 3])
    torch.testing.assert_close(stored("secrecy_rate", "s2.npz"), expected.secrecy)
