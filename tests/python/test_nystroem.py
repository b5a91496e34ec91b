"""Nystroem, against scikit-learn's kernels and the law of sequential adaptive sampling."""

from itertools import permutations

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.kernel_approximation import Nystroem
from sklearn.metrics import pairwise_kernels

import rowspan
from reference import assert_distribution

KERNELS = [
    ("rbf", {}),
    ("laplacian", {"gamma": 0.2}),
    ("poly", {"degree": 2, "coef0": 0.5}),
    ("polynomial", {"degree": 4}),
    ("linear", {}),
    ("cosine", {}),
    ("chi2", {"gamma": 0.1}),
]


def left_of(K, Z):
    return 1 - (Z.astype(float) ** 2).sum() / K.trace()


@pytest.mark.parametrize(("kernel", "parameters"), KERNELS)
@pytest.mark.parametrize("cols", [11, 40])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 2e-4), ("f8", 1e-9)])
def test_features_give_the_nystroem_approximation(kernel, parameters, cols, dtype, tolerance, rng):
    X = (rng.random((700, cols)) * (rng.random((700, cols)) < 0.7)).astype(dtype)
    K = pairwise_kernels(X.astype(float), metric=kernel, **parameters)
    size = 9 if kernel in ("linear", "cosine") else 70 if kernel == "poly" else 250
    storages = [X] if kernel == "chi2" else [X, sp.csr_array(X)]
    for fitted in storages:
        model = rowspan.Nystroem(kernel, n_components=size, random_state=0, **parameters).fit(
            fitted
        )
        chosen = model.component_indices_
        expected = K[:, chosen] @ np.linalg.solve(K[np.ix_(chosen, chosen)], K[chosen])
        for Z in map(model.transform, storages):
            assert Z.dtype == dtype
            assert abs(Z @ Z.T - expected).max() < tolerance * K.max()
            assert model.error_ == pytest.approx(left_of(K, Z), abs=tolerance)


def test_landmarks_follow_the_law_of_sequential_sampling():
    X = np.array([[0.0], [0.3], [1.0], [3.0]])
    K = pairwise_kernels(X, metric="rbf")
    law = {(a, b): (1 - K[a, b] ** 2) / (1 - K[a] ** 2).sum() for a, b in permutations(range(4), 2)}
    draws = [tuple(rowspan.nystroem(X, 2, random_state=seed).indices) for seed in range(3000)]
    assert_distribution(draws, law)


def test_rare_groups_get_landmarks(rng):
    X = np.vstack([rng.normal(size=(3000, 3)), 30 * rng.normal(size=(30, 3))])
    ours = rowspan.Nystroem(n_components=200, random_state=0).fit(X)
    theirs = Nystroem(n_components=200, random_state=0).fit_transform(X)
    assert ours.error_ < (1 - (theirs**2).sum() / len(X)) / 10


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 3e-4), ("f8", 1e-9)])
@pytest.mark.parametrize("cols", [1, 2, 3])
@pytest.mark.parametrize("offset", [0, 1000])
def test_it_stops_at_the_numerical_rank(dtype, tolerance, cols, offset, rng):
    X = (rng.random((3000, cols)) + offset).astype(dtype)
    found = rowspan.nystroem(X[:2000], 600, random_state=0)
    Z, K = found.transform(X), pairwise_kernels(X.astype(float) - offset, metric="rbf")
    assert found.rank < 500
    assert len(set(found.indices)) == Z.shape[1] == 600
    assert not Z[:, found.rank :].any()
    assert abs(Z[:2000] @ Z[:2000].T - K[:2000, :2000]).max() < tolerance
    assert abs(Z @ Z.T - K).max() < 100 * tolerance


def test_tol_gives_the_fewest_features_that_meet_it(rng):
    X = rng.normal(size=(2000, 3))
    Z = rowspan.Nystroem(n_components=1000, tol=0.01, random_state=0).fit_transform(X)
    assert 1 - (Z**2).sum() / 2000 <= 0.01 < 1 - (Z[:, :-1] ** 2).sum() / 2000
    with pytest.warns(rowspan.ConvergenceWarning, match="above tol"):
        rowspan.Nystroem(n_components=5, tol=0.01).fit(X)


def test_the_error_of_a_sampled_input_is_that_of_all_its_rows(rng):
    X = rng.normal(size=(100_000, 6)).astype("f4")
    found = rowspan.nystroem(da.from_array(X, (30_000, 6)), 300, random_state=0)
    Z = found.transform(da.from_array(X, (30_000, 6))).compute()
    assert found.error == pytest.approx(1 - (Z.astype(float) ** 2).sum() / len(X), rel=0.06)
    assert np.array_equal(found.rows, X[found.indices])


def test_precomputed_and_callable_kernels(rng):
    X = rng.normal(size=(60, 3))
    K = pairwise_kernels(X, metric="rbf", gamma=0.5)
    expected = rowspan.Nystroem(gamma=0.5, n_components=20, random_state=0).fit(X[:40]).transform(X)
    model = rowspan.Nystroem("precomputed", n_components=20, random_state=0).fit(K[:40, :40])
    assert model.transform(K[:, :40]) == pytest.approx(expected)

    def gaussian(x, y, width):
        return np.exp(-((x - y) ** 2).sum() / width)

    model.set_params(kernel=gaussian, kernel_params={"width": 2})
    assert model.fit(X[:40]).transform(da.from_array(X, (25, 3))).compute() == pytest.approx(
        expected
    )


def test_what_cannot_be_right_says_so(rng, tmp_path):
    X = rng.normal(size=(200, 4))
    with pytest.warns(UserWarning, match="not positive semidefinite"):
        assert np.isfinite(rowspan.nystroem(X, 50, kernel="sigmoid", gamma=1).transform(X)).all()
    with pytest.raises(ValueError, match="too large"):
        rowspan.nystroem(X.astype("f4") * 1e9, 5, kernel="poly")
    with pytest.raises(ValueError, match="too large"):
        rowspan.nystroem(X.astype("f4"), 5, kernel="poly").transform(X.astype("f4") * 1e15)
    with pytest.raises(ZeroDivisionError):
        rowspan.nystroem(X, 5, kernel=lambda x, y: 1 / 0)
    with pytest.raises(ValueError, match="pickle"):
        rowspan.nystroem(X, 3, kernel=np.dot).save(tmp_path / "x.npz")


def test_saved_landmarks_give_the_same_features(rng, tmp_path):
    X = sp.random_array((100, 20), density=0.3, rng=rng, format="csr")
    found = rowspan.nystroem(X, 10, kernel="poly", degree=2, gamma=3)
    found.save(tmp_path / "x.npz")
    assert np.array_equal(rowspan.load(tmp_path / "x.npz").transform(X), found.transform(X))


def test_a_fit_in_double_serves_rows_in_float32(rng):
    X = rng.normal(size=(1000, 2)).astype("f4")
    Z = rowspan.nystroem(X.astype(float), 300, random_state=0).transform(X)
    assert abs(Z @ Z.T - pairwise_kernels(X, metric="rbf")).max() < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_sees_the_few_rows_that_hold_a_polynomial_kernels_trace(seed, rng):
    X = rng.lognormal(0, 2, size=(200_000, 8)) / 50
    found = rowspan.nystroem(X, 100, kernel="poly", tol=0.01, random_state=seed)
    left = 1 - (found.transform(X) ** 2).sum() / (((X**2).mean(axis=1) + 1) ** 3).sum()
    assert found.error == pytest.approx(left, rel=0.05)


def test_an_indefinite_kernel_is_approximated_as_by_scikit_learn(rng):
    X = rng.normal(size=(500, 60))
    K = pairwise_kernels(X, metric="sigmoid")
    with pytest.warns(UserWarning, match="landmarks are uniform"):
        model = rowspan.Nystroem("sigmoid", n_components=200, random_state=0).fit(X)
    ours, theirs = (
        model.transform(X),
        Nystroem("sigmoid", n_components=200, random_state=0).fit_transform(X),
    )
    assert np.linalg.norm(K - ours @ ours.T) < 1.5 * np.linalg.norm(K - theirs @ theirs.T)
    assert np.isnan(model.error_)


@pytest.mark.parametrize("scale", [1e-25, 1e22])
def test_the_cosine_does_not_depend_on_the_scale(scale, rng):
    X = rng.normal(size=(50, 4))
    Z = rowspan.Nystroem("cosine", n_components=4).fit_transform((X * scale).astype("f4"))
    assert pytest.approx(pairwise_kernels(X, metric="cosine"), abs=1e-3) == Z @ Z.T


def test_a_sparse_precomputed_kernel():
    assert rowspan.nystroem(sp.csr_array(np.eye(5)), 2, kernel="precomputed").error == 0.6
