"""The ways of reading that go beyond one variable of one file, and the shared files that call for them."""

import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

import seclm_torch as seclm
from tests.shared_data import shared

rng = np.random.default_rng(0)
H, G, HR, W = (
    rng.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in [(3, 2, 2, 4), (5, 4), (3, 2, 5), (4, 4, 3)]
)
LEVELS = "--power 100 --noise 1 --quiet --backend torch"
HOPS = "--tx-var G --tx-layout rn --rx-var Hr --rx-layout bkr"


@pytest.fixture(autouse=True)
def files(command):
    rows = H.reshape(3, 4, 4)
    savemat("h.mat", {"H": H, "h1": H[:, 0], "h2": H[:, 1], "G": G, "Hr": HR, "He": HR[:, :1] * 1j, "W": W})
    np.savez("re.npz", H=rows.real, other=rows.real)
    np.savez("im.npz", H=rows.imag, other=rows.real)
    np.save("w.npy", W[..., 0])


@pytest.mark.parametrize(
    "flags", ["h.mat --var h1 --var h2 --layout bmn", "re.npz --var H --imag-file im.npz --layout b(k,m=2)n"]
)
def test_the_command_reads_the_same_channels_in_every_way(command, flags):
    assert "B = 3, K = 2, M = 2, N = 4" in command(f"solve {flags} {LEVELS} --method mmse --out r.npz").out
    expected = seclm.solve(H, power=100, method="mmse", backend="torch").beamformers
    result = seclm.load_result("r.npz")
    torch.testing.assert_close(result["V"], expected)
    read = result["settings"]["channels"]["H"]
    np.testing.assert_array_equal(seclm.read_channels(read.pop("file"), **read), H)


def test_no_direct_path_is_a_direct_channel_of_zeros(command):
    listener = "--eavesdropper-rx-var He --eavesdropper-rx-layout bkr"
    printed = command(f"solve h.mat --no-direct {HOPS} {listener} {LEVELS} --max-iterations 2 --out r.npz")
    assert "no direct path: B = 3, K = 2, M = 1, N = 4" in printed.out and not printed.err
    zeros, hop = np.zeros((3, 2, 1, 4), complex), HR[:, :, None]
    listeners = {"eavesdroppers": zeros[:, :1], "eavesdroppers_rx": hop[:, :1] * 1j}
    expected = seclm.solve_ris(zeros, G, hop, power=100, max_iterations=2, backend="torch", **listeners)
    torch.testing.assert_close(seclm.load_result("r.npz")["secrecy_rate"], expected.rates.secrecy)
    assert expected.rates.intended.sum() > 1


@pytest.mark.parametrize(
    ("flags", "used"),
    [("h.mat --init-var W --init-layout n(k,d=2)b", W), ("w.npy --init-layout n(k,d=2)", W[..., [0, 0, 0]])],
    ids=["one each", "one for all"],
)
def test_a_solve_starts_from_the_users_own_precoders(command, monkeypatch, flags, used):
    monkeypatch.setattr("seclm_torch.channel_sets.channel_set._CHUNK_BYTES", 1)
    command(f"solve h.mat --var H --layout bkmn {LEVELS} --max-iterations 0 --init {flags} --out r.npz")
    V = np.stack([used[:, :2], used[:, 2:]]).transpose(3, 0, 1, 2)
    np.testing.assert_allclose(seclm.load_result("r.npz")["V"], V)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"h.mat {HOPS}", "if there is no direct path, give --no-direct"),
        ("h.mat --no-direct", "--no-direct needs a surface"),
        (f"h.mat --no-direct --var H {HOPS}", "drop --var"),
        (f"h.mat --no-direct {HOPS} --snr-db 3", "--snr-db refers to the direct path"),
        (f"h.mat --no-direct {HOPS} --tx-var W", "G is 5 x 4, but W is"),
        ("h.mat --var H --layout bkmn --init w.npy", "needs --init-layout"),
        ("h.mat --var H --layout bkmn --init-layout nk", "needs --init FILE"),
        ("h.mat --var H --layout bkmn --init h.mat --init-layout nk", "(--init-var)"),
        ("h.mat --var H --layout bkmn --init w.npy --init-layout nk", "[4, 4, 1], but the problem has [2, 4, 2]"),
        ("h.mat --var H --layout bkmn --init w.npy --init-layout n(k,d=2) --streams 1", "give --streams 2"),
        ("h.mat --var H --layout bkmn --init w.npy --init-layout nb", "--init has 4 instances"),
        ("re.npz --var H --imag-file im.npz --layout bkn --out im.npz", "it is an input of this run"),
    ],
)
def test_what_does_not_fit_is_refused(command, flags, message):
    assert message in command(f"solve {flags} {LEVELS}", code=2).err


@pytest.mark.parametrize(
    ("name", "flags", "code", "expected"),
    [
        ("re_im_columns.csv", "--layout kn", 0, "K = 2, M = 1, N = 4"),
        ("index_column.csv", "--layout kn", 0, "K = 2, M = 1, N = 2"),
        ("numbered_header.csv", "--layout kn", 2, "could be a header or data"),
        ("empty_user.csv", "--layout kn", 0, "line 2"),
        ("per_user.mat", "--var h1 --var h2 --layout nb", 0, "B = 5, K = 2, M = 1, N = 4"),
        ("with_string.mat", "--var H --layout kn", 0, "K = 2, M = 1, N = 4"),
        ("stacked_rows.mat", "--layout (k,m=2)n", 0, "K = 3, M = 2, N = 8"),
        ("no_direct.mat", "--tx-var G --tx-layout rn --rx-var Hr --rx-layout kr", 2, "--no-direct"),
        ("cells.mat", "--var H{2:3} --layout bkn", 0, "B = 2, K = 2"),
        ("rt_cfr.npy", "--layout sionna", 0, "kmlnbb: B = 3, K = 2, M = 1, N = 8"),
        ("octave_binary.mat", "", 2, "save -v7"),
        ("octave_zip.mat", "", 2, "save -v7"),
        ("book.xlsx", "", 2, "export the sheet as CSV"),
    ],
)
def test_the_shared_files_are_read_or_refused(command, name, flags, code, expected):
    printed = command(f"solve '{shared(f'faults/{name}')}' {flags} {LEVELS} --method mmse", code)
    assert expected in (printed.err if code or name == "empty_user.csv" else printed.out)


def test_the_shared_files_give_the_right_values():
    def read(name, var=None):
        return seclm.read_channels(shared(f"faults/{name}"), var, "kn")[0, :, 0]

    for var in ("H", "H.value", None):
        np.testing.assert_array_equal(read("octave_hdf5.mat", var), loadmat(shared("faults/octave_v7.mat"))["H"])
    np.testing.assert_allclose(read("re_im_columns.csv"), read("with_string.mat"), atol=1e-4)
    np.testing.assert_array_equal(read("index_column.csv"), [[0.5 + 1j, 0.2 + 1j], [0.3 - 1j, 0.9 + 2j]])
