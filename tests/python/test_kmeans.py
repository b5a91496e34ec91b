"""k-means with few clusters: quality, sketches and numerical edge cases."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

import rowspan
from reference import best_partition_cost, blobs, flat_distances, partition_cost


def assert_consistent(X, found, weights=1):
    squared = flat_distances(X, found) ** 2
    assigned = squared[range(len(squared)), found.labels]
    np.testing.assert_allclose(assigned, squared.min(axis=1), rtol=1e-3, atol=1e-9)
    assert found.cost == pytest.approx((weights * assigned).sum(), rel=1e-4)


@pytest.mark.parametrize(
    "sketch",
    ["auto", None, "sign", "mailman", "osnap", "srht", "svd", "approx_svd", "leverage", "bss"],
)
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_every_sketch_finds_planted_clusters(rng, sketch, storage):
    X, labels = blobs(rng, 900, 300, 6, spread=1)
    found = rowspan.kmeans(storage(X), 6, sketch=sketch, random_state=0)
    assert_consistent(X, found)
    assert found.cost <= 1.0001 * partition_cost(X, labels)


def test_tiny_problems_reach_the_optimum(rng):
    for _ in range(5):
        X = rng.normal(size=(8, 2))
        found = rowspan.kmeans(X, 3, n_init=5, random_state=0)
        assert found.cost == pytest.approx(best_partition_cost(X, 3, 0, True))


@pytest.mark.parametrize("clusters", [10, 50])
def test_as_good_as_scikit_learn_on_digits(clusters):
    X = load_digits().data.astype(np.float32)
    ours = [rowspan.kmeans(X, clusters, random_state=seed) for seed in range(5)]
    theirs = [KMeans(clusters, random_state=seed).fit(X).inertia_ for seed in range(5)]
    assert np.mean([found.cost for found in ours]) <= 1.002 * np.mean(theirs)
    assert_consistent(X, ours[0])


def test_labels_are_exact_on_many_unstructured_rows(rng):
    X = rng.normal(size=(20_000, 6)).astype(np.float32)
    assert_consistent(X, rowspan.kmeans(X, 70, random_state=0))


def test_a_tiny_distant_cluster_is_found(rng):
    X = rng.normal(size=(60_000, 100))
    X[:3] += 300
    labels = rowspan.kmeans(X, 4, random_state=0).labels
    assert (labels == labels[0]).sum() == 3


@pytest.mark.parametrize(
    ("make", "clusters"),
    [
        (lambda rng: blobs(rng, 6000, 400, 120, spread=0.6)[0], 120),
        (lambda rng: rng.standard_t(2, (20_000, 100)), 40),
        (lambda rng: rng.normal(size=(8000, 200)), 20),
    ],
    ids=["many directions", "heavy tails", "no structure"],
)
def test_spectra_that_a_small_sketch_would_miss(rng, make, clusters):
    X = make(rng).astype(np.float32)
    theirs = KMeans(clusters, random_state=0).fit(X).inertia_
    assert rowspan.kmeans(X, clusters, random_state=0).cost <= 1.002 * theirs


@pytest.mark.parametrize("far", [1e3, 1e30])
def test_a_starting_centre_far_from_all_data(rng, far):
    X = blobs(rng, 300, 4, 3)[0].astype(np.float32)
    found = rowspan.kmeans(X, 3, init=[X[0], X[1], np.full(4, far)])
    assert_consistent(X, found)
    assert len(set(found.labels)) == 3


@pytest.mark.parametrize("cols", [3, 200])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_fewer_distinct_rows_than_clusters(rng, cols, storage):
    X = np.tile(rng.normal(size=(3, cols)), (100, 1))
    with pytest.warns(rowspan.ConvergenceWarning, match="distinct"):
        assert rowspan.kmeans(storage(X), 5, random_state=0).cost == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_extreme_weights(rng, dtype):
    X, weights = rng.normal(size=(5000, 5)).astype(dtype), np.full(5000, 1e-8)
    weights[[10, 20, 30]], weights[40], X[40] = 1e8, 0, 1e6
    found = rowspan.kmeans(X, 3, sample_weight=weights, random_state=0)
    np.testing.assert_allclose(
        found.centers[found.labels[[10, 20, 30]]], X[[10, 20, 30]], atol=1e-5
    )


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_large_mean_in_float32(rng, storage):
    X, labels = blobs(rng, 2000, 20, 5, spread=2)
    X = (X + 10_000).astype(np.float32)
    found = rowspan.kmeans(storage(X), 5, random_state=0)
    assert_consistent(X, found)
    assert found.cost <= 1.001 * partition_cost(X, labels)
    np.testing.assert_array_equal(found.predict(storage(X)), found.labels)


@pytest.mark.parametrize("order", ["C", "F"])
def test_noisy_pairs_converge(order):
    steps, costs = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = np.repeat(rng.normal(size=(300, 128)), 2, axis=0) + rng.normal(size=(600, 128))
        found = rowspan.kmeans(np.asarray(X, order=order), 300, random_state=seed)
        assert found.converged
        costs.append(found.cost / KMeans(300, random_state=seed).fit(X).inertia_)
        steps.append(found.iterations)
    # Rounding decides which swaps are made, so a single seed's figures vary with the processor.
    assert np.mean(steps) < 45 and max(steps) < 80
    assert np.mean(costs) < 0.99 and max(costs) < 1.03


def test_more_steps_never_give_a_higher_cost(rng):
    X = rng.normal(size=(3000, 3))
    fits = [rowspan.kmeans(X, 12, init=X[:12], max_iter=steps) for steps in range(1, 25)]
    assert (np.diff([found.cost for found in fits]) <= 0).all()
    assert not fits[0].converged


def test_reaching_the_default_limit_warns():
    # From one end of evenly spaced rows, the centres creep along for thousands of steps.
    X = np.arange(20_000.0)[:, None]
    with pytest.warns(ConvergenceWarning, match="still falling after max_iter=300"):
        assert not rowspan.kmeans(X, 100, init=X[:100], tol=0).converged
    assert rowspan.kmeans(X, 100, init=X[:100], tol=0, max_iter=100_000).converged


def test_hashed_lines_that_lie_on_their_centres(rng):
    templates = sp.random_array((200, 2**18), density=12 / 2**18, rng=rng, format="csr")
    lines = rng.integers(200, size=5000)
    found = rowspan.kmeans(templates[lines], 200, random_state=0)
    assert found.cost == pytest.approx(0, abs=1e-20)
    assert len(set(zip(lines, found.labels, strict=True))) == 200
    np.testing.assert_array_equal(found.predict(templates[lines]), found.labels)
