import re
import warnings

import numpy as np
import pytest

import seclm_torch as seclm

MATRIX = np.array([[0.5 + 1.25j, -1.5 - 2j, 3j], [2.75 - 0.5j, 1234.5, -0.25 - 1e-5j]])
MATLAB = "0.5+1.25i,-1.5-2i,0+3i\n2.75-0.5i,1234.5+0i,-0.25-1e-05i\n"
PANDAS = "(0.5+1.25j),(-1.5-2j),(0+3j)\n(2.75-0.5j),(1234.5+0j),(-0.25-1e-05j)\n"


def read(tmp_path, content, var=None):
    path = tmp_path / "h.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return seclm.read_channels(path, var, "kn")[0, :, 0].numpy()


def labelled(text, *labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, text.splitlines(), strict=True))


FORMS = {
    "matlab": MATLAB,
    "header": "a1,a2,a3\n" + MATLAB,
    "title and comments": "Channel of run 7\n\n% from MATLAB\n# and more\na,b,c\n" + MATLAB + ",,\n\n",
    "semicolons": MATLAB.replace(",", ";"),
    "decimal commas": "sep=;\n" + MATLAB.replace(",", ";").replace(".", ","),
    "tabs": MATLAB.replace(",", "\t"),
    "spaces": "  " + MATLAB.replace(",", "   "),
    "byte-order mark and windows": ("\ufeff" + MATLAB.replace("\n", "\r\n")).encode(),
    "utf-16": ("α,β,γ\n" + MATLAB).encode("utf-16"),  # noqa: RUF001
    "code page": ("é,ü,ß\n" + MATLAB).encode("cp1252"),
    "quotes": '"0.5+1.25i", "-1.5-2i", "3i"\n"2.75-0.5i", "1234.5", "-0.25-1e-05i"\n',
    "matlab display": "  0.5000 + 1.2500i  -1.5000 - 2.0000i   0 + 3i\n  2.75 - 0.5i   1234.5 + 0i  -0.25 - 1e-05i\n",
    "rows end in semicolons": MATLAB.replace("\n", ";\n"),
    "old numpy": PANDAS.replace("5-2j", "5+-2j"),
    "unicode minus": MATLAB.replace("-1.5", "\N{MINUS SIGN}1.5"),
    "pandas": ",0,1,2\n" + labelled(PANDAS, 0, 1),
    "pandas with no index": "0,1,2\n" + PANDAS,
    "user numbers": "user,a,b,c\n" + labelled(MATLAB, 1, 2),
    "user_id": "user_id,a1,a2,a3\n" + labelled(MATLAB, 17, 4),
    "index as floats": "UE No.,a1,a2,a3\n" + labelled(MATLAB, "1.0", "2.0"),
    "index saved twice": ",Unnamed: 0,userId,a,b,c\n" + labelled(MATLAB, "0,0,5", "1,1,6"),
    "index in a comment": "# idx,a,b,c\n" + labelled(MATLAB, 1, 2),
    "index last": "a,b,c,id\n" + MATLAB.replace("\n", ",7\n"),
    "index above units": "id,a,b,c\n-,V,V,V\n" + labelled(MATLAB, 5, 9),
    "from R": "V1,V2,V3\n" + labelled(MATLAB, '"1"', '"2"'),
    "user names": "user,1,2,3\n" + labelled(MATLAB, "ann", "bo"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_a_matrix_gives_the_same_numbers(tmp_path, form):
    np.testing.assert_array_equal(read(tmp_path, FORMS[form]), MATRIX)


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX.real, MATRIX[:1], MATRIX[:, :1]])
def test_what_numpy_writes_is_read_back(tmp_path, delimiter, matrix):
    np.savetxt(tmp_path / "h.txt", matrix, delimiter=delimiter, header="a b c")
    np.testing.assert_array_equal(seclm.read_channels(tmp_path / "h.txt", layout="kn")[0, :, 0], matrix)


@pytest.mark.filterwarnings("ignore:.*could be an index")
def test_small_whole_numbers_and_nan_are_data(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "0,1\n1,0\n"), [[0, 1], [1, 0]])
    np.testing.assert_array_equal(read(tmp_path, "a,b\n1,2+3i\n2,1-1i\n"), [[1, 2 + 3j], [2, 1 - 1j]])
    np.testing.assert_array_equal(read(tmp_path, "1.0,2\n0.5,0.1\n"), [[1, 2], [0.5, 0.1]])
    np.testing.assert_array_equal(read(tmp_path, "h1,h2\n1,2\n2,0.1\n3,0.5\n"), [[1, 2], [2, 0.1], [3, 0.5]])
    np.testing.assert_array_equal(read(tmp_path, "user1,user2\n1,0.5\n2,0.1\n"), [[1, 0.5], [2, 0.1]])
    np.testing.assert_array_equal(read(tmp_path, "# user channels\n1 0.5\n1 0.1\n"), [[1, 0.5], [1, 0.1]])
    assert np.isfinite(read(tmp_path, "NaN+NaNi,Inf\n1,2\n")).tolist() == [[False, False], [True, True]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 entries, but line 1 has 3"),
        ("1,,3\n4,5,6\n", "line 1: an entry is empty"),
        ("1+2x,3\n4,5\n", r"line 1: '1\+2x' is not a number"),
        ("about 1,3\n4,5\n", "line 1: 'about 1' is not a number"),
        ("#DIV/0!,3\n4,5\n", "line 1: '#DIV/0!' is not a number"),
        ("(3.5),1.5\n4,5\n", r"'\(3.5\)' is not a number"),
        ("1,234;2\n3;4\n", "the comma in '1,234' is ambiguous"),
        ("1,2;3,4\n", "ambiguous"),
        ("0,1\n0.5,0.25\n", "could be a header or data"),
        ("1,2\n0.5+1i,0.2+1i\n", "line 1 counts 1, 2, ... and could be a header or data"),
        ("x,y,h1\n3.5,7.5,0.5\n2.5,1.5,0.7\n", "columns 'x', 'y' seem to be no channel.*--var 'h1'"),
        ("user,x,y,h1\n2,3.5,7.5,1i\n1,2.5,1.5,2i\n", "seem to be no channel"),
        ("snr,3.5,7.5\nh1,1+1i,2i\nh2,1i,3i\n", "row 'snr' seems to be no channel"),
        ("time (s),h1\n0.1,0.5\n0.2,0.7\n", "'time \\(s\\)' seems to be no channel"),
        ("a,b,c\n1.5,2.5,\n", "line 2: an entry is empty"),
        ("a,b,c\n1.5,2.5\n", "the header has 3 entries"),
        ("u1,1.5\nu2,2.5\nTotal,4\n", "'Total' row"),
        ("a,b,c\n", "no rows of numbers"),
        (MATLAB.encode("utf-16-le"), "UTF-16 with no byte-order mark"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(seclm.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "message", "shape"),
    [
        ("name,11,12,13\nann,0.5,0.2,3\n", "could be a header or data", (2, 3)),
        ("1,2\n0.5,0.25\n", "line 1 counts 1, 2", (2, 2)),
        ("2.4,5.2\n1+1i,2i\n", "line 1 holds 2.4, 5.2", (2, 2)),
        (labelled(MATLAB, 1, 2), r"column 1 \(1, ...\) could be an index", (2, 4)),
        ("1+0i,0.5+1i\n2+0i,0.1+1i\n3+0i,0.2-1i\n", "could be an index", (3, 2)),
        ("0.5,0.1,0\n0.2,0.3,1\n", "column 3", (2, 3)),
        ("station,h1,h2,h3\n" + labelled(MATLAB, 17, 4), "'station' could be an index", (2, 4)),
        ("pos1,pos2,h1,h2,h3\n" + labelled(MATLAB, "3.5,1.5", "4.5,2.5"), "'pos1', 'pos2' could be", (2, 5)),
        ("# east h1 h2\n7.5 0.1 0.2\n3.5 0.3 0.4\n", "'east' could be", (2, 3)),
        ("h,i,j,k\n6,1,1,4\n5,-11,3,-3\n", "'k' could be an index or data .read as values", (2, 4)),
        ("a,b,id\n6,1,17\n5,-11,3\n", "'id' could be an index or data .read as labels", (2, 2)),
        ("hd,hr,hi,he\n0.1,0.2,0.3,0.4\n", "'hd' has no partner", (1, 4)),
        ("user,h1,h2\n2,0.1,0.2\n1,0.3,0.4\n", "aren't in the order of their column user", (2, 2)),
        ("h1,h2,z\n0.1,0.2,0.3\n", "'z' could be", (1, 3)),
        ("freq A,freq B\n1,0.2+1i\n", "'freq A' could be", (1, 2)),
        ("h1,h10,h2\n0.1,0.2,0.3\n", "--var 'h1,h2,h10'", (1, 3)),
        ("user\n1\n2\n", "named as indices", (2, 1)),
        ("0.5\n\n0.3\n0.2\n", "line 2 has only empty entries", (3, 1)),
        ("1,1,.5\n1,2,.6\n2,1,.7\n2,2,.8\n", "--var '3 by 1,2'", (4, 3)),
        ("0.5,1.5\n,\n0.3,2\n", "line 2 has only empty entries", (2, 2)),
        ("a\tb\n\t\n0.3\t2\n", "line 2 has only empty entries", (1, 2)),
        ('h\n0.5\n""\n0.3\n', "line 3 has only empty entries", (2, 1)),
        ("real,,imag,\na,b,a,b\n0.1,0.2,0.3,0.4\n", "line 1 speaks of", (1, 4)),
    ],
)
def test_what_is_in_doubt_is_read_as_it_stands_with_a_warning_whose_flags_settle_it(tmp_path, content, message, shape):
    with pytest.warns(UserWarning) as caught:
        assert read(tmp_path, content).shape == shape
    (warning,) = (str(each.message) for each in caught if re.search(message, str(each.message)))
    choices = re.findall(r"--var (?:'([^']+)'|(\S+))", warning)
    assert choices
    for var in map("".join, choices):
        with warnings.catch_warnings(action="error"):
            assert read(tmp_path, content, var).size


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("var", ["h1:h3", "h*", "h1, h2,h3", "4:6", "h1:6", "h3,h2,h1(:,[3 2 1])", "h* by user"])
def test_columns_are_chosen_by_name_or_position(tmp_path, var):
    text = labelled(MATLAB, "1,roof,3.5", "2,mast,").replace("\n", ",\n")
    text = "user,site,x,h1,h2,h3,note\n-,-,m,V,V,V,\n" + text
    np.testing.assert_array_equal(read(tmp_path, text, var), MATRIX)


@pytest.mark.parametrize(
    ("var", "message"),
    [("h4", "unknown column 'h4'"), ("0", "no column 0"), ("h3:h1", "unknown column"), ("(3,:)", "outside the 2 x 3")],
)
def test_columns_that_are_not_there_are_refused(tmp_path, var, message):
    with pytest.raises(seclm.InputError, match=message):
        read(tmp_path, "h1,h2,h3\n" + MATLAB, var)
