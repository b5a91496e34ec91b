"""Tables, Matrix Market and svmlight."""

import csv
import gzip
import os
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from sklearn.datasets import dump_svmlight_file

import rowspan
from reference import dense
from rowspan.io.files import text
from rowspan.io.sources import entries

CLEAN = "a,b,c\n1.5,-2,3\n4,5.25,6\n7,8,9e-1\n"
VALUES = [[1.5, -2, 3], [4, 5.25, 6], [7, 8, 0.9]]
matrices = arrays(
    float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.floats(-1e9, 1e9)
)


@pytest.fixture
def read(tmp_path, spools):
    def read(content, name="x.csv", **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*left out")
            with rowspan.open(path, **options) as source:
                read.source = source
                return np.vstack([dense(block) for block in source.blocks()])

    yield read
    assert not list(spools.iterdir())


@pytest.fixture
def tiny_chunks(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_CHARACTERS", 16)
    monkeypatch.setattr(entries, "MAX_ENTRIES", 5)


DIALECTS = {
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Größe\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "padding": CLEAN.replace(",", " , "),
    "quoted decimal commas": 'a,b,c\n"1,5","-2","3"\n"4","5,25","6"\n"7","8","0,9"\n',
    "title": "Report, 2024\n\n" + CLEAN,
    "padded title": "Report,,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "savetxt header": "# " + CLEAN,
    "row names": 'id,a,b,c\n"x, y",1.5,-2,3\n"two\nlines",4,5.25,6\n5" z,7,8,0.9\n',
    "pandas index": ",a,b,c\n0,1.5,-2,3\n1,4,5.25,6\n2,7,8,0.9\n",
    "r row names": '"a" "b" "c"\n"1" 1.5 -2 3\n"2" 4 5.25 6\n"3" 7 8 0.9\n',
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects_give_the_same_values(read, name, tiny_chunks):
    np.testing.assert_array_equal(read(DIALECTS[name]), VALUES)
    assert read.source.column_names == ["a", "b", "c"]


@pytest.mark.parametrize("index", [False, True])
def test_pandas_default_names_are_read_as_a_header(read, index):
    np.testing.assert_array_equal(read(pd.DataFrame(VALUES).to_csv(index=index)), VALUES)


def test_columns_left_out_are_named_and_can_be_chosen(read, tmp_path):
    np.testing.assert_array_equal(
        read("x,kind,y\n1,a,2\n3,b,4\n", columns=["y", 0]), [[2, 1], [4, 3]]
    )
    with (
        pytest.warns(UserWarning, match="left out.*kind"),
        rowspan.open(tmp_path / "x.csv") as source,
    ):
        assert source.left_out == ["kind"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "1,,3\n", "line 5: the cell in column 1 .b. is empty"),
        ("a,b\n1.5,2,3\n4,5,6\n", "line 1: the header has 2"),
        (CLEAN + "1,2", "line 5: .*ragged"),
        (CLEAN + "1,2,3,4\n", "line 5: .*ragged"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1: .*ragged"),
        (CLEAN + "1,oops,3\n", "line 5: 'oops'"),
        ("1,oops,3\n4,5,6\n7,8,9\n", "line 1: 'oops'"),
        ("a,b\nNA,NA\n1,2\n3,4\n", "line 2: 'NA'"),
        ("a,b,c\nx,y,z\n1,2,3\n4,5,6\n", "line 2"),
        (CLEAN + "1,inf,3\n", "line 5: 'inf'"),
        (CLEAN + '1,2,"3', "line 5: .*truncated"),
        ("a;b\n1.234;5\n2.500;6\n", "line 2: '1.234' is ambiguous"),
        ("a;b\n1,5;2,5\n3,5;4,5\n1.5;2\n", "line 4: '1.5'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "truncated"),
        ("a,b\n", "no rows"),
        ("", "empty"),
    ],
)
def test_table_errors_name_file_line_and_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"x.csv.*{cause}"):
        read(content)


def test_a_row_of_totals_gives_a_warning(read):
    with pytest.warns(UserWarning, match="sum of the others"):
        assert len(read(CLEAN + "12.5,11.25,9.9\n")) == 4


def test_options_resolve_ambiguity(read):
    assert read("a;b\n1.234;5\n", decimal=",").tolist() == [[1234, 5]]
    assert read("a\n5\n6\n", header=True).tolist() == [[5], [6]]
    assert read("0,1\n5,5\n", header=True).tolist() == [[5, 5]]
    assert read("0,1\n5,5\n", header=False).tolist() == [[0, 1], [5, 5]]


@given(
    matrices,
    st.sampled_from(",;\t |"),
    st.booleans(),
    st.booleans(),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
@pytest.mark.filterwarnings("ignore:.*read as data")
def test_tables_round_trip(read, tiny_chunks, X, delimiter, header, index, quoting):
    frame = pd.DataFrame(X).rename(columns="c{}".format, index="r{}".format)
    content = frame.to_csv(
        sep=delimiter, header=header, index=index, quoting=quoting, float_format="%.17e"
    )
    np.testing.assert_array_equal(read(content), X)


@given(
    matrices,
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.booleans(),
    st.randoms(),
)
def test_matrix_market_round_trips_in_any_order(
    read, tiny_chunks, tmp_path, X, symmetry, sparse, random
):
    if symmetry != "general":
        X = X[: min(X.shape), : min(X.shape)]
        X = X + X.T if symmetry == "symmetric" else X - X.T
    scipy.io.mmwrite(
        tmp_path / "x.mtx", sp.coo_array(X) if sparse else X, symmetry=symmetry, precision=17
    )
    lines = (tmp_path / "x.mtx").read_text("utf-8").splitlines(keepends=True)
    body = random.sample(lines[3:], len(lines) - 3) if sparse else lines[3:]
    np.testing.assert_array_equal(read("".join(lines[:3] + body), "x.mtx"), X)


BANNER = "%%MatrixMarket matrix coordinate real general\n"


def test_matrix_market_patterns_and_duplicates(read):
    content = BANNER.replace("real", "pattern") + "2 2 3\n2 1\n1 2\n2 1\n"
    assert read(gzip.compress(content.encode()), "x.mtx.gz").tolist() == [[0, 1], [2, 0]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BANNER + "2 2 2\n1 1 5\n", "line 3: .*truncated"),
        (BANNER + "2 2 1\n1 1 5\n2 2 5\n", "line 4: .*more entries"),
        (BANNER + "2 2 1\n3 1 5\n", "line 3: .*out of range"),
        (BANNER + "2 2 1\n1 1\n", "line 3: expected 3"),
        (BANNER + "2 2 1\n1 1 nan\n", "line 3: .*finite"),
        (BANNER + "2 2 999999999999\n1 1 5\n", "line 2: .*cannot hold"),
        (BANNER + "999999999999 2 1\n1 1 5\n", "line 2: .*claims"),
        (BANNER + "2 999999999999 1\n1 1 5\n", "line 2: .*limit"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "line 1: .*complex"),
    ],
)
def test_matrix_market_errors(read, content, cause):
    with pytest.raises(ValueError, match=f"x.mtx, {cause}"):
        read(content, "x.mtx")


@given(matrices, st.booleans())
def test_svmlight_round_trips(read, tiny_chunks, X, zero_based):
    X[0, 0] = X[-1, -1] = 1  # so that the index base and the width can be inferred

    def write(path):
        dump_svmlight_file(X, np.ones(len(X)), str(path), zero_based=zero_based, comment="note")

    np.testing.assert_allclose(read(write, "x.txt"), X, rtol=1e-15)


def test_svmlight_errors(read):
    with pytest.raises(ValueError, match=r"line 2: .*'3:'"):
        read("1 1:2\n1 2:1 3:\n", "x.svm")


@given(
    st.sampled_from(["x.csv", "x.mtx", "x.svm", "x"]),
    st.sampled_from(["", BANNER, CLEAN]),
    st.text('019.,;:-e" \t\n#%a', max_size=40),
)
@pytest.mark.filterwarnings("ignore:.*read as data")
def test_any_text_is_read_or_the_error_names_the_file(read, name, start, rest):
    try:
        rows = read(start + rest, name)
    except ValueError as error:
        assert f"{os.sep}{name}" in str(error)
    else:
        assert np.isfinite(rows).all()


def test_an_interrupt_removes_the_spool(read, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("rowspan.io.tables.table._parse_fast", interrupt)
    with pytest.raises(KeyboardInterrupt):
        read(CLEAN)


def test_pyarrow_parses_a_plain_table(read, monkeypatch):
    monkeypatch.delattr("rowspan.io.tables.table.with_numpy")
    assert read("a,b\n1.5,2\n3,4.25\n").tolist() == [[1.5, 2], [3, 4.25]]
