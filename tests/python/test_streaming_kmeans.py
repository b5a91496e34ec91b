"""k-means on rows that are seen once."""

import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.cluster import MiniBatchKMeans
from sklearn.exceptions import NotFittedError

import rowspan
from reference import blobs
from rowspan.cli.main import main


def batches_of(X, count):
    return (X[rows] for rows in np.array_split(np.arange(X.shape[0]), count))


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(("cols", "spread"), [(2, 10), (30, 1), (30, 10)])
def test_batches_sorted_by_cluster(rng, cols, spread, metric):
    X = blobs(rng, 30_000, cols + (metric == "cosine"), 100, spread=spread)[0].astype(np.float32)
    whole = rowspan.kmeans(X, 100, metric=metric, random_state=0)
    ours, peer = (
        rowspan.KMeans(100, metric=metric, random_state=0),
        MiniBatchKMeans(100, random_state=0),
    )
    for batch in batches_of(X[np.argsort(whole.labels)], 60):
        ours.partial_fit(batch)
        peer.partial_fit(batch)
    theirs = rowspan.Flats(peer.cluster_centers_, metric=metric).cost_of(X)
    assert -ours.score(X) <= min(1.05 * whole.cost, theirs)
    assert -0.999 * ours.score(X) <= ours.inertia_ <= -1.1 * ours.score(X)
    assert ours.cluster_centers_.dtype == np.float32


@pytest.mark.parametrize("cols", [2, 4, 8])
def test_a_long_stream_of_narrow_rows_does_not_wear_the_summary_down(rng, cols):
    X = rng.normal(size=(1_000_000, cols)).astype(np.float32)
    ours, peer = rowspan.KMeans(100, random_state=0), MiniBatchKMeans(100, random_state=0)
    for batch in batches_of(X, 200):  # in random order, which suits the peer
        ours.partial_fit(batch)
        peer.partial_fit(batch)
    assert ours.score(X) / peer.score(X) <= 1.05


def test_wide_sparse_rows_stay_sparse(rng):
    topics = sp.random_array((10, 20_000), density=0.001, rng=0, format="csr")
    X = sp.csr_array(
        topics[np.arange(40_000) // 4000] + sp.random_array((40_000, 20_000), density=2e-4, rng=rng)
    )
    stream = rowspan.StreamingKMeans(10, random_state=0)
    for batch in batches_of(X, 20):
        stream.update(batch)
    assert stream.result().cost_of(X) <= 1.02 * rowspan.kmeans(X, 10, random_state=0).cost
    assert stream.result().sizes.sum() == pytest.approx(40_000, rel=0.05)
    assert len(pickle.dumps(stream)) < X.data.nbytes + X.indices.nbytes


def test_the_summary_is_bounded_and_can_be_pickled_midway(rng):
    model, sizes = rowspan.KMeans(5, random_state=0), []
    for _ in range(60):
        sizes.append(len(pickle.dumps(model.partial_fit(rng.normal(size=(1000, 3))))))
    assert max(sizes[30:]) <= 1.05 * max(sizes[:30])
    restored, more = pickle.loads(pickle.dumps(model)), rng.normal(size=(5000, 3))
    np.testing.assert_array_equal(
        restored.partial_fit(more).cluster_centers_, model.partial_fit(more).cluster_centers_
    )


def test_single_rows_weights_and_mixed_storage():
    model = rowspan.KMeans(2).partial_fit([[0.0]], sample_weight=[3])
    with pytest.raises(NotFittedError, match="fewer than n_clusters=2"):
        model.predict([[1]])
    model.partial_fit(sp.csr_array([[4.0], [99], [50]]), sample_weight=[1, 0, 2])
    assert sorted(model.cluster_centers_[:, 0]) == [1, 50]
    assert model.inertia_ == 12
    assert not hasattr(model, "labels_")


def test_partial_fit_continues_from_fit():
    model = rowspan.KMeans(2).fit([[0], [2], [50]]).partial_fit([[4]])
    assert (sorted(model.cluster_centers_[:, 0]), model.inertia_) == ([2, 50], 8)
    assert model.fit([[7], [9]]).inertia_ == 0


def test_a_refused_batch_changes_nothing(rng):
    model, X = rowspan.KMeans(3, random_state=0), rng.normal(size=(9000, 2))
    with_nan = np.r_[X, [[0, np.nan]]]
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(np.tile(with_nan, 2))
    before = pickle.dumps(model.partial_fit(X))
    for rows, weights in ((with_nan, None), (X[:, :1], None), (X, np.r_[np.ones(8999), -1])):
        with pytest.raises(ValueError, match=r"row 9000|features|negative"):
            model.partial_fit(rows, sample_weight=weights)
        assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "option", [{"scale": True}, {"missing": "mean"}, {"max_size": 9}, {"min_size": 1}]
)
def test_options_that_need_all_the_rows_are_refused(option):
    with pytest.raises(ValueError, match="all the rows at once"):
        rowspan.KMeans(2, **option).partial_fit(np.eye(3))


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", [[0.0], [2], [10], [12]])
    assert main(["kmeans", "x.npy", "-k2", "--stream", "--json", "--labels", "l.npy"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == 4
    assert np.load("l.npy").tolist() in ([0, 0, 1, 1], [1, 1, 0, 0])


@pytest.mark.filterwarnings("ignore:only 5 distinct")
@pytest.mark.parametrize("distinct", [5, 125])
def test_a_stream_of_few_distinct_rows(rng, distinct):
    X = (rng.integers(1, 600, (distinct, 3)) / 10)[rng.integers(distinct, size=12_000)]
    stream = rowspan.StreamingKMeans(8, random_state=0)
    for batch in batches_of(X, 12):
        stream.update(batch)
    assert stream.result().cost_of(X) <= 1.05 * rowspan.kmeans(X, 8, random_state=0).cost + 1e-20


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(("cols", "storage"), [(10, np.asarray), (100, sp.csr_array)])
def test_clusters_keep_their_numbers_from_batch_to_batch(rng, metric, cols, storage):
    X = storage(rng.permutation(blobs(rng, 12_000, cols, 20)[0]))
    model, labels = rowspan.KMeans(20, metric=metric, random_state=0), []
    for batch in batches_of(X, 24):
        model = pickle.loads(pickle.dumps(model))
        labels.extend(model.partial_fit(batch).predict(batch))
    assert (labels == model.predict(X)).mean() >= 0.999


def test_clusters_keep_their_numbers_after_fit(rng):
    X = rng.normal(size=(10_100, 5))
    model = rowspan.KMeans(30, random_state=0).fit(X[:10_000])
    before = model.labels_
    assert (model.partial_fit(X[10_000:]).predict(X[:10_000]) == before).mean() >= 0.97


def test_a_new_group_replaces_one_cluster_and_the_others_keep_their_numbers(rng):
    places = np.array([[0, 0], [6, 0], [100, 0], [0, 100], [100, 100]])
    model = rowspan.KMeans(5, random_state=0)
    model.partial_fit(np.repeat(places, 200, axis=0) + rng.normal(size=(1000, 2)))
    before = model.predict(places)
    after = model.partial_fit(rng.normal(-300, 1, (200, 2))).predict([*places, [-300, -300]])
    assert after[2:5].tolist() == before[2:].tolist()
    assert after[0] == after[1]
    assert {after[0], after[5]} == set(before[:2])


def test_reading_a_result_twice_gives_the_same(rng):
    stream = rowspan.StreamingKMeans(9).update(rng.normal(size=(3000, 4)))
    np.testing.assert_array_equal(stream.result().centers, stream.result().centers)


@pytest.mark.parametrize("reads", [False, True])
@pytest.mark.parametrize(("clusters", "batches"), [(10, 5), (10, 20), (100, 8), (100, 60)])
def test_rows_in_the_order_of_time(rng, clusters, batches, reads):
    X = np.c_[np.linspace(0, 1000, 60_000), rng.normal(size=60_000)]
    stream = rowspan.StreamingKMeans(clusters, random_state=0)
    for batch in batches_of(X, batches):
        stream.update(batch)
        assert not reads or stream.result().converged
    assert stream.result().cost_of(X) <= 1.05 * rowspan.kmeans(X, clusters, random_state=0).cost


def test_the_number_of_clusters_may_change_after_fit(rng):
    X = rng.normal(size=(200, 2))
    model = rowspan.KMeans(5).fit(X).set_params(n_clusters=12)
    assert model.partial_fit(X).cluster_centers_.shape == (12, 2)


@pytest.mark.parametrize("weight", [1e-42, 1e37, 1e60])
@pytest.mark.parametrize("sparse", [False, True])
def test_the_unit_of_the_weights_does_not_matter(rng, weight, sparse):
    X = rng.normal(size=(40_000, 3)).astype(np.float32)
    if sparse:
        X = sp.hstack([sp.csr_array(X), sp.csr_array((len(X), 70), dtype=X.dtype)], format="csr")
    plain, weighted = (
        rowspan.KMeans(20, random_state=0).partial_fit(X, sample_weight=np.full(40_000, w))
        for w in (1, weight)
    )
    assert weighted.score(X) == pytest.approx(plain.score(X), rel=0.03)
    assert weighted.inertia_ / weight == pytest.approx(plain.inertia_, rel=0.03)


def test_the_cost_of_tight_cosine_clusters_in_float32(rng):
    X = ([0.2, -0.7, 0.65] + 3e-4 * rng.normal(size=(100_000, 3))).astype(np.float32)
    model = rowspan.KMeans(50, metric="cosine", random_state=0).partial_fit(X)
    rows, centres = (
        A / np.linalg.norm(A, axis=1, keepdims=True)
        for A in (X.astype(float), model.cluster_centers_.astype(float))
    )
    cost = (1 - (rows @ centres.T).max(axis=1)).sum()
    assert 0.99 * cost <= model.inertia_ <= 1.15 * cost
