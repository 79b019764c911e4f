"""Files that hold what channels are made of, and arrays as other tools return them in Python."""

import numpy as np
import pytest
import torch
from scipy.io import savemat

import seclm_torch as seclm
from tests.channel_samples import gaussian

pytestmark = pytest.mark.filterwarnings("error")
A = gaussian(3, 2, 2, 4, 8, 1).numpy()  # rx, rx antenna, tx, tx antenna, path, time
TAU = np.broadcast_to((np.arange(8) + 8) / 8e6, (3, 2, 8))
FREQUENCIES = 1e6 * np.arange(8)
# Taps one sample apart have the DFT as their response, and a common delay of 8 samples changes nothing.
RESPONSE = np.fft.fft(A[..., 0]).transpose(4, 0, 1, 2, 3).reshape(8, 3, 2, 8)


@pytest.mark.parametrize(
    ("a", "tau", "layout"),
    [
        (A, TAU, "sionna"),
        (A[None], TAU[None], "sionna"),
        (A, np.broadcast_to(TAU[:, None, :, None], A.shape[:-1]), "sionna"),
        ((A.real, A.imag), TAU, "sionna"),
        (A[..., 0].T, TAU[0, :1], "pnlmk"),
        (A.transpose(1, 3, 4, 5, 0, 2), TAU.transpose(2, 0, 1)[:, None], "quadriga"),
    ],
)
@pytest.mark.parametrize("frequencies", [FREQUENCIES, "0:1e6:7e6", "f"])
def test_paths_are_summed_at_each_frequency(a, tau, layout, frequencies):
    arrays = {"a": a, "tau": tau, "f": FREQUENCIES}
    with seclm.open_channels(arrays, "a", layout, delays="tau", frequencies=frequencies) as reader:
        np.testing.assert_allclose(reader[:], RESPONSE, atol=1e-12)
        np.testing.assert_allclose(reader[3:5], RESPONSE[3:5], atol=1e-12)


def test_padded_paths_are_absent_but_a_missing_delay_is_not():
    arrays = {"a": np.array([[1j, np.nan], [1, 2]]), "tau": np.array([[0.25, np.nan], [0, np.nan]])}
    read = seclm.read_channels(arrays, "a", "kp", delays="tau", frequencies=1).ravel()
    assert read[0] == pytest.approx(1) and read[1].isnan()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "tau lies beside a"),
        ({"delays": "normalised"}, "normalize_delays=False"),
        ({"delays": "tau", "frequencies": 3.5e9}, "offsets"),
    ],
)
def test_paths_that_would_give_wrong_channels_get_a_warning(options, message):
    arrays = {"a": A, "tau": TAU, "normalised": TAU - TAU.min()}
    with pytest.warns(UserWarning, match=message):
        seclm.read_channels(arrays, "a", "sionna", **options)
    assert len(seclm.read_channels(arrays, "a", "sionna", delays="no")) == 8


@pytest.mark.parametrize(
    ("layout", "options", "message"),
    [
        ("kmlnpb", {}, "need both a p"),
        ("kmlnbb", {"delays": "tau"}, "need both a p"),
        ("sionna", {"frequencies": 0}, "needs --delays"),
        ("sionna", {"delays": "tau(:,:,1:3)"}, "does not fit"),
        ("sionna", {"delays": "a"}, "must be real"),
        ("sionna", {"delays": "tau", "frequencies": "0:0:1"}, "first:step:last"),
        ("sionna", {"gains": "db", "delays": "no"}, "real gains"),
        ("sionna", {"fadings": 3}, "needs --gains"),
    ],
)
def test_what_cannot_be_summed_or_faded_is_refused(layout, options, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels({"a": A, "tau": TAU}, "a", layout, **options)


def test_sionna_rt_s_pair_is_one_complex_channel_however_it_was_kept(tmp_path):
    pair = (A.real, A.imag)
    torch.save(tuple(map(torch.tensor, pair)), tmp_path / "h.pt")
    savemat(tmp_path / "h.mat", {"h": np.array(pair)})
    for given in (pair, np.array(pair), tmp_path / "h.pt", tmp_path / "h.mat"):
        assert torch.equal(seclm.read_channels(given, layout="sionna"), seclm.read_channels(A, layout="sionna"))


def test_deepmimo_s_stations_are_aps():
    stations = A[..., 0].transpose(2, 0, 1, 3, 4)
    expected = A[..., 0].transpose(4, 0, 1, 2, 3).reshape(8, 3, 2, 8)
    for given, layout in [(list(stations), "deepmimo"), (stations[..., None], "deepmimo"), (stations, "lkmnf")]:
        np.testing.assert_array_equal(seclm.read_channels(given, layout=layout), expected)


@pytest.mark.parametrize("unit", ["db", "linear"])
def test_fading_drawn_from_gains_is_rayleigh_with_those_means(unit):
    gains = np.array([[[1, 10, 0.1], [4, 1e-6, 2]], [[3, 1, 2], [1, 5, 9]]])  # drop, user, AP
    options = {"layout": "bkl", "gains": unit, "fadings": 1500, "ap_antennas": 2}
    stored = 10 * np.log10(gains) if unit == "db" else gains
    with seclm.open_channels(stored, **options) as reader:
        H = reader[:]
        assert torch.equal(reader[1498:1503], H[1498:1503])
    white = (H.numpy().reshape(2, 1500, 2, 3, 2) / np.sqrt(gains)[:, None, ..., None]).swapaxes(0, 1).reshape(1500, -1)
    np.testing.assert_allclose(white.conj().T @ white / 1500, np.eye(24), atol=0.1)
    assert (abs(white) ** 2 < 1).mean() == pytest.approx(1 - np.exp(-1), abs=0.01)
    assert not torch.equal(seclm.read_channels(stored, **options | {"fadings": 1}, fading_seed=1)[0], H[0])


@pytest.mark.parametrize(("name", "values", "layout"), [("beta", 1, "kn"), ("x", 1, "kl"), ("x", -90, "kn")])
def test_real_numbers_that_look_like_gains_get_a_warning(name, values, layout):
    arrays = {name: np.full((2, 3), values)}
    with pytest.warns(UserWarning, match="--gains db"):
        seclm.read_channels(arrays, layout=layout)
    assert (seclm.read_channels(arrays, layout=layout, gains="no") == values).all()
