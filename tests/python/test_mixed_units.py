"""Small columns beside a huge one: every reported number, against a Jacobi SVD."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from sklearn.datasets import load_breast_cancer

import mixed_units
import rowspan
from mixed_units import centred, jacobi_svd
from reference import optimum


def table(rng, first_column, dtype, rows=5000, cols=12):
    X = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, cols))
    X += 0.1 * rng.normal(size=X.shape)
    X[:, 0] = rng.normal(*mixed_units.COLUMNS[first_column], rows)
    return X.astype(dtype)


def in_batches(model, X):
    for batch in np.array_split(X, 10):
        model.partial_fit(batch)
    return model


@pytest.mark.parametrize("seed", range(16))
def test_first_seeds_of_the_sweep(seed):
    assert mixed_units.wrong_numbers(seed) == {}


@pytest.mark.parametrize(
    ("column", "dtype"),
    [("milliseconds", "f8"), ("nanoseconds", "f8"), ("seconds", "f4"), ("incomes", "f4")],
)
@pytest.mark.parametrize("train", [rowspan.PCA.fit, in_batches])
def test_variances_and_scores(rng, column, dtype, train):
    X = table(rng, column, dtype)
    squares, V = jacobi_svd(centred(X))
    variances, noise = squares[:4] / 4999, squares[4:].mean() / 4999
    model = train(rowspan.PCA(4), X)
    np.testing.assert_allclose(model.explained_variance_, variances, rtol=1e-3)
    assert model.noise_variance_ == pytest.approx(noise, rel=0.01)
    outlier = X[0] + (50 * np.sqrt(noise) * V[-1]).astype(dtype)
    distances = (centred(np.r_[X, [outlier]])[[0, -1]] @ V[-1]) ** 2 / noise
    scores = model.score_samples(np.array([X[0], outlier]))
    assert scores[0] - scores[1] == pytest.approx((distances[1] - distances[0]) / 2, rel=0.02)


def test_the_score_of_a_float32_table_of_mixed_units():
    X = load_breast_cancer().data.astype(np.float32)
    squares = jacobi_svd(centred(X))[0]
    variances = np.r_[squares[:28], [squares[28:].mean()] * 2] / (len(X) - 1)
    true = scipy.stats.norm.logpdf(np.sqrt(squares / len(X)), 0, np.sqrt(variances)).sum()
    assert rowspan.PCA(28).fit(X).score(X) == pytest.approx(true, abs=0.01)


@pytest.mark.parametrize("column", ["bytes", "milliseconds"])
def test_mle_sees_the_small_factors(rng, column):
    assert rowspan.PCA("mle").fit(table(rng, column, "f8")).n_components_ == 4


@pytest.mark.parametrize(
    ("column", "dtype"), [("years", "f4"), ("pascals", "f4"), ("one hour in milliseconds", "f8")]
)
@pytest.mark.parametrize("fits_first", [False, True])
def test_variances_of_an_uncentred_stream(rng, column, dtype, fits_first):
    X, model = table(rng, column, dtype), rowspan.TruncatedSVD(4)
    in_batches(model.fit(X[:1000]), X[1000:]) if fits_first else in_batches(model, X)
    true = (centred(X) @ model.components_.T).var(axis=0)
    np.testing.assert_allclose(model.explained_variance_, true, rtol=2e-3)
    assert model.explained_variance_ratio_.sum() <= 1 + 1e-3


@pytest.mark.parametrize(("baseline", "dtype"), [(1e4, "f4"), (1e9, "f8")])
@pytest.mark.parametrize("cols", [100, 300, 1700])
def test_frequent_directions_on_a_baseline(rng, baseline, dtype, cols):
    X = (baseline + rng.normal(size=(1000, cols)) / np.arange(1, cols + 1) ** 0.5).astype(dtype)
    stream = rowspan.StreamingSVD(10, cols)
    for batch in np.split(X, 4):
        stream.update(batch)
    fit = stream.result()
    error = mixed_units.residual(X.astype(float), fit.components)
    assert error <= min(1.1 * optimum(X, 10), 1.001 * fit.error)


def test_frequent_directions_on_float32_rows_of_nearly_low_rank(rng):
    X = rng.normal(size=(3000, 5)) @ rng.normal(size=(5, 400))
    X = (X + 1e-4 * rng.normal(size=X.shape) / np.arange(1, 401) ** 0.7).astype(np.float32)
    fit = rowspan.StreamingSVD(10, 400).update(X).result()
    assert mixed_units.residual(X.astype(float), fit.components) <= 1.1 * optimum(X, 10)


@pytest.mark.parametrize(("column", "dtype"), [("seconds", "f4"), ("nanoseconds", "f8")])
def test_the_exact_svd_of_a_wide_table(rng, column, dtype):
    X = table(rng, column, dtype, 60, 3000)
    fit = rowspan.svd(X, 20, center=True, method="exact")
    np.testing.assert_allclose(fit.singular_values**2, jacobi_svd(centred(X))[0][:20], rtol=1e-3)


@pytest.mark.parametrize(("rows", "spread"), [(3000, 1e6), (30_000, 3e6), (300_000, 1e7)])
def test_sparse_rows_with_two_nearly_constant_columns(rng, rows, spread):
    X = rng.normal(size=(rows, 40)) * (rng.random((rows, 40)) < 0.05)
    X[:, 0], X[:, 1] = rng.normal(1.7e12, spread, rows), 1.7e9
    squares = jacobi_svd(X)[0]
    found = rowspan.svd(scipy.sparse.csr_array(X), 2).singular_values ** 2
    np.testing.assert_allclose(found, squares[:2], rtol=1e-3)
    assert rowspan.svd(scipy.sparse.csr_array(X), 1).error == pytest.approx(squares[1:].sum(), 0.01)


def starts_and_ends(rng, duration):
    starts = rng.normal(1.7e12, 9e9, 2000)
    return np.c_[starts, starts + rng.normal(0, duration, 2000), rng.normal(size=(2000, 8))]


def test_the_small_difference_of_two_huge_columns(rng):
    X = starts_and_ends(rng, 1000)
    true = jacobi_svd(centred(X))[0][1] / 1999
    assert rowspan.PCA(2).partial_fit(X).explained_variance_[1] == pytest.approx(true, rel=0.2)
    assert rowspan.PCA("mle").fit(X).n_components_ == 2
    model = rowspan.PCA(1).fit(X)
    assert model.get_precision()[5, 5] * model.noise_variance_ == pytest.approx(1)


@pytest.mark.parametrize("duration", [30, 300, 1000])
def test_a_stream_counts_what_rounding_may_hide(rng, duration):
    X = starts_and_ends(rng, duration)
    fit = rowspan.StreamingSVD(2, 10, center=True).update(X).result()
    rows = centred(X)
    assert fit.error >= 0.99 * ((rows - rows @ fit.components.T @ fit.components) ** 2).sum()


def test_faint_noise_is_not_taken_for_rounding(rng):
    X = rng.normal(size=(2000, 3)) @ rng.normal(size=(3, 300)) + rng.normal(0, 1e-6, (2000, 300))
    assert rowspan.PCA(3).fit(X).get_precision().max() == pytest.approx(1e12, rel=0.05)


@pytest.mark.parametrize(("kind", "k"), [("one-hot", 6), ("constant", 3), ("constant", 4)])
@pytest.mark.parametrize("train", [rowspan.PCA.fit, rowspan.PCA.partial_fit, in_batches])
def test_rounding_is_not_taken_for_noise(rng, kind, k, train):
    extra = np.eye(4)[rng.integers(4, size=2000)] if kind == "one-hot" else np.full(2000, 0.1)
    X = np.c_[rng.normal(size=(2000, 3)), extra]
    density = scipy.stats.multivariate_normal(X.mean(axis=0), np.cov(X.T), allow_singular=True)
    assert train(rowspan.PCA(k), X).score(X) == pytest.approx(density.logpdf(X).mean(), abs=1e-6)


def test_a_stream_whose_squares_are_subnormal(rng):
    X = rng.normal(size=(20, 12))
    found = rowspan.PCA(2).partial_fit(X * 1e-156).singular_values_ * 1e156
    np.testing.assert_allclose(found, np.linalg.svdvals(centred(X))[:2], rtol=1e-6)
