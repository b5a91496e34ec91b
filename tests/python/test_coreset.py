import functools

import numpy as np
import pytest

import rowspan
from reference import blobs, decaying, flat_distances, orthonormal, residual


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
def test_costs_are_kept(rng, dim, size):
    X = decaying(rng, 8000, 150, 0.6)
    summary = rowspan.coreset(X, 3, dim, eps=0.2, size=size, random_state=0)
    assert summary.points.shape[0] == (size or 8000)
    assert summary.points.shape[1] < 75
    assert summary.offset == pytest.approx(residual(X, summary.basis))
    assert summary.passes <= 3
    assert worst_error(X, summary, rng) <= (0.05 if size is None else 0.1)


def test_a_tiny_far_cluster_keeps_its_weight(rng):
    X = rng.normal(size=(30_000, 10))
    X[:4] += 500
    assert worst_error(X, rowspan.coreset(X, 3, size=600, random_state=0), rng) <= 0.1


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
