"""Made-up files in the forms that real data sets are kept in, each with its right result."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.io import loadmat

import seclm_torch as seclm
from tests.shared_data import shared

UNIT = "--power 10 --noise 1"
BOOK = "--layout cell-free-book --noise 1 --ap-power 200 --ap-antennas 2"
QUICK = "--method mmse"


@pytest.fixture
def solve(command):
    """The mean secrecy sum, what was printed, and the warnings."""
    shutil.copytree(shared("faults/reading"), ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
    os.chmod(".", 0o700)

    def run(line):
        printed = command(f"solve {line} --backend torch --quiet --out r.npz")
        return seclm.load_result("r.npz")["secrecy_rate"].sum(1).nanmean().item(), printed.out, printed.err

    return run


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (f"square_mask.mat --var H {BOOK} --serving D --serving-layout lk", 25.84),
        ("cfr_pair.npy --layout sionna --snr-db 10", 7.637),
        (f"side_columns.csv --var h1:h4 --layout kn {UNIT}", 0.621),
        (f"long_complex.csv --layout kn {UNIT}", 0.621),
        (f"long_refused.csv --layout kn {UNIT}", 0.621),
        ("missing.nc --var re --imag im --layout bkl --snr-db 10", 7.422),
        (f"classic.nc --var re --imag im --layout bkl {UNIT}", 6.239),
        ("drop.1.mat drop.2.mat drop.3.mat --layout kmn --snr-db 10", 17.10),
        ("carriers.mat --var 'coeff(:,:,:,6)' --layout kmn --snr-db 10", 16.32),
        (f"book.mat --var Hhat {BOOK} --serving mask.csv --no-uncertainty", 20.35),
        ("rt_six_axes.mat --layout sionna --snr-db 10", 9.481),
    ],
)
def test_what_is_clear_is_read_without_a_warning(solve, line, expected):
    secrecy, _, warned = solve(line)
    assert secrecy == pytest.approx(expected, rel=0.01) and not warned


@pytest.mark.parametrize(
    ("line", "sizes", "warning"),
    [
        ("integer-k.csv --layout kn", "K = 3, M = 1, N = 4", "'k' could be an index"),
        ("counting-column.csv --layout kn", "K = 2, M = 1, N = 3", "--var '2,3'"),
        ("constant-column.csv --layout kn", "K = 3, M = 1, N = 4", "--var 'h2:h4'"),
        ("spacer-row.csv --layout kn", "K = 3, M = 1, N = 4", "line 3"),
        ("title.csv --layout kn", "K = 3, M = 1, N = 4", "line 1 speaks of"),
        ("complex-names.csv --layout nk", "K = 4, M = 1, N = 3", ""),
        ("word-names.csv --layout nb", "B = 3, K = 1, M = 1, N = 3", ""),
        ("book.mat --var gainOverNoisedB --layout lk", "K = 4, M = 1, N = 6", "--gains db"),
        ("paths.npz --var a --layout sionna", "B = 5, K = 2", "--delays tau"),
    ],
)
def test_what_is_in_doubt_is_read_as_before_and_the_warning_names_the_flag(solve, line, sizes, warning):
    _, shown, warned = solve(f"{line} --snr-db 10 {QUICK}")
    assert sizes in shown and warning in warned and bool(warning) == bool(warned)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            f"side_columns.csv --layout kn {UNIT}",
            "'x', 'y' seem to be no channel; choose the columns with --var 'h1:h4'",
        ),
        (f"book.mat --var Hhat {BOOK} --uncertainty --variance C", "give --covariance"),
    ],
)
@pytest.mark.usefixtures("solve")
def test_refusals_name_the_flag(command, line, message):
    assert message in command(f"solve {line}", 2).err


def test_a_square_mask_is_as_before_unless_it_is_the_book_s_or_has_a_layout(solve):
    right, _, warned = solve(f"square_mask.mat --var H {BOOK} --serving Dt {QUICK}")
    assert "also fit lk; give its axes with --serving-layout" in warned
    books, _, warned = solve(f"square_mask.mat --var H {BOOK} --serving D {QUICK}")
    assert books == right and "is read as lk, but its sizes also fit kl" in warned  # 0.2.0 read it as kl
    for flags in ("Dt --serving-layout kl", "D --serving-layout lk"):
        assert solve(f"square_mask.mat --var H {BOOK} --serving {flags} {QUICK}")[::2] == (right, "")
    assert solve(f"square_mask.mat --var H {BOOK} --serving D --serving-layout kl {QUICK}")[0] != right


def test_a_filled_instance_is_invalid(solve):
    assert "status INVALID_INPUT: 1" in solve(f"missing.nc --var re --imag im --layout bkl --snr-db 10 {QUICK}")[1]


def test_subcarriers_are_said_to_get_the_whole_budget_each(solve):
    for line in ("cfr_pair.npy --layout sionna", "paths.npz --var a --layout sionna --delays tau --frequencies 0:1:3"):
        _, shown, warned = solve(f"{line} --snr-db 10 {QUICK}")
        assert "each of the 4 subcarriers is an instance, and gets the whole power budget" in shown and not warned


def test_a_workspace_of_the_book_is_solved_with_its_estimates_covariances_and_clusters(solve):
    flags = "--layout cell-free-book --noise 1 --ap-power 200 --serving D --max-iterations 2 --starts 1"
    assert "blind" in solve(f"book.mat {flags}")[2]
    assert not solve(f"book.mat {flags} --uncertainty --draws 20 --design-draws 8")[2]
    book = loadmat("book.mat")
    errors = seclm.Uncertainty(covariance=book["C"].transpose(3, 2, 0, 1), draws=20, design_draws=8)
    H = book["Hhat"].conj().transpose(1, 2, 0)[:, :, None]
    search = {"max_iterations": 2, "starts": 1, "backend": "torch"}
    expected = seclm.solve(H, ap_power=[200] * 6, serving=book["D"].T, uncertainty=errors, **search)
    torch.testing.assert_close(seclm.load_result("r.npz")["secrecy_rate"], expected.rates.secrecy)


def test_gains_give_fading_at_aps_of_any_size(solve, command):
    flags = "--var gainOverNoisedB --layout lk --gains dB --fadings 3 --fading-seed 5 --noise 1 --ap-antennas 4"
    secrecy, shown, warned = solve(f"book.mat {flags} --ap-power 200 {QUICK}")
    assert "B = 3, K = 4, M = 1, N = 24 (6 APs of 4)" in shown and not warned
    assert f"{secrecy:.4f}" in command("score r.npz").out


@pytest.mark.usefixtures("solve")
def test_a_file_that_another_program_is_writing_is_not_called_damaged(command, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    script = "import h5py; file = h5py.File('held.h5', 'r+'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        error = command(f"solve held.h5 --layout bkl {UNIT}", 2).err
        writer.communicate(b"\n")
    assert "open for writing" in error and "damaged" not in error


@pytest.mark.usefixtures("solve")
def test_inspect_lists_a_table_s_columns_and_doubts(command):
    shown = command("inspect side_columns.csv").out
    assert "user, x, y, h1, h2, h3, h4" in shown and "h1:h4" in shown
    np.savetxt("mixed.csv", [["a", "h1", "b"], ["1", "0.5", "x"]], "%s", ",")
    assert "Name the columns" in command("inspect mixed.csv").out
