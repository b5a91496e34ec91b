"""`rowspan.pp.pca`, against scanpy itself."""

import tracemalloc
import warnings
from types import SimpleNamespace

import anndata
import dask.array as da
import matplotlib
import numpy as np
import pytest
import scipy.sparse as sp

import rowspan

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import scanpy

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings(
    "ignore:::(scanpy|anndata|numba).*", "ignore:zero-centering"
)


def cells(count=400, genes=120):
    random = np.random.default_rng(0)
    rates = random.gamma(0.3, 1, (5, genes))[random.integers(5, size=count)]
    counts = random.poisson(
        rates * np.where(np.arange(genes) < 3, 0, 1) + 40 * (np.arange(genes) == 5)
    )
    counts[:2, 5] = 0  # far below that gene's mean, so that a clip moves these zeros
    data = anndata.AnnData(sp.csr_matrix(np.log1p(counts), dtype=np.float32))
    data.layers["counts"] = sp.csr_matrix(counts, dtype=np.float32)
    data.var["highly_variable"], data.var["first"] = np.arange(genes) % 4 > 0, np.arange(genes) < 50
    return data


def stored(data, storage, folder):
    if storage == "backed":
        data.write_h5ad(folder / "x.h5ad")
        return anndata.read_h5ad(folder / "x.h5ad", backed="r")
    if storage == "dask":
        data.X = da.from_array(data.X.toarray(), (150, 70)).map_blocks(sp.csr_matrix)
    else:
        data.X = getattr(data.X, storage)()
    return data


def assert_alike(ours, theirs, key=None):
    found, expected = ours.uns[key or "pca"], theirs.uns[key or "pca"]
    for name in ("variance", "variance_ratio"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3, atol=1e-9)
    for name, value in expected["params"].items():
        assert np.all(found["params"][name] == value)
    for slot, name in (("obsm", key or "X_pca"), ("varm", key or "PCs")):
        a, b = (getattr(data, slot)[name] for data in (ours, theirs))
        assert a.shape == b.shape
        np.testing.assert_allclose(a[:, :3], b[:, :3], atol=2e-3 * abs(b).max())
    assert ours.obsm[key or "X_pca"].dtype == theirs.obsm[key or "X_pca"].dtype


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_comps": 7, "layer": "counts", "key_added": "mine", "dtype": "float64"},
        {"mask_var": None, "zero_center": False, "n_comps": 5},
        {"mask_var": "first"},
        {"mask_var": np.arange(120) > 70, "n_comps": 4},
    ],
)
@pytest.mark.parametrize("storage", ["tocsr", "tocsc", "toarray", "backed", "dask"])
def test_the_same_as_scanpy(options, storage, tmp_path):
    ours = stored(cells(), storage, tmp_path)
    assert rowspan.pp.pca(ours, **options) is None
    assert_alike(
        ours,
        scanpy.pp.pca(cells(), copy=True, svd_solver="arpack", **options),
        options.get("key_added"),
    )
    ours.file.close()


@pytest.mark.parametrize(("max_value", "zero_center"), [(None, True), (3, True), (3, False)])
@pytest.mark.parametrize("storage", ["tocsr", "tocsc", "toarray", "backed", "dask"])
def test_scaling_matches_scanpy(storage, max_value, zero_center, tmp_path):
    ours, theirs = stored(cells(), storage, tmp_path), cells()
    rowspan.pp.pca(ours, 6, scale=True, max_value=max_value, zero_center=zero_center)
    scanpy.pp.scale(theirs, max_value=max_value, zero_center=zero_center)
    scanpy.pp.pca(theirs, 6, zero_center=zero_center, svd_solver="arpack")
    assert_alike(ours, theirs)
    if storage == "tocsr":
        assert (ours.X != cells().X).nnz == 0
    ours.file.close()


def test_a_sparse_matrix_stays_sparse():
    data = anndata.AnnData(sp.random(20_000, 5000, 0.002, "csr", np.float32, rng=0))
    tracemalloc.start()
    rowspan.pp.pca(data, 2, scale=True, max_value=10)
    assert tracemalloc.get_traced_memory()[1] < 20_000 * 5000 * 4 / 20
    tracemalloc.stop()


def test_scanpys_later_steps_accept_the_result(tmp_path):
    data = cells()
    result = rowspan.pp.pca(data, copy=True, scale=True)
    assert "pca" not in data.uns
    scanpy.pp.neighbors(result, transformer="sklearn", method="gauss")
    assert result.obsp["distances"].shape == (400, 400)
    for plot in (scanpy.pl.pca, scanpy.pl.pca_variance_ratio, scanpy.pl.pca_loadings):
        plot(result, show=False)
    matplotlib.pyplot.close("all")
    result.write_h5ad(tmp_path / "x.h5ad")
    scores, components, *_ = rowspan.pp.pca(data.X, 3, return_info=True)
    assert (scores.shape, components.shape) == ((400, 3), (3, 120))


@pytest.mark.parametrize("zero_center", [None, 0, np.False_])
def test_any_false_value_does_not_centre(zero_center):
    ours, theirs = cells(), cells()
    rowspan.pp.pca(ours, 4, zero_center=zero_center)
    scanpy.pp.pca(theirs, 4, zero_center=zero_center, svd_solver="arpack")
    assert_alike(ours, theirs)


@pytest.mark.parametrize("mask", [np.arange(120), np.ones(40, bool), "highly_variable"])
def test_the_mask_of_a_plain_matrix_is_checked(mask):
    with pytest.raises(ValueError, match="each of the 120 genes"):
        rowspan.pp.pca(cells().X, 2, mask_var=mask)


def test_uncentred_variances_on_dask_survive_an_offset():
    X = cells().X.toarray() + np.float32(1000) * (np.arange(120) == 7)
    scores, _, _, variances = rowspan.pp.pca(
        da.from_array(X, (100, 120)), 3, zero_center=False, return_info=True
    )
    np.testing.assert_allclose(variances, scores.var(axis=0, dtype=float), rtol=1e-3)


def test_a_backed_view_needs_a_copy(tmp_path):
    data = stored(cells(), "backed", tmp_path)
    with pytest.raises(ValueError, match="copy=True"):
        rowspan.pp.pca(data[:100])
    data.file.close()


class Accessor(SimpleNamespace):
    """Has the attributes of `anndata.acc`'s, which needs a newer Python."""

    ref_class = None


def with_embedding():
    data = cells()
    data.obsm["protein"] = data.X[:, 10:30].toarray()
    return data


@pytest.mark.parametrize(
    "options",
    [{"obsm": "protein"}, {"use": "obsm.protein"}, {"use": Accessor(dim="obs", k="protein")}],
)
def test_an_array_of_obsm_has_its_loadings_in_uns(options):
    data = with_embedding()
    rowspan.pp.pca(data, 4, **options)
    expected = scanpy.pp.pca(data.obsm["protein"], 4, return_info=True)
    np.testing.assert_allclose(data.uns["pca"]["variance"], expected[3], rtol=1e-3)
    np.testing.assert_allclose(abs(data.uns["pca"]["components"].T), abs(expected[1]), atol=1e-3)
    assert (data.uns["pca"]["params"]["obsm"], list(data.varm)) == ("protein", [])
    with pytest.raises(ValueError, match="mask of genes"):
        rowspan.pp.pca(data, 4, mask="var.first", **options)


@pytest.mark.parametrize(
    ("use", "mask"),
    [
        ("layers.counts", "var.first"),
        (Accessor(k="counts"), SimpleNamespace(acc=Accessor(dim="var"), idx="first")),
        ("layers.counts", np.arange(120) < 50),
    ],
)
def test_use_and_mask_are_layer_and_mask_var(use, mask):
    data, expected = cells(), cells()
    scanpy.pp.pca(expected, 4, layer="counts", mask_var="first")
    rowspan.pp.pca(data, 4, use=use, mask=mask, rng=np.random.SeedSequence(1))
    np.testing.assert_allclose(data.uns["pca"]["variance"], expected.uns["pca"]["variance"], 1e-3)
    assert data.uns["pca"]["params"]["layer"] == "counts"


def test_out_says_where_the_results_go():
    data = cells()
    embedding, loadings = rowspan.pp.pca(data, 3, out=True)
    assert not (data.obsm or data.varm or data.uns)
    rowspan.pp.pca(data, 3, out="obsm.a")
    rowspan.pp.pca(data, 3, out={"embedding": "obsm.b"})
    rowspan.pp.pca(data, 3, out={"embedding": "obsm.X_pca", "loadings": "varm.c"})
    assert [list(part) for part in (data.obsm, data.varm, data.uns)] == [
        ["a", "b", "X_pca"],
        ["a", "c"],
        ["a", "b", "pca"],
    ]
    np.testing.assert_array_equal(data.obsm["b"], embedding)
    np.testing.assert_array_equal(data.varm["c"], loadings)
    for bad in ({"out": "varm.a"}, {"out": {"loadings": "varm.a"}}, {"use": "obsp.graph"}):
        with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
            rowspan.pp.pca(data, 3, **bad)


def test_a_fraction_of_the_variance():
    data = cells()
    rowspan.pp.pca(data, 0.5)
    ratios = data.uns["pca"]["variance_ratio"]
    assert ratios[:-1].sum() <= 0.5 < ratios.sum()
    assert data.varm["PCs"].shape == (120, len(ratios))


def test_chunked_centres_as_in_scanpy():
    scores = rowspan.pp.pca(cells().X, 3, chunked=True, chunk_size=50, zero_center=False)
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=1e-4)


@pytest.mark.parametrize("scale", [False, True])
def test_a_nan_is_reported_by_its_gene(scale):
    data = cells()
    data.X, data.var_names = data.X.toarray(), [f"g{j}" for j in range(120)]
    data.X[7, 30] = np.nan
    with pytest.raises(ValueError, match=r"NaN at row 7, column 30 \(gene 'g30'\)$"):
        rowspan.pp.pca(data, 3, scale=scale)


def test_a_dask_array_of_unknown_length():
    X = cells().X.toarray()
    lazy, kept = da.from_array(X, (100, 120)), X[:, 5] > 0
    found = rowspan.pp.pca(lazy[da.from_array(kept, 100)], return_info=True)[3]
    np.testing.assert_allclose(found, rowspan.pp.pca(X[kept], return_info=True)[3], rtol=2e-3)
