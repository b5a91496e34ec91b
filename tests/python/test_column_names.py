"""Column matching, on every kind of table and through every way to apply a model."""

import pickle
from pathlib import Path

import anndata
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import rowspan
from reference import polars
from rowspan.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*left out", "ignore:.*Zarr format 3")
X = np.random.default_rng(0).normal(size=(30, 4)).round(3) * [1, 2, 3, 4]
FRAME = pd.DataFrame(X, columns=list("abcd"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(write, suffix):
    def make(frame):
        write(frame, name := f"{len(list(Path().iterdir()))}{suffix}")
        return name

    return make


def as_anndata(frame):
    return anndata.AnnData(frame.rename(index=str))


def as_xarray(frame):
    return xr.DataArray(frame.to_numpy(), {"x": np.array(frame.columns, object)}, ("t", "x"), "v")


as_csv = saved(lambda frame, name: frame.to_csv(name, index=False), ".csv")
KINDS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: polars().from_pandas(frame),
    "arrow": pa.table,
    "dask": lambda frame: dd.from_pandas(frame, 2),
    "anndata": as_anndata,
    "xarray": as_xarray,
    "csv": as_csv,
    "source": lambda frame: rowspan.open(as_csv(frame)),
    "parquet": saved(pd.DataFrame.to_parquet, ".parquet"),
    "h5ad": saved(lambda frame, name: as_anndata(frame).write_h5ad(name), ".h5ad"),
    "netcdf": saved(lambda frame, name: as_xarray(frame).to_netcdf(name, engine="h5netcdf"), ".nc"),
    "zarr": saved(lambda frame, name: as_xarray(frame).to_zarr(name, consolidated=False), ".zarr"),
}
USES = {
    "transform": lambda rows: rowspan.svd(rows, 2).transform,
    "distances": lambda rows: rowspan.kmeans(rows, 3, random_state=0).distances,
    "sketch": lambda rows: rowspan.sketch(rows, 1, size=3, random_state=0).transform,
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", KINDS)
def test_results_match_columns_by_name(kind, use):
    make = KINDS[kind]
    for function in (USES[use](FRAME), USES[use](make(FRAME))):
        shuffled = make(FRAME.assign(extra=1.5)[["c", "extra", "a", "d", "b"]])
        np.testing.assert_allclose(function(shuffled), function(X))
        np.testing.assert_allclose(function(FRAME[list("dcba")].assign(note="x")), function(X))
        with pytest.raises(ValueError, match="no column 'b'"):
            function(make(FRAME.rename(columns={"b": "e"})))
        with pytest.warns(UserWarning, match="by position"):
            np.testing.assert_allclose(function(make(FRAME.add_prefix("x"))), function(X))
        with pytest.raises(ValueError, match="3 columns"):
            function(X[:, :3])


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("kind", ["anndata", "xarray", "csv", "parquet"])
def test_estimators_match_by_name_except_between_frames(kind):
    make, reverse = KINDS[kind], FRAME[list("dcba")]
    for fitted, new in (
        (FRAME, make(reverse)),
        (make(FRAME), reverse),
        (make(FRAME), make(reverse)),
    ):
        model = pickle.loads(pickle.dumps(rowspan.PCA(2).fit(fitted)))
        np.testing.assert_allclose(model.transform(new), model.transform(X))
    with pytest.raises(ValueError, match="same order"):
        rowspan.PCA(2).fit(FRAME).transform(reverse)


def test_streams_match_columns_by_name():
    reverse = FRAME[list("dcba")]
    svd = rowspan.StreamingSVD(1, 4).update(FRAME).update(reverse).result()
    assert svd.singular_values[0] ** 2 == pytest.approx(2 * np.linalg.norm(X, 2) ** 2)
    found = rowspan.StreamingKMeans(1).update(FRAME).update(reverse).result()
    np.testing.assert_allclose(found.centers[0], X.mean(axis=0))


@pytest.mark.parametrize("kind", ["pandas", "polars", "parquet"])
def test_a_list_column_among_plain_ones(kind):
    table = pd.DataFrame({"e": X[:, :2].tolist(), "c": X[:, 2], "d": X[:, 3]})
    fit = rowspan.svd(KINDS[kind](table), 2)
    np.testing.assert_allclose(fit.transform(KINDS[kind](table[list("dce")])), fit.transform(X))


def test_a_mask_of_columns():
    name = as_csv(FRAME)
    assert rowspan.open(name, columns=[False, False, True, False]).column_names == ["c"]
    assert rowspan.open(name, exclude=FRAME.columns == "c").column_names == ["a", "b", "d"]
    with pytest.raises(ValueError, match="the mask has 2 values"):
        rowspan.open(name, columns=[True, False])


def body(rows=X, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def applied(train, train_flags, new=None, flags=""):
    """The scores of the training rows, from the fit and from `apply`."""
    Path("train.txt").write_text(train)
    Path("new.txt").write_text(new or train)
    assert main(f"svd train.txt -k 2 -o m.npz --scores a.npy {train_flags}".split()) == 0
    assert main(f"apply m.npz new.txt -o b.npy {flags}".split()) == 0
    return np.load("a.npy"), np.load("b.npy")


@pytest.mark.parametrize(
    "case",
    [
        ("400,500,600,700\n" + body(), "--header"),
        ("400,500,600,700\n" + body(), "--header", "700,600,500,400.0\n" + body(X[:, ::-1])),
        ("a,b,b,d\n" + body(), ""),
        (body(), "--columns 3,1,0"),
        (body(), "--exclude 2"),
        ("0,1,2,3\n" + body(), "--no-header"),
        ("a;b\n1.234;5\n2.500;6\n7;1\n", "--decimal ,"),
        ("a;b\n1,5;5\n2,5;6\n7;1\n", "--decimal ,", "a,b\n1.500,5\n2.500,6\n7,1\n"),
        ("n,x,y,z\na,1,2,4\nb,3,1,1\nc,0,5,2\n", "--transpose"),
        ("a,b,c,d\n" + body(), "", "d,c,b,a\n" + body(X[:, ::-1]), "--columns 0-3"),
        ("1 1:1 3:5\n0 2:2\n", "", "1 0:1 2:5\n0 1:2\n", "--zero-based"),
    ],
)
def test_apply_reads_as_the_model_did(case):
    np.testing.assert_allclose(*applied(*case), atol=1e-12)


def test_names_match_whatever_their_spaces():
    spaced = KINDS["parquet"](FRAME.add_prefix(" "))
    fit = rowspan.svd(spaced, 2)
    np.testing.assert_allclose(fit.transform(as_csv(FRAME[list("dcba")])), fit.transform(X))


def test_a_shard_without_a_header_follows_the_first():
    Path("p0.csv").write_text("a,b,c,d\n" + body(X[:9]))
    Path("p1.csv").write_text(body(X[9:]))
    with rowspan.open("p*.csv", columns=["d", "a"]) as source:
        np.testing.assert_array_equal(np.vstack(list(source.blocks())), X[:, [3, 0]])


@pytest.mark.parametrize("kind", ["pandas", "anndata", "xarray"])
def test_open_refuses_a_matrix_in_memory(kind):
    with pytest.raises(TypeError, match="open takes a path"):
        rowspan.open(KINDS[kind](FRAME))


@pytest.mark.parametrize("kind", ["pandas", "parquet"])
def test_a_longer_list_is_refused(kind):
    short, long = (KINDS[kind](pd.DataFrame({"e": rows.tolist()})) for rows in (X[:, :2], X))
    with pytest.raises(ValueError, match="column 'e' are longer"):
        rowspan.svd(short, 1).transform(long)


@pytest.mark.parametrize(
    ("known", "found"),
    [
        ("a\n(mm)|b|c|d", "a (mm)|b|c|d"),
        ("400.100006|2|3|4", "400.1|2|3|4"),
        ("x|x|y|y", "x|x.1|y|y-1"),
        ("1|2|3|4", "0|1|2|3"),
    ],
)
def test_names_that_writers_spell_differently(known, found):
    fit = rowspan.svd(FRAME.set_axis(known.split("|"), axis=1), 2)
    name = KINDS["parquet"](FRAME.set_axis(found.split("|"), axis=1))
    np.testing.assert_allclose(fit.transform(name), fit.transform(X))


def test_a_file_in_the_layout_of_the_training_file():
    for name, rows in (("a", X), ("b", X[::-1])):
        np.savez(f"{name}.npz", X=rows, log=2 * rows)
        Path(f"{name}.csv").write_text("x,y,x,y\n" + body(rows))
    fit = rowspan.svd(rowspan.open("a.npz", dataset="log"), 2)
    np.testing.assert_allclose(fit.transform("b.npz"), fit.transform(2 * X[::-1]))
    fit = rowspan.svd(rowspan.open("a.csv", columns=[2, 3]), 2)
    np.testing.assert_allclose(fit.transform("b.csv"), fit.transform(X[::-1, 2:]))


def test_svmlight_from_1_for_a_model_that_counts_from_0():
    fit = rowspan.svd(KINDS["parquet"](FRAME.set_axis(list("0123"), axis=1)), 2)
    Path("x.svm").write_text("1 1:5 4:7\n")
    with pytest.warns(UserWarning, match="count from 1"):
        np.testing.assert_allclose(fit.transform("x.svm"), fit.transform([[5, 0, 0, 7]]))


def test_blocks_that_are_frames():
    fit, reverse = rowspan.svd(FRAME, 2), FRAME[list("dcba")]
    np.testing.assert_allclose(fit.transform(iter([reverse, FRAME])), fit.transform(np.r_[X, X]))
    streams = [rowspan.StreamingSVD(1, 4).update(rows) for rows in (FRAME, reverse)]
    with pytest.raises(ValueError, match="same order"):
        streams[0].merge(streams[1])


def test_shards_after_a_first_without_a_header():
    for number, content in enumerate(("1,2\n", "a,b\n3,4\n", "b,a\n6,5\n")):
        Path(f"p{number}.csv").write_text(content)
    assert next(rowspan.open("p*.csv").blocks()).tolist() == [[1, 2], [3, 4], [5, 6]]
    Path("q0.csv").write_text("1.5,,3\n2.5,,1\n")
    Path("q1.csv").write_text("1.5,7,4\n2.5,9,2\n")
    with pytest.raises(ValueError, match="column 1 has numbers, but was empty"):
        rowspan.open("q*.csv")


def test_names_that_a_user_gives_a_source_reach_the_model():
    np.save("x.npy", X)
    with rowspan.open("x.npy") as source, rowspan.open("x.npy") as other:
        source.column_names = list("wxyz")
        assert rowspan.svd(source, 1).column_names.tolist() == list("wxyz")
        assert other.column_names is None
