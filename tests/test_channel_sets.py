"""The command, sweeps and training scale channels through one implementation."""

import numpy as np
import pytest
import torch

import seclm_torch as seclm
from seclm_torch.cli import main
from tests.channel_samples import PRECISIONS, gaussian
from training.__main__ import make_parser
from training.run import _file_channels

H = 2 * torch.exp(1j * gaussian(5, 2, 1, 4).real)  # a gain of exactly 4


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)


def test_the_command_counts_the_aps_power_into_the_snr_and_says_so(capsys):
    assert (
        main(
            [
                "solve",
                "h.npy",
                "--layout",
                "bkmn",
                "--snr-db",
                "10",
                "--ap-power",
                "1,1",
                "--method",
                "mmse",
                "--out",
                "r.npz",
            ]
        )
        == 0
    )
    assert "power at each of 2 APs 1, noise 0.8, mean SNR 10.0 dB" in capsys.readouterr().out
    expected = seclm.solve(H, ap_power=[1, 1], noise=0.8, method="mmse")
    torch.testing.assert_close(seclm.load_result("r.npz")["objective"], expected.objective)


def test_a_sweep_takes_the_aps_power_as_relative_and_says_so(tmp_path, capsys):
    (tmp_path / "s.toml").write_text(
        'snr_db = 10\nap_power = [1, 1]\nmethod = "mmse"\nfile = {path = "h.npy", layout = "bkmn"}'
    )
    assert main(["sweep", "s.toml", "--quiet"]) == 0
    assert "snr_db = 10: power at each AP 1, noise 0.4, for the file's gains" in capsys.readouterr().out
    expected = seclm.solve(H, ap_power=[1, 1], noise=0.4, method="mmse")
    np.testing.assert_allclose(seclm.load_sweep("s-results").instances()["secrecy_sum"], expected.objective)


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("snr_db", [3, 7, 11.5])
def test_training_scales_to_the_bit_as_it_did_when_a_run_stored_their_checksum(dtype, snr_db):
    given = gaussian(300, 3, 2, 5, snr_db=-70, dtype=dtype)
    np.save("h.npy", given)
    args = make_parser().parse_args(["--channels", "h.npy", "--layout", "bkmn", "--snr-db", str(snr_db)])
    assert torch.equal(
        _file_channels(args), given * (10 ** (snr_db / 10) / given.abs().double().square().mean()).sqrt()
    )


def test_an_invalid_estimate_is_not_scored_as_a_rate_of_zero():
    assert main(["generate", "--out", "c.npz", "--count", "3", "--nmse-db", "-10"]) == 0
    arrays = dict(np.load("c.npz"))
    arrays["H_estimate"][1] = np.nan
    np.savez("c.npz", **arrays)
    assert main(["solve", "c.npz", "--method", "mmse", "--out", "r.npz"]) == 0
    assert seclm.load_result("r.npz")["secrecy_sum"].isnan().tolist() == [False, True, False]
