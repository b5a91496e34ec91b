"""Dask input, on a local cluster of two worker processes."""

import json
import os
import signal
from unittest import mock

import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import zarr
from distributed import Client, LocalCluster

import rowspan
from reference import blobs, dense, optimum, run_python
from rowspan._inputs.dask_rows import DaskRows
from rowspan.cli.main import main

pytestmark = [
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]
X = blobs(np.random.default_rng(0), 4000, 140, 5, spread=1)[0]
CHUNKS = ((1500, 0, 3, 997, *[150] * 10), (100, 40))


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module", params=["dense", "sparse"])
def pair(client, request):
    rows = da.from_array(X, chunks=CHUNKS)
    if request.param == "dense":
        return X, rows.persist()
    return sp.csr_array(X), rows.map_blocks(sp.csr_matrix).persist()


CALLS = {
    "svd": (lambda X, **o: rowspan.svd(X, 3, center=True, **o), "components"),
    "select_rows": (lambda X, **o: rowspan.select_rows(X, 5, **o), "indices"),
    "fit_subspace": (lambda X, **o: rowspan.fit_subspace(X, 2, **o), "cost"),
    "sketch": (lambda X, **o: rowspan.sketch(X, 2, **o), "data"),
    "columns": (lambda X, **o: rowspan.sketch(X, 2, size=9, method="leverage", **o), "data"),
    "kmeans": (lambda X, **o: rowspan.kmeans(X, 5, **o), "labels"),
    "flats": (lambda X, **o: rowspan.projective_clustering(X, 5, 1, **o), "labels"),
    "coreset": (lambda X, **o: rowspan.coreset(X, 2, size=100, **o), "weights"),
    "projection": (lambda X, **o: rowspan.coreset(X, 2, **o), "points"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_seed_gives_the_local_result(pair, name):
    call, field = CALLS[name]
    weights = 1 + np.arange(4000) % 3
    local, remote = (
        getattr(call(rows, sample_weight=weights, random_state=0), field) for rows in pair
    )
    assert isinstance(remote, da.Array) == (np.shape(local)[:1] == (4000,))
    np.testing.assert_allclose(dense(da.compute(remote)[0]), dense(local), atol=1e-6)


def test_a_sample_concentrated_in_one_chunk_matches_the_local_one(client):
    uneven = X * np.where(np.arange(4000) < 200, 100, 1)[:, None]
    local, remote = (
        rowspan.select_rows(rows, 120, method="norm", random_state=0).indices
        for rows in (uneven, da.from_array(uneven, chunks=(200, -1)))
    )
    np.testing.assert_array_equal(remote, local)


def test_workers_of_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(rowspan, "__version__", "99.0")
    with pytest.raises(ImportError, match=r"worker .* has rowspan 0.*99\.0"):
        rowspan.svd(da.from_array(X), 1)


def test_unknown_chunk_sizes(client):
    rows = da.from_array(X, chunks=(700, -1))
    kept = rows[rows[:, 0] > 0]
    projected = rowspan.project(kept, 8, random_state=0)
    np.testing.assert_allclose(
        projected.compute(), rowspan.project(X[X[:, 0] > 0], 8, random_state=0)
    )
    assert np.isnan(kept.shape[0])


@pytest.mark.parametrize(
    "name",
    [
        "PCA",
        "TruncatedSVD",
        "KMeans",
        "RandomProjection",
        "FeatureSelector",
        "RobustSubspace",
        "ProjectiveClustering",
    ],
)
def test_estimators(client, name):
    local = X[:300, :6]
    model = getattr(rowspan, name)(random_state=0)
    remote = model.fit_transform(da.from_array(local, chunks=(100, -1)))
    assert isinstance(remote, da.Array)
    np.testing.assert_allclose(remote.compute(), model.fit_transform(local), atol=1e-5)


def test_a_bad_value_is_reported_with_its_row_in_the_whole_matrix(client):
    bad = X.copy()
    bad[3210, 120] = np.nan
    with pytest.raises(ValueError, match="NaN at row 3210, column 120"):
        rowspan.svd(da.from_array(bad, chunks=CHUNKS), 2)


def kmeans_traffic(rows):
    """For each pass: whether it is a step on all the columns, and its bytes."""
    sizes, run, cols = [], DaskRows.run, rows.shape[1]

    def counted(self, name, request, outputs):
        answer = run(self, name, request, outputs)
        sizes.append((self.shape[1] == cols and name == "assign", len(request) + len(answer[0])))
        return answer

    with mock.patch.object(DaskRows, "run", counted):
        rowspan.kmeans(rows, 3, sketch="osnap", random_state=0)
    return sizes


def test_traffic_before_the_full_width_pass_does_not_grow_with_the_width(client):
    def traffic(cols):
        rows = da.from_array(blobs(np.random.default_rng(0), 120, cols, 3)[0], chunks=(40, -1))
        sizes = kmeans_traffic(rows)
        first_full_width = [full_width for full_width, _ in sizes].index(True)
        return sum(size for _, size in sizes[:first_full_width])

    assert traffic(8000) <= 1.01 * traffic(500)


@pytest.mark.parametrize("height", [3000, 15_000])
def test_a_step_of_kmeans_moves_the_documented_bytes_whatever_the_height(client, height):
    cols = 400
    groups = 10 * (np.arange(height) % 3)[:, None]
    rows = da.random.default_rng(0).normal(size=(height, cols), chunks=(1000, -1)) + groups
    *_, step, swap = (size for full_width, size in kmeans_traffic(rows) if full_width)
    assert step == pytest.approx(8 * cols * (3 + 3), rel=0.1)
    assert swap == pytest.approx(8 * cols * (3 + 2048), rel=0.05)


@pytest.mark.parametrize("name", ["x.zarr", "x.parquet"])
def test_command_line(client, tmp_path, capsys, name):
    zarr.save_array(str(tmp_path / "x.zarr"), X)
    pd.DataFrame(X).rename(columns=str).to_parquet(tmp_path / "x.parquet", row_group_size=900)
    assert (
        main(
            [
                "svd",
                str(tmp_path / name),
                "-k",
                "4",
                "--json",
                "--scheduler",
                client.scheduler.address,
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["error"] == pytest.approx(optimum(X, 4), rel=0.01)


def test_a_worker_may_die_in_the_middle_of_a_fit(client):
    rows, victims = da.from_array(X, chunks=(500, -1)), [*client.run(os.getpid).values()][:1]

    def end_a_worker(number, _):
        if number == 3 and victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    expected = rowspan.kmeans(rows, 5, random_state=0)
    found = rowspan.kmeans(rows, 5, random_state=0, progress=end_a_worker)
    assert not victims
    np.testing.assert_array_equal(found.centers, expected.centers)


def test_arrays_under_query_planning():
    run_python("""
import dask
dask.config.set({"array.query-planning": True})
import dask.array as da
X = np.random.default_rng(0).normal(size=(100, 8))
lazy = da.from_array(X, (30, 4)) + 1
fit = rowspan.svd(lazy, 2, center=True, sample_weight=da.ones(100, chunks=20))
assert np.allclose(fit.singular_values, np.linalg.svdvals(X - X.mean(axis=0))[:2])
assert np.allclose(fit.transform(lazy).compute(), fit.transform(X + 1))
assert np.isfinite(rowspan.PCA(2, whiten=True).fit(lazy).score(lazy))
assert len(rowspan.kmeans(lazy, 3).labels.compute()) == 100
assert np.allclose(rowspan.svds(lazy, 2)[1], rowspan.svds(X + 1, 2)[1])
assert np.allclose(*(rowspan.pp.pca(x, 2, zero_center=False) for x in (lazy, X + 1)), atol=1e-5)
""")


def test_bfloat16_gives_the_type_that_it_gives_in_memory():
    X = np.random.default_rng(0).normal(size=(100, 8)).astype(ml_dtypes.bfloat16)
    lazy, whole = rowspan.svd(da.from_array(X, 30), 2), rowspan.svd(X, 2)
    assert lazy.components.dtype == whole.components.dtype
    np.testing.assert_allclose(lazy.components, whole.components, atol=1e-12)
