import functools

import numpy as np
import pytest

import rowspan
from reference import blobs, decaying, flat_distances, near_flats, orthonormal, residual


def worst_error(X, summary, rng):
    count, dim = summary.n_clusters, summary.dim
    fit = functools.partial(
        rowspan.projective_clustering, n_clusters=count, dim=dim, affine=True, random_state=0
    )
    trials = [fit(X), summary.lift(fit(summary.points, sample_weight=summary.weights))]
    for _ in range(5):
        bases = [orthonormal(rng, dim, X.shape[1]) for _ in range(count)]
        trials.append(rowspan.Flats(X[rng.choice(len(X), count)], bases))
    return max(
        abs(summary.cost(f) / (flat_distances(X, f).min(axis=1) ** 2).sum() - 1) for f in trials
    )


@pytest.mark.parametrize("dim", [0, 2])
@pytest.mark.parametrize("size", [None, 1000])
def test_costs_are_preserved(rng, dim, size):
    X = decaying(rng, 8000, 150, 0.6)
    summary = rowspan.coreset(X, 3, dim, eps=0.2, size=size, random_state=0)
    assert summary.points.shape[0] == (size or 8000)
    assert summary.points.shape[1] < (40 if dim == 0 else 150)
    assert summary.offset == pytest.approx(residual(X, summary.basis))
    assert summary.passes <= 3
    assert worst_error(X, summary, rng) <= (0.05 if size is None else 0.1)


def test_a_tiny_far_cluster_keeps_its_weight(rng):
    X = rng.normal(size=(30_000, 10))
    X[:4] += 500
    assert worst_error(X, rowspan.coreset(X, 3, size=600, random_state=0), rng) <= 0.1


@pytest.mark.parametrize("dim", [0, 2])
@pytest.mark.parametrize("far", [3, 12, 40])
def test_a_distant_group_that_is_only_partly_sampled(rng, dim, far):
    X = decaying(rng, 6000, 60, 0.3)
    X[:far] += 40 * X.std()
    flats = rowspan.Flats(X[-10:], [orthonormal(rng, dim, 60) for _ in range(10)])
    for seed in range(3):
        summary = rowspan.coreset(X, 10, dim, size=800, random_state=seed)
        assert relative_error(X, summary, flats) < 0.03


def test_merge_and_reduce(rng):
    X = blobs(rng, 8000, 60, 4, spread=1)[0]
    X = X[np.argsort(X[:, 0])]
    parts = [rowspan.coreset(part, 4, size=800, random_state=0) for part in np.split(X, 4)]
    merged = functools.reduce(rowspan.Coreset.merge, parts)
    assert len(merged.points) == 800
    assert merged.weights.sum() == pytest.approx(8000)
    assert worst_error(X, merged, rng) <= 0.1
    with pytest.raises(ValueError, match="same n_clusters"):
        merged.merge(rowspan.coreset(X, 2))


def relative_error(X, summary, flats):
    return abs(summary.cost(flats) / (flat_distances(X, flats).min(axis=1) ** 2).sum() - 1)


def test_flats_fitted_to_the_points_when_no_dimension_is_dropped(rng):
    X = blobs(rng, 5000, 10, 3)[0]
    halves = [rowspan.coreset(part, 3, size=500, random_state=0) for part in np.split(X, 2)]
    for summary in (
        rowspan.coreset(X, 3, size=500, eps=0.01, random_state=0),
        halves[0].merge(halves[1]),
    ):
        found = rowspan.kmeans(summary.points, 3, sample_weight=summary.weights, random_state=0)
        assert summary.cost(found) == pytest.approx(summary.lift(found).cost_of(X), rel=0.05)


def test_a_few_rows_off_the_subspace(rng):
    X = near_flats(rng, [50_000], 20, 3, noise=0.01)[0]
    X[:20] += rng.normal(size=(20, 20)) * 0.5
    flat = rowspan.projective_clustering(X, 1, 3, affine=True)
    uniform = [flat.cost_of(X[rng.choice(50_000, 2000)]) * 25 / flat.cost for _ in range(5)]
    assert np.abs(np.subtract(uniform, 1)).max() > 0.3
    for seed in range(5):
        assert (
            relative_error(X, rowspan.coreset(X, 1, 3, size=2000, random_state=seed), flat) < 0.05
        )


@pytest.mark.parametrize("dim", [0, 2])
def test_never_worse_than_a_uniform_sample(rng, dim):
    X = decaying(rng, 10_000, 30, 0.5)
    trials = [
        rowspan.Flats(X[rng.choice(10_000, 3)], [orthonormal(rng, dim, 30) for _ in range(3)])
        for _ in range(5)
    ]
    trials.append(rowspan.projective_clustering(X, 3, dim, affine=True, random_state=0))
    errors = np.zeros(2)
    for seed in range(5):
        summary, rows = (
            rowspan.coreset(X, 3, dim, size=500, random_state=seed),
            X[rng.choice(10_000, 500)],
        )
        errors += sum(
            np.abs(np.array([summary.cost(f), 20 * f.cost_of(rows)]) / f.cost_of(X) - 1)
            for f in trials
        )
    assert errors[0] < errors[1]


@pytest.mark.parametrize(("dtype", "offset"), [("f4", 1e5), ("f8", 1e9)])
@pytest.mark.parametrize("size", [None, 800])
def test_a_large_offset_costs_no_accuracy(rng, dtype, offset, size):
    X = (blobs(rng, 6000, 60, 4)[0] / np.arange(1, 61) ** 0.5 + offset).astype(dtype)
    flats = rowspan.kmeans(X, 4, random_state=0)
    parts = [
        rowspan.coreset(part, 4, eps=0.5, size=size, random_state=0) for part in np.split(X, 3)
    ]
    merged = functools.reduce(rowspan.Coreset.merge, parts)
    assert len(merged.basis) < 60
    assert relative_error(X, merged, flats) < 0.05


@pytest.mark.parametrize("eps", [0.05, 0.2, 0.5])
def test_flats_along_dropped_directions(rng, eps):
    X = rng.normal(size=(10_000, 50)) * np.r_[np.full(3, 2), np.ones(47)] / np.arange(1, 51) ** 0.5
    axes = np.linalg.svd(X, full_matrices=False)[2]

    def worst(summary):
        direction = axes[min(len(summary.basis), 49)]
        return max(
            relative_error(X, summary, rowspan.Flats([t * direction, -t * direction]))
            for t in (0.5, 1, 2, 4, 8)
        )

    assert worst(rowspan.coreset(X, 2, eps=eps, random_state=0)) <= eps
    single_direction = rowspan.Coreset(
        X @ axes[:1].T, axes[:1], np.ones(10_000), residual(X, axes[:1]), 2, 0
    )
    assert worst(single_direction) > 0.5


@pytest.mark.parametrize("clusters", [2, 30])
def test_indices_name_the_sampled_rows(clusters, rng):
    X = blobs(rng, 6000, 150, 30)[0]
    X[:5] += 300 * rng.normal(size=(5, 150))
    small = rowspan.coreset(X, clusters, size=1500, random_state=0)
    assert np.allclose(small.points, X[small.indices] @ small.basis.T)
    assert set(range(5)) <= set(small.indices)
    for flats in (
        rowspan.kmeans(X, clusters, random_state=0),
        rowspan.Flats(X[10 : 10 + clusters]),
    ):
        assert small.cost(flats) == pytest.approx(flats.cost_of(X), rel=0.05)
    assert small.merge(small).indices is None
