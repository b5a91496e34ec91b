"""One row of fill values must not change what the other rows get."""

import pickle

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
        lambda X: rowspan.kmeans(X, 6, scale=True),
        lambda X: rowspan.codebooks(X, 2, 6),
        lambda X: rowspan.projective_clustering(X, 3, 1),
        lambda X: rowspan.StreamingKMeans(6).update(X),
    ],
)
def test_a_fit_names_a_row_that_hides_the_others(rng, fit):
    X = blobs(rng, 500, 8, 5)[0].astype(np.float32)
    X[123] = 9.97e36
    with pytest.raises(ValueError, match="row 123 of X has a value so much larger"):
        fit(X)


@pytest.mark.parametrize(("rows", "cols", "count"), [(600, 5, 8), (6000, 20, 80), (4000, 300, 20)])
@pytest.mark.parametrize("fill", [999_999_999, -1e15])
def test_a_wild_row_with_a_cluster_to_spare_costs_nothing(rng, rows, cols, count, fill):
    X, labels = blobs(rng, rows, cols, count, spread=40 / cols**0.5)
    wild = np.vstack([X, np.full(cols, fill)]).astype(np.float32)
    found = rowspan.kmeans(wild, count + 1, random_state=0)
    assert found.cost <= 1.01 * partition_cost(X, labels)
    assert found.cost == pytest.approx(partition_cost(wild, found.labels), rel=1e-3)


def test_a_stream_blames_a_fill_value_of_an_earlier_batch():
    stream = rowspan.StreamingKMeans(2).update(np.float32([[9.97e36]]))
    with pytest.raises(ValueError, match="an earlier batch had a value so much larger"):
        pickle.loads(pickle.dumps(stream)).update(np.float32([[1], [2]]))


@pytest.mark.filterwarnings("ignore:only .* distinct clusters")
def test_few_distinct_rows_beside_a_timestamp_are_not_refused(rng):
    X = np.c_[np.full(300, 1.7e9), rng.choice([0, 0.1, 0.7], (300, 2))].astype(np.float32)
    assert rowspan.kmeans(X, 12, random_state=0).cost < 1e-9


def test_far_centres_do_not_stop_the_steps_of_the_others(rng):
    X = np.r_[rng.normal(size=(5000, 6)), 999_999_999 * np.eye(6)]
    single, double = (rowspan.kmeans(X.astype(t), 9, init=X[-9:]).cost for t in ("f4", "f8"))
    assert single == pytest.approx(double, rel=0.01)


def test_a_light_far_row_gets_a_cluster():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, weights = rng.normal(size=(5000, 5)), rng.lognormal(0, 6, 5000)
        X[0], weights[0] = 999_999_999, 1
        labels = rowspan.kmeans(X, 3, sample_weight=weights, random_state=seed).labels
        assert (labels == labels[0]).sum() == 1


def test_wide_sparse_rows_with_gaps_are_labelled(rng):
    X = sp.random_array((60, 5000), density=0.001, rng=rng, format="csr")
    X.data[::7] = np.nan
    found = rowspan.kmeans(X, 5, missing="mean", random_state=0)
    np.testing.assert_array_equal(found.predict(X), found.labels)
