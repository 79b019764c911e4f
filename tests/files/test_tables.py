"""Text files whose header says more than the names of the columns."""

import numpy as np
import pytest

import seclm_torch as seclm

H = np.array([[0.5 + 1.25j, -1.5 - 2j, 0.1 + 3j], [2.75 - 0.5j, 4.5 + 0.2j, -0.25 - 0.7j]])
PARTS = np.stack([H.real, H.imag], -1).reshape(2, 6)
NAMES = [
    ("h{}_real", "h{}_imag"), ("Re(h{})", "Im(h{})"), ("re{}", "im{}"), ("hreal{}", "himag{}"), ("H{}Re", "H{}Im"),
    ("Real part {}", "Imaginary part {}"), ("I{}", "Q{}"), ("h{}r", "h{}i"), ("{}_re", "{}_im"), ("REAL_{}", "img {}"),
    ("Realteil {}", "Imaginärteil {}"), ("receiver{}.re", "receiver{}.im"),
]  # fmt: skip

pytestmark = pytest.mark.filterwarnings("error")


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def written_and_read(text, layout="kn", **options):
        (tmp_path / "h.csv").write_text(text, encoding="utf-8")
        return seclm.read_channels(tmp_path / "h.csv", layout=layout, **options)[:, :, 0].numpy()

    return written_and_read


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 2, 4, 1, 3, 5], [1, 0, 3, 2, 5, 4], [5, 3, 1, 4, 0, 2]])
@pytest.mark.parametrize("pair", NAMES, ids=" ".join)
def test_parts_are_joined_however_they_are_named_and_ordered(read, pair, order):
    names = np.array([name.format(n) for n in range(3) for name in pair])[order]
    np.testing.assert_array_equal(read(lines(names, *PARTS[:, order]))[0], H)
    np.testing.assert_array_equal(read(lines(*np.column_stack([names, PARTS.T[order]])), "nk")[0], H)


@pytest.mark.parametrize(
    "header",
    [
        "re,im,re,im,re,im",
        "re,im,re.1,im.1,re.2,im.2",
        "# r0,i0,r1,i1,r2,i2",
        "r0,i0,r1,i1,r2,i2\nV,V,V,V,V,V",
        "a,a,b,b,c,c\nre,im,re,im,re,im",
    ],
)
def test_repeated_commented_and_two_line_headers_pair_too(read, header):
    np.testing.assert_array_equal(read(f"{header}\n{lines(*PARTS)}")[0], H)


def test_one_pair_is_read_with_or_without_a_c_axis(read):
    text = lines(["imag", "real"], *zip(H[0].imag, H[0].real, strict=True))
    for layout in ("nc", "nk"):
        np.testing.assert_array_equal(read(text, layout)[0], H[:1])


def test_parts_with_no_names_are_placed_by_the_layout(read):
    text = "Real and imaginary parts\n" + lines(*PARTS)
    np.testing.assert_array_equal(read(text, "k(n,c)")[0], H)
    np.testing.assert_array_equal(read(lines(*np.hstack([H.real, H.imag])), "k(cn)")[0], H)
    with pytest.warns(UserWarning, match="line 1 speaks of real and imaginary parts"):
        np.testing.assert_array_equal(read(text)[0], PARTS)


def test_the_imaginary_part_may_be_a_second_file(read, tmp_path):
    (tmp_path / "im.csv").write_text(lines(["im1", "im2", "im3"], *H.imag))
    np.testing.assert_array_equal(read(lines(["re1", "re2", "re3"], *H.real), imag_file=tmp_path / "im.csv")[0], H)
    with pytest.raises(seclm.InputError, match="name it as a second file"):
        read(lines(*H.real), imag=str(tmp_path / "im.csv"))
    with pytest.raises(seclm.InputError, match="both the real and the imaginary part"):
        read(lines(*H.real), imag_file=tmp_path / "h.csv")
    with pytest.raises(seclm.InputError, match=r"im.csv: the array is 1 x 3, but the imaginary part is 2 x 3"):
        read(lines(H.real[0]), imag_file=tmp_path / "im.csv")


def test_several_index_columns_become_axes(read):
    entries = [(k + 1, n + 1, H[k, n].real, H[k, n].imag) for n in (2, 0, 1) for k in range(2)]
    np.testing.assert_array_equal(read(lines(["user", "antenna", "re", "im"], *entries))[0], H)
    counted = [(i, *entry) for i, entry in enumerate(entries)]
    np.testing.assert_array_equal(read(lines(["id", "user", "antenna", "re", "im"], *counted))[0], H)
    with pytest.raises(seclm.InputError, match="don't hold each combination once"):
        read(lines(["user", "antenna", "re", "im"], *entries[1:]))
    drops = lines(["drop", "user", "a", "b", "c"], *((b, k, *(b + 1) * H[k]) for b in range(2) for k in range(2)))
    np.testing.assert_array_equal(read(drops, "bkn"), [H, 2 * H])
    with pytest.raises(seclm.InputError, match="axes drop, user, columns"):
        read(drops)


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("h1_re,h1_im,power\n0.1,0.2,0.3\n", "kn", "'power' has no partner"),
        ("h1_re,h2_im\n0.1,0.2\n", "kn", "'h1_re' has no partner"),
        (",0,1\nNaN,0.1,0.2\n1,0.3,0.4\n", "kn", "line 2: the index column 1 holds NaN"),
        ("re,im\n0.1+1i,0.2\n", "kn", "hold complex numbers"),
        ("mag1,phase1\n0.1,0.2\n", "kn", "magnitudes and phases"),
        ("antenna,user,re,im\n1,1,0.1,0.2\n1,2,0.3,0.4\n", "kn", "needs k as letter 2"),
        ("re1,re2,im1,im2\n0.1,0.2,0.3,0.4\n", "k(n,c)", "takes no c"),
    ],
)
def test_parts_that_cannot_be_paired_are_refused(read, text, layout, message):
    with pytest.raises(seclm.InputError, match=message):
        read(text, layout)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("indices", ["k,n", "i,j", "row,col", "rx,tx", "Nutzer,Antenne", "UE,port"])
def test_a_long_table_is_told_by_its_grid_whatever_its_names(read, indices, first):
    entries = [(k + first, n + first, H[k, n]) for n in (2, 0, 1) for k in (1, 0)]
    np.testing.assert_array_equal(read(f"{indices},h\n{lines(*entries)}")[0], H)
    parts = lines(*((k, n, h.imag, h.real) for k, n, h in entries))
    noted = lines(*((*entry, "ok", 7.5) for entry in entries))
    np.testing.assert_array_equal(read(f"{indices},h,state,snr\n{noted}", var="h")[0], H)
    np.testing.assert_array_equal(read(f"{indices},imag,real\n{parts}")[0], H)


def test_a_long_table_s_indices_may_be_named_and_may_be_words_or_fractions(read):
    entries = [(H[k, n].real, 2.4 + n / 10, "ok", ("bo", "ann")[k], H[k, n].imag) for n in (2, 0, 1) for k in range(2)]
    text = lines(["re", "GHz", "state", "who", "im"], *entries)
    np.testing.assert_array_equal(read(text, var="re,im by who,GHz")[0], H)
    np.testing.assert_array_equal(
        read(text, var="re by who,GHz(2,[3 1])", imag="im by who,GHz(2,[3 1])")[0], H[1:, [2, 0]]
    )
    with pytest.raises(seclm.InputError, match="each combination once"):
        read(text, var="re,im by who")


def test_a_long_table_s_axes_are_held_to_its_header(read):
    entries = [(n, k, H[k, n]) for n in range(3) for k in range(2)]
    np.testing.assert_array_equal(read(lines(["col", "row", "h"], *entries))[0], H)
    np.testing.assert_array_equal(read(lines(["h", "i", "j"], *(entry[::-1] for entry in entries)))[0], H)
    with pytest.warns(UserWarning, match="index columns antenna, AP are read as ln"):
        read(lines(["antenna", "AP", "h"], *entries), "ln")
    with pytest.warns(UserWarning, match="index columns n, m are read as kn"):
        read(lines(["n", "m", "h"], *entries))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ap bs relay\n3 -2 0\n", [[3, -2, 0]]),
        ("ap,bs,relay\n2,2,-4\n-1,1,-2\n0,2,-2\n", [[2, 2, -4], [-1, 1, -2], [0, 2, -2]]),
        ("ap;bs;relay\n1;1.5-0.4i;0.4i\n2;1;0.2\n", [[1, 1.5 - 0.4j, 0.4j], [2, 1, 0.2]]),
        ("user,ap,bs,relay\n1,1,1,5\n2,-2,5,5\n", [[1, 1, 5], [-2, 5, 5]]),
        ("user,tx,rx,row,col\n1,3,-4,-4,1\n", [[3, -4, -4, 1]]),
        ("name,tx,rx,row\nu0,1,1,1\nu1,1,0,0\nu2,0,0,0\nu3,0,1,0\n", [[1, 1, 1], [1, 0, 0], [0, 0, 0], [0, 1, 0]]),
        ("name,ap,bs,relay\nu0,0,0,0\nu1,1,0,0\n", [[0, 0, 0], [1, 0, 0]]),
        ("h i j k\n1 1 1 1\n0 0 0 0\n0 1 0 1\n1 0 0 1\n", [[1, 1, 1, 1], [0, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 1]]),
    ],
)
def test_whole_numbers_under_the_names_of_links_are_values_with_a_warning(read, text, expected):
    with pytest.warns(UserWarning, match="--var '"):
        np.testing.assert_array_equal(read(text)[0], expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rx,tx,h\n3,1,0.3\n1,1,0.1\n2,1,0.2\n", [[0.1], [0.2], [0.3]]),
        ("ap,tx,rx\n1,5i,1i\n2,4i,2i\n3,0.1,3i\n", [[5j, 1j], [4j, 2j], [0.1, 3j]]),
        ("ap,bs,h1,h2\n7,4,1,0\n9,3,0,1\n", [[1, 0], [0, 1]]),
        ("ue,ap,serves\n1,1,1\n1,2,0\n2,1,1\n2,2,1\n", [[1, 0], [1, 1]]),
        ("Channel of run 7\nu0 5 4 4 6\nu1 4 5 5 3\n", [[5, 4, 4, 6], [4, 5, 5, 3]]),
    ],
)
def test_the_names_of_links_are_indices_where_the_table_bears_that_out(read, text, expected):
    np.testing.assert_array_equal(read(text)[0], expected)
