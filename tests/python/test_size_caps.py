"""k-means within limits on the sizes of clusters, checked against an optimal assignment."""

import json

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist

import rowspan
from rowspan.cli.main import main

STORAGES = (
    np.asarray,
    np.asfortranarray,
    sp.csr_array,
    lambda X: rowspan.from_blocks(lambda: np.array_split(X, 3)),
)


def random_case(random):
    rows, cols = random.integers(100, 700), random.choice([1, 2, 12, 80])
    groups = random.normal(size=(random.integers(1, 30), cols)) * random.choice([0, 3, 100])
    X = groups[random.zipf(1.5, rows) % len(groups)] + random.normal(size=(rows, cols))
    if random.random() < 0.4:
        X[random.random(rows) < random.random()] = X[0] * random.integers(2)
    if random.random() < 0.3:
        X[-3:] *= 300
    weights = random.lognormal(0, 2, rows) * (random.random(rows) < 0.9)
    return X.astype(random.choice(["f4", "f8"])), weights if random.random() < 0.3 else None


@pytest.mark.filterwarnings("ignore:only .* distinct clusters")
@pytest.mark.parametrize("seed", range(60))
def test_labels_are_within_a_percent_of_the_best_for_the_centres(seed):
    random = np.random.default_rng(seed)
    (X, weights), count = random_case(random), int(random.choice([3, 12, 40, 90]))
    cap = int(np.ceil(random.choice([1, 1, 1.1, 1.5, 3]) * len(X) / count))
    metric = "cosine" if random.random() < 0.3 else "euclidean"
    stored = STORAGES[random.integers(len(STORAGES))](X)
    found = rowspan.kmeans(
        stored, count, max_size=cap, metric=metric, sample_weight=weights, random_state=seed
    )
    weights = np.ones(len(X)) if weights is None else weights
    costs = cdist(X, found.centers, "cosine" if metric == "cosine" else "sqeuclidean")
    costs = weights[:, None] * np.nan_to_num(costs, nan=1)
    slots = np.repeat(costs, cap, axis=1)
    assigned, best = (
        costs[range(len(X)), found.labels].sum(),
        slots[linear_sum_assignment(slots)].sum(),
    )
    assert np.bincount(found.labels).max() <= cap
    assert assigned <= 1.01 * best + 1e-6
    assert found.cost == pytest.approx(assigned, rel=1e-3, abs=1e-4)
    np.testing.assert_allclose(found.sizes, np.bincount(found.labels, weights, count))


def test_a_cap_that_does_not_bind_changes_nothing(rng):
    X = rng.normal(size=(2000, 5))
    uncapped = rowspan.kmeans(X, 20, random_state=0)
    capped = rowspan.kmeans(X, 20, max_size=int(uncapped.sizes.max()), random_state=0)
    np.testing.assert_array_equal(capped.labels, uncapped.labels)


def test_a_cap_moves_centres_into_the_dense_region(rng):
    X = np.r_[rng.normal(size=(900, 2)) * 0.01, rng.normal(size=(100, 2)) + 10]
    found = rowspan.kmeans(X, 10, max_size=100, random_state=0)
    assert (np.abs(found.centers).max(axis=1) < 0.1).sum() == 9
    np.testing.assert_array_equal(found.predict(X), cdist(X, found.centers).argmin(axis=1))


def test_mostly_identical_rows_get_equal_sizes_for_any_thread_count(rng):
    X = rng.standard_normal((20_000, 16), np.float32)
    X[:12_000] = 0.5
    found = [rowspan.kmeans(X, 500, max_size=40, random_state=0, n_threads=n) for n in (1, 3)]
    assert (found[0].sizes == 40).all()
    np.testing.assert_array_equal(found[0].labels, found[1].labels)


@pytest.mark.parametrize("storage", STORAGES)
def test_an_infeasible_cap_reports_the_smallest_feasible_one(rng, storage):
    with pytest.raises(ValueError, match="least possible is 34"):
        rowspan.kmeans(storage(rng.normal(size=(100, 2))), 3, max_size=33)


def test_dask_is_refused():
    with pytest.raises(ValueError, match=r"max_size.*Dask"):
        rowspan.kmeans(da.ones((100, 2)), 3, max_size=50)


def test_the_estimator_and_the_command(rng, tmp_path, capsys):
    X = rng.lognormal(size=(300, 3))
    assert np.bincount(rowspan.KMeans(6, max_size=50).fit_predict(X)).tolist() == [50] * 6
    np.save(tmp_path / "x.npy", X)
    assert main(["kmeans", str(tmp_path / "x.npy"), "-k6", "--max-size=50", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sizes"] == [50] * 6


@pytest.mark.filterwarnings("ignore:only .* distinct clusters")
@pytest.mark.parametrize("storage", STORAGES)
def test_duplicate_rows_beyond_the_cap_get_their_own_centres(rng, storage):
    X = rng.normal(size=(30, 10))[rng.integers(30, size=5000)]
    assert rowspan.kmeans(storage(X), 100, max_size=150, random_state=0).cost < 1e-12


def least_cost(costs, least, most):
    """By a linear program, whose optimum is integral."""
    rows, count = costs.shape
    each_row = sp.kron(sp.eye_array(rows), np.ones((1, count)))
    sizes = sp.kron(np.ones((1, rows)), sp.eye_array(count))
    limits = np.repeat([most, -least], count)
    return linprog(costs.ravel(), sp.vstack([sizes, -sizes]), limits, each_row, np.ones(rows)).fun


@pytest.mark.filterwarnings("ignore:only .* distinct clusters")
@pytest.mark.parametrize("seed", range(100, 150))
def test_labels_under_a_floor_are_within_a_percent_of_a_linear_program(seed):
    random = np.random.default_rng(seed)
    (X, weights), count = random_case(random), int(random.choice([3, 12, 40, 70]))
    least = int(random.choice([1, 0.9, 0.5]) * len(X) / count)
    most = int(np.ceil(random.choice([1, 1.2, count]) * len(X) / count))
    stored = STORAGES[random.integers(len(STORAGES))](X)
    found = rowspan.kmeans(
        stored, count, min_size=least, max_size=most, sample_weight=weights, random_state=seed
    )
    costs = cdist(X, found.centers, "sqeuclidean") * (1 if weights is None else weights[:, None])
    assigned, sizes = (
        costs[range(len(X)), found.labels].sum(),
        np.bincount(found.labels, None, count),
    )
    assert least <= sizes.min() <= sizes.max() <= most
    assert assigned <= 1.01 * least_cost(costs, least, most) + 1e-6
    assert found.cost == pytest.approx(assigned, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_looser_limit_costs_little_more_on_separate_towns(seed):
    random = np.random.default_rng(seed)
    sizes = [100] * 8 if seed % 2 else random.multinomial(800, random.dirichlet([5] * 8))
    X = np.repeat(random.uniform(0, 100, (8, 2)), sizes, axis=0) + random.normal(size=(800, 2))
    for name, limits in (("max_size", (50, 55, 70, 99)), ("min_size", (50, 45, 35))):
        costs = [rowspan.kmeans(X, 16, random_state=seed, **{name: n}).cost for n in limits]
        assert (costs <= 1.2 * np.minimum.accumulate(costs)).all()


def test_a_floor_takes_the_centres_of_outliers(rng):
    X = np.r_[np.repeat(20 * np.eye(4), 100, axis=0) + rng.normal(size=(400, 4)), -60 * np.eye(4)]
    assert rowspan.kmeans(X, 4, min_size=50, random_state=0).sizes.min() >= 100


def test_given_centres_keep_their_order_under_limits():
    X = np.r_[np.arange(6.0), 100, 101][:, None]
    found = rowspan.kmeans(X, 2, init=[[100], [0]], min_size=3)
    assert found.labels.tolist() == [1] * 5 + [0] * 3


@pytest.mark.parametrize("storage", STORAGES)
def test_an_infeasible_floor_reports_the_largest_feasible_one(rng, storage):
    with pytest.raises(ValueError, match="most possible is 33"):
        rowspan.kmeans(storage(rng.normal(size=(100, 2))), 3, min_size=34)


def test_a_floor_in_the_estimator_and_the_command(rng, tmp_path, capsys):
    X = rng.lognormal(size=(300, 3))
    assert np.bincount(rowspan.KMeans(6, min_size=50).fit_predict(X)).tolist() == [50] * 6
    np.save(tmp_path / "x.npy", X)
    assert main(["kmeans", str(tmp_path / "x.npy"), "-k6", "--min-size=50", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sizes"] == [50] * 6


def test_centres_stay_with_the_heavy_rows(rng):
    # The weightless rows can fill any cluster, so the cap need cost nothing.
    heavy = np.repeat(30 * np.eye(8), 20, axis=0) + rng.normal(size=(160, 8))
    X, weights = np.r_[heavy, rng.normal(size=(480, 8)) + 30 * np.eye(8)[0]], np.arange(640) < 160
    free, capped = (
        rowspan.kmeans(X, 8, max_size=cap, sample_weight=weights, random_state=0)
        for cap in (None, 82)
    )
    assert capped.cost <= 1.01 * free.cost


def test_given_centres_move_to_the_town_that_needs_them(rng):
    X = np.r_[rng.normal(size=(150, 2)), rng.normal(size=(50, 2)) + 100]
    found = rowspan.kmeans(X, 4, init=X[[150, 0, 151, 152]], max_size=55)
    assert found.cost < 500
    assert (found.centers[:, 0] > 50).sum() == 1
    assert found.centers[1, 0] < 50
