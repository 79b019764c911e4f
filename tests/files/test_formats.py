import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat
from scipy.sparse import csc_matrix

import seclm_torch as seclm
from seclm_torch.files.formats import matlab, npy

rng = np.random.default_rng(0)
H = rng.normal(size=(5, 3, 2, 4)) + 1j * rng.normal(size=(5, 3, 2, 4))


class Struct(list):
    """A MATLAB struct array, as a list of dicts."""


def cell(items, shape=None):
    array = np.empty(len(items), object)
    for i, item in enumerate(items):
        array[i] = item
    return array.reshape(shape or (1, len(items)), order="F")


def save_v5(path, variables):
    def convert(value):
        if isinstance(value, Struct):
            return np.array([tuple(item.values()) for item in value], [(name, object) for name in value[0]])
        return value

    savemat(path, {name: convert(value) for name, value in variables.items()}, do_compression=True)


def save_v73(path, variables):
    """MATLAB's HDF5 conventions: reversed axes, records for complex numbers, references for cells."""

    def references(items, shape):
        made = [put(store, f"r{rng.integers(2**60)}", item).ref for item in items]
        return np.array(made, h5py.ref_dtype).reshape(shape[::-1])

    def put(group, name, value):
        if isinstance(value, dict | Struct):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(node, field, value[field])
                else:
                    node[field] = references([item[field] for item in value], (1, len(value)))
        elif value.dtype == object:
            node, kind = group.create_dataset(name, data=references(value.ravel(order="F"), value.shape)), "cell"
        else:
            records = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            node, kind = group.create_dataset(name, data=records, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_h5(path, array):
    with h5py.File(path, "w") as file:
        file["run.1/H"] = array


WRITERS = {
    "h.npy": np.save,
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "big-endian.npy": lambda path, array: np.save(path, array.astype(array.dtype.newbyteorder(">"))),
    "h.npz": lambda path, array: np.savez(path, H=array, snr=np.arange(4), power=2),
    "small.npz": lambda path, array: np.savez_compressed(path, H=array),
    "h.pt": lambda path, array: torch.save({"data": {"H": torch.from_numpy(array.conj()).conj()}, "epoch": 3}, path),
    "list.pt": lambda path, array: torch.save(list(torch.from_numpy(array).requires_grad_()), path),
    "old.pt": lambda path, array: torch.save(torch.from_numpy(array), path, _use_new_zipfile_serialization=False),
    "h.h5": save_h5,
    "v5.mat": lambda path, array: save_v5(path, {"H": array}),
    "v73.mat": lambda path, array: save_v73(path, {"H": array}),
}


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_array_in_its_precision(tmp_path, name, dtype):
    WRITERS[name](tmp_path / name, H.astype(dtype))
    read = seclm.read_channels(tmp_path / name, layout="bkmn").numpy()
    assert read.dtype == dtype
    np.testing.assert_array_equal(read, H.astype(dtype))


@pytest.mark.parametrize("name", ["h.npz", "v5.mat"])
def test_arrays_too_large_to_load_at_once_read_the_same(tmp_path, monkeypatch, name):
    monkeypatch.setattr(npy, "EAGER_BYTES", 0)
    monkeypatch.setattr(matlab, "EAGER_BYTES", 0)
    WRITERS[name](tmp_path / name, H)
    np.testing.assert_array_equal(seclm.files.open_channels(tmp_path / name, "H", "bkmn")[2:4], H[2:4])


@pytest.mark.parametrize("kept", [0.02, 0.5, 0.95])
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named_as_such(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path, H)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(seclm.InputError, match=rf"{name}: .*(truncated|damaged)"):
        seclm.read_channels(path, layout="bkmn")


@pytest.fixture(params=[save_v5, save_v73])
def nested(request, tmp_path):
    links = [H[0, k, :, 2 * ap : 2 * ap + 2] for ap in range(2) for k in range(3)]
    variables = {
        "a": {"b": {"c": H}},
        "drops": cell(list(H)),
        "ragged": cell([H[0], H[1, :2]]),
        "links": cell(links, (3, 2)),
        "users": Struct({"h": H[:, k], "position": np.ones((1, 3))} for k in range(3)),
        "sites": cell([{"user": cell([{"channel": H[:, k].transpose(1, 2, 0)} for k in range(3)])}]),
    }
    request.param(tmp_path / "nested.mat", variables)
    return tmp_path / "nested.mat"


@pytest.mark.parametrize(
    ("var", "layout", "expected"),
    [
        ("a.b.c", "bkmn", H),
        ("a(1).b.c", "bkmnl", H),
        ("drops", "bkmn", H),
        ("drops{2}", "kmn", H[1:2]),
        ("drops{1,5}", "kmnb", H[4:]),
        ("drops{2:3}", "bkmn", H[1:3]),
        ("drops{1, 1:2:end}", "bkmn", H[::2]),
        ("drops{end}", "kmn", H[4:]),
        ("links{2:3,:}", "klmn", H[:1, 1:]),
        ("users(1:2).h", "kbmn", H[:, :2]),
        ("ragged{2}", "kmn", H[1:2, :2]),
        ("links{:,:}", "klmn", H[:1]),
        ("links{:,2}", "kmn", H[:1, ..., 2:]),
        ("links{5}", "mn", H[:1, 1:2, :, 2:]),
        ("users(3).h", "bmn", H[:, 2:]),
        ("users.h", "kbmn", H),
        ("sites{1}.user.channel", "deepmimo", H),
        ("sites.user.channel", "deepmimo", H),
    ],
)
def test_matlab_names_reach_into_structs_and_cells(nested, var, layout, expected):
    np.testing.assert_array_equal(seclm.read_channels(nested, var, layout), expected)


@pytest.mark.parametrize(
    ("var", "message"),
    [
        (None, r"name the variable to read \(--var\): a.b.c \(5 x 3 x 2 x 4\)"),
        ("drop", "unknown variable 'drop'; did you mean 'drops'"),
        ("a.x", "unknown field of a 'x'"),
        ("a.b", "a.b is a struct; add one of its fields: c"),
        ("a.b.c.d", "a.b.c is not a struct"),
        ("a.b.c{1}", "not a cell array"),
        ("drops{0}", "cells count from 1"),
        ("drops{6}", "outside the 1 x 5 cell array"),
        ("drops{4:6}", "outside the 1 x 5 cell array"),
        ("drops{3:2}", "is empty"),
        ("drops{x}", "can't understand 'x'"),
        ("drops{2", "can't understand"),
        ("ragged", "cell 1 is 3 x 2 x 4 but cell 2 is 2 x 2 x 4"),
        ("links", r"links\{:,:\} keeps both"),
    ],
)
def test_a_wrong_name_says_what_is_there(nested, var, message):
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels(nested, var, "klmn")


def test_sparse_integer_and_half_precision_data_become_complex(tmp_path):
    savemat(tmp_path / "h.mat", {"S": csc_matrix(np.eye(3) * 1j), "I": np.eye(3, dtype=np.int16), "note": "hello"})
    torch.save(torch.eye(3, dtype=torch.bfloat16), tmp_path / "h.pt")
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "h.mat", "S", "kn")[0, :, 0], np.eye(3) * 1j)
    assert seclm.read_channels(tmp_path / "h.mat", "I", "kn").dtype == torch.complex128
    assert torch.equal(seclm.read_channels(tmp_path / "h.pt", layout="kn")[0, :, 0], torch.eye(3) + 0j)
    with pytest.raises(seclm.InputError, match="note is text"):
        seclm.read_channels(tmp_path / "h.mat", "note", "kn")


def test_hdf5_names_may_hold_dots_and_slashes(tmp_path):
    save_h5(tmp_path / "h.h5", H)
    for var in ("run.1.H", "/run.1/H"):
        np.testing.assert_array_equal(seclm.read_channels(tmp_path / "h.h5", var, "bkmn"), H)


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["h.pt", "h.npy", "h.npz", "raw.pth"])
def test_pickled_objects_are_never_loaded(tmp_path, name):
    mark = LeavesAMark(tmp_path / "ran")
    torch.save({"H": mark}, tmp_path / "h.pt")
    np.save(tmp_path / "h.npy", np.array([mark]))
    np.savez(tmp_path / "h.npz", H=np.array([mark]))
    (tmp_path / "raw.pth").write_bytes(pickle.dumps(mark, protocol=2))
    with pytest.raises(seclm.InputError, match="pickled"):
        seclm.read_channels(tmp_path / name, "H" if name != "h.npy" else None, "kn")
    assert not mark.path.exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.mat", b"", "empty"),
        ("h.mat", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("h.mat", b"# Created by Octave 8\n", "save -v7"),
        ("h.mat", b"<html>" * 50, "another format"),
        ("h.xlsx", b"cells", "format is not one of"),
        ("absent.npy", None, "No such file"),
    ],
)
def test_what_is_not_a_channel_file_is_named(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels(tmp_path / name, layout="kn")
