"""One row of fill values must not change what the other rows get."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import rowspan
from reference import blobs, near_flats, partition_cost

FILLS = [(np.float32, fill) for fill in (9.97e36, -3.4e38, 1e30)] + [(np.float64, 1.7e308)]


@pytest.mark.parametrize(("dtype", "fill"), FILLS)
@pytest.mark.parametrize(("cols", "count"), [(3, 5), (40, 30), (100, 400)])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_query_row_does_not_depend_on_the_others(rng, dtype, fill, cols, count, storage):
    X = rng.normal(size=(1000, cols)).astype(dtype)
    flats = rowspan.Flats(rng.normal(size=(count, cols)).astype(dtype))
    expected = cdist(X[1:], flats.centers)
    X[0] = fill
    X = storage(X)
    chosen = expected[range(999), flats.predict(X)[1:]]
    np.testing.assert_allclose(chosen, expected.min(axis=1), rtol=1e-4)
    np.testing.assert_allclose(flats.distances(X)[1:], expected, rtol=1e-3)
    np.testing.assert_allclose(flats.nearest(X, 3)[1][1:], np.sort(expected)[:, :3], rtol=1e-3)


@pytest.mark.parametrize("size", [1e30, 1e-30])
def test_an_extreme_query_row_gets_its_own_right_answer(rng, size):
    centres = np.vstack([rng.normal(size=(6, 4)), size * rng.normal(size=(6, 4))]).astype("f4")
    X = np.vstack([rng.normal(size=(50, 4)), size * rng.normal(size=(50, 4))]).astype("f4")
    flats, expected = rowspan.Flats(centres), cdist(X, centres)
    np.testing.assert_allclose(flats.distances(X), expected, rtol=1e-3)
    np.testing.assert_allclose(expected[range(100), flats.predict(X)], expected.min(1), rtol=1e-4)
    assert flats.cost_of(X) == pytest.approx((expected.min(axis=1) ** 2).sum(), rel=1e-3)


def test_lines_label_the_other_rows_as_before(rng):
    X = near_flats(rng, [200] * 3, 10, 1)[0].astype(np.float32)
    lines = rowspan.projective_clustering(X, 3, 1, random_state=0)
    X[0] = 9.97e36
    np.testing.assert_array_equal(lines.predict(X)[1:], lines.labels[1:])


@pytest.mark.parametrize(
    "fit",
    [
        lambda X: rowspan.kmeans(X, 6),
        lambda X: rowspan.kmeans(sp.csr_array(X), 6),
        lambda X: rowspan.projective_clustering(X, 3, 1),
        lambda X: rowspan.StreamingKMeans(6).update(X),
    ],
)
def test_a_fit_names_a_row_that_hides_the_others(rng, fit):
    X = blobs(rng, 500, 8, 5)[0].astype(np.float32)
    X[123] = 9.97e36
    with pytest.raises(ValueError, match="row 123 of X is so much larger"):
        fit(X)


@pytest.mark.parametrize(("rows", "cols", "count"), [(600, 5, 8), (6000, 20, 80), (4000, 300, 20)])
@pytest.mark.parametrize("fill", [999_999_999, -1e15])
def test_a_wild_row_with_a_cluster_to_spare_costs_nothing(rng, rows, cols, count, fill):
    X, labels = blobs(rng, rows, cols, count, spread=40 / cols**0.5)
    wild = np.vstack([X, np.full(cols, fill)]).astype(np.float32)
    found = rowspan.kmeans(wild, count + 1, random_state=0)
    assert found.cost <= 1.01 * partition_cost(X, labels)
    assert found.cost == pytest.approx(partition_cost(wild, found.labels), rel=1e-3)
