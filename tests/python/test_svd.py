import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import rowspan
from reference import (
    assert_orthonormal,
    decaying,
    dense,
    optimum,
    orthonormal,
    residual,
    with_spectrum,
)

METHODS = ["auto", "exact", "adaptive", "gaussian", "sarlos"]


def rare_directions(rng):
    X = np.zeros((6000, 300))
    X[:, :150] = decaying(rng, 6000, 150, 0.5)
    X[rng.choice(6000, 12, replace=False), 200 + np.arange(12)] = 0.6
    return X


def weak_but_widespread(rng):
    """Sampling by norm draws only the long rows, but the short ones give the top component."""
    X = np.zeros((6000, 400))
    X[:3000, :399] = rng.normal(size=(3000, 399))
    X[3000:, 399] = 2
    return X


HARD = {
    "slow decay": lambda rng: decaying(rng, 4000, 300, 0.3),
    "flat": lambda rng: rng.normal(size=(3000, 400)),
    "heavy tails": lambda rng: rng.standard_cauchy((4000, 300)),
    "sorted rows": lambda rng: sp.block_diag(
        [rng.normal(size=(200, 15)) * (1 + i / 4) for i in range(20)]
    ).toarray(),
    "cliff": lambda rng: with_spectrum(rng, 3000, 300, np.r_[np.ones(10), np.full(290, 1e-3)]),
    "plateau": lambda rng: with_spectrum(
        rng, 3000, 300, np.r_[np.full(10, 1.3), np.ones(40), np.full(250, 0.01)]
    ),
    "rare directions": rare_directions,
    "weak but widespread": weak_but_widespread,
    "wide": lambda rng: decaying(rng, 250, 4000, 0.5),
    "sparse": lambda rng: sp.random_array((3000, 800), density=0.01, rng=rng, format="csr"),
    "sparse and wide": lambda rng: sp.random_array(
        (300, 5000), density=0.01, rng=rng, format="csr"
    ),
    "diagonal": lambda rng: sp.diags_array(np.arange(1, 1001) ** -0.5).tocsr(),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", HARD)
def test_default_meets_eps_and_reports_its_error(rng, name, dtype):
    X = HARD[name](rng).astype(dtype)
    for center in (False, True):
        rows = dense(X) - center * dense(X).mean(axis=0)
        values = np.linalg.svd(rows, compute_uv=False)
        for k, eps in ((1, None), (10, None), (10, 1e-4)):
            fit = rowspan.svd(X, k, eps=eps, center=center, random_state=k)
            error = residual(rows, fit.components)
            assert error <= (1 + (eps or 0.005)) * (values[k:] ** 2).sum()
            assert error <= fit.error <= 1.05 * error
            assert fit.total == pytest.approx((values**2).sum(), rel=1e-5)
            assert fit.converged
            assert fit.components.dtype == dtype
            assert_orthonormal(fit.components)


@pytest.mark.parametrize(
    ("k", "plateau", "height"), [(36, 14, 0.96), (7, 100, 0.92), (7, 13, 0.95)]
)
def test_a_cluster_of_values_wider_than_the_block(rng, k, plateau, height):
    X = rng.normal(size=(8000, 280)) * np.repeat([1, height, 0.01], [k, plateau, 280 - k - plateau])
    best = optimum(X, k)
    for seed, eps in enumerate(np.geomspace(0.002, 0.02, 8)):
        assert (
            residual(X, rowspan.svd(X, k, eps=eps, random_state=seed).components)
            <= (1 + eps) * best
        )


@pytest.mark.parametrize("shape", [(200, 30), (30, 200)])
def test_exact_matches_lapack(rng, shape):
    X = decaying(rng, *shape)
    _, values, vectors = np.linalg.svd(X)
    signs = np.sign(vectors[range(8), np.abs(vectors[:8]).argmax(axis=1)])
    fit = rowspan.svd(X, 8, method="exact")
    np.testing.assert_allclose(fit.singular_values, values[:8], rtol=1e-12)
    np.testing.assert_allclose(fit.components, vectors[:8] * signs[:, None], atol=1e-10)


@given(
    st.integers(1, 60),
    st.integers(1, 90),
    st.integers(0, 2**32),
    st.sampled_from(METHODS),
    st.booleans(),
)
def test_any_shape_and_rank(rows, cols, seed, method, center):
    rng = np.random.default_rng(seed)
    rank, k = rng.integers(0, min(rows, cols) + 1), rng.integers(1, min(rows, cols) + 1)
    X = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, cols))
    fit = rowspan.svd(X, k, method=method, center=center, random_state=seed)
    assert_orthonormal(fit.components)
    error = residual(X - fit.mean, fit.components)
    assert fit.error == pytest.approx(error, rel=0.05, abs=1e-20 * (X**2).sum())
    assert (fit.singular_values[rank:] <= 1e-12 * np.linalg.norm(X)).all()


@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_adaptive_meets_its_theorem(rng, rounds):
    X, k, eps = decaying(rng, 400, 200, 1.5), 3, 0.4
    fits = [
        rowspan.svd(X, k, eps=eps, method="adaptive", rounds=rounds, random_state=s)
        for s in range(30)
    ]
    mean = np.mean([residual(X, fit.components) for fit in fits])
    assert mean <= optimum(X, k) / (1 - eps) + eps**rounds * (X**2).sum()
    assert all(residual(fit.components, X[fit.rows]) < 1e-16 for fit in fits)
    assert max(fit.passes for fit in fits) <= 2 * rounds + 1


def test_more_adaptive_rounds_find_a_rare_direction(rng):
    X, k, eps = 1e-5 * rng.normal(size=(400, 60)), 2, 0.25
    X[:, 0] += 10
    X[-1, 1] += 3
    bound = optimum(X, k) / (1 - eps) + eps**8 * (X**2).sum()

    def mean_error(rounds):
        fits = (
            rowspan.svd(X, k, eps=eps, method="adaptive", rounds=rounds, random_state=s)
            for s in range(20)
        )
        return np.mean([residual(X, fit.components) for fit in fits])

    assert mean_error(8) <= bound < mean_error(1)


@pytest.mark.parametrize("method", ["gaussian", "sarlos"])
def test_sketched_methods_find_rare_rows(rng, method):
    X = 0.01 * rng.normal(size=(400, 300))
    X[-3:, :3] += 10 * np.eye(3)
    fit = rowspan.svd(X, 3, eps=0.5, method=method, random_state=0)
    assert residual(X, fit.components) <= 1.5 * optimum(X, 3) < residual(X, X[:30])


@pytest.mark.parametrize("method", ["gaussian", "sarlos"])
@pytest.mark.parametrize("eps", [0.1, 0.5])
def test_sketched_methods_meet_eps(rng, method, eps):
    X = decaying(rng, 500, 300)
    fits = [rowspan.svd(X, 5, eps=eps, method=method, random_state=seed) for seed in range(20)]
    assert sum(residual(X, fit.components) <= (1 + eps) * optimum(X, 5) for fit in fits) >= 19
    assert method != "sarlos" or fits[0].passes == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cols", [30, 300])
def test_one_short_row_in_its_own_direction(rng, method, cols):
    axes = orthonormal(rng, 2, cols)
    X = rng.normal(size=(100_000, 1)) * axes[0]
    X[77_777] = 1e-3 * axes[1]
    fit = rowspan.svd(X, 2, method=method, random_state=0)
    assert residual(X[77_000:78_000], fit.components) < 1e-18


@pytest.mark.parametrize(("dtype", "decades"), [(np.float64, 12), (np.float32, 5)])
@pytest.mark.parametrize("shape", [(2000, 60), (2000, 400), (200, 2000)])
@pytest.mark.parametrize("k", [20, 45, 58])
def test_singular_values_over_many_decades(rng, dtype, decades, shape, k):
    X = with_spectrum(rng, *shape, np.logspace(0, -decades, 60)).astype(dtype)
    floor = (100 * np.finfo(dtype).eps * np.linalg.norm(X)) ** 2
    for method in ("auto", "exact"):
        fit = rowspan.svd(X, k, method=method, random_state=0)
        assert residual(X, fit.components) <= 1.005 * optimum(X, k) + floor


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("cols", [20, 200])
def test_large_mean_in_float32(rng, storage, cols):
    X = (rng.normal(size=(3000, cols)) * np.geomspace(3, 0.3, cols) + 10_000).astype(np.float32)
    centred = dense(X) - dense(X).mean(axis=0)
    fit = rowspan.svd(storage(X), 5, center=True, random_state=0)
    assert residual(centred, fit.components) <= 1.005 * optimum(centred, 5)
    np.testing.assert_allclose(fit.transform(storage(X)), centred @ fit.components.T, atol=0.02)


def test_integer_weights_equal_repeated_rows(rng):
    X, weights = decaying(rng, 600, 150), rng.integers(0, 4, 600)
    repeated = np.repeat(X, weights, axis=0)
    fit = rowspan.svd(X, 4, eps=1e-9, center=True, sample_weight=weights, random_state=0)
    expected = np.linalg.svd(repeated - repeated.mean(axis=0), compute_uv=False)[:4]
    np.testing.assert_allclose(fit.singular_values, expected, rtol=1e-6)


def test_max_passes_warns(rng):
    with pytest.warns(rowspan.ConvergenceWarning, match="max_passes"):
        fit = rowspan.svd(rng.normal(size=(2000, 300)), 10, eps=1e-9, max_passes=3)
    assert (fit.converged, fit.passes) == (False, 3)


def test_inverse_transform_undoes_transform(rng):
    X = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 20)) + 5
    fit = rowspan.svd(X, 3, center=True)
    np.testing.assert_allclose(fit.inverse_transform(fit.transform(X)), X, atol=1e-10)
    with pytest.raises(ValueError, match="19 columns"):
        fit.transform(X[:, 1:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 0}, "k must be at least 1"),
        ({"k": 6}, r"min\(n, d\) = 5"),
        ({"k": 1.5}, "k must be an integer"),
        ({"k": 1, "eps": 0}, "eps"),
        ({"k": 1, "method": "magic"}, "method must be one of"),
        ({"k": 1, "rounds": 2}, "rounds applies only"),
        ({"k": 1, "n_threads": 0}, "n_threads"),
        ({"k": 1, "random_state": "a"}, "random_state"),
        ({"k": 1, "sample_weight": 1e-200}, "rescale"),
        ({"k": 1, "sample_weight": [1, 2]}, "sample_weight"),
        ({"k": 1, "sample_weight": [1, 1, -1, 1, 1]}, "sample_weight"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        rowspan.svd(np.eye(5), **options)


@pytest.mark.parametrize("seed", range(4))
def test_eps_alone_on_a_rounded_orthogonal_matrix(seed):
    X = orthonormal(np.random.default_rng(0), 512, 1024).round(4).astype(np.float32)
    fit = rowspan.svd(X, 20, eps=0.005, random_state=seed)
    assert fit.singular_values[0] <= np.linalg.norm(dense(X), 2) * (1 + 1e-5)
    assert residual(X, fit.components) <= fit.error


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("form", ["dense", "sparse", "rotated"])
def test_eps_alone_on_one_hot_rows(center, form):
    for seed in range(10):
        random, shares = np.random.default_rng(seed), 1 / np.arange(1, 301)
        table = orthonormal(random, 300, 300) if form == "rotated" else np.eye(300)
        X = table[random.choice(300, 5000, p=shares / shares.sum())]
        given = sp.csr_array(X) if form == "sparse" else X
        fit = rowspan.svd(given, 36, eps=0.005, center=center, random_state=seed)
        assert residual(X - fit.mean, fit.components) <= 1.005 * optimum(X - fit.mean, 36)
