import itertools
import tracemalloc

import h5py
import numpy as np
import psutil
import pytest
from scipy.io import savemat

import seclm_torch as seclm
from tests.channel_samples import gaussian

H = gaussian(12, 3, 2, 4).numpy()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drops").mkdir()


def test_a_pattern_or_a_folder_is_in_natural_order_and_a_list_in_its_own():
    for b, drop in enumerate(H):
        savemat(f"drops/d{b + 1}.mat", {"H": drop})
    for name in ("drops", "drops/d*.mat", "**/*.mat"):
        np.testing.assert_array_equal(seclm.read_channels(name, layout="kmn"), H)
    np.testing.assert_array_equal(seclm.read_channels(["drops/d10.mat", "drops/d2.mat"], layout="kmn"), H[[9, 1]])


def test_files_may_hold_any_number_of_drops_in_two_parts_and_any_range_is_read():
    for i, part in enumerate(np.split(H, [5, 5, 6])):
        np.save(f"re{i}.npy", part.real.T)
        np.save(f"im{i}.npy", part.imag.T)
    with seclm.open_channels("re*.npy", layout="nmkb", imag_file="im*.npy") as reader:
        for start, stop in itertools.combinations_with_replacement((0, 1, 5, 6, 7, 12), 2):
            np.testing.assert_array_equal(reader[start:stop], H[start:stop])


@pytest.mark.parametrize(
    ("files_as", "parts", "layout"),
    [
        ("users", list(H.swapaxes(0, 1)), "bmn"),
        ("users", np.split(H, [2], 1), "bkmn"),
        ("aps", np.split(H, 2, 3), "bkmn"),
    ],
)
def test_files_may_be_users_or_aps(files_as, parts, layout):
    for i, part in enumerate(parts):
        np.save(f"{9 + i}.npy", part)
    with seclm.open_channels("*.npy", layout=layout, files_as=files_as) as reader:
        np.testing.assert_array_equal(reader[2:9], H[2:9])


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("*.npy", {}, "b.npy has 2 along the user axis, but a.npy has 3"),
        ("*.npy", {"files_as": "aps"}, "joined as aps"),
        ("*.npy", {"files_as": "user"}, "did you mean 'users'"),
        ("*.npy", {"imag_file": "a.npy"}, "2 files of real parts, but 1"),
        (["a.npy", "a.npy"], {}, "named twice"),
        (["a.npy", "c.mat"], {}, "c.mat: the file is empty"),
        ("*.h5", {}, "no file matches"),
        (".", {}, "folder with .mat and .npy files"),
        ("drops", {}, "no file of a format"),
    ],
)
def test_files_that_do_not_go_together_are_named(path, options, message):
    np.save("a.npy", H)
    np.save("b.npy", H[:, :2])
    open("c.mat", "w").close()
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels(path, layout="bkmn", **options)


def test_neither_memory_nor_open_files_grow_with_the_number_of_files():
    for b in range(40):
        with h5py.File(f"drops/{b}.h5", "w") as file:
            file["H"] = np.full((4, 2048), b, complex)
        savemat(f"{b}.mat", {"H": np.full((4, 2048), b, complex)})
    with seclm.open_channels("drops", layout="kn") as reader:
        assert reader[:][:, 0, 0, 0].tolist() == list(range(40))
        assert sum(".h5" in each.path and "drops" in each.path for each in psutil.Process().open_files()) == 1
    tracemalloc.start()
    with seclm.open_channels("*.mat", layout="kn") as reader:
        assert [reader[b : b + 1][0, 0, 0, 0].item() for b in range(40)] == list(range(40))
        peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * reader.instance_bytes
