import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

import rowspan
from reference import blobs
from rowspan.cli.main import main

X = blobs(np.random.default_rng(0), 60, 3, 2)[0]
SCRIPT = shutil.which("rowspan", path=sysconfig.get_path("scripts"))
ROWSPAN = [SCRIPT] if SCRIPT else [sys.executable, "-m", "rowspan"]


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
def test_names_are_printed_and_escaped_for_spreadsheets(capsys, flag):
    assert main(["select", "x.csv", "-k", "3", flag, "-o", "out.csv"]) == 0
    assert "=1+1" in capsys.readouterr().out
    with open("out.csv", newline="", encoding="utf-8") as file:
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
        ("svd x.csv -k 1 --scores x.csv", "replace the input"),
        ("svd *.csv -k 1 --scores x.csv", "replace the input"),
        ("svd x.csv -k 1 --scores a.csv -o a.csv", "two outputs"),
        ("convert x.csv .", "replace the input"),
    ],
)
def test_an_error_is_one_line(capsys, line, cause):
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


def output_of(line):
    """Runs a line of the docs, with its `< file`, on a system that may have no POSIX shell."""
    command, _, redirected = line.partition(" < ")
    program, *words = shlex.split(command)
    start = {"python": [sys.executable], "rowspan": ROWSPAN}[program]
    with open(redirected or os.devnull, "rb") as stdin:
        return subprocess.check_output([*start, *words], stdin=stdin, text=True)


def test_an_output_does_not_replace_redirected_input():
    with pytest.raises(subprocess.CalledProcessError):
        output_of("rowspan svd - -k 1 -o x.csv < x.csv")
    np.testing.assert_array_equal(np.loadtxt("x.csv", delimiter=",", skiprows=1), X)


def test_unicode_names_with_a_legacy_encoding_of_stdout():
    Path("表.csv").write_text("名,λ²,b\n甲,1,2\n乙,3,5\n", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    for line in ("svd 表.csv -k 1 -o 型.npz --loadings 重.csv", "apply 型.npz 表.csv"):
        printed = subprocess.check_output([*ROWSPAN, *line.split()], env=environment)
    assert printed.startswith("名,PC1\n甲,".encode())
    assert Path("重.csv").read_bytes().startswith("column,PC1\nλ²,".encode())


def test_a_closed_pipe_ends_the_command_quietly(run):
    np.save("long.npy", np.tile(X, (1000, 1)))
    run("svd long.npy -k 2 -o model.npz")
    command, pipe = [*ROWSPAN, "apply", "model.npz", "long.npy"], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_the_walk_through():
    page = (Path(__file__).parents[2] / "docs/walkthrough.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    shown = "".join(map(output_of, script.splitlines()))
    assert re.search(r"PC1 +36\.2% +flavanoids \+0\.42", shown)
    wine = pd.read_csv("wine.csv")
    expected = PCA(2).fit_transform(scale(wine.drop(columns="target")))
    np.testing.assert_allclose(pd.read_csv("scores.csv")[["PC1", "PC2"]], expected, atol=1e-9)
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col="name"), expected[:5], atol=1e-9)
    assert adjusted_rand_score(wine["target"], pd.read_csv("labels.csv")["label"]) > 0.85
    assert os.path.getsize("pca.png") > 10_000
    assert re.search(r"worst rows +20,", shown)
    assert pd.read_csv("filled.csv").notna().all(axis=None)


@pytest.fixture
def named():
    frame = pd.DataFrame(X, ["=x", *(f"r{i}" for i in range(59))], list("abc")).rename_axis("who")
    frame.to_csv("named.csv")
    return frame


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("svd -k 2", "--scores"),
        ("subspace -k 2", "--scores"),
        ("kmeans -k 2 --metric cosine", "--labels"),
        ("cluster -k 2 --dim 1 --init graph", "--labels"),
    ],
)
def test_apply_reproduces_the_scores_and_labels_of_the_fit(run, named, line, flag):
    named.assign(extra="text", gap=np.nan)[["gap", "c", "extra", "a", "b"]].to_csv("new.csv")
    for suffix, read in ((".csv", pd.read_csv), (".parquet", pd.read_parquet), (".npy", np.load)):
        run(f"{line} named.csv --seed 0 -o model.npz {flag} first{suffix}")
        run(f"apply model.npz new.csv -o second{suffix}")
        np.testing.assert_array_equal(read(f"first{suffix}"), read(f"second{suffix}"))
    assert pd.read_parquet("first.parquet")["who"].tolist() == list(named.index)
    assert pd.read_csv("first.csv")["who"][:2].tolist() == ["'=x", "r0"]
    np.testing.assert_allclose(
        pd.read_csv("first.csv", index_col=0).squeeze(), np.load("first.npy")
    )


def test_apply_names_a_missing_column_and_fills_with_the_models_means(run, named, capsys):
    run("svd named.csv -k 1 --center --missing mean -o model.npz")
    named[["a", "c"]].to_csv("new.csv")
    assert main(["apply", "model.npz", "new.csv"]) == 2
    assert "no column 'b'" in capsys.readouterr().err
    Path("new.csv").write_text("a,b,c\nNA,NA,NA\n1,,3\n")
    run("apply model.npz new.csv -o out.npy")
    assert np.load("out.npy")[0, 0] == pytest.approx(0)


def test_apply_gives_a_sketch_and_fits_svmlight_to_its_model(run):
    Path("train.svm").write_text("1 0:1 3:2\n1 1:5\n1 2:7\n")
    Path("test.svm").write_text("1 1:5 9:1\n")
    run("sketch train.svm -k 1 --size 2 -o model.npz")
    run("apply model.npz test.svm -o out.npy")
    np.testing.assert_allclose(np.load("out.npy"), rowspan.load("model.npz").data[1:2])


def test_select_names_its_rows(run, named):
    facts = run("select named.csv -k 2")
    assert facts["names"] == named.index[facts["indices"]].tolist()


def test_info_on_models_and_on_several_matrices(run):
    run("kmeans x.csv -k 2 --scale -o model.npz")
    facts = run("info model.npz")
    assert (facts["kind"], facts["centers_shape"], facts["column_names"][0]) == (
        "Flats",
        [2, 3],
        "a",
    )
    assert run("info mod*.npz") == facts
    np.savez("two.npz", a=X, b=X.T)
    assert run("info two.npz")["matrices"] == ["a (60 x 3)", "b (3 x 60)"]


def test_flags_reach_the_solver(run, capsys):
    np.save("labels.npy", np.arange(60) % 2)
    given = rowspan.projective_clustering("x.csv", 2, 0, init=np.arange(60) % 2)
    assert run("cluster x.csv -k 2 --dim 0 --init labels.npy")["sizes"] == list(given.sizes)
    np.save("labels.npy", np.arange(59) % 2)
    assert main(["cluster", "x.csv", "-k", "2", "--dim", "0", "--init", "labels.npy"]) == 2
    assert "59 labels" in capsys.readouterr().err
    for line in ("cluster x.csv -k 2 --dim 1 --certify --n-init 0", "svd x.csv -k 1 --rtol 2"):
        assert main(line.split()) == 2
        assert re.search("n_init must|rtol must", capsys.readouterr().err)


def test_gaps_outliers_and_the_rank(run, rng, capsys):
    complete = rng.normal(size=(400, 2)) @ rng.normal(size=(2, 12)) + 0.1 * rng.normal(
        size=(400, 12)
    )
    table = pd.DataFrame(np.where(rng.random((400, 12)) < 0.1, np.nan, complete)).add_prefix("x")
    table.iloc[7, 3] = -9999
    table.to_csv("t.csv", index=False)
    assert main(["svd", "t.csv", "-k2"]) == 2
    assert re.search("--missing fit.*--missing mean", capsys.readouterr().err)
    flags = "--center --missing fit --trim 0.1 --seed 0 --imputed i.csv --outliers o.csv -o m.npz"
    facts = run(f"svd t.csv -k 1-6 {flags} --plot p.png")
    assert (facts["k"], facts["stands_out"], facts["worst_rows"][0]) == (2, True, 7)
    assert np.delete(abs(pd.read_csv("i.csv") - complete).to_numpy(), 7, axis=0).max() < 0.6
    assert pd.read_csv("o.csv")["flagged"].sum() == facts["flagged"]
    run("apply m.npz t.csv -o s.npy")
    np.testing.assert_allclose(np.load("s.npy"), rowspan.load("m.npz").transform(table))


def test_farthest_rows_kernel_features_and_coefficients(run, named):
    facts, found = (
        run("farthest named.csv -k 5 --start 2,9 --labels l.npy -o f.npz"),
        rowspan.farthest_rows(X, 5, start=[2, 9]),
    )
    assert facts["names"] == list(named.index[found.indices])
    assert facts["radius"] == pytest.approx(found.radii[-1])
    assert np.array_equal(np.load("l.npy"), rowspan.load("f.npz").labels)
    run("nystroem x.csv -k 9 --kernel laplacian --gamma 0.1 --seed 0 --scores s.npy -o n.npz")
    run("apply n.npz x.csv -o a.npy")
    expected = rowspan.nystroem(X, 9, kernel="laplacian", gamma=0.1, random_state=0).transform(X)
    np.testing.assert_allclose([np.load("s.npy"), np.load("a.npy")], [expected] * 2, atol=1e-9)
    facts = run("select x.csv -k 2 --axis columns --method pivoted --center --coefficients c.npy")
    centred = X - X.mean(axis=0)
    rebuilt = centred[:, facts["indices"]] @ np.load("c.npy").T
    assert ((centred - rebuilt) ** 2).sum() == pytest.approx(facts["error"])
    run("cluster x.csv -k 1 --dim 0 --max-distance 2 --n-init auto --labels l.npy --plot p.png")
    assert set(np.load("l.npy")) == {-1, 0}
