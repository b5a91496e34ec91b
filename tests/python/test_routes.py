"""Each of the SVD's routes is taken where it should be, and is right there."""

import logging
import re

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
from reference import PEAK_MEGABYTES, assert_orthonormal, decaying, dense, residual, run_python


@pytest.fixture
def routed(caplog):
    """Calls `svd`, and returns its result and the route that it logged."""
    caplog.set_level(logging.DEBUG, "rowspan")

    def call(X, k, **options):
        fit = rowspan.svd(X, k, random_state=0, **options)
        return fit, caplog.messages[-1].removeprefix("svd: ")

    return call


def counts(rng, rows, cols, entries, used=None):
    """Sparse, with Zipf's law over `used` of the columns."""
    places = rng.choice(cols, used or cols, replace=False)
    ranks = (len(places) ** rng.random(entries)).astype(int)
    values = 1 + rng.random(entries)
    return sp.csr_array((values, (rng.integers(rows, size=entries), places[ranks])), (rows, cols))


def true_squares(X, center=False, weights=None):
    A = dense(X[:, np.unique(X.indices)] if sp.issparse(X) else X)
    A = A - center * np.average(A, 0, weights)
    A = A if weights is None else A * np.sqrt(weights)[:, None]
    return np.linalg.eigvalsh(A.T @ A if len(A) > A.shape[1] else A @ A.T)[::-1]


def assert_right(X, fit, center=False, weights=None, rtol=1e-3):
    squares, k = true_squares(X, center, weights), len(fit.components)
    np.testing.assert_allclose(fit.singular_values**2, squares[:k], rtol=rtol)
    y = dense(fit.transform(X))
    np.testing.assert_allclose(
        (y**2).T @ (np.ones(len(y)) if weights is None else weights), squares[:k], rtol=rtol
    )
    assert_orthonormal(fit.components)
    assert fit.converged


def in_blocks(X):
    return rowspan.from_blocks(lambda: (X[i : i + 700] for i in range(0, X.shape[0], 700)))


@pytest.mark.parametrize(
    ("make", "k", "expected"),
    [
        (lambda rng: decaying(rng, 3000, 20), 2, "Gram matrix from the first pass"),
        (lambda rng: decaying(rng, 900, 300), 250, "Gram matrix"),
        (lambda rng: decaying(rng, 300, 900), 250, "Gram matrix, transposed"),
        (lambda rng: rng.random((30_000, 300), np.float32), 100, "Gram matrix of integers"),
        (lambda rng: decaying(rng, 1500, 1400), 30, "blocks of (8|16)"),
        (lambda rng: decaying(rng, 900, 600), 1, "blocks of [124]"),
        (lambda rng: counts(rng, 4000, 1500, 30_000), 3, "blocks of [24]"),
        (lambda rng: counts(rng, 600, 3000, 30_000), 3, "blocks of [24], on the rows.*"),
    ],
)
@pytest.mark.parametrize("center", [False, True])
def test_the_route_suits_the_shape(rng, routed, make, k, expected, center):
    X = make(rng)
    fit, route = routed(X, k, rtol=0.01, center=center)
    assert re.fullmatch(expected, route)
    assert_right(X, fit, center, rtol=0.01)


@pytest.mark.parametrize("cols", [1, 7, 16, 33, 130])
@pytest.mark.parametrize("dtype", ["f4", "f8", "u1"])
@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, lambda X: X[::-1]])
def test_narrow_rows_take_one_pass_even_if_sorted(rng, cols, dtype, storage):
    X = 100 + rng.normal(size=(9000, cols)) * np.linspace(9, 3, cols)
    X = storage(np.sort(X.view([("", float)] * cols), axis=0).view(float).astype(dtype))
    fit = rowspan.svd(X, min(cols, 3), center=True, rtol=1e-4)
    assert fit.passes == 1
    assert_right(X, fit, True, rtol=1e-4)
    np.testing.assert_allclose(fit.mean, dense(X).mean(axis=0), rtol=1e-6)
    error = residual(dense(X) - dense(X).mean(axis=0), fit.components)
    assert error <= fit.error + 1e-12 * fit.total <= 1.01 * error + 1e-9 * fit.total


def test_one_pass_keeps_a_column_whose_squares_vanish_in_float32(rng):
    X = rng.normal(size=(200_000, 101))
    X[:, 50] *= 1e-30
    assert rowspan.svd(X, 101).singular_values[-1] == pytest.approx(200_000**0.5 * 1e-30, 0.01, 0)


@pytest.mark.parametrize("storage", [sp.csr_array, in_blocks])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_empty_columns_are_left_out(rng, routed, storage, center, weighted):
    X = counts(rng, 1500, 1 << 17, 20_000, used=2500)
    X = sp.hstack([X, 1000 + rng.random((1500, 1))], format="csr") if center else X
    weights = rng.integers(3, size=1500) if weighted else None
    fit, route = routed(storage(X), 5, rtol=1e-3, center=center, sample_weight=weights)
    assert route.endswith("without empty columns")
    assert_right(X, fit, center, weights)


def test_more_components_than_columns_with_values(rng):
    X = counts(rng, 50, 5000, 200, used=4)
    fit = rowspan.svd(X, 10)
    np.testing.assert_allclose(fit.singular_values[:3] ** 2, true_squares(X)[:3])
    assert not fit.singular_values[4:].any()
    assert_orthonormal(fit.components)


def test_memory_follows_the_columns_that_hold_values():
    script = f"""
import scipy.sparse as sp
random = np.random.default_rng(0)
columns = random.integers(1 << 21, size=20_000)[(20_000 ** random.random(200_000)).astype(int)]
rows = random.integers(9000, size=200_000)
X = sp.csr_array((np.ones(200_000), (rows, columns)), (9000, 1 << 21))
rowspan.svd(X, 2, center=True)
{PEAK_MEGABYTES}"""
    assert float(run_python(script)) < 400  # one block of 16 columns would take 270


@pytest.mark.parametrize("shape", [(4000, 1500), (600, 3000)])
@pytest.mark.parametrize("options", [{}, {"center": True, "scale": True}])
def test_thin_blocks_give_the_same_bits_on_any_number_of_threads(rng, shape, options):
    X = counts(rng, *shape, 200_000).astype(np.float32)
    fits = (rowspan.svd(X, 2, random_state=0, n_threads=n, **options) for n in (1, 2, 5))
    assert len({fit.components.tobytes() for fit in fits}) == 1


@pytest.mark.parametrize("copies", [2, 3, 4, 5, 17])
@pytest.mark.parametrize("spread", [0, 1e-7, 1e-4])
@pytest.mark.parametrize("rtol", [0.01, 1e-14])
def test_thin_blocks_find_every_copy_of_a_value(rng, copies, spread, rtol):
    values = np.r_[5, 3 + spread * rng.random(copies), np.arange(1, 5000) ** -0.3]
    X = sp.diags_array(rng.permutation(values)).tocsr()
    for k in (2, copies + 1, copies + 2):
        found = rowspan.svd(X, k, rtol=rtol, random_state=k).singular_values
        np.testing.assert_allclose(found**2, np.sort(values)[::-1][:k] ** 2, rtol=max(rtol, 1e-9))


@pytest.mark.parametrize("k", [1, 2])
def test_an_unlucky_thin_start_does_not_hide_a_value(k):
    """One value lies just above a plateau, which a start finds first unless it has enough of it."""
    values = np.r_[np.ones(1500), np.linspace(0, 0.7, 1500)]
    values[0] = 1.03
    X = sp.diags_array(np.sqrt(values)).tocsr()
    assert min(rowspan.svd(X, k, random_state=s).singular_values[0] ** 2 for s in range(300)) > 1.02


@pytest.mark.parametrize("k", [30, 400])
def test_smooth_curves_are_solved_in_their_numerical_range(rng, routed, k):
    X = np.exp(-(((np.linspace(0, 1, 400) - rng.random((600, 1))) / 0.3) ** 2))
    fit, route = routed(X, k, method="exact")
    assert route == "Gram matrix in the numerical range"
    true = np.linalg.svdvals(X)[:k]
    np.testing.assert_allclose(fit.singular_values, true, 1e-8, 1e-15 * np.linalg.norm(X))
    assert_orthonormal(fit.components)


def test_noise_below_smooth_curves_is_not_taken_for_rounding(rng):
    X = np.exp(-(((np.linspace(0, 1, 400) - rng.random((600, 1))) / 0.3) ** 2))
    X += 1e-11 * rng.normal(size=X.shape)
    np.testing.assert_allclose(rowspan.svd(X, 400).singular_values, np.linalg.svdvals(X), 0.01)
