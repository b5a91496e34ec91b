"""Binary formats and block streams."""

import errno
import io
import os
import shutil
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse as sp
import zarr

import rowspan
from reference import dense, optimum
from rowspan.io.sources.streams import read_ahead

X = np.round(np.random.default_rng(0).normal(size=(23, 5)) * 3)


def read(path, **options):
    with rowspan.open(path, **options) as source:
        rows = np.vstack([dense(block) for block in source.blocks()])
        assert source.shape == rows.shape
        assert rowspan.svd(source, 1).total == pytest.approx((rows**2).sum())
        return rows


def write_anndata(root, layout, create):
    matrix, group = layout(X), root.create_group("X")
    group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": list(X.shape)})
    for name in ("data", "indices", "indptr"):
        getattr(group, create)(name, data=getattr(matrix, name))


def write_h5(path, layout=None):
    with h5py.File(path, "w") as file:
        if layout:
            write_anndata(file, layout, "create_dataset")
        else:
            file["group/values"] = X.astype(np.int16)


def write_csr_folder(path):
    path.mkdir()
    for name in ("data", "indices", "indptr", "shape"):
        np.save(path / f"{name}.npy", getattr(sp.csr_array(X), name))


def write_parts(path):
    path.mkdir()
    for number, part in enumerate(np.array_split(X, 12)):
        pd.DataFrame(part, columns=list("abcde")).to_parquet(path / f"part.{number}.parquet")


WRITERS = {
    "c.npy": lambda p: np.save(p, X),
    "fortran.npy": lambda p: np.save(p, np.asfortranarray(X, np.float32)),
    "swapped.npy": lambda p: np.save(p, X.astype(">f4")),
    "int.npy": lambda p: np.save(p, X.astype(np.int8)),
    "dense.npz": lambda p: np.savez_compressed(p, values=X, labels=X[0]),
    **{
        f"{f}.npz": lambda p, f=f: sp.save_npz(p, sp.csr_array(X).asformat(f))
        for f in ("csr", "csc", "coo", "dia", "bsr")
    },
    "folder.csr": write_csr_folder,
    "dense.mat": lambda p: scipy.io.savemat(p, {"data": X, "labels": X[:, :1], "note": "hi"}),
    "sparse.mat": lambda p: scipy.io.savemat(p, {"data": sp.csc_array(X)}),
    "dense.h5": write_h5,
    "csr.h5ad": lambda p: write_h5(p, sp.csr_array),
    "csc.h5ad": lambda p: write_h5(p, sp.csc_array),
    "dense.zarr": lambda p: zarr.save_array(str(p), X),
    "table.parquet": lambda p: pd.DataFrame(X, columns=list("abcde")).to_parquet(p),
    "lists.parquet": lambda p: pq.write_table(pa.table({"embedding": X.tolist()}), p),
    "parts": write_parts,
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, tmp_path, spools):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), X)
    np.testing.assert_array_equal(
        read(tmp_path / name, columns=[0], dtype="float32")[:, 0], X[:, 0]
    )
    assert not list(spools.iterdir())


@pytest.mark.parametrize(
    "name", [n for n in WRITERS if n not in ("folder.csr", "dense.zarr", "parts")]
)
@pytest.mark.parametrize("fraction", [0, 0.1, 0.6])
def test_truncated_files(name, fraction, tmp_path, spools):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(ValueError, match=name):
        read(path)
    assert not list(spools.iterdir())


def test_a_header_larger_than_its_file_is_rejected(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 10**6)}
    )
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    with pytest.raises(ValueError, match="claims"):
        rowspan.open(tmp_path / "huge.npy")


def test_several_matrices_need_dataset(tmp_path):
    np.savez(tmp_path / "two.npz", a=X, b=2 * X)
    with pytest.raises(ValueError, match="dataset: a, b"):
        rowspan.open(tmp_path / "two.npz")
    np.testing.assert_array_equal(read(tmp_path / "two.npz", dataset="b"), 2 * X)


def test_parquet_warns_about_skipped_columns(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcde"), index=np.arange(23) ** 2).assign(note="text")
    frame.to_parquet(tmp_path / "t.parquet")
    with pytest.warns(UserWarning, match="note, __index"):
        np.testing.assert_array_equal(read(tmp_path / "t.parquet"), X)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    write_h5(tmp_path / "x.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"rowspan\[io\]"):
        rowspan.open(tmp_path / "x.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="a mapped file cannot be truncated there")
def test_a_file_that_shrinks_is_an_error(tmp_path):
    np.save(tmp_path / "x.npy", np.ones((5000, 100)))

    def truncate(number, rows):
        if (number, rows) == (1, 5000):
            (tmp_path / "x.npy").write_bytes(b"")

    with pytest.raises(ValueError, match="changed size"):
        rowspan.svd(tmp_path / "x.npy", 1, progress=truncate)


@pytest.mark.parametrize("name", ["c.npy", "folder.csr", "dense.h5", "dense.mat", "table.parquet"])
def test_unicode_paths(name, tmp_path):
    folder = tmp_path / "Größe 日本"
    folder.mkdir()
    WRITERS[name](folder / name)
    np.testing.assert_array_equal(read(folder / name), X)


def test_a_block_outlives_its_source_and_temporary_file(tmp_path, spools):
    np.savez(tmp_path / "x.npz", X)
    with rowspan.open(tmp_path / "x.npz") as source:
        (block,) = source.blocks()
    assert not list(spools.iterdir())
    np.testing.assert_array_equal(block, X)


def test_a_mapped_temporary_file_is_removed_once_unmapped(tmp_path, spools, monkeypatch):
    np.savez(tmp_path / "x.npz", X)
    source = rowspan.open(tmp_path / "x.npz")
    handle = source._handle(source.dtype)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)  # as on Windows
        source.close()
    assert list(spools.iterdir())
    del handle
    assert not list(spools.iterdir())


def test_a_file_in_use_is_left_whole(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    path = tmp_path / "fit.npz"
    path.write_bytes(b"old")
    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refuse)
    with path.open("rb"), pytest.raises(PermissionError, match=r"in use.*fit\.npz"):
        rowspan.svd(X, 1).save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"old", [path])


def test_each_pass_calls_the_factory_once(rng):
    rows, calls = rng.normal(size=(3000, 200)), []
    source = rowspan.from_blocks(lambda: calls.append(1) or np.array_split(rows, 7))
    assert rowspan.svd(source, 3).passes == len(calls)


def test_a_factory_may_reuse_its_buffer():
    def blocks():
        buffer = np.empty((1, 5))
        for buffer[0] in X:
            yield buffer

    assert rowspan.svd(rowspan.from_blocks(blocks), 2).error == pytest.approx(optimum(X, 2))


def test_one_shot_iterators_are_rejected_unconsumed():
    blocks = iter([X, X])
    for call in (lambda: rowspan.svd(blocks, 1), lambda: rowspan.from_blocks(blocks)):
        with pytest.raises(TypeError, match="StreamingSVD"):
            call()
    assert next(blocks) is X
    with pytest.raises(ValueError, match="StreamingSVD"):
        rowspan.kmeans(rowspan.from_blocks(lambda: blocks), 1)


@pytest.mark.parametrize("later", [X[1:], np.vstack([X, X]), X[:, 1:]])
def test_a_source_that_changes_shape(later):
    passes = iter([X, later])
    with pytest.raises(ValueError, match="changed shape"):
        rowspan.kmeans(rowspan.from_blocks(lambda: [next(passes)]), 1)


def test_an_abandoned_pass_does_not_wait_for_its_reader():
    release, released = threading.Event(), []

    def blocks():
        yield X
        released.append(release.wait(10))

    abandoned = read_ahead(blocks())
    next(abandoned)
    abandoned.close()
    assert released == []
    release.set()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems require Unicode names")
def test_an_error_keeps_its_cause_when_the_name_is_not_utf8(tmp_path):
    path = tmp_path / os.fsdecode(b"caf\xe9.fvecs")
    path.write_bytes(b"\2\0\0\0\0")
    with pytest.raises(ValueError, match="truncated in row 0"):
        rowspan.open(path)
