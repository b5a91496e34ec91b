"""Matrices on disk, and one-pass sketches."""

import os
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow.csv
import scipy.sparse
import zarr
from sklearn.decomposition import PCA, IncrementalPCA

import rowspan
import workloads
from bench_svd import truth
from harness import at_least, at_most, peak_megabytes, publish, residual, timed
from rowspan.io.sources.mapped import write_blocks


def _sparse_blocks():
    """A million rows of 100 entries; columns are used unevenly, as words are."""
    random = np.random.default_rng(0)
    for _ in range(20):
        columns = np.arange(100) * 200 + (200 * random.random((50_000, 100)) ** 4).astype(np.int32)
        parts = random.random(5_000_000, np.float32), columns.ravel(), np.arange(50_001) * 100
        yield scipy.sparse.csr_array(parts, shape=(50_000, 20_000))


def on_disk():
    X = workloads.fashion()
    with tempfile.TemporaryDirectory(dir=workloads.CACHE) as folder:
        dense, sparse = Path(folder, "rows.npy"), Path(folder, "rows.csr")
        write_blocks(dense, [X] * 16, 784, np.float32, False)
        write_blocks(sparse, _sparse_blocks(), 20_000, np.float32, True)
        os.sync()  # or the system would write these 4 GB back during the timed runs
        loaded = np.load(dense)
        _, in_memory = timed(lambda: rowspan.svd(loaded, 50, eps=0.005, random_state=0))
        fit, mapped = timed(lambda: rowspan.svd(dense, 50, eps=0.005, random_state=0))
        _, peer = timed(lambda: IncrementalPCA(50, copy=False).fit(loaded))
        csr, csr_seconds = timed(lambda: rowspan.svd(sparse, 50, eps=0.005, random_state=0))
        peaks = [
            peak_megabytes("", f"rowspan.svd({str(p)!r}, 50, eps=0.005)")[0]
            for p in (dense, sparse)
        ]
    rows = [
        [
            "3 GB .npy: error / optimum",
            at_most(residual(X, fit.components) / truth("fashion", 50)[1], 1.005),
        ],
        ["passes", at_most(fit.passes, 3, "d")],
        ["seconds", mapped],
        ["time / time in memory", at_most(mapped / in_memory, 1.3, ".2f")],
        [f"faster than `IncrementalPCA` ({peer:.0f} s) by", at_least(peer / mapped, 40)],
        ["peak resident MB", at_most(peaks[0], 400, ".0f")],
        ["CSR, 100 million entries: passes", csr.passes],
        ["seconds", csr_seconds],
        ["peak resident MB", at_most(peaks[1], 400, ".0f")],
    ]
    publish("files", ["rank 50", "measured"], rows)


def streaming():
    rows = []
    for name, X, k in (
        ("fashion", workloads.fashion(), 50),
        ("wide, 6,000 rows", workloads.wide()[:6000], 20),
    ):

        def feed_batches(update, X=X):
            return [update(X[first : first + 2000]) for first in range(0, len(X), 2000)][-1]

        fit, ours = timed(
            lambda X=X, k=k: feed_batches(
                rowspan.StreamingSVD(k, X.shape[1], center=True).update
            ).result()
        )
        peer, theirs = timed(lambda k=k: feed_batches(IncrementalPCA(k).partial_fit))
        centred = X - X.mean(axis=0)
        optimum = residual(centred, PCA(k, svd_solver="arpack").fit(X).components_)
        errors = [
            f"{residual(centred, basis) / optimum:.4f}"
            for basis in (fit.components, peer.components_)
        ]
        rows.append(
            [f"{name}, k={k}", errors[0], ours, errors[1], theirs, at_least(theirs / ours, 5)]
        )
    header = [
        "workload",
        "error / optimum",
        "seconds",
        "`IncrementalPCA`'s error / optimum",
        "its seconds",
        "faster by",
    ]
    publish("streaming", header, rows)


def text():
    rows, random = [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory(dir=workloads.CACHE) as folder:
        path = Path(folder, "table.csv")
        for count, cols in ((1_000_000, 10), (30_000, 384)):
            values = random.standard_normal((cols, count)).round(6)
            pyarrow.csv.write_csv(pyarrow.table(list(values), [f"c{j}" for j in range(cols)]), path)
            _, ours = timed(lambda: rowspan.open(path).close(), 5)
            _, theirs = timed(lambda: len(pyarrow.csv.read_csv(path)), 5)
            size = f"{count:,} x {cols}, {path.stat().st_size / 1e6:.0f} MB"
            rows.append([size, ours, theirs, at_most(ours / theirs, 1.5, ".2f")])
    publish("text", ["CSV", "`open`, seconds", "`pyarrow.csv.read_csv`, seconds", "ratio"], rows)


def _write_hdf5(frame, path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", data=frame.to_numpy(), **options)


WRITERS = {
    ".npy": lambda frame, path: np.save(path, np.ascontiguousarray(frame)),
    ".csv": lambda frame, path: pyarrow.csv.write_csv(pyarrow.table(frame), path),
    ".jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    ".parquet": lambda frame, path: frame.to_parquet(path, row_group_size=10_000),
    ".feather": lambda frame, path: frame.to_feather(path, chunksize=10_000),
    ".h5": _write_hdf5,
    " by column.h5": lambda frame, path: _write_hdf5(frame, path, chunks=(len(frame), 1)),
    ".zarr": lambda frame, path: zarr.save_array(path, frame.to_numpy()),
}


def scaling():
    """Time and memory to open a file and make one pass, in a fresh process."""
    random, rows = np.random.default_rng(0), {suffix: [suffix] for suffix in WRITERS}
    for shape in ((25_000, 200), (250_000, 200), (25_000, 2_000)):
        frame = pd.DataFrame(random.integers(1000, size=shape) / 8).add_prefix("c")
        for suffix, write in WRITERS.items():
            with tempfile.TemporaryDirectory(dir=workloads.CACHE) as folder:
                path, timing_file = Path(folder, f"x{suffix}"), Path(folder, "seconds")
                write(frame, path)
                work = f"t = time.time(); rowspan.project({str(path)!r}, 1)"
                work += f"; open({str(timing_file)!r}, 'w').write(str(time.time() - t))"
                extra = peak_megabytes("import time, h5py, zarr, pandas, pyarrow.parquet", work)[1]
                rows[suffix].append(f"{float(timing_file.read_text()):.2f} s, {extra:.0f} MB")
    header = ["format", "25,000 x 200, 40 MB", "ten times the rows", "ten times the columns"]
    publish("formats", header, list(rows.values()))


def small_batches():
    def feed_batches(model, X, size, transforms):
        for first in range(0, len(X), size):
            model.partial_fit(X[first : first + size])
            if transforms:
                model.transform(X[first : first + size])
        return model.components_

    rows, X = [], workloads.wide(640, 2000)
    for job, part, k, size, transforms in (
        (
            "640 x 768 in batches of 32, each also transformed, k=16",
            X[:, :768].copy(),
            16,
            32,
            True,
        ),
        ("200 x 2,000 in one batch, all components", X[:200], None, 200, False),
    ):
        ours, theirs = (
            timed(lambda m=model, k=k, a=(part, size, transforms): feed_batches(m(k), *a))[1]
            for model in (rowspan.PCA, IncrementalPCA)
        )
        rows.append([job, ours, theirs, at_least(theirs / ours, 1)])
    header = ["job", "seconds", "`IncrementalPCA`, seconds", "faster by"]
    publish("small-batches", header, rows)


JOBS = (on_disk, streaming, small_batches, text, scaling)
