import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

import seclm_torch as seclm

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


def classic(path, stored, attributes):
    with netcdf_file(path, "w", version=2) as file:
        file.createDimension("drop", None)
        file.createDimension("antenna", 2)
        variable = file.createVariable("h", stored.dtype, ("drop", "antenna"))
        variable[:] = stored
        for name, value in attributes.items():
            setattr(variable, name, value)


def version_4(path, stored, attributes):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = "version=2"
        file.create_dataset("h", data=stored).attrs.update(attributes)


@pytest.mark.parametrize("write", [classic, version_4])
@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float64([1, 2, -999, 4]), {"_FillValue": np.float64(-999)}, [1, 2, NAN, 4]),
        (np.float32([1, 1e20, -9.9, 4]), {"missing_value": np.float64([1e20, -9.9])}, [1, NAN, NAN, 4]),
        (np.float32([1, 2, 9.969209968386869e36, 4]), {}, [1, 2, NAN, 4]),
        (
            np.int16([2, -1, 4, -6]),
            {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 1.0},
            [2, NAN, 3, -2],
        ),
        (np.int16([2, -32767, 4, 6]), {"scale_factor": np.float32(0.25)}, [0.5, NAN, 1, 1.5]),
        (np.int8([-2, 1, -1, 3]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [254, 1, NAN, 3]),
        (np.int32([1, 50, -50, 4]), {"valid_range": np.int32([-9, 9])}, [1, NAN, NAN, 4]),
    ],
)
def test_missing_entries_are_nan_and_packed_ones_are_scaled(tmp_path, write, stored, attributes, expected):
    write(tmp_path / "h.nc", stored.reshape(2, 2), attributes)
    with seclm.open_channels(tmp_path / "h.nc", layout="bn") as reader:
        np.testing.assert_array_equal(reader[:].real.ravel(), expected)
        np.testing.assert_array_equal(reader[1:].real.ravel(), expected[2:])


def test_complex_records_have_records_as_their_fill_value(tmp_path):
    records = np.array([[(1, 2), (-9, -9)]], [("r", "f8"), ("i", "f8")])
    version_4(tmp_path / "h.nc", records, {"_FillValue": records[0, 1:]})
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "h.nc", layout="kn").ravel(), [1 + 2j, NAN])


def test_plain_hdf5_has_no_default_fill_value(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = np.int16([[-32767, 5]])
    assert seclm.read_channels(tmp_path / "h.h5", layout="kn").ravel().tolist() == [-32767, 5]


@pytest.mark.filterwarnings("ignore")
def test_a_cut_file_and_the_64_bit_format_are_named(tmp_path):
    classic(tmp_path / "h.nc", np.ones((9, 2)), {})
    data = (tmp_path / "h.nc").read_bytes()
    for content, message in {data[:-20]: "truncated", b"CDF\x05" + data[4:]: "nccopy"}.items():
        (tmp_path / "h.nc").write_bytes(content)
        with pytest.raises(seclm.InputError, match=message):
            seclm.read_channels(tmp_path / "h.nc", layout="bn")
