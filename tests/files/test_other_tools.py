"""What MATLAB, Octave and others put in a file beside plain arrays."""

import gzip
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat

import seclm_torch as seclm
from seclm_torch.cli import main

H = np.arange(6).reshape(2, 3) * (1 + 2j)


def element(code, data):
    if 0 < len(data) <= 4:
        return struct.pack("<HH4s", code, len(data), data)
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, kind, compressed):
    """As MATLAB stores a string or a table: three names and a reference into the file's workspace."""
    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    stored = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference + element(6, bytes(4))))
    packed = zlib.compress(stored)
    return struct.pack("<II", 15, len(packed)) + packed if compressed else stored


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_leave_the_other_variables_readable(tmp_path, capsys, compressed):
    path = tmp_path / "h.mat"
    savemat(path, {"H": H}, do_compression=compressed)
    data = path.read_bytes()
    before, after = matlab_object("label", "string", compressed), matlab_object("T", "table", compressed)
    path.write_bytes(data[:128] + before + data[128:] + after)
    np.testing.assert_array_equal(seclm.read_channels(path, layout="kn")[0, :, 0], H)
    with pytest.raises(seclm.InputError, match=r"T is an unreadable MATLAB object \(table\)"):
        seclm.read_channels(path, "T", "kn")
    assert main(["inspect", str(path)]) == 0
    assert "label  an unreadable MATLAB object (string)" in capsys.readouterr().out


def put_octave(parent, name, value):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_({dict: "scalar struct", list: "cell"}.get(type(value), "complex matrix"))
    if isinstance(value, np.ndarray):
        group["value"] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
        return
    inner = group.create_group("value")
    if isinstance(value, list):
        inner["dims"] = [len(value), 1]
        value = {f"_{i}": item for i, item in enumerate(value)}
    for field, item in value.items():
        put_octave(inner, field, item)


@pytest.mark.parametrize("var", ["H", "H.value", "s.h", "s/value/h/value", "c{1,2}"])
def test_octaves_hdf5_keeps_octaves_axes(tmp_path, var):
    with h5py.File(tmp_path / "h.mat", "w") as file:
        for name, value in {"H": H, "s": {"h": H}, "c": [2 * H, H]}.items():
            put_octave(file, name, value)
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "h.mat", var, "kn")[0, :, 0], H)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.mat", b"Octave-1-L\0", "save -v7"),
        ("h.mat", gzip.compress(b"# Created by Octave 7"), "save -v7"),
        ("h.csv.gz", gzip.compress(b"1,2"), "unpack it"),
        ("h.xls", b"\xd0\xcf\x11\xe0\xa1", "export the sheet as CSV"),
        ("h.pkl", pickle.dumps(H, protocol=0), "pickled.*numpy.savez"),
        ("h.npy", pickle.dumps(H), "pickled.*numpy.savez"),
    ],
    ids=range(6),
)
def test_a_format_that_is_not_read_says_how_to_save_again(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels(tmp_path / name, layout="kn")


@pytest.mark.parametrize(("member", "message"), [("[Content_Types].xml", "as CSV"), ("h.mat", "unpack it")])
def test_other_zip_files_are_named(tmp_path, member, message):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(seclm.InputError, match=message):
        seclm.read_channels(tmp_path / "book.xlsx", layout="kn")


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.pt"])
def test_pickles_inside_a_file_say_how_to_save_again(tmp_path, name):
    np.save(tmp_path / "h.npy", {"H": H})
    np.savez(tmp_path / "h.npz", data={"H": H})
    torch.save({"H": H}, tmp_path / "h.pt")
    with pytest.raises(seclm.InputError, match=r"pickled.*numpy.savez"):
        seclm.read_channels(tmp_path / name, layout="kn")
