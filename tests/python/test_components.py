"""Every component of the SVD, against LAPACK and against spectra that are known exactly."""

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
import spectra
from reference import assert_orthonormal, decaying, dense, with_spectrum


def worst_error(X, fit, center=False):
    X = dense(X) - center * dense(X).mean(axis=0)
    truth = np.linalg.svd(X, compute_uv=False)[: len(fit.components)] ** 2
    found = [((X @ dense(fit.components).T) ** 2).sum(axis=0), dense(fit.singular_values) ** 2]
    return np.abs(found / truth - 1).max()


@pytest.mark.parametrize("seed", range(18))
def test_a_slice_of_the_sweep(seed):
    assert spectra.trial(seed).error <= 1


def test_a_weak_signal_needs_rtol(rng):
    signs = rng.choice([-0.8, 0.8], 20_000)
    X = rng.standard_normal((20_000, 500), np.float32)
    X[:, 7] += signs
    values, vectors = np.linalg.eigh(np.cov(X.T))
    assert (
        abs(rowspan.PCA(2, eps=0.005, random_state=0).fit(X).components_[0] @ vectors[:, -1]) < 0.95
    )
    model = rowspan.PCA(2, random_state=0).fit(X)
    assert abs(model.components_[0] @ vectors[:, -1]) > 0.998
    np.testing.assert_allclose(model.explained_variance_, values[:-3:-1], rtol=1e-3)


@pytest.mark.parametrize(("count", "height"), [(3, 3), (40, 3), (2, 1.02)])
def test_directions_that_a_sample_misses(rng, count, height):
    X = sp.diags_array(rng.permutation(np.r_[np.full(count, height), np.ones(20_000)])).tocsr()
    fit = rowspan.svd(X, count, random_state=0)
    np.testing.assert_allclose(fit.singular_values, height, rtol=5e-3)


@pytest.mark.parametrize("shape", [(900, 300), (200, 900), (1200, 1100)])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_every_rank_and_route(rng, shape, storage):
    X = storage((rng.random(shape) * (rng.random(shape) < 0.05)).astype(np.float32))
    for k in (1, 10, min(shape) // 4, min(shape) - 2):
        fit = rowspan.svd(X, k, rtol=1e-3, center=True, random_state=0)
        assert worst_error(X, fit, center=True) <= 1e-3
        assert_orthonormal(fit.components)
        left = ((dense(X) - fit.inverse_transform(fit.transform(X))) ** 2).sum()
        assert left * (1 - 1e-4) <= fit.error <= 1.05 * left + 1e-9 * fit.total


@pytest.mark.parametrize("shape", [(5000, 12), (5000, 200), (3000, 1500), (300, 1500)])
def test_a_huge_column_hides_nothing(rng, shape):
    X = (rng.normal(size=shape) / np.arange(1, shape[1] + 1) ** 0.5).astype(np.float32)
    X[:, 5] *= 1e8
    assert worst_error(X, rowspan.svd(X, 4, rtol=1e-3, center=True, random_state=0), True) <= 1e-3


@pytest.mark.parametrize(("dtype", "decades"), [("f8", 11), ("f4", 3.5)])
@pytest.mark.parametrize("cols", [60, 1200])
def test_steep_spectra(rng, dtype, decades, cols):
    X = with_spectrum(rng, 1300, cols, np.logspace(0, -decades, 12)).astype(dtype)
    fit = rowspan.svd(X, 14, random_state=0)
    np.testing.assert_allclose(
        fit.singular_values[:12] ** 2, np.logspace(0, -2 * decades, 12), 0.01
    )
    assert not fit.singular_values[12:].any()


def test_nearly_full_columns_of_a_sparse_matrix(rng):
    X = rng.random((3000, 900)) * (rng.random((3000, 900)) < 0.01)
    X[:, [0, 450, 899]] = 1e4 + rng.normal(size=(3000, 3))
    X[::500, 450] = 0
    X = sp.csr_array(X.astype(np.float32))
    assert worst_error(X, rowspan.svd(X, 5, center=True, random_state=0), True) <= 0.01


@pytest.mark.parametrize("shape", [(500, 400), (2500, 1500)])
def test_threads_leave_the_bits_alone(rng, shape):
    X = rng.standard_normal(shape, np.float32) / np.arange(1, shape[1] + 1, dtype=np.float32)
    for k in (5, 150):
        found = (rowspan.svd(X, k, random_state=0, n_threads=n) for n in (1, 2, 5))
        assert len({fit.components.tobytes() for fit in found}) == 1


def test_eps_alone_keeps_two_passes(rng):
    X = decaying(rng, 4000, 600).astype(np.float32)
    assert rowspan.svd(X, 10, eps=0.005, random_state=0).passes == 2


def test_a_limit_on_passes_is_reported():
    X = sp.random_array((3000, 3000), density=0.002, rng=0)
    with pytest.warns(rowspan.ConvergenceWarning, match="rtol"):
        fit = rowspan.svd(X, 5, rtol=1e-6, max_passes=3, random_state=0)
    assert (fit.converged, fit.passes) == (False, 3)


@pytest.mark.parametrize("options", [{"rtol": 0}, {"rtol": 1}, {"rtol": 0.1, "method": "sarlos"}])
def test_bad_rtol(options):
    with pytest.raises(ValueError, match="rtol"):
        rowspan.svd(np.eye(3), 1, **options)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_empty_columns_settle_at_once(rng, dtype, center, storage):
    X = decaying(rng, 1500, 64)
    X[:, [0, 32, 39]] = 0
    X[:, 5] = X[:, 6]
    X = X.astype(dtype)
    fit = rowspan.svd(storage(X), 64, center=center)
    truth = np.linalg.svd(dense(X) - center * dense(X).mean(axis=0), compute_uv=False)
    np.testing.assert_allclose(fit.singular_values[:60], truth[:60], rtol=1e-3)
    assert not fit.singular_values[60:].any()
    assert fit.passes <= 5
