"""Dask input, on a local cluster of two single-threaded worker processes."""

from contextlib import contextmanager
from functools import partial
from unittest import mock

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import rowspan
import workloads
from bench_svd import truth
from harness import at_least, at_most, kmeans_cost, publish, residual, timed
from rowspan._inputs.dask_rows import DaskRows


def _fashion_part(part):
    return workloads.fashion()[part % 2 * 30_000 :][:30_000].copy()


def _persisted(X):
    X = X.persist()
    wait(X)
    return X


@contextmanager
def _traffic():
    """For each pass: its name, and the bytes of its request and of its merged result."""
    passes, run = [], DaskRows.run

    def counted(self, name, request, outputs):
        answer = run(self, name, request, outputs)
        passes.append((name, len(request), len(answer[0])))
        return answer

    with mock.patch.object(DaskRows, "run", counted):
        yield passes


def _speeds(X):
    from dask_ml.cluster import KMeans

    local, optimum = workloads.fashion(), truth("fashion", 50)[1]
    fit, ours = timed(lambda: rowspan.svd(X, 50, eps=0.005, random_state=0))
    for power in range(8):
        solve = partial(da.linalg.svd_compressed, X, 50, iterator="QR", n_power_iter=power, seed=0)
        basis, theirs = timed(lambda solve=solve: solve()[2].compute(), 1)
        if residual(local, basis) <= 1.005 * optimum:
            break
    error = at_most(residual(local, fit.components) / optimum, 1.005)
    peer = f"`svd_compressed`, {power} iterations"
    rows = [["rank 50; error / optimum", error, ours, peer, theirs, at_least(theirs / ours, 4)]]
    fit, ours = timed(lambda: rowspan.kmeans(X, 10, random_state=0))
    model, theirs = timed(lambda: KMeans(10, random_state=0).fit(X), 1)
    cost = at_most(kmeans_cost(local, fit.centers) / kmeans_cost(local, model.cluster_centers_), 1)
    rows.append(
        ["10 clusters; cost / peer's", cost, ours, "dask-ml", theirs, at_least(theirs / ours, 5)]
    )
    publish("dask", ["job", "quality", "seconds", "peer", "peer's seconds", "faster by"], rows)


def _svd_traffic(X):
    with _traffic() as passes:
        rowspan.svd(X, 50, eps=0.005, random_state=0)
    width, cols = 64, X.shape[1]
    formulas = [
        (100, 4 * cols * 128 * width),
        (4 * cols * width, 8 * cols * width + 4 * cols * 1024),
    ]
    rows = [
        [name, out, formula[0], back, formula[1]]
        for (name, out, back), formula in zip(passes, formulas, strict=False)
    ]
    publish(
        "dask-bytes",
        ["pass", "bytes to each worker", "by formula", "bytes to the client", "by formula"],
        rows,
    )


def _protocol_traffic():
    rows = []
    for cols in (1000, 4000, 16000):
        X = _persisted(
            da.random.default_rng(0).standard_normal(
                (8000, cols), dtype=np.float32, chunks=(2000, -1)
            )
        )
        with _traffic() as passes:
            rowspan.kmeans(X, 10, sketch="osnap", max_iter=5, random_state=0)
        sizes = [out + back for _, out, back in passes]
        # The first pass that returns full-width sums: 10 clusters x cols doubles.
        lift = next(
            at
            for at, (name, _, back) in enumerate(passes)
            if name == "assign" and 80 * cols <= back < 81 * cols + 4096
        )
        rows.append([cols, sum(sizes[:lift]), sizes[lift], sizes[lift + 1], (4 + 8) * 10 * cols])
    header = ["d", "bytes before the lift", "in the lift", "in a later step", "by formula"]
    publish("dask-protocol", header, rows)


def cluster():
    workers = LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    )
    with workers, Client(workers):
        parts = [dask.delayed(_fashion_part)(part) for part in range(8)]
        X = _persisted(
            da.concatenate([da.from_delayed(p, (30_000, 784), np.float32) for p in parts])
        )
        _speeds(X)
        _svd_traffic(X)
        _protocol_traffic()


JOBS = (cluster,)
