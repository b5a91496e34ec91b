"""k-means with hundreds of clusters, and by cosine."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.preprocessing import normalize

import mixtures
import rowspan
from reference import blobs, dense, partition_cost


def assert_exact(X, found, metric="sqeuclidean"):
    distances = np.nan_to_num(cdist(dense(X), found.centers, metric), nan=1)
    assigned = distances[np.arange(len(distances)), np.asarray(found.labels)]
    np.testing.assert_allclose(assigned, distances.min(axis=1), rtol=1e-4, atol=1e-6)
    assert found.cost == pytest.approx(assigned.sum(), rel=1e-5)
    assert found.sizes.sum() == len(assigned)


@pytest.mark.parametrize(("cols", "count"), [(4, 200), (40, 400)])
def test_planted_clusters_are_all_found(rng, cols, count):
    X, labels = blobs(rng, 30 * count, cols, count, spread=40)
    planted = partition_cost(X, labels)
    assert KMeans(count, init="random", n_init=1, random_state=0).fit(X).inertia_ > 2 * planted
    found = rowspan.kmeans(X.astype(np.float32), count, random_state=0)
    assert found.cost <= 1.01 * planted
    assert_exact(X.astype(np.float32), found)


@pytest.mark.parametrize("seed", range(30))
def test_random_mixtures_cost_no_more_than_the_margin(seed):
    assert mixtures.trial(seed).cost <= mixtures.COST_MARGIN


@pytest.mark.parametrize("seed", [1132, 1196, 1533])
def test_two_clusters_of_several_groups_reach_the_best_of_many_starts(seed):
    X = mixtures.case(seed).X.astype(float)
    best = KMeans(2, n_init=30, random_state=0).fit(X).inertia_
    costs = np.array([rowspan.kmeans(X, 2, random_state=start).cost for start in range(20)])
    assert (costs <= 1.01 * best).sum() >= 19


@pytest.mark.parametrize("degrees_of_freedom", [2.5, 1000])
def test_a_few_clusters_of_noise_cost_less_than_scikit_learns(degrees_of_freedom):
    ratios = []
    for seed in range(20):
        X = np.random.default_rng(seed).standard_t(degrees_of_freedom, (120, 200))
        peer = KMeans(6, random_state=seed).fit(X).inertia_
        ratios.append(rowspan.kmeans(X, 6, random_state=seed).cost / peer)
    assert np.mean(ratios) < 1
    assert max(ratios) < 1.02


@pytest.mark.parametrize(("rows", "cols", "members"), [(120, 384, 4), (200, 100, 6)])
def test_a_small_group_beside_noise_gets_a_centre(rows, cols, members):
    misses = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        X = random.normal(size=(rows, cols))
        X[:members] = 0.3 * X[:members] + 1.5 * random.normal(size=cols)
        planted = partition_cost(X, np.arange(rows) < members)
        misses += rowspan.kmeans(X, 2, random_state=seed).cost > 1.03 * planted
    assert misses <= 2


def weak_groups(seed, groups, size, cols):
    random, labels = np.random.default_rng(seed), np.arange(groups * size) % groups
    noise = random.normal(size=(len(labels), cols))
    return noise + 0.5 * random.normal(size=(groups, cols))[labels], labels


def test_weak_groups_of_five_directions_are_found():
    ratios = []
    for seed in range(100):
        X, labels = weak_groups(seed, 8, 5, 384)
        unit = X / np.linalg.norm(X, axis=1, keepdims=True)
        planted = len(X) - sum(np.linalg.norm(unit[labels == j].sum(axis=0)) for j in range(8))
        ratios.append(rowspan.kmeans(X, 8, metric="cosine", random_state=seed).cost / planted)
    assert np.mean(ratios) < 1.008


def test_a_dozen_rows_in_weak_pairs_are_paired():
    misses = 0
    for seed in range(200):
        X, labels = weak_groups(seed, 6, 2, 200)
        misses += rowspan.kmeans(X, 6, random_state=seed).cost > 1.05 * partition_cost(X, labels)
    assert misses <= 20


def test_a_thousand_groups_in_many_dimensions():
    X, labels = make_blobs(10_000, 128, centers=1000, random_state=0)
    assert rowspan.kmeans(X, 1000, random_state=0).cost <= 1.001 * partition_cost(X, labels)


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array, da.from_array])
def test_as_many_clusters_as_distinct_rows(rng, storage):
    X = np.tile(rng.normal(size=(1000, 256)), (2, 1))
    found = rowspan.kmeans(storage(X), 1000, random_state=0)
    assert found.cost < 1e-15
    assert (found.sizes == 2).all()


def test_the_sparse_sketch_loses_no_heavy_row(rng):
    X = sp.random(5000, 2000, 0.002, "csr", rng=0)
    X.data = rng.lognormal(0, 2, X.nnz)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    theirs = KMeans(500, random_state=0).fit(X).inertia_
    assert rowspan.kmeans(X, 500, random_state=0).cost <= theirs


@pytest.mark.parametrize("count", [20, 128, 129, 400])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, da.from_array])
def test_init_keeps_the_order_of_its_centres(rng, count, storage):
    X = rng.normal(size=(6000, 10))
    peer = KMeans(count, tol=0, random_state=0).fit(X)
    found = rowspan.kmeans(storage(X), count, init=peer.cluster_centers_)
    np.testing.assert_array_equal(found.labels, peer.labels_)


@pytest.mark.parametrize("max_iter", [1, 300])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, da.from_array])
def test_no_cluster_stays_empty(rng, storage, max_iter):
    X = rng.normal(size=(3000, 8))
    found = rowspan.kmeans(storage(X), 200, init=np.zeros((200, 8)), max_iter=max_iter)
    assert found.sizes.min() > 0
    assert_exact(X, found)


def test_rows_of_varied_norm_cost_no_more_than_with_scikit_learn(rng):
    X = (rng.normal(size=(6000, 48)) * rng.lognormal(0, 0.25, (6000, 1))).astype(np.float32)
    found = rowspan.kmeans(X, 300, random_state=0)
    assert found.cost <= KMeans(300, n_init=1, random_state=0).fit(X).inertia_
    assert rowspan.kmeans(X, 300, tol=1e-5, random_state=0).cost < found.cost


def test_results_agree_across_storages_and_thread_counts(rng, tmp_path):
    X = rng.normal(size=(4000, 20))
    np.save(tmp_path / "x.npy", X)
    found = [rowspan.kmeans(X, 150, random_state=0, n_threads=n) for n in (1, 2, 5)]
    assert len({flats.centers.tobytes() for flats in found}) == 1
    blocks = rowspan.from_blocks(lambda: np.split(X, 4))
    for rows in (
        np.asfortranarray(X),
        sp.csr_array(X),
        tmp_path / "x.npy",
        blocks,
        da.from_array(X, (900, -1)),
    ):
        other = rowspan.kmeans(rows, 150, random_state=0)
        assert_exact(X, other)
        assert other.cost == pytest.approx(found[0].cost, rel=0.005)


def test_wide_sparse_rows(rng):
    topics = sp.random_array((200, 3000), density=0.01, rng=0, format="csr")
    labels = np.arange(4000) % 200
    X = topics[labels] + 0.3 * sp.random_array((4000, 3000), density=0.002, rng=1)
    found = rowspan.kmeans(X, 200, random_state=0)
    assert found.cost <= 1.05 * partition_cost(X, labels)


def test_sampling_many_rows_keeps_a_tiny_distant_cluster(rng):
    X = rng.standard_normal((450_000, 2), np.float32)
    X[7:10] += 300
    assert rowspan.kmeans(X, 130, random_state=0).distances(X[7:10]).min(axis=1).max() < 5


def test_weights_starts_and_repeated_rows(rng):
    X, weights = rng.normal(size=(3000, 3)), np.r_[np.zeros(1000), rng.random(2000)]
    X[:1000] += 100
    found = rowspan.kmeans(X, 140, sample_weight=weights, random_state=0)
    assert np.abs(found.centers).max() < 10
    assert (
        rowspan.kmeans(X, 140, sample_weight=weights, init=found.centers).cost <= 1.002 * found.cost
    )
    assert rowspan.kmeans(X[:200], 200, random_state=0).cost < 1e-20
    with pytest.warns(rowspan.ConvergenceWarning, match="only 100 distinct"):
        assert rowspan.kmeans(np.tile(X[:100], (9, 1)), 150, random_state=0).cost < 1e-15


def test_impossible_requests_fail_before_any_pass():
    def never(*_):
        raise AssertionError

    with pytest.raises(ValueError, match="above the number of rows"):
        rowspan.kmeans(np.ones((10, 2)), 11, progress=never)
    with pytest.raises(MemoryError, match="GB"):
        rowspan.kmeans(sp.eye_array(10**6, format="csr"), 10**5, progress=never)


def spherical_lloyd(U, count, rng):
    centres = U[rng.choice(len(U), count, replace=False)]
    for _ in range(25):
        labels = (U @ centres.T).argmax(axis=1)
        centres = normalize(np.eye(count)[labels].T @ U)
    return (1 - (U @ centres.T).max(axis=1)).sum()


@pytest.mark.parametrize(("count", "cols"), [(6, 10), (6, 120), (160, 24)])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, da.from_array])
def test_cosine(rng, count, cols, storage, tmp_path):
    X = blobs(rng, 3000, cols, 12, spread=1)[0] * 10.0 ** rng.integers(-3, 3, (3000, 1))
    X[:1000] = 0
    found = rowspan.kmeans(storage(X), count, metric="cosine", random_state=0)
    np.testing.assert_allclose(np.linalg.norm(found.centers, axis=1), 1)
    assert_exact(X, found, "cosine")
    assert found.cost - 1000 <= 1.005 * spherical_lloyd(normalize(X[1000:]), count, rng)
    found.save(tmp_path / "flats.npz")
    loaded = rowspan.load(tmp_path / "flats.npz")
    np.testing.assert_array_equal(loaded.predict(X * 7), found.labels)
    np.testing.assert_allclose(
        loaded.distances(X[999:1001]), 1 - normalize(X[999:1001]) @ found.centers.T
    )
    assert loaded.cost_of(X[:3]) == 3


def test_the_estimator_remembers_the_metric():
    model = rowspan.KMeans(2, metric="cosine", random_state=0).fit(
        [[1, 0], [99, 1], [0, 1], [1, 99]]
    )
    assert model.predict([[0.1, 0], [0, 0.1]]).tolist() == model.labels_[[0, 2]].tolist()
    assert model.labels_[0] == model.labels_[1] != model.labels_[2]


@pytest.mark.filterwarnings("ignore:only .* distinct clusters")
def test_zero_weight_rows_get_their_nearest_centre(rng):
    X, weights = rng.normal(size=(100, 10)), np.r_[np.ones(20), np.zeros(80)]
    found = rowspan.kmeans(X, 21, metric="cosine", sample_weight=weights, random_state=0)
    distances = cdist(X, found.centers, "cosine")
    np.testing.assert_allclose(distances[range(100), found.labels], distances.min(1), atol=1e-12)


@pytest.mark.filterwarnings("ignore:only .* distinct clusters")
def test_the_fit_stops_once_the_cost_is_rounding_error(rng):
    X = np.tile(rng.normal(size=(100, 16)), (100, 1)) * rng.lognormal(size=(10_000, 1))
    assert rowspan.kmeans(X, 500, metric="cosine", random_state=0).iterations < 80
