"""No row or column of a text file is dropped or taken for something else in silence."""

import warnings

import numpy as np
import pytest
from gnuradio import mpe
from gnuradio.mpe.io.channels.text import reader as text_files
from hypothesis import given
from hypothesis import strategies as st


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "channels.txt"

    def load(text, **options):
        path.write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            H = mpe.load_channels(path, **options)
        return H.tolist(), " ".join(str(warning.message) for warning in caught)

    return load


@pytest.mark.parametrize(
    ("text", "layout", "option", "assumed", "if_true", "if_false"),
    [
        ("0,2j\n1,3\n", None, "index", True, [[2j], [3]], [[0, 2j], [1, 3]]),
        ("1,2j\n", None, "index", True, [[2j]], [[1, 2j]]),
        ("Var1,Var2\n1,2j\n2,3j\n", None, "index", True, [[2j], [3j]], [[1, 2j], [2, 3j]]),
        ("0,0.5\n1,0.25\n", "complex", "index", False, [[0.5], [0.25]], [[0, 0.5], [1, 0.25]]),
        ("0,1\n0.5,0.5\n1,0\n", "complex", "header", True, [[0.5, 0.5], [1, 0]], [[0, 1], [0.5, 0.5], [1, 0]]),
        ("0,1\n5,6\n0,1\n", "complex", "header", False, [[5, 6], [0, 1]], [[0, 1], [5, 6], [0, 1]]),
        ("0\n(1+2j)\n3j\n", None, "header", True, [[1 + 2j], [3j]], [[0], [1 + 2j], [3j]]),
        ("2 2\n1j 2j\n3j 4j\n", None, "header", False, [[1j, 2j], [3j, 4j]], [[2, 2], [1j, 2j], [3j, 4j]]),
        ("# user gains\n5 2\n3 4\n", "complex", "header", True, [[2], [4]], [[5, 2], [3, 4]]),
        ("# run2 run1\n1j 2j\n", None, "header", True, [[2j, 1j]], [[1j, 2j]]),
    ],
)
def test_a_doubt_is_a_warning_that_its_option_settles(load, text, layout, option, assumed, if_true, if_false):
    H, warned = load(text, layout=layout)
    assert [if_true if assumed else if_false] == H and f"{option}=True" in warned
    assert load(text, layout=layout, **{option: True}) == ([if_true], "")
    assert load(text, layout=layout, **{option: False}) == ([if_false], "")


@pytest.mark.parametrize("mark", ["# ", "% ", "! ", "// ", ""])
@pytest.mark.parametrize("remark", ["users: four", "user antenna", "rx tx", "time series", "received power", "b7 a3"])
def test_a_remark_is_no_header_just_because_its_words_fit(load, mark, remark):
    assert load(f"{mark}{remark}\n1j 2j\n3j 4j\n{'# ' + remark}") == ([[[1j, 2j], [3j, 4j]]], "")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("# users: 2\n1j 2j\n3j 4j\n", {}, [[1j, 2j], [3j, 4j]]),
        ("# users: 2\n0.5 2\n3 4\n", {"layout": "pairs"}, [[0.5 + 2j], [3 + 4j]]),
        ("# 3 2\n3 2\n5 6\n7 8\n", {"layout": "complex"}, [[3, 2], [5, 6], [7, 8]]),
        ("# two words\n5 6 7\n9 8 7\n", {"layout": "complex"}, [[5, 6, 7], [9, 8, 7]]),
        ("re,im\n0,1\n0.5,0.5\n0,1\n", {}, [[1j], [0.5 + 0.5j], [1j]]),
        ("ant1,ant2\n0,1j\n1,0\n", {"layout": "complex"}, [[0, 1j], [1, 0]]),
        (",0,1\n0,0,1\n1,1,0\n", {"layout": "complex"}, [[0, 1], [1, 0]]),
        ("#,a,b\n1,1j,2j\n2,3j,4j\n", {}, [[1j, 2j], [3j, 4j]]),
        ("5   6\n7   8\n", {"layout": "complex"}, [[5, 6], [7, 8]]),
        ("re,im\n# time,series\n5,6\n", {}, [[5 + 6j]]),
        ("7,1j\n3,2j\n", {"index": True}, [[1j], [2j]]),
        ("2.4,5.5\n1j,2j\n", {"header": True}, [[1j, 2j]]),
        ("2GHz,5GHz\n1j,2j\n", {"header": True}, [[1j, 2j]]),
    ],
)
def test_what_the_file_or_an_option_settles_loads_in_silence(load, text, options, expected):
    assert load(text, **options) == ([expected], "")


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("1+2k,3+4k\n1j,2j\n", {}, "Line 1 has numbers"),
        ("1j,oops,oops\n1j,2j,3j\n", {}, "Line 1 has numbers"),
        ("a,1j,2j\nb,3j,4j\nmean,2j,3j\n", {}, "Line 3 has numbers"),
        ("user1,user2\n1j,2j\n", {}, 'axes="au"'),
        ("1j,,2j\n3j,,4j\n", {}, "Column 2 has no numbers"),
        ("1j,i\n2j,i\n", {}, "Column 2 has no numbers"),
        ("1 -2j\n3 -4j\n", {}, "read as one number"),
        ("0,0,1j\n0,1,2j\n1,0,3j\n1,1,4j\n", {}, 'layout="long"'),
        ("mag,phase\n2,0.5\n", {"layout": "pairs"}, "'phase' does not hold"),
    ],
)
def test_what_is_left_out_or_joined_is_named(load, text, options, warning):
    assert warning in load(text, **options)[1]


def test_a_header_that_is_promised_must_fit(load):
    with pytest.raises(ValueError, match="nothing above line 2 names each column"):
        load("# one\n1j,2j,3j\n4j,5j,6j\n", header=True)
    with pytest.raises(ValueError, match="line 1 or 2 may be the header"):
        load("# user gains\n1 2\n2 5\n", header=True, layout="complex")


@pytest.mark.parametrize(
    ("text", "message"),
    [("1j,2j\n" * 1000, "300 users"), (("1j," * 65 + "\n") * 9, "64 antennas"), ("A title\n" + "1j," * 999, "64 ant")],
    ids=["rows", "columns", "one row"],
)
def test_a_file_past_the_limits_is_refused_before_its_end_is_read(load, monkeypatch, text, message):
    monkeypatch.setattr(text_files, "_PREVIEW", 1000)
    monkeypatch.setattr(text_files, "MAX_USERS_OFFERED", 300)
    with pytest.raises(ValueError, match=f"limit of {message}"):
        load(text + "\n1j,oops\n")
    assert len(load(text, shape=(1, 1))[0]) == text.count("j")


def test_too_many_users_among_rows_of_entries_are_refused_before_the_end(load, monkeypatch):
    monkeypatch.setattr(text_files, "_PREVIEW", 1000)
    monkeypatch.setattr(text_files, "MAX_USERS_OFFERED", 300)
    with pytest.raises(ValueError, match="limit of 300 users"):
        load("user,antenna,re,im\n" + "".join(f"{user},0,1,1\n" for user in range(1000)) + "0,0,oops,1\n")


@pytest.mark.parametrize("header", ["", "user,antenna,re,im\n"])
def test_rows_of_entries_are_not_counted_as_users(load, monkeypatch, header):
    monkeypatch.setattr(text_files, "_PREVIEW", 1000)
    monkeypatch.setattr(text_files, "MAX_USERS_OFFERED", 300)
    text = header + "".join(f"{user},{antenna},{user},1\n" for user in range(250) for antenna in range(4))
    assert load(text)[0] == [[[user + 1j] * 4 for user in range(250)]]


SPELLINGS = {
    "savetxt": lambda z: f" ({z.real:.18e}{z.imag:+.18e}j)",
    "pandas": str,
    "matlab": lambda z: f"{z.real:g}{z.imag:+g}i",
    "shown": lambda z: f"{z.real:g} {'-' if z.imag < 0 else '+'} {abs(z.imag):g}i",
    "typed": lambda z: f"{z.real:g}" if not z.imag else f"{z.real:g}{z.imag:+g}j" if z.real else f"{z.imag:g}j",
    "c++": lambda z: f"({z.real:g},{z.imag:g})",
}
WORDS = "user users: antenna rx tx k m n t time index snapshot id name channel of the gain power dB 0 1 2 4 2.4 K=4 [a]"
WORDS += " H re im real imag rows:"
remarks = st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=5)


@st.composite
def files(draw):
    """Return a matrix, a text that holds it, and the options that its form cannot do without."""
    K, M = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    part = draw(st.sampled_from([st.integers(0, 1), st.integers(-1, 3), st.integers(-99, 99).map(lambda n: n / 8)]))
    form = draw(st.sampled_from([*SPELLINGS, "real", "pairs", "halves", "long"]))
    H = [[complex(draw(part), 0 if form == "real" else draw(part)) for _ in range(M)] for _ in range(K)]
    real = draw(st.sampled_from(["{:g}", "{!r}", "{:.7e}"])).format
    names, options = [f"{draw(st.sampled_from(['Var', 'V', 'ant']))}{m + 1}" for m in range(M)], {}
    if form in SPELLINGS:
        rows = [[SPELLINGS[form](z) for z in row] for row in H]
    elif form == "long":
        rows = [[str(k), str(m), real(z.real), real(z.imag)] for k, row in enumerate(H) for m, z in enumerate(row)]
        names, options = ["user", "antenna", "re", "im"], draw(st.sampled_from([{}, {"layout": "long"}]))
    elif form == "real":
        rows, options = [[real(z.real) for z in row] for row in H], {"layout": "complex"}
    else:
        order = [(part, m) for part in ("real", "imag") for m in range(M)]
        order.sort(key=lambda column: column[1] * (form == "pairs"))
        rows = [[real(getattr(row[m], part)) for part, m in order] for row in H]
        names, options = [f"{part}{m}" for part, m in order], {"layout": form}
    delimiter = draw(st.sampled_from([",", ";", "\t", " "]))
    header = draw(st.sampled_from([None, names, [str(i) for i in range(len(names))]]))
    if (start := draw(st.sampled_from([None, None, 0, 1]))) is not None:
        rows = [[str(i), *row] for i, row in enumerate(rows, start)]
        header = header and ["", *header][delimiter == " " :]
    lines = [delimiter.join(row) for row in ([header] if header else []) + rows]
    if delimiter == ";" and form != "c++" and len(rows[0]) > 1 and draw(st.booleans()):
        lines = [line.replace(".", ",") for line in lines]  # alone on its line, "1,5" is two cells
    mark = draw(st.sampled_from(["# ", "#", "% ", "! ", "// "]))
    for place in draw(st.lists(st.sampled_from([0, 0, 1, 99]), max_size=3)):
        lines.insert(place, mark + draw(st.sampled_from([" ", delimiter])).join(draw(remarks)))
    return H, "\n".join(lines) + "\n", options


@given(files())
def test_no_file_is_misread_in_silence(load, file):
    H, text, options = file
    try:
        loaded, warned = load(text, **options)
    except ValueError:
        return
    assert warned or loaded == [H]


def test_numpy_s_header_and_footer_leave_its_matrix_alone(load, rng, tmp_path):
    H = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    np.savetxt(tmp_path / "H.txt", H, header="snapshot 7\nusers: 3", footer="3 2")
    assert load((tmp_path / "H.txt").read_text()) == ([H.tolist()], "")


def test_a_row_of_empty_cells_and_a_third_bracket_are_named(load):
    assert "Line 2 has only empty cells" in load("1j,2j\n,\n3j,4j\n")[1]
    assert "three deep" in load("[[[1j 2j]]\n [[3j 4j]]]\n")[1]
    assert load("[[[1j 2j]]\n [[3j 4j]]]\n", shape=(1, 2)) == ([[[1j, 2j]], [[3j, 4j]]], "")


@pytest.mark.parametrize(
    ("text", "options", "option"),
    [
        ("# Rx H\n3 1\n7 4\n", {"layout": "complex"}, "header="), ("1+0i,2+3i\n2+0i,4-1i\n", {}, "index="),
        ("# H\n0\n0\n", {"layout": "complex"}, "header="),
        ("# m antenna H\n1.5 2.5 1\n", {"layout": "complex"}, "header="),
        ("0.0,0.5\n1.0,0.25\n", {"layout": "complex"}, "index="), ("a,b,c\n1j,,2j\n3j,,4j\n", {}, "Column 2"),
    ],
)  # fmt: skip
def test_a_column_that_may_be_something_else_is_named(load, text, options, option):
    assert option in load(text, **options)[1]


def test_pandas_names_for_several_indices_are_a_header(load):
    assert load("snapshot,user,0,1\n0,0,1j,2j\n1,0,3j,4j\n") == ([[[1j, 2j]], [[3j, 4j]]], "")
    assert load(",index,0,1\n0,5,1j,2j\n1,7,3j,4j\n") == ([[[1j, 2j], [3j, 4j]]], "")
