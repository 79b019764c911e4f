import h5py
import numpy as np
import pytest
from scipy.io import savemat

import seclm_torch as seclm
from tests.channel_samples import gaussian

H = gaussian(5, 4, 2, 3).numpy()


@pytest.fixture(params=["h.mat", "h.npz", "h.h5"])
def path(request, tmp_path):
    savemat(tmp_path / "h.mat", {"H": H})
    np.savez(tmp_path / "h.npz", H=H)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = H
    return tmp_path / request.param


@pytest.mark.parametrize(
    ("var", "layout", "expected"),
    [
        ("H(2:4,:,:,:)", "bkmn", H[1:4]),
        ("H(1:2:end, [4 1], :, [1,3])", "bkmn", H[::2, [3, 0]][..., [0, 2]]),
        ("H([5 1:2 5],1:end-1,:,:)", "bkmn", H[[4, 0, 1, 4], :3]),
        ("H(:,end,:,:)", "bkmn", H[:, 3:]),
        ("H(:,end,:,:)", "bmn", H[:, 3:]),
        ("H(3,:,2,:)", "kn", H[2:3, :, 1:]),
        ("(3,:,:,:)", "kmn", H[2:3]),
        ("H(2:5,:,:,:)(1:2,:,:,:)", "bkmn", H[1:3]),
    ],
)
def test_subscripts_pick_as_in_matlab_in_every_format(path, monkeypatch, var, layout, expected):
    np.testing.assert_array_equal(seclm.read_channels(path, var, layout), expected)
    monkeypatch.setattr("seclm_torch.files.subscripts.EAGER_BYTES", 0)
    with seclm.open_channels(path, var, layout) as reader:
        np.testing.assert_array_equal(reader[-1:], expected[-1:])
        np.testing.assert_array_equal(reader[:], expected)


@pytest.mark.parametrize(
    ("var", "message"),
    [
        ("H(0,:,:,:)", "count from 1"),
        ("H([1 6],:,:,:)", "outside the 5 x 4 x 2 x 3 array"),
        ("H(1,:)", "one subscript for each axis"),
        ("H([],:,:,:)", "can't understand"),
        ("H(-1,:,:,:)", "can't understand"),
        ("H[0:2]", "round brackets"),
    ],
)
def test_wrong_subscripts_are_refused(path, var, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels(path, var, "bkmn")


def test_a_few_users_far_apart_are_read_from_an_array_larger_than_memory(tmp_path):
    with h5py.File(tmp_path / "grid.h5", "w") as file:
        file.create_dataset("H", (10**10, 64), "complex64", chunks=(16, 64))[-1] = 2j
    assert seclm.read_channels(tmp_path / "grid.h5", "H([1 end 7],:)", "kn").sum(-1).ravel().tolist() == [0, 128j, 0]


def test_subscripts_reach_into_cells_and_a_second_file(tmp_path):
    cells = np.empty((1, 5), object)
    cells[0, :] = list(H)
    savemat(tmp_path / "c.mat", {"c": cells})
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "c.mat", "c{[4 2]}(1,:,:)", "bmn"), H[[3, 1], :1])
    np.savez(tmp_path / "re.npz", re=H.real)
    np.savez(tmp_path / "im.npz", im=H.imag)
    read = seclm.read_channels(tmp_path / "re.npz", "re(:,[2 1 4 3],:,:)", "bkmn", imag_file=tmp_path / "im.npz")
    np.testing.assert_array_equal(read, H[:, [1, 0, 3, 2]])
