import itertools
import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import seclm_torch as seclm
from seclm_torch.files import open_channels
from tests.shared_data import shared


def random(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def read(tmp_path):
    def saved_and_read(array, layout, **options):
        np.save(tmp_path / "h.npy", array)
        return seclm.read_channels(tmp_path / "h.npy", layout=layout, **options).numpy()

    return saved_and_read


def test_published_files_give_the_expected_shape_and_entry():
    for entry in json.loads(shared("files/expected.json").read_text()):
        words = entry["options"].split()
        value = dict(itertools.pairwise(words)).get
        path = shared(f"files/{entry['file']}")
        H = seclm.read_channels(path, value("--var"), value("--layout"), conjugate="--conjugate" in words)
        assert list(H.shape) == entry["shape_BKMN"]
        assert H[0, -1, -1, 1].item() == complex(*entry["H[0,-1,-1,1]"])


def test_any_order_of_axes_gives_the_same_channel_with_antennas_ap_by_ap(read):
    stored = random(2, 3, 2, 4, 5)
    expected = np.concatenate([stored[:, :, :, ap] for ap in range(4)], -1)
    for order in itertools.permutations(range(5)):
        layout = "".join("bkmln"[axis] for axis in order)
        np.testing.assert_array_equal(read(stored.transpose(order), layout), expected)


def test_real_and_imaginary_parts_come_from_an_axis_or_a_second_variable(read, tmp_path):
    H = random(3, 2, 1, 4)
    np.testing.assert_array_equal(read(np.stack([H.real, H.imag], 2), "bkcmn", conjugate=True), H.conj())
    np.savez(tmp_path / "parts.npz", re=H.real, im=H.imag, short=H.imag[:1], both=H)
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "parts.npz", "re", "bkmn", imag="im"), H)
    for imag, message in {"short": "but short is 1 x 2 x 1 x 4", "both": "it is complex"}.items():
        with pytest.raises(seclm.InputError, match=message):
            seclm.read_channels(tmp_path / "parts.npz", "re", "bkmn", imag=imag)


def test_layouts_with_r_give_the_two_hops(read):
    to_surface, from_surface = random(6, 2, 3), random(6, 2, 4)
    assert read(to_surface, "rnl")[0, 5, 2 * 2 + 1] == to_surface[5, 1, 2]
    assert read(from_surface, "rmk")[0, 3, 1, 5] == from_surface[5, 1, 3]


def test_sionna_merges_batch_time_and_subcarrier(read):
    h = random(2, 3, 2, 4, 5, 6, 7)
    H = read(h, "sionna")
    assert H.shape == (2 * 6 * 7, 3, 2, 20)
    assert H[(1 * 6 + 4) * 7 + 3, 2, 1, 3 * 5 + 2] == h[1, 2, 1, 3, 2, 4, 3]


def test_deepmimo_has_subcarriers_and_perhaps_time_as_its_batch(read):
    channel = random(3, 2, 4, 5, 6)
    assert read(channel[..., 0], "deepmimo")[4, 2, 1, 3] == channel[2, 1, 3, 4, 0]
    with pytest.warns(UserWarning, match="--layout lkmnf for several stations"):
        assert read(channel, "deepmimo")[4 * 6 + 5, 2, 1, 3] == channel[2, 1, 3, 4, 5]


def test_quadriga_takes_one_link_an_array_of_links_or_cells(tmp_path):
    responses = random(2, 4, 5, 3, 3, 2)  # rx antenna, tx antenna, carrier, snapshot, user, AP
    cells = np.empty((3, 2), object)
    for k, ap in np.ndindex(3, 2):
        cells[k, ap] = responses[..., k, ap]
    savemat(tmp_path / "q.mat", {"one": responses[:, :, :, 0, 0, 0], "all": responses, "cells": cells})
    names = ("one", "all", "cells{:,:}", "cells{:,1}")
    one, joined, both, first = (seclm.read_channels(tmp_path / "q.mat", var, "quadriga").numpy() for var in names)
    assert one.shape == (5, 1, 2, 4)
    assert joined[4 * 3 + 2, 1, 0, 4 + 3] == responses[0, 3, 4, 2, 1, 1]
    np.testing.assert_array_equal(both, joined)
    np.testing.assert_array_equal(first, joined[..., :4])


def test_the_cell_free_book_receives_h_hermitian_x(read):
    h, x = random(8, 5, 3), random(8)
    for conjugate in (False, True):
        assert read(h, "cell-free-book", conjugate=conjugate)[4, 2, 0] @ x == pytest.approx(np.vdot(h[:, 4, 2], x))


def test_every_range_of_instances_matches_the_whole(tmp_path):
    stored = random(2, 3, 3, 2, 2)
    np.save(tmp_path / "h.npy", stored)
    reader = open_channels(tmp_path / "h.npy", layout="bkbnb")
    whole = stored.transpose(0, 2, 4, 1, 3).reshape(12, 3, 1, 2)
    assert reader.shape == whole.shape
    for start, stop in itertools.product(range(14), repeat=2):
        np.testing.assert_array_equal(reader[start:stop], whole[start:stop])


@pytest.mark.parametrize(
    ("shape", "layout", "message"),
    [
        ((4, 4), None, r"\(4 x 4\) needs a layout"),
        ((2, 3, 4), "kn", r"has 3 axes \(2 x 3 x 4\), but layout 'kn' names 2"),
        ((2, 3, 4), "bkmn", "names 4; give one letter for each axis"),
        ((2, 3), "kk", "repeats k"),
        ((2, 3), "kx", "'x' is not one"),
        ((2, 3), "siona", "did you mean 'sionna'"),
        ((2, 3), "sionna", "names 7"),
        ((3, 3), "cn", "c axis of the array has size 3"),
        ((2, 3), "cn", "it is complex"),
        ((2, 3, 4), "krn", "has n"),
        ((0, 3), "kn", "user axis of the array is empty"),
        ((1025, 1), "kn", "1,025 users is past the limit of 1,024"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(read, shape, layout, message):
    with pytest.raises(seclm.InputError, match=message):
        read(random(*shape), layout)


def test_an_empty_batch_is_read(read):
    assert read(random(0, 2, 3), "bkn").shape == (0, 2, 1, 3)


def test_a_file_larger_than_memory_is_read_in_parts_but_refused_whole(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", (10**9, 16, 4, 64), "complex64", chunks=(1, 16, 4, 64))[-1] = 2j
    reader = open_channels(tmp_path / "huge.h5", "H", "bkmn")
    assert reader[-2:].sum((1, 2, 3)).tolist() == [0, 2j * 4096]
    with pytest.raises(seclm.InputError, match=r"1000000000 x 16 x 4 x 64 .* needs 32,768.0 GB of memory"):
        reader[:]


def test_sionna_rt_has_no_batch_axis(read, tmp_path):
    h = random(3, 2, 4, 5, 6, 7)
    assert read(h, "sionna")[4 * 7 + 3, 2, 1, 3 * 5 + 2] == h[2, 1, 3, 2, 4, 3]
    savemat(tmp_path / "h.mat", {"h": h})
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "h.mat", layout="sionna"), read(h, "sionna"))
    data = (tmp_path / "h.mat").read_bytes()
    (tmp_path / "h.mat").write_bytes(b"MATLAB 5.0 MAT-file, Platform: GLNXA64".ljust(116) + data[116:])
    with pytest.warns(UserWarning, match="give the layout kmlnbb"):
        assert seclm.read_channels(tmp_path / "h.mat", layout="sionna").shape == (3 * 7, 2, 4, 30)


@pytest.mark.parametrize(
    ("layout", "order", "shape"),
    [
        ("b(k,m=2)n", (0, 1, 2, 3), (5, 6, 4)),
        ("b(m k=3)n", (0, 2, 1, 3), (5, 6, 4)),
        ("(bk=3m=2)n", (0, 1, 2, 3), (30, 4)),
        ("(k=3,b)(n,m=2)", (1, 0, 3, 2), (15, 8)),
    ],
)
def test_brackets_split_an_axis(tmp_path, layout, order, shape):
    H = random(5, 3, 2, 4)
    np.save(tmp_path / "h.npy", H.transpose(order).reshape(shape))
    with open_channels(tmp_path / "h.npy", layout=layout) as reader:
        for start, stop in itertools.combinations(range(6), 2):
            np.testing.assert_array_equal(reader[start:stop], H[start:stop])


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("(km)n", "size of every letter but one"),
        ("(k,m=4)n", "size 6, which doesn't split"),
        ("(k=2,m=2)n", "doesn't split"),
        ("(k,m=0)n", "doesn't split"),
        ("(k,m=2", "can't understand"),
        ("(k,m=2)", "one letter or one bracket"),
        ("(k,k=2)n", "repeats k"),
        ("kmn", "or split one"),
    ],
)
def test_a_split_that_does_not_fit_is_refused(read, layout, message):
    with pytest.raises(seclm.InputError, match=message):
        read(random(6, 8), layout)


def test_several_variables_are_one_user_each(tmp_path):
    H, path = random(5, 2, 1, 4), tmp_path / "h.mat"
    h1, h2 = H[:, 0, 0].T, H[:, 1, 0].T
    savemat(path, {"h1": h1, "h2": h2, "r1": h1.real, "r2": h2.real, "i1": h1.imag, "i2": h2.imag, "short": h1[1:]})
    np.testing.assert_array_equal(seclm.read_channels(path, ["h1", "h2"], "nb"), H)
    np.testing.assert_array_equal(seclm.read_channels(path, ("r1", "r2"), "nb", imag=["i1", "i2"]), H)
    for var, layout, message in [
        (["h1", "h2"], "nk", "one user each"),
        (["h1", "h1"], "nb", "named twice"),
        (["h1", "short"], "nb", "h1 is 4 x 5, but short is 3 x 5"),
        ([], "nb", "or a list of names"),
    ]:
        with pytest.raises(seclm.InputError, match=message):
            seclm.read_channels(path, var, layout)
