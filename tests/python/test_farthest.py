"""farthest_rows, against the plain loop in double."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import rowspan
from reference import blobs


def assert_greedy(X, found, started=0, metric="euclidean", rel=1e-9):
    """Each pick is a farthest row, so ties may go either way."""
    X = X.astype(float)
    table = cdist(X[found.indices], X, metric)
    nearest = np.minimum.accumulate(table)
    slack = {"rel": rel, "abs": 1e-12}
    assert len(set(found.indices)) == len(found.indices)
    assert found.radii == pytest.approx(nearest.max(axis=1), **slack)
    picked = nearest[np.arange(len(table) - 1), found.indices[1:]]
    skipped = max(started - 1, 0)
    assert picked[skipped:] == pytest.approx(found.radii[skipped:-1], **slack)
    assert np.allclose(table[found.labels, np.arange(len(X))], nearest[-1], rel, 1e-12)
    if not started and metric == "euclidean":
        from_mean = np.linalg.norm(X - X.mean(axis=0), axis=1)
        assert from_mean[found.indices[0]] == pytest.approx(from_mean.max(), rel=max(rel, 1e-6))


@pytest.mark.parametrize(("dtype", "rel"), [("f4", 1e-5), ("f8", 1e-9)])
@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("cols", [1, 3, 40, 200])
def test_picks_are_those_of_the_plain_loop(dtype, rel, offset, cols, rng):
    X = (blobs(rng, 6000, cols, 20)[0] + offset).astype(dtype)
    found = rowspan.farthest_rows(X, 400)
    assert_greedy(X, found, rel=rel)
    assert found.passes < 60


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("start", [None, [5, 3000, 7]])
def test_every_storage(metric, start, rng, tmp_path):
    X = rng.integers(0, 200, (5000, 30)) * (rng.random((5000, 30)) < 0.4)
    np.save(tmp_path / "x.npy", X.astype("u1"))
    blocks = rowspan.from_blocks(lambda: map(sp.csr_array, np.array_split(X, 3)))
    for stored in (X, sp.csr_array(X), tmp_path / "x.npy", blocks, da.from_array(X, (1500, 30))):
        found = rowspan.farthest_rows(stored, 60, start=start, metric=metric)
        assert_greedy(X, found, len(start or ()), metric)
        assert start is None or found.indices[:3].tolist() == start


@pytest.mark.parametrize(
    "storage", [np.asarray, sp.csr_array, lambda X: da.from_array(X, (15_000, 5))]
)
def test_many_rows_with_many_ties(storage, rng):
    X = rng.integers(0, 9, (40_000, 5))
    assert_greedy(X, rowspan.farthest_rows(storage(X), 200))


def test_a_radius_stops_at_the_first_pick_that_meets_it(rng):
    X = rng.random((5000, 2))
    found = rowspan.farthest_rows(X, radius=0.05)
    assert found.radii[-1] <= 0.05 < found.radii[-2]
    assert_greedy(X, found)
    with pytest.warns(rowspan.ConvergenceWarning, match="raise size"):
        rowspan.farthest_rows(X, 10, radius=0.05)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_repeated_rows_give_distinct_indices(storage):
    X = np.eye(3)[np.arange(5000) % 3]
    found = rowspan.farthest_rows(storage(X), 2500)
    assert len(set(found.indices)) == 2500
    assert not found.radii[2:].any()
    assert np.array_equal(X[found.indices[found.labels]], X)
    assert len(rowspan.farthest_rows(storage(X), radius=0).indices) == 3


def test_a_row_of_zeros_has_no_direction():
    X = [[0, 0], [1, 0], [0, 2]]
    assert set(rowspan.farthest_rows(X, 2, metric="cosine").indices) == {1, 2}
    with pytest.raises(ValueError, match="2 rows that are not zero"):
        rowspan.farthest_rows(X, 3, metric="cosine")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "size, radius or both"),
        ({"size": 4}, "above the number of rows"),
        ({"size": 2, "start": [1, 1]}, "repeats"),
        ({"size": 2, "start": [3]}, "out of range"),
        ({"size": 1, "start": [0, 1]}, "more rows than size"),
        ({"radius": np.nan}, "radius"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        rowspan.farthest_rows(np.eye(3), **options)


def test_a_fill_value_that_hides_the_other_rows_is_refused(rng):
    X = rng.random((100, 3), np.float32)
    X[9, 1] = 9.97e36
    with pytest.raises(ValueError, match="row 9"):
        rowspan.farthest_rows(X, 5)
