"""`na_values`: marks of a missing value that the user names."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
from rowspan.cli.main import main
from test_awkward_files import COLUMNS, FRAME, X, folder, read, write  # noqa: F401

HOLES = FRAME.mask((X > 1.5) | np.eye(30, 6, 1, bool))


@pytest.mark.parametrize("arrow", [True, False])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "xlsx"])
@pytest.mark.parametrize("mark", ["***", "a"])
def test_a_mark_of_text(mark, delimiter, header, arrow, monkeypatch):
    path = "x.xlsx" if delimiter == "xlsx" else "x.txt"
    if delimiter == "xlsx":
        HOLES.to_excel(path, na_rep=mark, header=header, index=False)
    else:
        HOLES.to_csv(path, sep=delimiter, na_rep=mark, header=header, index=False)
    if not arrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=f"line {1 + header}: .*na_values"):
        read(path, missing="mean")
    with pytest.raises(ValueError, match=f"line {1 + header}: .*--missing mean"):
        read(path, na_values=mark)
    rows, source, warned = read(path, missing="mean", na_values=["?!", mark])
    np.testing.assert_allclose(rows, HOLES.fillna(HOLES.mean()))
    assert (source.column_names, warned) == (COLUMNS if header else None, "")


@pytest.mark.parametrize("mark", [-999.9, "-999.90"])
def test_a_number_is_a_mark_in_every_format(mark):
    marked = HOLES.fillna(-999.9)
    marked.to_csv("x.csv", sep=";", decimal=",", index=False)
    marked.to_parquet("x.parquet")
    np.save("x.npy", marked.astype("f4"))
    sp.save_npz("x.npz", sp.csr_array(marked))
    for name in ("x.csv", "x.parquet", "x.npy", "x.npz"):
        np.testing.assert_allclose(read(name, missing="nan", na_values=mark)[0], HOLES, rtol=1e-6)
    with rowspan.open("x.npy", na_values=mark) as source, pytest.raises(ValueError, match="NaN"):
        rowspan.svd(source, 1)


def test_a_declared_dash_is_not_a_unit():
    rows, _, warned = read(write("x.csv", "a,b\n-,-\n1,2\n"), missing="mean", na_values="-")
    assert (rows.tolist(), warned) == ([[1, 2], [1, 2]], "")


def test_a_model_keeps_its_marks():
    HOLES.to_csv("x.csv", na_rep="***", index=False)
    HOLES[::-1].to_csv("y.csv", na_rep="-999", index=False)
    fit = "svd x.csv -k2 --missing mean --na-values ***,-999 -o m.npz --scores x.npy"
    assert main(fit.split()) == 0
    assert main(["apply", "m.npz", "y.csv", "-o", "y.npy"]) == 0
    np.testing.assert_allclose(np.load("y.npy")[::-1], np.load("x.npy"), atol=1e-12)


def test_marks_in_any_collection():
    path = write("x.csv", "a,b\n1,-999\n***,2\n3,4\n")
    for marks in ({-999, "***"}, iter([-999, "***"]), np.array(["-999", "***"])):
        assert np.isnan(read(path, missing="nan", na_values=marks)[0]).sum() == 2
    with pytest.raises(TypeError, match="every column"):
        read(path, missing="nan", na_values={"b": -999})


def test_a_mark_that_was_stored_in_32_bits():
    HOLES.fillna(-999.9).astype({COLUMNS[1]: "f4"}).to_parquet("x.parquet")
    np.save("x.npy", HOLES.fillna(-999.9).astype("f4"))
    for name in ("x.parquet", "x.npy"):
        rows = read(name, missing="nan", na_values=-999.9, dtype="f8")[0]
        np.testing.assert_allclose(rows, HOLES, rtol=1e-6)
    np.save("y.npy", [[1e8, 99999999]])
    np.testing.assert_array_equal(read("y.npy", na_values=99999999)[0], [[1e8, np.nan]])


@pytest.mark.parametrize("arrow", [True, False])
def test_a_mark_with_a_decimal_comma(arrow, monkeypatch):
    HOLES.fillna(-999.9).to_csv("x.csv", sep=";", decimal=",", index=False)
    if not arrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    np.testing.assert_allclose(read("x.csv", missing="nan", na_values="-999,9")[0], HOLES)


def test_a_column_of_numeric_marks_is_empty():
    FRAME.assign(broken=-999).to_csv("x.csv", index=False)
    rows, _, warned = read("x.csv", missing="mean", na_values=-999)
    np.testing.assert_allclose(rows, X)
    assert "broken (as empty)" in warned
