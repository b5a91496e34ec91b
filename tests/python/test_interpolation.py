"""Centred and scaled selections, and their coefficients, against NumPy on explicit copies."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.linalg.interpolative
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer

import rowspan
import workloads
from reference import decaying, dense

STORAGES = {
    "dense": np.asarray,
    "sparse": sp.csr_array,
    "blocks": lambda X: rowspan.from_blocks(lambda: map(sp.csr_array, np.array_split(X, 3))),
    "dask": lambda X: da.from_array(X, (50, X.shape[1])),
}
OPTIONS = [{}, {"center": True}, {"scale": True}, {"center": True, "scale": True}]


@pytest.fixture
def table(rng):
    X = np.maximum(decaying(rng, 120, 30), 0) * 10 ** rng.uniform(0, 2, 30)
    X[:, 4] += 2020
    return X


def standardised(X, center=False, scale=False):
    return (X - center * X.mean(axis=0)) / (X.std(axis=0) if scale else 1)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("method", ["greedy", "adaptive", "volume", "norm", "leverage", "pivoted"])
def test_errors_and_coefficients_are_least_squares(storage, options, axis, method, table):
    select, X = (rowspan.select_rows, rowspan.select_columns)[axis], STORAGES[storage](table)
    found = select(X, 6, method=method, random_state=0, **options)
    vectors = np.moveaxis(standardised(table, **options), axis, 0)
    solution = np.linalg.lstsq(vectors[found.indices].T, vectors.T)[0].T
    assert found.error == pytest.approx(((vectors - solution @ vectors[found.indices]) ** 2).sum())
    assert found.total == pytest.approx((vectors**2).sum())
    assert found.basis.shape == (6, vectors.shape[1])
    if method in ("greedy", "adaptive") and storage != "dask" and axis == 0:
        plain = select(standardised(table, **options), 6, method=method, random_state=0)
        assert np.array_equal(found.indices, plain.indices)
    P = found.coefficients(X)
    if axis == 1 and options.get("scale"):
        P = P * found.scales[found.indices, None] / found.scales
    assert np.allclose(np.moveaxis(P, axis, 0), solution, atol=1e-6)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_weights_and_tol_with_centred_columns(storage, table, rng):
    counts = rng.integers(0, 3, len(table))
    found = rowspan.select_columns(storage(table), tol=0.05, center=True, sample_weight=counts)
    rows = standardised(table.repeat(counts, axis=0), center=True)
    P = found.coefficients(storage(table), sample_weight=counts)
    assert found.error == pytest.approx(((rows - rows[:, found.indices] @ P) ** 2).sum())
    shorter = rows[:, found.indices[:-1]]
    assert found.error <= 0.05 * found.total < np.linalg.lstsq(shorter, rows)[1].sum()


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("options", OPTIONS)
def test_cur_keeps_the_entries_of_x(storage, options, table):
    found = rowspan.cur(STORAGES[storage](table), 7, 5, random_state=0, **options)
    assert np.array_equal(dense(found.C), table[:, found.columns])
    assert np.array_equal(dense(found.R), table[found.rows])
    mean = np.zeros(30) if found.mean is None else found.mean
    rebuilt = (dense(found.C) - mean[found.columns]) @ found.U @ (dense(found.R) - mean) + mean
    X = standardised(table, **options)
    C, R = X[:, found.columns], X[found.rows]
    least = ((X - C @ np.linalg.pinv(C) @ X @ np.linalg.pinv(R) @ R) ** 2).sum()
    scales = 1 if found.scales is None else found.scales
    assert (((table - rebuilt) / scales) ** 2).sum() == pytest.approx(least, rel=1e-4)
    assert found.error == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("k", [8, 14, 20])
def test_a_smooth_kernel_is_interpolated_as_well_as_by_scipy(k):
    K = workloads.smooth_kernel(500, 400)
    order, rest = scipy.linalg.interpolative.interp_decomp(K, k, rand=False)
    theirs = K[:, order[:k]] @ scipy.linalg.interpolative.reconstruct_interp_matrix(order, rest)
    found = rowspan.select_columns(K, k, method="pivoted")
    P = found.coefficients(K)
    assert np.linalg.norm(K - K[:, found.indices] @ P) <= 1.01 * np.linalg.norm(K - theirs)
    assert np.array_equal(P[:, found.indices], np.eye(k))


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("rows", [300, 20_000])
def test_pivots_are_those_of_lapack(storage, rows, rng):
    X = np.maximum(decaying(rng, rows, 30, 2.0), 0)
    stored = da.from_array(X, (rows // 3, 30)) if storage == "dask" else STORAGES[storage](X)
    found = rowspan.select_rows(stored, 25, method="pivoted")
    assert np.array_equal(found.indices, scipy.linalg.qr(X.T, mode="r", pivoting=True)[1][:25])


def test_greedy_steps_avoid_nearly_dependent_columns():
    points = np.linspace(0, 1, 300)
    K = np.exp(-20 * (points[:, None] - points) ** 2)
    for k in range(8, 17):
        greedy, pivoted = (rowspan.select_columns(K, k, method=m) for m in ("greedy", "pivoted"))
        assert greedy.error**0.5 < 4 * pivoted.error**0.5


def test_cur_of_a_smooth_kernel_in_float32():
    K = workloads.smooth_kernel(500, 400).astype("f4")
    found = rowspan.cur(K, 8, 8, random_state=0)
    C, R = found.C.astype(float), found.R.astype(float)
    least = np.linalg.norm(K - C @ np.linalg.pinv(C) @ K @ np.linalg.pinv(R) @ R)
    assert np.linalg.norm(K - C @ found.U @ R) < 1.1 * least
    assert found.error**0.5 == pytest.approx(least, rel=0.1)


def test_a_selection_beyond_the_rank_still_interpolates(rng):
    X = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 9))
    with pytest.warns(UserWarning, match="rank 2"):
        found = rowspan.select_rows(X, 5)
    assert found.coefficients(X) @ X[found.indices] == pytest.approx(X)
    assert np.array_equal(replace(found, axis=None).coefficients(X), found.coefficients(X))
    with pytest.raises(ValueError, match="length 9"):
        found.coefficients(X.T)


def test_surprising_selections_warn(rng):
    X = rng.normal(size=(300, 40))
    with pytest.warns(rowspan.ConvergenceWarning, match="above tol"):
        rowspan.select_columns(X, 5, tol=0.01)
    with pytest.warns(UserWarning, match="give size"):
        rowspan.FeatureSelector(20).fit(X)
    X[:, 3] = 2020
    with pytest.warns(UserWarning, match="center=True"):
        assert rowspan.select_columns(X, tol=0.01).indices.tolist() == [3]
    assert 3 not in rowspan.select_columns(X, tol=0.01, center=True).indices


def test_greedy_steps_take_a_long_column_of_which_little_is_left(rng):
    X = rng.normal(size=(500, 12))
    X[:, :2] = 10 * X[:, :2] + [1013, 290]
    assert rowspan.select_columns(X, 2).indices.tolist() == [0, 1]
    real = left = load_breast_cancer().data
    for size in range(1, 15):
        directions = left / np.maximum(np.linalg.norm(left, axis=0), 1e-6)
        best = directions[:, ((left.T @ directions) ** 2).sum(axis=0).argmax()]
        left = left - np.outer(best, best @ left)
        assert rowspan.select_columns(real, size).error == pytest.approx((left**2).sum())


def test_cur_beside_a_column_of_timestamps(rng):
    X = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 10))
    X[:, 0] = 1.7e9 + 60 * np.arange(500)
    found = rowspan.cur(X, 4, 4, method="pivoted")
    assert pytest.approx(X, abs=1e-4) == found.C @ found.U @ found.R


def test_coefficients_match_columns_by_name(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 4)), columns=list("abcd"))
    found = rowspan.select_columns(frame, 2)
    assert np.allclose(found.coefficients(frame[list("dcba")]), found.coefficients(frame))
