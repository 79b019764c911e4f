import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from seclm_torch.sweeps.runner import planned_sweep

H = np.random.default_rng(0).normal(size=(3, 2, 2, 4, 2)).view(complex)[..., 0]
LEVELS = {"power": 10, "noise": 1, "backend": "torch", "max_iterations": 1}
HOPS = {"path": "h.npz", "H_tx": {"var": "G", "layout": "rn"}, "H_rx": {"var": "H", "layout": "bkmr"}}
PARTS = {"path": "re.npy", "imag_file": "im.npy", "layout": "b(k,m=2)n"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("h.npz", H=H, h1=H[:, 0], h2=H[:, 1], G=H[0, 0].T)
    np.save("re.npy", H.real.reshape(3, 4, 4))
    np.save("im.npy", H.imag.reshape(3, 4, 4))


def rates(file):
    return seclm.sweep(LEVELS | {"file": file}, "out").table()["intended_rate"]


@pytest.mark.parametrize("file", [PARTS, {"path": "h.npz", "var": ["h1", "h2"], "layout": "bmn"}])
def test_a_sweep_reads_the_same_channels_in_every_way(file):
    np.testing.assert_allclose(rates(file), seclm.solve(H, **LEVELS).rates.intended.flatten(), rtol=1e-5)


def test_a_changed_imaginary_part_is_another_sweep():
    rates(PARTS)
    np.save("im.npy", np.ones((3, 4, 4)))
    with pytest.raises(seclm.InputError, match=r"'im.npy' have changed"):
        rates(PARTS)


def test_a_sweep_may_have_no_direct_path():
    expected = seclm.solve_ris(0 * H[..., :2], H[0, 0].T, H, **LEVELS).rates.intended
    np.testing.assert_allclose(rates(HOPS | {"no_direct": True}), expected.flatten(), rtol=1e-5)
    with pytest.raises(seclm.InputError, match=r"give file.no_direct = true"):
        rates(HOPS)
    with pytest.raises(seclm.InputError, match="snr_db refers to the direct path"):
        seclm.sweep({"snr_db": 0, "file": HOPS | {"no_direct": True}}, "other")


def test_a_sweep_takes_a_pattern_and_side_files_and_notices_when_one_changes():
    for b, drop in enumerate(H):
        np.save(f"d{9 + b}.npy", drop)
    np.savetxt("mask.txt", [[1, 1], [0, 1]])
    np.savez("levels.npz", limits=[1, 3], w=[2, 0.5])
    file = {"path": "d*.npy", "layout": "kmn", "serving_layout": "lk"}
    file |= {"ap_power": "levels.npz:limits", "weights": "levels.npz:w"}
    config = {"file": file, "serving": "mask.txt", "ap_power": 2, "ap_antennas": 2, "noise": 1, "method": "rzf"}
    expected = seclm.solve(H, ap_power=[2, 6], weights=[2, 0.5], serving=[[1, 0], [1, 1]], method="rzf").rates
    np.testing.assert_allclose(
        seclm.sweep(config | {"chunk": 2}, "out").instances()["secrecy_sum"], expected.secrecy_sum
    )
    for name in ("d11.npy", "mask.txt", "levels.npz"):
        before = Path(name).read_bytes()
        Path(name).write_bytes(before + b"\n")
        with pytest.raises(seclm.InputError, match="have changed"):
            seclm.sweep(config | {"chunk": 2}, "out")
        Path(name).write_bytes(before)
    with pytest.raises(seclm.InputError, match="ap_power = 1 takes it as it is"):
        seclm.sweep({"file": file, "serving": 1, "snr_db": 0, "ap_antennas": 2}, "other")


def test_a_sweep_sums_paths_and_says_that_each_subcarrier_gets_the_budget():
    np.savez("p.npz", a=H, tau=[0, 1, 2.0])
    file = {"path": "p.npz", "var": "a", "layout": "pkmn", "delays": "tau", "frequencies": "0,0.5"}
    with planned_sweep(LEVELS | {"file": file}, "cpu") as (work,):
        assert "each of the 2 subcarriers" in work.describe_levels()
        np.testing.assert_allclose(work.task(0, 0).channels.read(range(2)).H, [H.sum(0), H[0] - H[1] + H[2]])


def test_a_scenario_and_its_generated_file_give_the_same_joint_errors_at_any_snr():
    scenario = {"users": 2, "user_antennas": 1, "aps": 2, "pilots": 1, "spoofed_users": [1]}
    flags = "--users 2 --user-antennas 1 --aps 2 --pilots 1 --spoofed-users 1 --count 3 --snr-db 0 --precision double"
    assert main(["generate", "--out", "g.npz", *flags.split()]) == 0
    expected = seclm.Scenario(**scenario).sample(3, snr_db=12, dtype=torch.complex128)[1:].uncertainty()
    for origin in ({"scenario": scenario, "precision": "double"}, {"file": {"path": "g.npz"}}):
        config = origin | {"snr_db": 12, "uncertainty": True, "method": "mmse", "instances": 3}
        with planned_sweep(config, "cpu") as (work,):
            channels = pickle.loads(pickle.dumps(work.task(0, 1))).channels
        errors = channels.errors.uncertainty(channels.read(range(1, 3)), channels.origin.gain, None)
        for name in ("covariance", "eavesdropper_covariance"):
            torch.testing.assert_close(getattr(errors, name), getattr(expected, name))
        torch.testing.assert_close(*(each.joint.draw(np.random.default_rng(0), 2) for each in (errors, expected)))


def test_a_blind_sweep_says_so_unless_it_is_knowingly_blind():
    config = {"snr_db": 0, "nmse_db": -9, "instances": 1, "method": "mmse"}
    with pytest.warns(UserWarning, match="blind.*uncertainty = true"):
        seclm.sweep(config, "out")
    with warnings.catch_warnings(action="error"):
        seclm.sweep(config | {"uncertainty": False}, "other")


def test_a_sweep_draws_fading_from_gains_at_aps_of_the_given_size():
    np.save("gains.npy", [[0.0, -3, 4]])
    file = {"path": "gains.npy", "layout": "kl", "gains": "db", "fadings": 4}
    found = seclm.sweep({"file": file, "ap_antennas": 2, "power": 1, "noise": 1, "method": "mrt"}, "out").table()
    H = seclm.read_channels("gains.npy", layout="kl", gains="db", fadings=4, ap_antennas=2)
    np.testing.assert_allclose(found["intended_rate"], np.log2(1 + H.abs().square().sum((1, 2, 3)).numpy()))
