"""Every component of the SVD, against LAPACK and against spectra that are known exactly."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import rowspan
import spectra
from reference import (
    PEAK_MEGABYTES,
    assert_orthonormal,
    decaying,
    dense,
    optimum,
    residual,
    run_python,
    with_spectrum,
)


def streamed(X):
    return rowspan.from_blocks(lambda: [X])


def worst_error(X, fit, center=False):
    """The largest relative error of any ‖X v‖² or squared singular value."""
    X = dense(X) - center * dense(X).mean(axis=0)
    truth = np.linalg.svd(X, compute_uv=False)[: len(fit.components)] ** 2
    found = [((X @ dense(fit.components).T) ** 2).sum(axis=0), dense(fit.singular_values) ** 2]
    return np.abs(found / truth - 1).max()


@pytest.mark.parametrize("seed", range(40))
def test_first_seeds_of_the_random_sweep(seed):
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
def test_every_rank(rng, shape, storage):
    X = storage((rng.random(shape) * (rng.random(shape) < 0.05)).astype(np.float32))
    for k in (1, 10, min(shape) // 4, min(shape) - 2):
        fit = rowspan.svd(X, k, rtol=1e-3, center=True, random_state=0)
        assert worst_error(X, fit, center=True) <= 1e-3
        assert_orthonormal(fit.components)
        error = ((dense(X) - fit.inverse_transform(fit.transform(X))) ** 2).sum()
        assert error * (1 - 1e-4) <= fit.error <= 1.05 * error + 1e-9 * fit.total


@pytest.mark.parametrize("shape", [(5000, 12), (5000, 200), (3000, 1500), (300, 1500)])
def test_small_columns_stay_accurate_next_to_a_huge_one(rng, shape):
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
def test_results_are_identical_on_any_number_of_threads(rng, shape):
    X = rng.standard_normal(shape, np.float32) / np.arange(1, shape[1] + 1, dtype=np.float32)
    for k in (5, 150):
        found = (rowspan.svd(X, k, random_state=0, n_threads=n) for n in (1, 2, 5))
        assert len({fit.components.tobytes() for fit in found}) == 1


def test_eps_alone_takes_two_passes(rng):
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
def test_zero_columns_converge_in_few_passes(rng, dtype, center, storage):
    X = decaying(rng, 1500, 64)
    X[:, [0, 32, 39]] = 0
    X[:, 5] = X[:, 6]
    X = X.astype(dtype)
    fit = rowspan.svd(storage(X), 64, center=center)
    truth = np.linalg.svd(dense(X) - center * dense(X).mean(axis=0), compute_uv=False)
    np.testing.assert_allclose(fit.singular_values[:60], truth[:60], rtol=1e-3)
    assert not fit.singular_values[60:].any()
    assert fit.passes <= 5


@pytest.mark.parametrize("offset", [10, 1000])
@pytest.mark.parametrize("k", [5, 60])
@pytest.mark.parametrize("storage", [np.asarray, streamed])
def test_a_dominant_value_is_not_duplicated(rng, storage, k, offset):
    X = (rng.normal(size=(2000, 1200)) + offset).astype(np.float32)
    assert worst_error(X, rowspan.svd(storage(X), k, random_state=0)) <= 0.01


@pytest.mark.parametrize("seed", range(4))
def test_noise_far_below_a_low_rank(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 1000))
    X += 0.001 * rng.normal(size=X.shape)
    assert worst_error(X, rowspan.PCA(10, random_state=seed).fit(X)._model, True) <= 1e-3


def test_a_random_start_does_not_stop_too_early(rng):
    X = rng.normal(size=(400, 1024)) / np.arange(1, 1025) ** 0.5
    truth = np.linalg.svd(X, compute_uv=False) ** 2
    for seed in range(60):
        fit = rowspan.svd(X, 2 + seed % 9, rtol=1e-3, random_state=seed)
        np.testing.assert_allclose(fit.singular_values**2, truth[: 2 + seed % 9], rtol=1e-3)


def test_a_large_max_passes_changes_nothing(rng):
    X = rng.normal(size=(20_000, 500))
    X[:, 7] += rng.choice([-0.8, 0.8], 20_000)
    capped, free = (rowspan.svd(X, 2, max_passes=cap, random_state=0) for cap in (1000, None))
    np.testing.assert_array_equal(capped.components, free.components)
    assert worst_error(X, capped) <= 0.01


@pytest.mark.filterwarnings("ignore::rowspan.ConvergenceWarning")
@pytest.mark.parametrize("cap", [2, 3, 4, 6])
@pytest.mark.parametrize("offset", [0, 1])
def test_a_small_max_passes_matches_the_two_pass_error(rng, cap, offset):
    X = (rng.normal(size=(3000, 1000)) / np.arange(1, 1001) ** 0.6 + 60 * offset).astype(np.float32)
    fit = rowspan.svd(X, 20, max_passes=cap, random_state=0)
    assert fit.passes <= cap
    two_passes = rowspan.svd(X, 20, eps=0.005, max_passes=cap, random_state=0)
    assert residual(X, fit.components) <= 1.005 * residual(X, two_passes.components)
    assert not fit.converged or worst_error(X, fit) <= 0.01


@pytest.mark.parametrize("spread", [0, 1e-5, 1e-3])
@pytest.mark.parametrize("copies", [15, 16, 17, 45])
def test_a_multiplicity_above_the_block_width(rng, copies, spread):
    values = np.r_[5, 3 + spread * rng.random(copies), np.arange(1, 20_000) ** -0.3]
    fit = rowspan.svd(sp.diags_array(rng.permutation(values)).tocsr(), 70, random_state=0)
    np.testing.assert_allclose(fit.singular_values**2, np.sort(values)[:-71:-1] ** 2, rtol=0.01)


def test_restarts_bound_the_memory_on_a_plateau():
    script = f"""
import scipy.sparse as sp
values = np.random.default_rng(0).random(60_000, np.float32)
fit = rowspan.svd(sp.diags_array(values).tocsr(), 12, rtol=1e-3, random_state=0)
assert fit.passes > 80 and fit.singular_values[-1] > 0.999
{PEAK_MEGABYTES}"""
    assert float(run_python(script)) < 250  # 80 blocks alone would take 300


def test_a_stream_takes_fewer_passes_than_an_array(rng):
    values = np.arange(1, 20_001) ** -0.5
    X = sp.diags_array(rng.permutation(values)).tocsr()
    in_memory, from_stream = (rowspan.svd(x, 50, random_state=0) for x in (X, streamed(X)))
    assert from_stream.passes <= 7 < in_memory.passes
    for fit in (in_memory, from_stream):
        np.testing.assert_allclose(fit.singular_values**2, values[:50] ** 2, rtol=0.01)


def with_faults(X, faulty):
    """A source that gives other values in some of its passes, as a fault in a product would."""
    passes = itertools.count(1)
    wrong = X * np.where(np.arange(X.shape[1]) == 900, 500, 1)
    return rowspan.from_blocks(lambda: [wrong if faulty(next(passes)) else X])


def test_the_check_catches_a_faulty_product_and_recovers(rng):
    X = rng.normal(size=(3000, 1500)) / np.arange(1, 1501) ** 0.5
    clean = rowspan.svd(streamed(X), 5, random_state=0)
    fit = rowspan.svd(with_faults(X, lambda number: number == 2), 5, random_state=0)
    assert fit.converged
    assert fit.passes > clean.passes
    assert worst_error(X, fit) <= 0.01


def test_an_answer_that_keeps_failing_the_check_is_reported(rng):
    X = rng.normal(size=(3000, 1500)) / np.arange(1, 1501) ** 0.5
    with pytest.warns(rowspan.ConvergenceWarning, match="same in every pass"):
        fit = rowspan.svd(with_faults(X, lambda number: number > 1), 5, random_state=0)
    assert not fit.converged


def tall(rng, power=0.5):
    return rng.standard_normal((40_000, 300), np.float32) @ decaying(rng, 300, 300, power)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_looser_rtol_quantizes_to_fewer_bits(rng, dtype, center):
    X = (tall(rng) + 0.1).astype(dtype)
    errors = [
        worst_error(X, rowspan.svd(X, 100, rtol=rtol, center=center), center)
        for rtol in (1e-2, 3e-4, 1e-5)
    ]
    assert 1e-2 > errors[0] > 4 * errors[1]  # 7 bits, and 11
    assert 3e-4 > errors[1] > 4 * errors[2]  # no rounding
    assert errors[2] < 1e-5


@pytest.mark.parametrize(
    "trait", ["outlier", "near duplicates", "rounding ties", "sorted", "exact rank"]
)
def test_rtol_holds_on_input_that_quantizes_badly(rng, trait):
    X, k = tall(rng), 100
    if trait == "outlier":
        X[12_345] *= 3000
    elif trait == "near duplicates":
        X[:, 150:], k = X[:, :150] + 1e-3 * X[:, 150:], 200
    elif trait == "rounding ties":
        X = np.clip(np.round(X * 100), -62, 62) + 0.5
        X[0], X[1] = -63, 63
    elif trait == "sorted":
        X[::2] *= 1e-3
        X[1::2, 50:] = 0
    else:
        X = X[:, :k] @ rng.normal(size=(k, 300))
    X = X.astype(np.float32)
    fit = rowspan.svd(X, k, rtol=1e-3, center=True)
    assert worst_error(X, fit, True) <= 1e-3
    error = residual(dense(X) - fit.mean, fit.components)
    assert error <= fit.error <= 1.05 * error + 1e-10 * fit.total
    assert error <= 1.005 * optimum(dense(X) - fit.mean, k) + 1e-10 * fit.total


def test_the_integer_route_is_identical_on_any_number_of_threads(rng):
    X = tall(rng).astype(np.float32)
    assert len({rowspan.svd(X, 100, n_threads=n).components.tobytes() for n in (1, 2, 5)}) == 1


@pytest.mark.parametrize("weighted", [False, True])
def test_products_by_a_sparse_transpose_are_centred_and_reproducible(rng, weighted):
    X = sp.random_array((1500, 12_000), density=0.004, rng=rng, format="csr")
    X = sp.hstack([X @ sp.diags_array(np.arange(1, 12_001) ** -0.4), 9 + rng.random((1500, 1))])
    X, weights = sp.vstack([X] * 9, format="csr"), np.tile(rng.integers(1 - weighted, 2, 1500), 9)
    options = {"center": True, "sample_weight": weights if weighted else None, "random_state": 0}
    fits = [rowspan.svd(X, 40, n_threads=n, **options) for n in (1, 2, 5)]
    assert len({fit.components.tobytes() for fit in fits}) == 1
    assert worst_error(3 * X[:1500][weights[:1500] > 0], fits[0], True) <= 0.01


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_mean_that_float32_cannot_hold(rng, storage):
    X = (0.3 * rng.normal(size=(4000, 8))).astype(np.float32)
    X[:, 3] = 20240302 + 2 * rng.integers(0, 2, 4000)
    assert worst_error(X, rowspan.svd(storage(X), 3, center=True, rtol=1e-3), True) <= 1e-3


@pytest.mark.parametrize("shape", [(3000, 200), (200, 3000), (3000, 2000)])
def test_explained_keeps_the_fewest_components(rng, shape):
    X = decaying(rng, *shape)
    cumulative = np.cumsum(np.arange(1, min(shape) + 1) ** -2.0)
    fit = rowspan.svd(X, 30, explained=0.95, rtol=1e-4, random_state=0)
    assert len(fit.components) == np.searchsorted(cumulative, 0.95 * cumulative[-1]) + 1
    assert fit.error == pytest.approx(residual(X, fit.components), rel=1e-3)
    with pytest.warns(rowspan.ConvergenceWarning, match="raise k"):
        assert len(rowspan.svd(X, 3, explained=0.95).components) == 3
    with pytest.raises(ValueError, match="explained must be between"):
        rowspan.svd(X, 3, explained=95)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("constant", [0, 2024, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_rank_below_k_with_duplicate_constant_columns(dtype, constant, seed):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(2000, 40)) * rng.lognormal(0, seed % 2 * 2, 40))[:, np.arange(120) % 40]
    X[:, rng.choice(120, 2, replace=False)] = constant
    X = X.astype(dtype)
    for k in (60, 120):
        assert spectra.error_ratio(X, rowspan.svd(X, k, random_state=0), 0.01, False) <= 1


def test_the_integer_route_with_a_huge_uncentred_mean(rng):
    X = rng.normal(size=(40_000, 256)) * np.linspace(2, 1, 256)
    X[:, 100] += 1e8
    assert spectra.error_ratio(X, rowspan.svd(X, 50, random_state=0), 0.01, False) <= 1


@pytest.mark.parametrize("rtol", [0.002, 0.0015, 0.001, 0.0007])
def test_the_integer_route_with_a_repeated_value(rtol):
    block = np.random.default_rng(1).normal(size=(600, 4)) / [1, 2, 3, 4]
    X = np.kron(np.eye(64), block).astype(np.float32)
    fit = rowspan.svd(X, 5, center=True, rtol=rtol)
    assert spectra.error_ratio(X, fit, rtol, True) <= 1
    assert fit.error >= residual(X - X.mean(axis=0, dtype=float), fit.components)


def test_rounding_in_long_sums_does_not_understate_the_error(rng):
    for value in (99, 134, 201):
        X = np.full((300, 620), value, np.float32)
        X[:, :28] += rng.integers(-40, 40, (300, 28))
        fit = rowspan.svd(rowspan.from_blocks(lambda X=X: [X]), 7, rtol=1e-3, random_state=0)
        assert fit.error >= residual(X, fit.components)


@pytest.mark.filterwarnings("ignore::rowspan.ConvergenceWarning")
@pytest.mark.parametrize("cap", [4, 5, 6])
def test_max_passes_on_a_steep_spectrum_does_not_understate_the_error(rng, cap):
    X = decaying(rng, 700, 2500, power=2.0).astype(np.float32)
    stream = rowspan.from_blocks(lambda: np.array_split(X, 3))
    fit = rowspan.svd(stream, 16, rtol=1e-3, max_passes=cap, random_state=0)
    assert fit.error >= residual(X, fit.components)


@pytest.mark.parametrize(("dtype", "limit"), [(np.float32, 25), (np.float64, 150)])
@pytest.mark.parametrize("center", [False, True])
def test_wide_matrices_near_the_rescaling_thresholds(rng, dtype, limit, center):
    X = rng.normal(size=(40, 300))
    for exponent in [*range(limit - 6, limit + 2), *range(-limit - 6, -limit + 2)]:
        for Y in (X, X * np.r_[30, np.ones(299)], X * np.r_[30, np.ones(39)][:, None]):
            Y = np.ldexp(Y, exponent).astype(dtype)
            fit = rowspan.svd(Y, 4, center=center, random_state=0)
            assert spectra.error_ratio(Y, fit, 0.01, center) <= 1
