"""Files as other tools write them: each is read correctly, or the error says what to do."""

import bz2
import gzip
import io
import json
import re
import shutil
import sys
import warnings
import zipfile
from pathlib import Path

import anndata
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse as sp
import sparse
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import rowspan
from reference import dense
from rowspan.io import formats
from rowspan.io.files import text
from rowspan.io.tables import table

X = np.random.default_rng(0).normal(size=(30, 6)).round(3)
NAMES, COLUMNS = [f"s{i}" for i in range(30)], list("abcdef")
FRAME = pd.DataFrame(X, columns=COLUMNS)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, spools):
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(spools.iterdir())


def read(path, **options):
    """The rows, the source, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        with rowspan.open(path, **options) as source:
            rows = np.vstack([dense(block) for block in source.blocks()])
            assert rows.shape == source.shape
    return rows, source, " | ".join(str(warning.message) for warning in warned)


def write(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def lines(names=None, delimiter=",", tail=""):
    heads = [""] * 30 if names is None else [name + delimiter for name in names]
    return "".join(
        h + delimiter.join(map(str, row)) + tail + "\n" for h, row in zip(heads, X, strict=True)
    )


HASHES = [f"#{i}" if i % 7 == 3 else name for i, name in enumerate(NAMES)]
QUOTES = ['"' if i == 3 else '"the' if i == 12 else name for i, name in enumerate(NAMES)]
IDS = [str(1001 + 3 * i) for i in range(30)]
TABLES = {
    "numbers as names": ("sample,400,402,404,406,408,410\n" + lines(NAMES), NAMES, "sample"),
    "doses as names": ("gene,0.1,0.3,1,3,10,30\n" + lines(NAMES), NAMES, "gene"),
    "id": ("id,a,b,c,d,e,f\n" + lines(IDS), IDS, "id .as row names"),
    "camel id": ("userID,a,b,c,d,e,f\n" + lines(IDS), IDS, "userID"),
    "date serial": ("date,a,b,c,d,e,f\n" + lines(["45123"] * 30), None, "date .as a date"),
    "hashes": ("n,a,b,c,d,e,f,lang\n" + lines(HASHES, tail=",en"), HASHES, "n, lang"),
    "all hashes": (
        lines([f"#{i}" for i in range(30)], tail=",en"),
        [f"#{i}" for i in range(30)],
        "",
    ),
    "glove": (lines(QUOTES, " "), QUOTES, "row names"),
    "stray quotes": (lines(QUOTES, "\t"), QUOTES, "row names"),
    "word2vec": ("30 6\n" + lines(NAMES, " ", " "), NAMES, "row names"),
    "numeric words": ("30 6\n" + lines(IDS, " "), IDS, "row names"),
    "empty column": ("a,b,c,d,e,f,notes\n" + lines(tail=","), None, "notes .as empty"),
    "units": ("a,b,c,d,e,f\nmm,m/s,kg,(none),s,%\n" + lines(), None, "line 2, as units"),
    "empty row": ("a,b,c,d,e,f\n,,,,,\n" + lines() + ",,,,,\n", None, "line 2, line 33, as empty"),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("parser", ["arrow", "numpy", "reference", "small chunks"])
def test_tables_by_every_parser(name, parser, monkeypatch):
    if parser in ("numpy", "reference"):
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    if parser == "reference":
        monkeypatch.setattr(table, "with_numpy", lambda *_: None)
    if parser == "small chunks":
        monkeypatch.setattr(text, "CHUNK_CHARACTERS", 8)
    content, names, note = TABLES[name]
    rows, source, warned = read(write("x.txt", content))
    np.testing.assert_array_equal(rows, X)
    assert source.row_names == names
    assert re.search(note, warned)


@given(
    st.text('01.5,,,;e" \n\n#aN%()', max_size=30),
    st.sampled_from([None, "nan"]),
    st.sampled_from(["a,b\n1,2\n", "n a\nx 1\n", "n,a\nx,1\ny,2\n"]),
)
def test_the_parsers_agree_on_any_text(rest, missing, start):
    def outcome():
        try:
            rows, source, warned = read(write("x.txt", start + rest), missing=missing)
        except ValueError as error:
            return str(error)
        return str(rows), source.row_names, warned

    fast = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "with_arrow", lambda *_: None)
        assert outcome() == fast
        patch.setattr(table, "with_numpy", lambda *_: None)
        assert outcome() == fast


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("about " + lines(delimiter="\t"), "line 1: .*about 0.126"),
        ("about " + lines(delimiter=" "), "line 1: .*looks like data"),
        ("31 6\n" + lines(NAMES, " "), "declares 31 rows, and has 30"),
        ("a,b\n" + "1,\n" * 250 + "1,2\n", "line 252: b has a number.*exclude"),
        ("a,b\n1,2\n3,NA\n5,6\n", "line 3: .*--missing mean"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old Excel.*xlsx"),
        (b"CDF\x01" + bytes(99), "classic NetCDF"),
        (b"\x80\x04" + bytes(99), "pickle"),
        (gzip.compress(b"\x93NUMPY" + bytes(99), mtime=0), "unpack"),
        (json.dumps([{"a": 1}], indent=1), "JSON Lines"),
        ('{"a": 1}\n{"a": \n', "line 2: .*JSON"),
        ('{"a": 1}\n{"a": "x"}\n', "line 2"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_errors_name_the_cause(content, cause):
    with pytest.raises(ValueError, match=cause):
        read(write("x", content))


def test_percentages_and_negatives_in_brackets():
    assert read(write("x.csv", "a,b\n5%,(0.54)\n-7.1 %,2\n"))[0].tolist() == [
        [0.05, -0.54],
        [-0.071, 2],
    ]


def test_an_id_is_a_feature_if_requested_or_not_unique():
    assert read(write("x.csv", TABLES["id"][0]), columns=["id", "a"])[0][0].tolist() == [
        1001,
        X[0, 0],
    ]
    assert read(write("x.csv", "shop_id,a\n1,5\n1,6\n"))[1].column_names == ["shop_id", "a"]


def write_xlsx(name, frame):
    book = openpyxl.Workbook()
    for row in [["A title"], [], list(frame.columns), *frame.itertuples(index=False)]:
        book.active.append(row)
    book.create_sheet("notes").append(["nothing here"])
    book.save(name)


def write_zip(name, frame):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/x.csv", frame.to_csv(index=False))
        archive.writestr("__MACOSX/._x.csv", "junk")


def write_shards(name, frame, suffix=".csv"):
    Path(name, "_temporary").mkdir(parents=True, exist_ok=True)
    for number, first in enumerate(range(0, len(frame), 2)):
        part = frame[first : first + 2]
        part = part[part.columns[::-1]] if number % 2 else part
        for path in (
            f"{name}/part-{number}-{'x' * (number % 3)}{suffix}",
            f"{name}/_temporary/0{suffix}",
        ):
            (part.to_csv if suffix == ".csv" else part.to_parquet)(path, index=False)


FORMATS = {
    "x.csv": lambda name, frame: frame.to_csv(name, index=False),
    "x.xlsx": write_xlsx,
    "x.jsonl": lambda name, frame: write(
        name, "".join(json.dumps(r) + "\n" for r in frame.to_dict("records"))
    ),
    "x.parquet": lambda name, frame: frame.to_parquet(name),
    "x.feather": lambda name, frame: frame.to_feather(name),
    "x.zip": write_zip,
    "csv": write_shards,
    "parquet": lambda name, frame: write_shards(name, frame, ".parquet"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_option_on_every_table(name):
    incomplete = FRAME.mask(X > 1.5)
    FORMATS[name](
        name, incomplete.assign(row_id=list(map(int, IDS)), kind="k").astype({"a": float})
    )
    rows, source, warned = read(name, missing="mean")
    np.testing.assert_allclose(rows, incomplete.fillna(incomplete.mean()))
    assert (source.column_names, source.row_names, source.left_out) == (
        COLUMNS,
        IDS,
        ["row_id", "kind"],
    )
    assert "row_id, kind" in warned
    for options in ({"columns": ["b:d", "f"]}, {"columns": ["1-3", 5]}, {"exclude": ["a", "4:5"]}):
        np.testing.assert_array_equal(
            read(name, missing="nan", **options)[0], incomplete[list("bcdf")]
        )
    rows, source, _ = read(name, transpose=True, missing="nan")
    np.testing.assert_array_equal(rows, incomplete.T)
    assert (source.column_names, source.row_names) == (IDS, COLUMNS)


@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=5),
        elements=st.floats(-1e9, 1e9, width=32),
    ),
    st.sampled_from(["x.jsonl", "x.xlsx", "x.zip", "x.vec"]),
)
def test_jsonl_xlsx_zip_and_word2vec_round_trip(rows, name):
    frame = pd.DataFrame(rows).rename(columns="c{}".format, index="w{}".format)
    if name == "x.vec":
        write(name, f"{len(rows)} {rows.shape[1]}\n" + frame.to_csv(sep=" ", header=False))
    else:
        FORMATS[name](name, frame)
    np.testing.assert_allclose(read(name)[0], rows, rtol=1e-15)


def test_patterns_lists_and_pipes(monkeypatch):
    for number, part in enumerate(np.split(X, 15)):
        np.save(f"p{number}.npy", part)
    np.testing.assert_array_equal(read("p*.npy")[0], X)
    np.testing.assert_array_equal(read(["p1.npy", "p0.npy"])[0], X[[2, 3, 0, 1]])
    np.save("p15.npy", X[:, :2])
    with pytest.raises(ValueError, match=r"p15\.npy: it has 2 columns"):
        read("p*.npy")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(lines().encode()))))
    np.testing.assert_array_equal(read("-")[0], X)


def test_parquet_lists_partition_keys_and_delta_logs():
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(X.reshape(30, 2, 3))
    pq.write_table(
        pa.table({"id": range(30), "tokens": [[1] * i for i in range(30)], "t": tensors}),
        "x.parquet",
    )
    rows, source, _ = read("x.parquet")
    assert (rows.tolist(), source.left_out) == (X.tolist(), ["id", "tokens"])
    for year, part in ((2023, FRAME[:9]), (2024, FRAME[9:].assign(late=1.5))):
        Path(f"hive/year={year}").mkdir(parents=True)
        part.to_parquet(f"hive/year={year}/0.parquet", index=False)
    rows, _, warned = read("hive")
    assert rows.tolist() == X.tolist()
    assert re.search("late, year .*missing from some.*partition key", warned)
    assert read("hive", columns=["year"])[0].ravel().tolist() == [2023] * 9 + [2024] * 21
    Path("hive/_delta_log").mkdir()
    with pytest.raises(ValueError, match="Delta"):
        read("hive")


def test_packed_values_and_fill_values():
    with h5py.File("x.nc", "w") as file:
        file["t"] = np.where(X > 1.5, -32767, np.round((X - 1) * 1000)).astype("i2")
        file["t"].attrs.update(scale_factor=0.001, add_offset=1.0, _FillValue=np.int16(-32767))
    np.testing.assert_allclose(read("x.nc")[0], np.where(X > 1.5, np.nan, X), atol=1e-12)


def test_an_ambiguous_variable_needs_dataset():
    np.savez("x.npz", X=X.reshape(30, 2, 3), y=X[:, :3])
    scipy.io.savemat("x.mat", {"s": {"data": X}, "fs": 44100.0})
    for name, listed in (("x.npz", r"X \(30 x 2 x 3\), y"), ("x.mat", r"fs \(1 x 1\), s.data")):
        with pytest.raises(ValueError, match=listed + ".*dataset"):
            read(name)
    np.testing.assert_array_equal(read("x.mat", dataset="s.data")[0], X)
    np.savez("x.npz", emb=X, ids=np.array(NAMES, object))
    np.testing.assert_array_equal(read("x.npz")[0], X)
    np.save("x.npy", FRAME.to_records())
    with pytest.raises(ValueError, match="records with the fields index, a"):
        read("x.npy")


def test_single_cell_formats():
    csr = sp.csr_array(X)
    with h5py.File("x.h5", "w") as file:
        parts = {name: getattr(csr, name) for name in ("data", "indices", "indptr")}
        for name, value in (
            parts | {"shape": [6, 30], "barcodes": NAMES, "features/name": COLUMNS}
        ).items():
            file[f"matrix/{name}"] = value
    Path("tenx").mkdir()
    scipy.io.mmwrite("tenx/matrix.mtx", csr.T)
    write("tenx/barcodes.tsv", "\n".join(NAMES))
    write(
        "tenx/features.tsv.gz",
        gzip.compress("".join(f"E{c}\t{c}\tGene\n" for c in COLUMNS).encode()),
    )
    cells = anndata.AnnData(
        sp.csr_matrix(2 * X),
        pd.DataFrame(index=NAMES),
        pd.DataFrame(index=COLUMNS),
        layers={"counts": X},
    )
    cells.write_h5ad("x.h5ad")
    for name, options in (("x.h5", {}), ("tenx", {}), ("x.h5ad", {"dataset": "layers/counts"})):
        rows, source, _ = read(name, **options)
        assert (rows.tolist(), source.row_names, source.column_names) == (
            X.tolist(),
            NAMES,
            COLUMNS,
        )
    backed = anndata.read_h5ad("x.h5ad", backed="r")
    for rows in (cells, backed, backed.X):
        assert rowspan.svd(rows, 1).total == pytest.approx(4 * (X**2).sum())
    backed.file.close()


def test_zipped_zarr_and_svmlight_layout():
    zarr.save_array("x.zarr", X)
    shutil.make_archive("x.zarr", "zip", "x.zarr")
    np.testing.assert_array_equal(read("x.zarr.zip")[0], X)
    write("x.svm", "1 2:5\n")
    assert read("x.svm", n_features=4, zero_based=True)[0].tolist() == [[0, 0, 5, 0]]
    with pytest.raises(ValueError, match="index 2, outside 1 columns"):
        read("x.svm", n_features=1)


def test_archives_that_expand_too_far(monkeypatch):
    monkeypatch.setattr("rowspan.io.files.limits._ALWAYS_ALLOWED", 1 << 20)
    with zipfile.ZipFile("x.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("x.csv", "0,0\n" * 2**20)
    for name in ("x.zip", write("x.csv.bz2", bz2.compress(b"0,0\n" * 2**20))):
        with pytest.raises(ValueError, match="expands past the limit"):
            read(name)


OBJECTS = {
    "xarray": lambda: xr.DataArray(X),
    "chunked xarray": lambda: xr.DataArray(da.from_array(X, 9)),
    "columns named like attributes": lambda: FRAME.set_axis(
        ["chunks", "attrs", "dims", "compute", "sparse", "X"], axis=1
    ),
    "pydata sparse": lambda: sparse.COO.from_numpy(X),
    "nullable dask frame": lambda: dd.from_pandas(
        FRAME.astype({"a": "Float64"}).assign(g=False), 3
    ),
    "sparse frame": lambda: FRAME.astype(pd.SparseDtype(float, 0)),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_array_like_objects(name):
    expected = np.linalg.svd(X, compute_uv=False)[:2]
    np.testing.assert_allclose(rowspan.svd(OBJECTS[name](), 2).singular_values, expected)
    np.testing.assert_allclose(
        rowspan.TruncatedSVD(2).fit(OBJECTS[name]()).singular_values_, expected
    )


def test_a_sparse_frame_stays_sparse():
    assert sp.issparse(rowspan.cur(OBJECTS["sparse frame"](), 2, 2).C)


@pytest.mark.parametrize("odd", ["iv", [1], {"a": 1}, True])
def test_a_field_of_two_types_can_be_left_out(odd):
    records = [{"page": odd if i % 2 else i, "e": row} for i, row in enumerate(X.tolist())]
    path = write("x.jsonl", "".join(json.dumps(record) + "\n" for record in records))
    for options in ({"columns": ["e"]}, {"columns": [1]}, {"exclude": ["page"]}):
        np.testing.assert_array_equal(read(path, **options)[0], X)
    with pytest.raises(ValueError, match=r"line 2: .*columns or exclude"):
        read(path)
    with pytest.raises(ValueError, match=r"must hold numbers.*page"):
        read(path, columns=["page", "e"])


@pytest.mark.parametrize("compound", [True, False], ids=["anndata 0.6", "anndata 0.7"])
def test_annotations_of_old_anndata_files(compound):
    obs = np.rec.fromarrays([np.array(NAMES, "S"), np.arange(30) % 2], names="index,group")
    with h5py.File("old.h5ad", "w") as file:
        file["X"] = X
        if compound:
            file["obs"], file["uns/group_categories"] = obs, [b"b", b"t"]
        else:
            file["obs/_index"], file["obs/group"] = obs["index"], obs["group"]
            file["obs"].attrs["_index"], file["obs/__categories/group"] = "_index", [b"b", b"t"]
    assert read("old.h5ad")[1].row_names == NAMES
    for name, expected in (("group", ["b", "t"] * 15), ("absent", NAMES)):
        with formats._open("old.h5ad", None, names_from=name) as source:
            assert source.row_names == expected


def test_the_reason_for_leaving_columns_out_is_given_once():
    FRAME.assign(id=range(30), u="x", v="y", w="z").to_csv("x.csv", index=False)
    assert read("x.csv")[2] == "x.csv: left out: id, u, v, w (in turn: row names; text, 3 times)"


def test_a_field_in_three_dimensions_is_refused_with_the_cure():
    field = xr.DataArray(X.reshape(30, 2, 3), dims=("time", "lat", "lon"))
    with pytest.raises(ValueError, match=re.escape("X.stack(feature=('lat', 'lon'))")):
        rowspan.svd(field, 2)
    assert rowspan.svd(field.stack(feature=("lat", "lon")), 2).components.shape == (2, 6)


def test_excluding_one_field_of_two_types_does_not_hide_another():
    text = '{"a": 1, "b": 2, "note": 1}\n{"a": 3, "b": "NA", "note": "x"}\n'
    with pytest.raises(ValueError, match="'b' has several types"):
        read(write("x.jsonl", text), exclude=["note"])
    assert read("x.jsonl", exclude=["note", "b"])[0].tolist() == [[1], [3]]
