"""What lies above a table's data, in each delimiter and in a sheet."""

import re

import numpy as np
import pandas as pd
import pytest

from test_awkward_files import NAMES, X, folder, read, write  # noqa: F401

COUNTS = np.random.default_rng(1).poisson(np.arange(10, 100, 3)[:, None], (30, 6))
PROBES = [f"QB-{i}" if i % 2 else f"P{i}x" for i in range(30)]
WORDS = [a + b for a in "abcde" for b in "uvwxyz"]


@pytest.fixture(params=[",", ";", "\t", "|", "xlsx"])
def save(request):
    def save(*rows):
        if request.param == "xlsx":
            pd.DataFrame(rows, dtype=object).to_excel("x.xlsx", header=False, index=False)
            return "x.xlsx"
        return write("x.txt", "".join(request.param.join(map(str, row)) + "\n" for row in rows))

    return save


def named(names, values):
    return [[name, *row] for name, row in zip(names, values.tolist(), strict=True)]


@pytest.mark.parametrize(
    ("first", "rows", "is_header"),
    [
        (["Probe Description", 1, 2, 3, 7, 4, 5], named(PROBES, COUNTS), False),
        (["Symbol", 31, 12, 12, 57, 44, 25], named(WORDS, COUNTS), False),
        ([1, 2, 3, 7, 4, 5], COUNTS.tolist(), False),
        ([9041, 7712, 8003, 5120, 9999, 6001], COUNTS.tolist(), False),
        ([7, 3, 9, 40, 2, 5], X.tolist(), False),
        (["sample", 0.5, 0.1, 0.3, 0.9, 0.2, 0.4], named(WORDS, X), False),
        ([0, 1, 2, 3, 4, 5], COUNTS.tolist(), True),
        ([1, 2, 3, 4, 5, 6], X.tolist(), True),
        ([400, 402, 404, 406, 408, 410], X.tolist(), True),
        (["Land", *range(2015, 2021)], named(WORDS, COUNTS), True),
        (["gene", 0, 6, 24, 48, 72, 96], named(WORDS, COUNTS), True),
    ],
)
def test_a_first_row_in_doubt_is_reported_and_header_settles_it(save, first, rows, is_header):
    path, values = save(first, *rows), [row[-6:] for row in (first, *rows)]
    found, _, warned = read(path)
    assert found.tolist() == values[is_header:]
    taken = "column names; give header=False" if is_header else "data; give header=True"
    assert re.search(f"line 1 .* is read as {taken}", warned)
    for header in (False, True):
        found, _, warned = read(path, header=header)
        assert found.tolist() == values[header:]
        assert "give header" not in warned


@pytest.mark.parametrize(
    "rows",
    [
        X.tolist(),
        COUNTS.tolist(),
        named(WORDS, X),
        named(NAMES, COUNTS),
        named(["red", "white"] * 15, COUNTS),
        [list("abcdef"), *COUNTS.tolist()],
        [["", *range(6)], *named(range(30), COUNTS)],
    ],
    ids=["floats", "counts", "words", "numbered names", "classes", "a header", "pandas"],
)
def test_an_ordinary_first_row_is_not_questioned(save, rows):
    found, _, warned = read(save(*rows))
    assert found.tolist() == [row[-6:] for row in rows[-30:]]
    assert "header" not in warned


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("header", [None, True])
@pytest.mark.parametrize("values", [X, COUNTS, X[:, :1]], ids=["floats", "counts", "one column"])
@pytest.mark.parametrize(
    "names",
    [range(1, 31), range(2, 92, 3), range(90, 0, -3), WORDS],
    ids=["all", "a subset", "sorted", "words"],
)
def test_the_header_of_r_is_one_cell_short(delimiter, header, values, names):
    columns = list("abcdef")[: values.shape[1]]
    rows = [[f'"{name}"' for name in columns], *named([f'"{name}"' for name in names], values)]
    path = write("x.txt", "".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    found, source, warned = read(path, header=header)
    np.testing.assert_array_equal(found, values)
    assert (source.column_names, source.row_names) == (columns, list(map(str, names)))
    assert "header" not in warned


def test_rows_that_only_resemble_those_of_r():
    titled = "Spectra of leaves\nsample 400 500 600\n" + "".join(
        " ".join(map(str, row)) + "\n" for row in named(NAMES, X[:, :3])
    )
    np.testing.assert_array_equal(read(write("x.txt", titled), header=True)[0], X[:, :3])
    assert read(write("x.csv", "a,b\n1,5,\n7,6,\n"))[0].tolist() == [[1, 5], [7, 6]]
    assert read(write("x.tsv", "Results\n1\t5.5\n7\t6.5\n"))[0].tolist() == [[1, 5.5], [7, 6.5]]


@pytest.mark.parametrize("name", ["x.csv", "x.tsv", "x.xlsx"])
@pytest.mark.parametrize("options", [{}, {"header": True}, {"missing": "nan"}], ids=str)
@pytest.mark.parametrize("index_name", ["site", None])
@pytest.mark.parametrize(
    "levels",
    [("hw", ["lo", "mid", "hi"]), ("hw", [1, 2, 3]), ([2023, 2024], "xyz"), ("hw", "x", "pqr")],
    ids=["words", "numbers below", "numbers above", "three"],
)
def test_the_levels_of_a_header_are_joined(name, options, index_name, levels):
    columns = pd.MultiIndex.from_product(list(map(list, levels)))
    frame = pd.DataFrame(X, pd.Index(NAMES, name=index_name), columns)
    if name == "x.xlsx":
        frame.to_excel(name)
    else:
        frame.to_csv(name, sep="," if name == "x.csv" else "\t")
    found, source, _ = read(name, **options)
    np.testing.assert_array_equal(found, X)
    assert source.column_names == [" ".join(map(str, column)) for column in columns]
    assert source.row_names == NAMES


@pytest.mark.parametrize("missing", [None, "mean"])
@pytest.mark.parametrize(
    "units", [["", *"------"], ["-"] * 7, ["", *"--", "", *"---"], ["", "kg", *"-----"], ["-"] * 6]
)
def test_dashes_below_the_header_are_units(save, units, missing):
    rows = [row[-len(units) :] for row in (["name", *"abcdef"], units, *named(NAMES, X))]
    found, _, warned = read(save(*rows), missing=missing)
    np.testing.assert_array_equal(found, X)
    assert "left out line 2, as units" in warned


def test_dashes_beside_a_name_are_in_doubt(save):
    path = save(["name", *"abcdef"], ["unit", *"------"], *named(NAMES, X))
    found, _, warned = read(path, missing="nan")
    np.testing.assert_array_equal(found, [[np.nan] * 6, *X])
    assert "line 2 is read as data; give header=True" in warned
    np.testing.assert_array_equal(read(path, header=True)[0], X)


def test_missing_values_in_the_corner_are_not_levels(save):
    rows = [["", 1, 1, 2], ["", 3, 4, 5], [1.5, 2, 2, 7], [2.5, 0, 1, 1]]
    assert read(save(*rows), missing="nan")[0].shape == (4, 4)


@pytest.mark.parametrize("header", [["", *"aaabbb"], ["", 7, 7, 0, 3, 9, 4]], ids=["names", "data"])
def test_first_rows_without_a_name_are_not_levels(save, header):
    rows = read(save(header, *named(["", *NAMES[1:]], X)))[0]
    np.testing.assert_array_equal(rows[-30:], X)
    assert len(rows) == 30 + (header[1] == 7)


def test_sample_numbers_below_their_groups_are_a_level(save):
    rows, source, _ = read(save(["", *"aaabbb"], ["", *range(1, 7)], *named(NAMES, COUNTS)))
    np.testing.assert_array_equal(rows, COUNTS)
    assert source.column_names[2:4] == ["a 3", "b 4"]


@pytest.mark.parametrize("name", ["x.csv", "x.xlsx"])
@pytest.mark.parametrize("options", [{}, {"header": True}, {"missing": "nan"}], ids=str)
@pytest.mark.parametrize("levels", [(["h", "w"], [1990, 2000, 2010]), (["h"], range(0, 60, 10))])
def test_a_pivot_table_with_a_level_of_numbers(name, options, levels):
    columns = pd.MultiIndex.from_product(levels, names=[None, "year"])
    frame = pd.DataFrame(X, pd.Index(NAMES, name="site"), columns)
    (frame.to_csv if name == "x.csv" else frame.to_excel)(name)
    rows, source, _ = read(name, **options)
    np.testing.assert_array_equal(rows, X)
    assert source.column_names == [f"{upper} {lower}" for upper, lower in columns]


@pytest.mark.parametrize("names", ["abcdef", "aaabbb"])
def test_an_empty_second_row_does_not_name_an_index(save, names):
    first, _, *rest = named(NAMES, X)
    assert len(read(save(["", *names], first, ["none", *[""] * 6], *rest), missing="nan")[0]) == 30
