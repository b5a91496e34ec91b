"""trim, LowRank.outliers and choose_rank, against planted answers."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import chi2

import damaged
import rowspan
from damaged import variances_of
from reference import blobs, with_spectrum


def table(rng, rows=2000, cols=20):
    signal = rng.normal(size=(rows, 2)) * [5, 3] @ np.linalg.qr(rng.normal(size=(cols, 2))).Q.T
    return signal + 0.2 * rng.normal(size=(rows, cols))


def trimmed(X, k, **options):
    return rowspan.svd(X, k, **{"center": True, "trim": 0.25, "random_state": 0} | options)


def ratios(fit, clean):
    return fit.singular_values[:2].astype(float) ** 2 / fit.weight / variances_of(clean)[:2]


@pytest.mark.parametrize("seed", [*range(12), 191, 229])
def test_random_tables_with_bad_rows(seed):
    assert damaged.trim_miss(seed) is None


@pytest.mark.parametrize("rows", [200, 20_000])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("value", [-9999, 9.97e36])
def test_one_fill_value(rows, dtype, value, rng):
    clean = table(rng, rows).astype(dtype)
    X = clean.copy()
    X[17, 3] = value
    assert ratios(trimmed(X, 2, trim=0), clean)[0] > 10
    fit = trimmed(X, 2)
    assert ratios(fit, clean) == pytest.approx(1, abs=0.1)
    assert fit.outliers(X).orthogonal_distances.argmax() == 17


def test_a_far_cluster_does_not_take_the_spare_component(rng):
    X = table(rng)
    X[:400] += 10 * rng.normal(size=20)
    assert not trimmed(X, 3, trim=0).outliers(X).flagged[:400].all()
    flagged = trimmed(X, 3).outliers(X).flagged
    assert flagged[:400].all()
    assert flagged[400:].mean() < 0.07


@pytest.mark.parametrize(
    "spectrum", [[9, 5] + [1] * 18, [9, 5, 3] + [0.3] * 17, 0.6 ** np.arange(20)]
)
def test_distances_and_the_share_of_clean_rows_that_is_flagged(spectrum, rng):
    X = rng.normal(size=(40_000, 20)) * spectrum
    fit = rowspan.svd(X, 2, center=True, method="exact")
    found, scores = fit.outliers(X), (X - fit.mean) @ fit.components.T
    assert np.allclose(found.score_distances, np.linalg.norm(scores / scores.std(axis=0), axis=1))
    residuals = X - fit.mean - scores @ fit.components
    assert np.allclose(found.orthogonal_distances, np.linalg.norm(residuals, axis=1))
    assert found.score_cutoff == pytest.approx(chi2.ppf(0.975, 2) ** 0.5)
    assert 0.03 < found.flagged.mean() < 0.058
    assert fit.outliers(X[:500] + 20).flagged.all()


def test_rounding_flags_no_row_of_an_exact_fit(rng):
    X = with_spectrum(rng, 500, 10, np.array([5.0, 3.0])).astype("f4")
    found = rowspan.svd(X, 4).outliers(X)
    assert (found.orthogonal_distances <= found.orthogonal_cutoff).all()
    assert found.flagged.mean() < 0.05


@pytest.mark.parametrize("rows", [500, 8000])
def test_every_storage_gives_one_result(rows, rng, tmp_path):
    X = table(rng, rows)
    X[::9] *= 30
    np.save(tmp_path / "x.npy", X)
    fit = trimmed(X, 2)
    assert fit.weight == pytest.approx(rows * 8 / 9, rel=0.01)
    blocks = rowspan.from_blocks(lambda: iter(np.array_split(X, 4)))
    for stored in (sp.csr_array(X), tmp_path / "x.npy", blocks, da.from_array(X, (rows // 3, 20))):
        other = trimmed(stored, 2)
        assert other.singular_values == pytest.approx(fit.singular_values, rel=1e-4)
        assert np.array_equal(other.outliers(stored).flagged, fit.outliers(X).flagged)


def test_pca_counts_the_rows_that_it_kept(rng):
    X = table(rng)
    X[:100] += 50
    for weights, copies in ((None, 1), (np.full(2000, 3), 3)):
        pca = rowspan.PCA(2, trim=0.2, random_state=0).fit(X, sample_weight=weights)
        assert pca.explained_variance_ == pytest.approx(variances_of(X[100:])[:2], rel=0.03)
        assert pca.n_samples_ == pytest.approx(1900 * copies, rel=0.01)


def test_bad_arguments(rng):
    X = table(rng)
    with pytest.raises(ValueError, match=r"trim must be from 0 to 0\.5"):
        trimmed(X, 2, trim=0.6)
    with pytest.raises(ValueError, match="level"):
        trimmed(X, 2).outliers(X, level=1)
    X[1500, 2] = np.nan
    with pytest.raises(ValueError, match="row 1500, column 2"):
        trimmed(X, 2)


def test_a_planted_rank_is_found_nine_times_in_ten():
    assert sum(damaged.rank_miss(seed) is not None for seed in range(20)) <= 2


@pytest.mark.parametrize(
    ("change", "ks", "reason"),
    [
        (lambda X: np.random.default_rng(1).normal(size=X.shape), range(1, 6), "pure noise"),
        (lambda X: X, [1, 2], "highest"),
        (lambda X: X, range(4, 8), "lowest"),
    ],
)
def test_a_rank_that_does_not_stand_out_says_why(change, ks, reason, rng):
    with pytest.warns(UserWarning, match=reason):
        assert not rowspan.choose_rank(
            change(table(rng)), ks, center=True, random_state=0
        ).stands_out


def test_a_few_outliers_are_no_component(rng):
    X = table(rng, 1000)
    X[:10] += 3 * rng.normal(size=20)
    with pytest.warns(UserWarning, match="only a few rows"):
        assert not rowspan.choose_rank(X, range(1, 8), center=True, random_state=0).stands_out
    choice = rowspan.choose_rank(X, range(1, 8), center=True, trim=0.1, random_state=0)
    assert (choice.k, choice.stands_out, len(choice.best.components)) == (2, True, 2)


def test_a_number_of_clusters_that_does_not_stand_out_says_why(rng):
    with pytest.warns(UserWarning, match="highest|largest|more"):
        assert not rowspan.choose_k(
            blobs(rng, 1200, 20, 12)[0], range(2, 9), random_state=0
        ).stands_out
    X = rng.normal(size=(500, 5))
    X[0] = 100
    with pytest.warns(UserWarning, match="outlier"):
        assert not rowspan.choose_k(X, range(2, 9), random_state=0).stands_out


def test_an_explained_fraction_that_is_not_reached_warns(rng):
    with pytest.warns(rowspan.ConvergenceWarning, match="raise k"):
        rowspan.svd(rng.normal(size=(300, 50)), 5, explained=0.95)


@pytest.mark.parametrize("seed", range(6))
def test_complete_rows_are_no_outliers_among_rows_that_lack_a_block(seed):
    rng = np.random.default_rng(seed)
    clean = rng.normal(size=(1000, 2)) * [2, 1] @ rng.normal(size=(2, 10))
    clean += 0.3 * rng.normal(size=clean.shape)
    X = clean.copy()
    X[:800, 5:] = np.nan
    assert ratios(trimmed(X, 2, missing="fit"), clean) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("value", [0, np.nan])
def test_many_equal_rows_leave_the_cutoff_to_the_others(value, rng):
    X = table(rng, 1000)
    X[:600] = value
    found = rowspan.svd(X, 2, center=True, missing="fit").outliers(X)
    assert (found.orthogonal_distances > found.orthogonal_cutoff).mean() < 0.03


def test_a_component_beyond_k_makes_no_outliers(rng):
    X = rng.normal(size=(5000, 3)) @ rng.normal(size=(3, 200)) + rng.normal(size=(5000, 200))
    assert trimmed(X, 2).weight > 4900


@pytest.mark.parametrize("trait", ["constant columns", "unequal noise", "repeated rows"])
@pytest.mark.parametrize("seed", range(3))
def test_the_rank_of_an_untidy_table(trait, seed):
    rng = np.random.default_rng(seed)
    rows, cols = {"constant columns": (2000, 8), "repeated rows": (100, 30)}.get(trait, (2000, 30))
    X = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, cols)) + 0.3 * rng.normal(
        size=(rows, cols)
    )
    X = np.c_[X, np.ones((rows, 5))] if trait == "constant columns" else X
    X = X.repeat(3, axis=0) if trait == "repeated rows" else X
    options = {"center": True, "scale": trait == "unequal noise", "random_state": seed}
    assert rowspan.choose_rank(X, range(1, 13), **options).k == 2
