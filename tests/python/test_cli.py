import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
from reference import blobs
from rowspan.cli.main import main

X = blobs(np.random.default_rng(0), 60, 3, 2)[0]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("x.csv", X, delimiter=",", header="a,=1+1,c", comments="")


@pytest.fixture
def run(capsys):
    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    ("line", "field", "call"),
    [
        (
            "svd -k 2 --center --plot p.png",
            "error",
            lambda **o: rowspan.svd(X, 2, center=True, **o),
        ),
        (
            "select -k 2 --method adaptive",
            "error",
            lambda **o: rowspan.select_rows(X, 2, method="adaptive", **o),
        ),
        ("sketch -k 1 --size 2", "offset", lambda **o: rowspan.sketch(X, 1, size=2, **o)),
        ("subspace -k 1 --plot p.png", "cost", lambda **o: rowspan.fit_subspace(X, 1, **o)),
        ("kmeans -k 2 --plot p.png", "cost", lambda **o: rowspan.kmeans(X, 2, **o)),
        (
            "cluster -k 2 --dim 1 --plot p.png",
            "cost",
            lambda **o: rowspan.projective_clustering(X, 2, 1, **o),
        ),
        (
            "cluster -k 2 --dim 1 --certify",
            "lower_bound",
            lambda **o: rowspan.projective_ptas(X, 2, 1, eps=0.25, **o),
        ),
        (
            "coreset -k 2 --size 20 --plot p.png",
            "offset",
            lambda **o: rowspan.coreset(X, 2, size=20, **o),
        ),
    ],
)
def test_commands_match_the_functions(run, line, field, call):
    for output in ("out.npz", "out.npy", "out.csv"):
        facts = run(f"{line} x.csv --seed 3 -o {output}")
    assert facts["shape"] == [60, 3]
    assert (
        facts[field]
        == getattr(rowspan.load("out.npz"), field)
        == getattr(call(random_state=3), field)
    )
    array = np.load("out.npy")
    written = np.genfromtxt("out.csv", delimiter=",", ndmin=2)[-len(array) :]
    np.testing.assert_array_equal(written.reshape(array.shape), array)
    assert os.path.exists("p.png") == ("--plot" in line)


def test_info_and_convert(run):
    assert run("info x.csv")["column_names"] == ["a", "=1+1", "c"]
    run("convert x.csv x.csr")
    assert run("info x.csr")["nnz"] == 180
    parts = tuple(np.load(f"x.csr/{name}.npy") for name in ("data", "indices", "indptr"))
    np.testing.assert_array_equal(sp.csr_array(parts).toarray(), X)
    run("convert x.csr -o x.npy --columns 2,0")
    np.testing.assert_array_equal(np.load("x.npy"), X[:, [2, 0]])


@pytest.mark.parametrize("flag", ["--axis=columns", "--columns"])
def test_names_are_printed_and_stay_text(capsys, flag):
    assert main(["select", "x.csv", "-k", "3", flag, "-o", "out.csv"]) == 0
    assert "=1+1" in capsys.readouterr().out
    with open("out.csv") as file:
        assert ["1", "'=1+1"] in list(csv.reader(file))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("svd missing.csv -k 1", "missing.csv"),
        ("svd x.csv", "-k"),
        ("svd x.csv -k 9", "limit"),
        ("svd x.csv -k 1 --method magic", "method"),
        ("svd x.csv -k 1 --columns z", "no column 'z'"),
        ("svd x.csv -k 1 -o x.csv", "replace the input"),
        ("svd x.csv -k 1 -o link.csv", "replace the input"),
        ("svd x.csv -k 1 -o out.xls", "must end in"),
        ("svd x.csv -k 1 -o nowhere/out.npz", "no folder"),
        ("svd x.csv -k 1 --scheduler tcp://127.0.0.1:1", "Zarr or Parquet"),
        ("convert x.csv .", "replace the input"),
    ],
)
def test_a_mistake_is_one_line(capsys, line, cause):
    os.link("x.csv", "link.csv")
    assert main(line.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    np.testing.assert_array_equal(np.loadtxt("x.csv", delimiter=",", skiprows=1), X)


def test_help_imports_nothing_heavy():
    script = """
import sys
from rowspan.cli.main import main
try: main(["--help"])
finally: print(*sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "usage: rowspan" in output
    assert "numpy" not in output.split()


def test_demo(capsys):
    assert main(["demo"]) == 0
    ratios = [
        line.split()[1]
        for line in capsys.readouterr().out.splitlines()
        if line.startswith("  rowspan")
    ]
    assert [float(ratio) <= 1.005 for ratio in ratios] == [True, True]
