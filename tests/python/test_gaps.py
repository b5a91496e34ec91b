"""missing="fit", against the complete data and against Gaussian conditioning in NumPy."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.stats import multivariate_normal
from sklearn.datasets import load_breast_cancer, load_wine

import damaged
import rowspan
from damaged import variances_of, with_gaps
from reference import assert_orthonormal, dense


def fit_of(X, k, **options):
    return rowspan.svd(X, k, **{"center": True, "missing": "fit", "random_state": 0} | options)


def ratios(fit, complete):
    return fit.singular_values**2 / fit.weight / variances_of(complete)[: len(fit.components)]


@pytest.fixture
def complete(rng):
    signal = rng.normal(size=(1500, 3)) * [3, 2, 1] @ rng.normal(size=(3, 40))
    return signal + 0.3 * rng.normal(size=(1500, 40)) + 10


@pytest.fixture
def gappy(rng, complete):
    return with_gaps(rng, complete, "random", 0.3)


@pytest.mark.parametrize("seed", range(12))
def test_variances_on_random_tables(seed):
    assert damaged.gaps_miss(seed) is None


def test_mean_filling_halves_the_variance_and_fitting_does_not(complete, gappy):
    assert ratios(fit_of(gappy, 3, missing="mean"), complete)[0] < 0.55
    fit = fit_of(gappy, 3)
    assert ratios(fit, complete) == pytest.approx(1, abs=0.02)
    assert fit.total == pytest.approx(1500 * variances_of(complete).sum(), rel=0.02)
    assert fit.error == pytest.approx(1500 * variances_of(complete)[3:].sum(), rel=0.05)
    assert_orthonormal(fit.components)


@pytest.mark.parametrize("table", ["timestamps", "wide timestamps", "wine", "cancer"])
def test_two_components_of_columns_in_mixed_units(table, rng):
    if "timestamps" in table:
        cols = 100 if "wide" in table else 20
        X = rng.normal(size=(4000, 3)) @ rng.normal(size=(3, cols)) + rng.normal(size=(4000, cols))
        X[:, 0] = 1.7e9 + rng.uniform(0, 3e7, 4000)
    else:
        real = {"wine": load_wine, "cancer": load_breast_cancer}[table]().data
        X = rng.multivariate_normal(real.mean(axis=0), np.cov(real.T), 4000, method="eigh")
    assert ratios(fit_of(with_gaps(rng, X, "random", 0.4), 2), X) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("pattern", damaged.GAPS)
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_imputed_values_are_the_conditional_means(pattern, storage, complete, rng):
    X = with_gaps(rng, complete, pattern, 0.4)
    fit, before = fit_of(storage(X), 3), X.copy()
    noise = fit.error / fit.weight / 37
    lengths = fit.singular_values**2 / fit.weight - noise
    covariance = fit.components.T * lengths @ fit.components + noise * np.eye(40)
    filled = dense(fit.impute(storage(X)))
    for row, ours in zip(X[:200], filled, strict=False):
        seen = ~np.isnan(row)
        solved = np.linalg.solve(covariance[np.ix_(seen, seen)], (row - fit.mean)[seen])
        assert ours == pytest.approx(fit.mean + covariance[:, seen] @ solved)
    assert np.array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    assert np.array_equal(X, before, equal_nan=True)
    assert fit.transform(storage(X)) == pytest.approx((filled - fit.mean) @ fit.components.T)


def test_a_half_observed_row_keeps_its_score(complete, gappy):
    fit, halves = fit_of(gappy, 3), complete.copy()
    halves[:, ::2] = np.nan
    assert fit.transform(halves).std(axis=0) == pytest.approx(
        fit.transform(complete).std(axis=0), rel=0.02
    )


def test_empty_rows_and_columns(gappy):
    gappy[5] = gappy[:, 7] = np.nan
    with pytest.warns(UserWarning, match="column 7.*stays NaN"):
        fit = fit_of(gappy, 3, scale=True)
    assert fit.transform(gappy)[5] == pytest.approx(0, abs=1e-9)
    for rows in (fit.impute(gappy), fit.inverse_transform(fit.transform(gappy))):
        assert np.isnan(rows[:, 7]).all()
        assert np.isfinite(np.delete(rows, 7, axis=1)).all()
    assert np.delete(fit.scales, 7) == pytest.approx(np.nanstd(np.delete(gappy, 7, axis=1), axis=0))


def test_without_gaps_the_answer_is_the_ordinary_one(complete):
    ours, plain = fit_of(complete, 2), fit_of(complete, 2, missing=None)
    assert ours.components == pytest.approx(plain.components, abs=1e-5)
    assert ours.transform(complete) == pytest.approx(plain.transform(complete), abs=1e-3)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_exactly_low_rank_matrix_is_completed(dtype, rng):
    complete = (rng.normal(size=(300, 2)) @ rng.normal(size=(2, 60))).astype(dtype)
    X = with_gaps(rng, complete, "random", 0.4)
    assert fit_of(X, 2, center=False).impute(X) == pytest.approx(complete, abs=1e-3)


def test_every_storage_and_thread_count_agrees(gappy, tmp_path):
    gappy[gappy < 8] = 0
    fit = fit_of(gappy, 3)
    np.save(tmp_path / "x.npy", gappy)
    blocks = rowspan.from_blocks(lambda: iter(np.array_split(gappy, 4)))
    for X in (sp.csr_array(gappy), tmp_path / "x.npy", blocks, da.from_array(gappy, (400, 40))):
        other = fit_of(X, 3)
        assert other.singular_values == pytest.approx(fit.singular_values, rel=1e-3)
        filled = fit.impute(X)
        filled = filled.compute() if hasattr(filled, "compute") else filled
        assert dense(filled) == pytest.approx(fit.impute(gappy))
    assert np.array_equal(fit_of(gappy, 3, n_threads=5).components, fit.components)


def test_a_weight_counts_as_repeats(gappy, rng):
    counts = rng.integers(0, 4, len(gappy))
    weighted, repeated = fit_of(gappy, 3, sample_weight=counts), fit_of(gappy.repeat(counts, 0), 3)
    assert weighted.singular_values == pytest.approx(repeated.singular_values, rel=1e-3)


def test_a_frame_keeps_its_labels_and_a_saved_fit_still_imputes(gappy, tmp_path):
    frame = pd.DataFrame(gappy, np.arange(1500) * 2, [f"c{j}" for j in range(40)])
    fit = fit_of(frame, 3)
    fit.save(tmp_path / "fit.npz")
    filled = rowspan.load(tmp_path / "fit.npz").impute(frame.iloc[:, ::-1])
    assert filled.index.equals(frame.index)
    assert filled[frame.columns].to_numpy() == pytest.approx(fit.impute(gappy))


def test_pca_scores_the_observed_entries(gappy):
    pca = pickle.loads(pickle.dumps(rowspan.PCA(3, missing="fit").fit(gappy)))
    covariance = pca.get_covariance()
    for row, ours in zip(gappy[:20], pca.score_samples(gappy), strict=False):
        seen = ~np.isnan(row)
        law = multivariate_normal(pca.mean_[seen], covariance[np.ix_(seen, seen)])
        assert ours == pytest.approx(law.logpdf(row[seen]))
    assert rowspan.PCA(0.95, missing="fit").fit(gappy).n_components_ == 3


def test_limits_and_bad_values_are_reported(gappy):
    with pytest.warns(rowspan.ConvergenceWarning, match="max_passes"):
        assert not fit_of(gappy, 3, max_passes=5).converged
    with pytest.raises(ValueError, match=r'NaN.*"fit".*"mean"'):
        rowspan.svd(gappy, 3)
    with pytest.raises(ValueError, match="fit"):
        rowspan.kmeans(gappy, 3, missing="fit")
    fit, gappy[9, 4] = fit_of(gappy, 3), np.inf
    for call in (fit.transform, fit.impute, fit.outliers, lambda X: fit_of(X, 3)):
        with pytest.raises(ValueError, match="row 9, column 4"):
            call(gappy)
