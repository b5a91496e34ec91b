"""Projective clustering and robust subspaces."""

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
from reference import (
    blobs,
    flat_distances,
    near_flats,
    optimum,
    orthonormal,
    partition_cost,
    residual,
)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_planted_flats_with_unequal_sizes(rng, affine, storage):
    X, labels = near_flats(rng, [3000, 1000, 300, 100], 40, 3, affine=affine)
    found = rowspan.projective_clustering(storage(X), 4, 3, affine=affine, random_state=0)
    distances = flat_distances(X, found)
    assert found.cost <= 1.001 * partition_cost(X, labels, 3, affine)
    assert found.cost == pytest.approx((distances.min(axis=1) ** 2).sum())
    assert affine or not found.centers.any()
    np.testing.assert_array_equal(found.labels, distances.argmin(axis=1))
    np.testing.assert_allclose(found.distances(storage(X)), distances, atol=1e-7)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("cols", "dim"), [(2, 1), (3, 1), (3, 2), (4, 3), (5, 2)])
def test_each_flat_among_narrow_rows_is_the_weighted_pca_of_its_rows(rng, cols, dim, dtype):
    X = near_flats(rng, [900, 500], cols, dim, affine=True)[0].astype(dtype)
    weights = rng.integers(4, size=len(X))
    found = rowspan.projective_clustering(
        X, 2, dim, affine=True, sample_weight=weights, random_state=0
    )
    repeated = np.repeat(X.astype(float), weights, axis=0), np.repeat(found.labels, weights)
    assert found.cost == pytest.approx(partition_cost(*repeated, dim, True), rel=1e-3)


@pytest.mark.parametrize("p", [1, 1.5, 3])
def test_exponents_other_than_two(rng, p):
    X, labels = near_flats(rng, [300, 200], 12, 2)
    planted = sum(residual(X[labels == c], np.linalg.svd(X[labels == c])[2][:2], p) for c in (0, 1))
    found = rowspan.projective_clustering(X, 2, 2, p=p, random_state=0)
    assert found.cost == pytest.approx((flat_distances(X, found).min(axis=1) ** p).sum())
    assert found.cost <= 1.001 * planted


def test_special_cases_agree_with_kmeans_and_svd(rng):
    X = blobs(rng, 300, 10, 4)[0]
    points = rowspan.projective_clustering(X, 4, 0, affine=True, random_state=3)
    assert points.cost == rowspan.kmeans(X, 4, random_state=3).cost
    assert rowspan.projective_clustering(X, 1, 3).cost == pytest.approx(optimum(X, 3))


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("k", [2, 6])
def test_robust_subspace_ignores_outliers_that_mislead_pca(rng, affine, k):
    planted, decoy = orthonormal(rng, k, 60), orthonormal(rng, k, 60)
    X = rng.normal(size=(6000, k)) @ planted + 0.01 * rng.normal(size=(6000, 60))
    X[:300] = 8 * rng.normal(size=(300, k)) @ decoy
    cost = residual(X, planted, 1)
    assert residual(X, np.linalg.svd(X, full_matrices=False)[2][:k], 1) > 1.5 * cost
    for seed in range(5):
        assert (
            rowspan.fit_subspace(X + 5 * affine, k, affine=affine, random_state=seed).cost
            <= 1.01 * cost
        )


@pytest.mark.parametrize("p", [1, 3])
def test_refinement_never_raises_the_cost(rng, p):
    X = rng.standard_t(3, (5000, 8))
    costs = [rowspan.fit_subspace(X, 2, p=p, max_iter=n, random_state=0).cost for n in range(1, 7)]
    assert costs == sorted(costs, reverse=True)


def test_flats_validate_their_arguments():
    with pytest.raises(ValueError, match="orthonormal"):
        rowspan.Flats([[0, 0]], [[[1, 1]]])
    with pytest.raises(ValueError, match="shape"):
        rowspan.Flats([[0, 0]], [[[1, 0, 0]]])


def test_a_fit_says_whether_it_converged(rng):
    X = rng.normal(size=(3000, 6))
    assert rowspan.projective_clustering(X, 4, 1, random_state=0).converged is True
    assert rowspan.projective_clustering(X, 4, 1, max_iter=1, random_state=0).converged is False
