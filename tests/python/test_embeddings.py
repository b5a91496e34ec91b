"""Embeddings as they are stored: bfloat16, tensors, files of vectors and columns of lists."""

import importlib
import json
import os
import struct
import tracemalloc

import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import rowspan
from reference import polars

X = np.random.default_rng(0).integers(0, 100, (50, 6)).astype(float)
VECTOR_TYPES = {
    "fvecs": "<f4",
    "ivecs": "<i4",
    "bvecs": "u1",
    "fbin": "<f4",
    "f16bin": "<f2",
    "ibin": "<i4",
    "u8bin": "u1",
    "i8bin": "i1",
}


def assert_reads_as(given, expected):
    """Checks the values that `transform`, an estimator and k-means read from `given`."""
    axes = rowspan.LowRank(np.eye(6), np.ones(6), np.zeros(6), 0.0, 0.0)
    np.testing.assert_array_equal(axes.transform(given), expected)
    np.testing.assert_allclose(rowspan.PCA(2).fit(given).mean_, expected.mean(axis=0), rtol=1e-5)
    assert rowspan.kmeans(given, 1).cost == pytest.approx(
        len(expected) * expected.var(axis=0).sum(), rel=1e-5
    )


def vector_bytes(suffix, rows):
    values = rows.astype(VECTOR_TYPES[suffix])
    if suffix.endswith("bin"):
        return struct.pack("<II", *rows.shape) + values.tobytes()
    return b"".join(struct.pack("<i", len(row)) + row.tobytes() for row in values)


@pytest.mark.parametrize("suffix", VECTOR_TYPES)
def test_files_of_vectors(tmp_path, suffix):
    rows = X - 50 * (suffix in ("ivecs", "i8bin", "fvecs")) + 150 * (VECTOR_TYPES[suffix] == "u1")
    path, whole = tmp_path / f"x.{suffix}", vector_bytes(suffix, rows)
    path.write_bytes(whole)
    assert_reads_as(path, rows)
    with rowspan.open([path, path], columns=[4, 1]) as source:
        np.testing.assert_array_equal(
            np.vstack(list(source.blocks())), np.tile(rows[:, [4, 1]], (2, 1))
        )
    for damaged, cause in (
        (whole[:-1], "truncated in row 49"),
        (whole[:2], "header|width"),
        (whole + bytes(9), "row 50|past byte"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=cause):
            rowspan.open(path)


@pytest.mark.parametrize("suffix", [suffix for suffix in VECTOR_TYPES if suffix.endswith("bin")])
def test_a_shape_of_two_64_bit_numbers(tmp_path, suffix):
    path = tmp_path / f"x.{suffix}"
    path.write_bytes(struct.pack("<QQ", *X.shape) + X.astype(VECTOR_TYPES[suffix]).tobytes())
    assert_reads_as(path, X)


@pytest.mark.parametrize("suffix", ["fbin", "u8bin", "fvecs"])
def test_a_further_suffix_is_refused_with_the_cure(tmp_path, suffix):
    path = tmp_path / f"base.1B.{suffix}.crop_nb_50"
    path.write_bytes(vector_bytes(suffix, X))
    with pytest.raises(ValueError, match=f"rename it to end in .{suffix}"):
        rowspan.open(path)


def test_a_row_of_another_width_is_reported(tmp_path):
    rows = (X[:7], X[7:9, :5], X[:1, :1], X[:1, :0], X[9:])
    (tmp_path / "x.fvecs").write_bytes(b"".join(vector_bytes("fvecs", part) for part in rows))
    with pytest.raises(ValueError, match="row 7, at byte 196, has the width 5"):
        rowspan.open(tmp_path / "x.fvecs")


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "u1", "i2", "i4", "i8", ml_dtypes.bfloat16])
def test_safetensors(tmp_path, dtype):
    path = tmp_path / "x.safetensors"
    save_file = pytest.importorskip("safetensors.numpy").save_file  # it does not load under Wine
    save_file({"ids": np.arange(50), "rows": X.astype(dtype)}, path, {"format": "np"})
    assert_reads_as(path, X)
    with rowspan.open(path) as source:
        np.testing.assert_array_equal(next(source.blocks()), X)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="truncated at byte"):
        rowspan.open(path)


def test_safetensors_that_are_unaligned_ambiguous_or_broken(tmp_path):
    def write(padding=0, **tensors):
        entries = {
            n: {"dtype": "F64", "shape": s, "data_offsets": [0, X.nbytes]}
            for n, s in tensors.items()
        }
        header = json.dumps(entries).encode() + b" " * padding
        (tmp_path / "x").write_bytes(struct.pack("<Q", len(header)) + header + X.tobytes())
        return tmp_path / "x"

    for padding in (0, 1):
        assert_reads_as(write(padding, a=[50, 6]), X)
    with pytest.raises(ValueError, match="choose one with dataset: a, b"):
        rowspan.open(write(a=[50, 6], b=[6, 50]))
    assert rowspan.open(tmp_path / "x", dataset="b").shape == (6, 50)
    with pytest.raises(ValueError, match="do not fit its shape"):
        rowspan.open(write(a=[51, 6]))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_bfloat16_is_read_in_place(rng):
    rows = (X * 2.0**100).astype(ml_dtypes.bfloat16)  # past float16's range
    assert rowspan.svd(rows, 1).total == pytest.approx((X**2).sum() * 2.0**200)
    short = X.astype(ml_dtypes.bfloat16)
    for given in (
        short,
        np.asfortranarray(short),
        da.from_array(short, (20, 6)),
        rowspan.from_blocks(lambda: [short]),
    ):
        assert_reads_as(given, X)
    large = rng.normal(size=(20_000, 100)).astype(ml_dtypes.bfloat16)
    assert peak_bytes(lambda: rowspan.svd(large, 2)) < large.nbytes / 4


def test_tensors():
    required = "ROWSPAN_REQUIRE_TORCH" in os.environ
    torch = importlib.import_module("torch") if required else pytest.importorskip("torch")
    assert_reads_as(torch.tensor(X // 8).to(torch.float8_e4m3fn), X // 8)
    for dtype in (torch.float32, torch.float16, torch.bfloat16):
        tensor = torch.tensor(X, dtype=dtype, requires_grad=True)
        for given in (tensor, tensor.T.contiguous().T, tensor.to_sparse()):
            assert_reads_as(given, X)
        weighted = rowspan.kmeans(tensor, 1, sample_weight=tensor[:, 0], init=tensor[:1])
        np.testing.assert_allclose(weighted.centers[0], np.average(X, 0, X[:, 0]), rtol=1e-5)
        large = torch.rand(20_000, 100, dtype=dtype, requires_grad=True)
        assert peak_bytes(lambda rows=large: rowspan.svd(rows, 2)) < large.nbytes / 4
    with pytest.raises(TypeError, match=r"device meta.*\.cpu\(\)"):
        rowspan.svd(torch.empty(5, 3, device="meta"), 1)


LIST_COLUMNS = {
    "pandas": pd.Series,
    "pandas, of arrays": lambda lists: pd.Series([row and np.array(row, "f4") for row in lists]),
    "pandas, on Arrow": lambda lists: pd.Series(lists, dtype=pd.ArrowDtype(pa.list_(pa.float32()))),
    "a pandas frame": lambda lists: pd.DataFrame({"e": lists}),
    "Polars": lambda lists: polars().Series(lists),
    "a Polars frame": lambda lists: polars().DataFrame({"e": lists}),
    "Arrow, sliced": lambda lists: pa.array([[1.0], *lists])[1:],
    "Arrow, chunked": lambda lists: pa.chunked_array([lists[:9], lists[9:]]),
    "an Arrow table": lambda lists: pa.table({"e": lists}),
}


@pytest.mark.parametrize("kind", LIST_COLUMNS)
def test_columns_of_lists(kind):
    make, lists = LIST_COLUMNS[kind], X.tolist()
    assert_reads_as(make(lists), X)
    with pytest.raises(ValueError, match="row 7 has 2 values"):
        rowspan.svd(make([*lists[:7], [1.0, 2.0], *lists[7:]]), 1)
    with pytest.raises(ValueError, match="NaN at row 7"):
        rowspan.svd(make([*lists[:7], None, *lists[7:]]), 1)


def test_fixed_size_lists_and_lists_with_other_columns():
    assert_reads_as(polars().Series(X), X)
    assert_reads_as(pa.FixedShapeTensorArray.from_numpy_ndarray(X), X)
    frame = pd.DataFrame({"first": X[:, 0], "rest": X[:, 1:].tolist()})
    assert_reads_as(frame, X)
    with pytest.raises(TypeError, match="column 'title'"):
        rowspan.svd(frame.assign(title="a"), 1)


def test_float8_is_widened_in_memory_and_named_in_a_file(tmp_path):
    for dtype in (ml_dtypes.float8_e4m3fn, ml_dtypes.float8_e5m2):
        assert_reads_as((X // 16).astype(dtype), X // 16)
    header = json.dumps({"w": {"dtype": "F8_E4M3", "shape": [2, 2], "data_offsets": [0, 4]}})
    path = tmp_path / "x.safetensors"
    path.write_bytes(struct.pack("<Q", len(header)) + header.encode() + bytes(4))
    with pytest.raises(ValueError, match=r"unsupported type F8_E4M3.*as float32"):
        rowspan.open(path)
