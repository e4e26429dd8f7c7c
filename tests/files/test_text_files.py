import contextlib
import io
import warnings

import numpy as np
import pytest
from gnuradio import mpe
from hypothesis import given
from hypothesis import strategies as st

H = np.array([[1.5 + 2j, -0.25 - 0.001j], [3 - 4.5j, 0.5j], [-1 + 1j, 2 + 0j]])
PLAIN = "1.5+2j,-0.25-0.001j\n3-4.5j,0.5j\n-1+1j,2+0j\n"
PAIRS = "1.5,2,-0.25,-0.001\n3,-4.5,0,0.5\n-1,1,2,0\n"
HALVES = "1.5,-0.25,2,-0.001\n3,0,-4.5,0.5\n-1,2,1,0\n"
LONG = "0,0,1.5,2\n0,1,-0.25,-0.001\n1,0,3,-4.5\n1,1,0,0.5\n2,0,-1,1\n2,1,2,0\n"


def labelled(text, *labels):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, text.splitlines()))


def european(text):
    return text.replace(",", ";").replace(".", ",")


def saved(**options):
    np.savetxt(text := io.StringIO(), H, **options)
    return text.getvalue()


FORMS = {
    "plain": PLAIN,
    "i": PLAIN.replace("j", "i"),
    "spaced": "1.5 + 2j, -0.25 - 0.001j\n3 - 4.5j, 0 + 0.5j\n-1 + 1j, 2 + 0j",
    "as matlab shows it": "H =\n\n   1.5000 + 2.0000i  -0.2500 - 0.0010i\n"
    "   3.0000 - 4.5000i   0.0000 + 0.5000i\n  -1.0000 + 1.0000i   2.0000 + 0.0000i\n",
    "matlab literal": "H = [1.5+2i, -0.25-1e-3i; 3-4.5i, 0.5i; -1+i, 2];",
    "as numpy prints it": str(H),
    "numpy repr": repr(H),
    "python lists": str(H.tolist()),
    "savetxt": saved(),
    "savetxt with commas and a header": saved(delimiter=",", header="measured 3 May, room 2"),
    "old savetxt": "(1.5+2j) (-0.25+-0.001j)\n(3+-4.5j) (0+0.5j)\n(-1+1j) (2+0j)",
    "c++": "(1.5,2) (-0.25,-0.001)\n(3,-4.5) (0,0.5)\n(-1,1) (2,0)",
    "exponents": "15E-1+2e+00J,-2.5e-1-1D-3j\n3-45e-1j,.5j\n-1.+j1,2e0+0*i\n",
    "unicode minus": PLAIN.replace("-", "\u2212"),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": european(PLAIN),
    "decimal commas and tabs": european(PLAIN).replace(";", "\t"),
    "decimal commas and spaces": european(PLAIN).replace(";", " "),
    "quoted decimal commas": '"1,5+2j","-0,25-0,001j"\n"3-4,5j","0,5j"\n"-1+1j","2+0j"\n',
    "excel's hint": "sep=;\n" + european(PLAIN),
    "trailing commas": PLAIN.replace("\n", ",,\n"),
    "empty first column": labelled(PLAIN, "", "", ""),
    "empty rows": "\n,\n" + PLAIN.replace("\n", "\n\n") + ",\n",
    "titles and notes": "Lab 2, 2026-05-03\nChannel matrix\n\nant1,ant2\n" + PLAIN + "\nMeasured at 2.4 GHz\n",
    "comments": "% channels\n" + PLAIN.replace("\n", " # a user\n"),
    "index from 0": labelled(PLAIN, 0, 1, 2),
    "index from 1": labelled(PLAIN, 1, 2, 3),
    "names": labelled(PLAIN, "north", "east", "UE 3"),
    "user ids": "User ID,tx1,tx2\n" + labelled(PLAIN, 7, 12, 31),
    "antennas out of order": "ant10,ant9\n" + "\n".join(",".join(line.split(",")[::-1]) for line in PLAIN.split()),
    "remarks": "a1,a2,Remarks\n" + PLAIN.replace("\n", ",moved\n", 1),
    "dates": labelled(PLAIN, "2026-05-03", "2026-05-03", "2026-05-04"),
    "long with remarks": "user,antenna,re,im,note\n" + LONG.replace("\n", ",checked\n"),
    "pandas": ",0,1\n" + labelled(PLAIN, 0, 1, 2),
    "pandas without index": "0,1\n" + PLAIN,
    "pandas after a filter": ",0,1\n" + labelled(PLAIN, 2, 5, 6),
    "r": '"V1","V2"\n' + labelled(PLAIN, '"1"', '"2"', '"3"'),
    "pairs": "re0,im0,re1,im1\n" + PAIRS,
    "pairs in words": "user,Re(h1),Im(h1),Re(h2),Im(h2)\n" + labelled(PAIRS, 1, 2, 3),
    "pairs as i and q": european("I1,Q1,I2,Q2\n" + PAIRS),
    "halves": "ant0_real,ant1_real,ant0_imag,ant1_imag\n" + HALVES,
    "long": "user,antenna,re,im\n" + LONG,
    "long with no header": LONG,
    "long with a comment for a header": "# user antenna re im\n" + LONG.replace(",", " "),
    "long, backwards": "user,antenna,real,imag\n" + "\n".join(LONG.splitlines()[::-1]),
    "long with an index": ",user,antenna,re,im\n" + labelled(LONG, *range(6)),
    "long with other columns first": "im,re,tx,rx\n"
    + "\n".join(",".join(line.split(",")[::-1]) for line in LONG.splitlines()),
    "long with names": "ue;ant;h\n"
    + "".join(f"ue{u};{'AB'[a]};{H[k, a]}\n" for k, u in enumerate((1, 2, 10)) for a in (1, 0)),
}


def load(folder, content, **options):
    (folder / "channels.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return mpe.load_channels(folder / "channels.csv", **options)


DOUBTFUL = {
    "index from 0": {"index": True},
    "index from 1": {"index": True},
    "pandas without index": {"header": True},
    "long with no header": {"layout": "long"},
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_form_gives_the_same_matrix_and_names_its_option(name, tmp_path):
    with pytest.warns(UserWarning, match=f"{next(iter(DOUBTFUL[name]))}="):
        np.testing.assert_array_equal(load(tmp_path, FORMS[name]), [H])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FORMS)
def test_every_text_form_gives_the_same_matrix(name, tmp_path):
    text = FORMS[name]
    for content in (text, text.replace("\n", "\r\n").encode("utf-8-sig"), text.replace("\n", "\r").encode("utf-16")):
        np.testing.assert_array_equal(load(tmp_path, content, **DOUBTFUL.get(name, {})), [H])


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (PAIRS, "`layout`", {"layout": "pairs"}, [H]),
        (HALVES, "`layout`", {"layout": "halves"}, [H]),
        (labelled(PAIRS, 1, 2, 3), "`layout`", {"layout": "pairs", "index": True}, [H]),
        ("4,3\n2,1\n", "`layout`", {"layout": "complex"}, [[[4, 3], [2, 1]]]),
        ("1,234+2j\t1j\n", "decimal=", {"decimal": ","}, [[[1.234 + 2j, 1j]]]),
        ("1,234+2j\t1j\n", "decimal=", {"decimal": "."}, [[[1234 + 2j, 1j]]]),
        ("3\n" + PLAIN, "line 1 has 1 cell.*`skip_rows`", {"skip_rows": 1}, [H]),
        ("0.7,1j\n0.2,2j\n", "column 1 has no imaginary.*layout=", {"layout": "complex"}, [[[0.7, 1j], [0.2, 2j]]]),
        ("user,a,b\n" + labelled(2 * PLAIN, *"012012"), "several rows", {"shape": (3, 2)}, [H, H]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, message, options, expected, tmp_path):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)
    np.testing.assert_array_equal(load(tmp_path, text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("1.5+2j", "1.5+2k"), r"line 1, column 1: '1.5\+2k' is not a number"),
        (PLAIN.replace("2+0j", "oops"), "line 3, column 2: 'oops'"),
        (PLAIN.replace("3-4.5j", ""), "line 2, column 1 is empty"),
        (PLAIN.replace(",2+0j", ""), "line 3 has 1 cell"),
        (PLAIN.replace(",-0.25-0.001j", ""), "line 1 has 1 cell"),
        (PLAIN.replace("3-4.5j", "1e999j"), "out of range"),
        ("1,5+2j;1j\n2.5+1j;1j\n", "another decimal mark"),
        ("1.0e+02 *\n" + PLAIN, "scale factor"),
        ("mag1,phase1\n1,0.5\n2,0.1\n", "'mag1' does not hold"),
        ("user,antenna,re,im\n" + LONG[: LONG.rindex("2,1")], "entries are missing"),
        ("user,antenna,re,im\n" + LONG + "0,0,1,1\n", "lines 2 and 8 have the same user and antenna"),
        ("re0,im0,re1,im2\n" + PAIRS, "do not pair up"),
        (PLAIN.replace("1.5+2j", "#DIV/0!"), "line 1, column 1: '#DIV/0!'"),
        ("ant1,ant2\n1j,\n2j,\n", "line 2, column 2 is empty"),
        ("1+2k,1j\n3+4k,2j\n", "line 1, column 1"),
        (",0,1,2\n0,1j,2j\n1,3j,4j\n2,1j,1j\n", "line 1 has 4 cell"),
        ("nothing here\n", "no numbers"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)


def test_a_snapshot_column_makes_snapshots(tmp_path):
    text = "snapshot,user,antenna,re,im\n" + labelled(LONG, *[10] * 6) + labelled(LONG.replace("1.5", "7"), *[9] * 6)
    np.testing.assert_array_equal(load(tmp_path, text)[:, 0, 0], [7 + 2j, 1.5 + 2j])
    with pytest.warns(UserWarning, match="Skipped 1 of 2"):
        np.testing.assert_array_equal(load(tmp_path, text.replace(",7,", ",NaN,")), [H])


def test_one_very_long_row_is_cut_by_shape(tmp_path):
    loaded = load(tmp_path, ",".join(PLAIN.split() * 10_000), shape=(3, 2))
    np.testing.assert_array_equal(loaded, [H] * 10_000)


def test_blocks_between_empty_lines_are_not_joined_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="2 equal blocks.*`shape`"):
        load(tmp_path, PLAIN + "\n" + PLAIN)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


parts = st.floats(-1e30, 1e30, allow_subnormal=False)


@pytest.mark.filterwarnings("ignore:Cells like")
@given(
    st.integers(1, 4).flatmap(
        lambda M: st.lists(st.lists(st.tuples(parts, parts), min_size=M, max_size=M), min_size=1, max_size=5)
    ),
    st.sampled_from([",", ", ", ";", "\t", " ", "  "]),
    st.sampled_from(["{!r}{:+}j", "({!r}{:+}i)", "{:.17e} {:+.17e}j"]),
    st.booleans(),
)
def test_any_matrix_survives_being_written_and_read(folder, rows, delimiter, pattern, titled):
    text = "A title\n" * titled + "\n".join(delimiter.join(pattern.format(*cell) for cell in row) for row in rows)
    np.testing.assert_array_equal(load(folder, text)[0], [[complex(*cell) for cell in row] for row in rows])


junk = st.text('0123456789+-.,;eij()[]"# \t\n=*abx\u00b2\u0663', max_size=6)


@given(
    st.sampled_from(list(FORMS.values())), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 8), junk), max_size=4)
)
def test_a_mangled_file_gives_channels_or_our_own_error(folder, text, edits):
    for position, length, replacement in edits:
        position %= len(text) + 1
        text = text[:position] + replacement + text[position + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            assert np.isfinite(load(folder, text)).all()
        except ValueError as error:
            assert str(error).endswith("."), "a library's own message leaked out"


@given(st.binary(max_size=200))
def test_random_bytes_never_crash_the_reader(folder, content):
    with contextlib.suppress(ValueError):
        assert load(folder, content).ndim == 3
