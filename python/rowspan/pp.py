"""A drop-in replacement for `scanpy.pp.pca`. scanpy itself is not needed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arguments import check
from ._arguments.accessors import Place, is_accessor, pca_outputs, place_of
from ._arguments.arrays import checked_csr, computed, is_dask, is_sparse, working_dtype
from ._arguments.check import Array, Data, Seed
from ._arguments.objects import is_a
from ._inputs.opening import opened, reading, with_known_shape
from ._runtime.docstrings import documented
from ._runtime.native import core
from .estimators.pca import PCA
from .estimators.truncated_svd import TruncatedSVD
from .io.sources.source import BLOCK_VALUES, Source
from .io.sources.views import map_blocks, select_and_cast

_DEFAULT_COMPONENTS = 50
_RTOL = 1e-3
_UNSET: Any = object()


class PcaResult(NamedTuple):
    """What `pca` returns with ``out=True``.

    Attributes
    ----------
    embedding : ndarray of shape (n_obs, n_comps)
        The cells' coordinates.
    loadings : ndarray of shape (n_vars, n_comps)
        The components, with zeros for the genes that the mask leaves out.

    See Also
    --------
    pca : Returns this.

    Examples
    --------
    >>> import anndata, numpy as np, rowspan
    >>> rowspan.pp.pca(anndata.AnnData(np.eye(5, 4)), 2, out=True).loadings.shape
    (4, 2)
    """

    embedding: Array
    loadings: Array


def _checked_mask(given: Any, genes: int) -> Array:
    mask = np.asarray(given)
    if mask.dtype != bool or mask.shape != (genes,):
        raise ValueError(f"mask_var must be True or False for each of the {genes} genes")
    return mask


def _mask_argument(mask: Any, mask_var: Any) -> Any:
    """`mask` in the form of `mask_var`: a column's name, an array, None or unset."""
    if mask is _UNSET or (mask is None and mask_var is not _UNSET):
        return mask_var
    if mask_var is not _UNSET and mask_var is not None:
        raise TypeError("give only one of mask and mask_var")
    is_place = is_accessor(mask) or (isinstance(mask, str) and "." in mask)
    return place_of("mask", mask, "var").key if is_place else mask


def _place_of_input(use: Any, layer: str | None, obsm: str | None) -> Place:
    if sum(given is not None for given in (use, layer, obsm)) > 1:
        raise ValueError("give only one of use, layer and obsm")
    if use is not None:
        return place_of("use", use, "X", "layers", "obsm")
    if obsm is not None:
        return Place("obsm", obsm)
    return Place("X") if layer is None else Place("layers", layer)


@contextmanager
def _genes_in_errors(mask: Array | None, names: Sequence[str] | None) -> Iterator[None]:
    """An error about a value names its gene, not its place among the masked columns."""
    try:
        yield
    except ValueError as error:
        if not (found := re.match(r"(X has .* at row \d+), column (\d+)", str(error))):
            raise
        column = int(found[2] if mask is None else np.flatnonzero(mask)[int(found[2])])
        gene = "" if names is None else f" (gene {names[column]!r})"
        raise ValueError(f"{found[1]}, column {column}{gene}") from None


def _gene_mask(adata: Any, mask_var: Any, use_highly_variable: bool | None) -> tuple[Any, Any]:
    """The value to record as `mask_var` in `uns`, and the boolean mask or None."""
    if use_highly_variable is not None and mask_var is not _UNSET:
        raise ValueError("give only one of mask_var and use_highly_variable")
    if mask_var is _UNSET:
        by_default = use_highly_variable is None and "highly_variable" in adata.var
        mask_var = "highly_variable" if use_highly_variable or by_default else None
    if mask_var is None:
        return None, None
    if isinstance(mask_var, str) and mask_var not in adata.var:
        raise ValueError(f"mask_var names {mask_var!r}, which adata.var does not have")
    given = adata.var[mask_var] if isinstance(mask_var, str) else mask_var
    mask = _checked_mask(given, adata.n_vars)
    return mask_var if isinstance(mask_var, str) else mask, mask


def _scaled_block(low: Array, high: Array, deviations: Array, block: Any) -> Any:
    """(clip(x) - clip(0)) / deviation, which maps 0 to 0 and so keeps a block sparse."""
    zeros = np.clip(0, low, high)

    def scaled(values: Array, columns: Any) -> Array:
        clipped = np.clip(values, low[columns], high[columns])
        return (clipped - zeros[columns]) / deviations[columns]

    if not is_sparse(block):
        return scaled(np.asarray(block), slice(None))
    block = checked_csr(block.tocsr())
    if not block.has_canonical_format:
        block = block.copy()
        block.sum_duplicates()
    values = np.empty_like(block.data)
    for first in range(0, len(values), BLOCK_VALUES):
        part = slice(first, first + BLOCK_VALUES)
        values[part] = scaled(block.data[part], block.indices[part])
    return type(block)((values, block.indices, block.indptr), shape=block.shape)


def _scaled(X: Any, zero_center: bool, max_value: float | None, n_threads: int | None) -> Any:
    """`scanpy.pp.scale`, up to a shift of each gene, which does not affect a centred PCA."""
    with reading(X, n_threads) as x:
        means, scatters = core.column_moments(x.handle)
        deviations = np.sqrt(scatters / max(x.handle.shape[0] - 1, 1))
    deviations[deviations <= 4 * np.finfo(float).eps * abs(means)] = 1  # constant genes
    limit = deviations * (np.inf if max_value is None else max_value)
    low, high = (means - limit, means + limit) if zero_center else (limit * -np.inf, limit)
    dtype = working_dtype(X.dtype)
    change = partial(_scaled_block, low.astype(dtype), high.astype(dtype), deviations.astype(dtype))
    if is_dask(X):
        return X.rechunk({1: -1}).map_blocks(change, meta=X._meta.astype(dtype))
    return map_blocks(X, change) if isinstance(X, Source) else change(X)


@documented
def pca(
    data: Data,
    n_comps: float | None = None,
    *,
    use: str | object | None = None,
    layer: str | None = None,
    obsm: str | None = None,
    zero_center: bool | None = True,
    svd_solver: str | None = None,
    chunked: bool = False,
    chunk_size: int | None = None,
    rng: Seed | ArrayLike = _UNSET,
    random_state: Seed = 0,
    return_info: bool = False,
    mask: str | ArrayLike | None = _UNSET,
    mask_var: str | ArrayLike | None = _UNSET,
    use_highly_variable: bool | None = None,
    dtype: DTypeLike = "float32",
    out: bool | str | Mapping[str, object] = False,
    key_added: str | None = None,
    copy: bool = False,
    scale: bool = False,
    max_value: float | None = None,
    n_threads: int | None = None,
) -> Any:
    """Compute the PCA of annotated data, in place of scanpy's function.

    It fills ``obsm["X_pca"]``, ``varm["PCs"]`` and ``uns["pca"]``. Each variance is within 0.1%. X
    is never changed, and a sparse one is never made dense.

    Parameters
    ----------
    data : AnnData, or any matrix of shape (n_obs, n_vars)
        The cells, as rows. X may be sparse, dense, backed or on Dask.
    n_comps : int or float, optional
        The number of components, 50 by default; or the fraction of the variance to explain.
    use : str or accessor, optional
        The matrix to read in place of X: "layers.<key>", "obsm.<key>", or such an accessor of
        `anndata.acc`. For obsm, the loadings go to ``uns``.
    layer : str, optional
        The same for a layer, by its key.
    obsm : str, optional
        The same for an array of obsm.
    zero_center : bool, default=True
        False gives a truncated SVD, without centring.
    svd_solver : str, optional
        Accepted and ignored.
    chunked : bool, default=False
        Centre whatever `zero_center` is, as scanpy does. The rows are always read in chunks.
    chunk_size : int, optional
        Accepted and ignored.
    rng : int, Generator or anything else that numpy.random.default_rng takes, optional
        The seed.
    random_state : int, Generator or RandomState, default=0
        The seed, if `rng` is not given.
    return_info : bool, default=False
        For a matrix: also return the components, the variance ratios and the variances.
    mask : str, accessor or array-like of bool, optional
        The genes to use, or their column of ``var``. By default "highly_variable", if it is there.
    mask_var : str or array-like of bool, optional
        The earlier name of `mask`.
    use_highly_variable : bool, optional
        The earliest way to ask for those genes.
    dtype : dtype, default="float32"
        The type of the coordinates.
    out : bool, str or dict, default=False
        True returns a `PcaResult` and writes nothing. "obsm.<key>" acts as `key_added`, and a dict
        gives the places of "embedding" and "loadings".
    key_added : str, optional
        The key to use in ``obsm``, ``varm`` and ``uns``.
    copy : bool, default=False
        Return a copy of the AnnData with the results, and leave it as it is.
    scale : bool, default=False
        Give the result of scanpy's `scale` with the same `zero_center`, followed by the PCA.
    max_value : float, optional
        With `scale`: clip the scaled values at this.
    $n_threads

    Returns
    -------
    AnnData, PcaResult, ndarray, tuple or None
        None if it wrote to the AnnData. For a matrix, the coordinates.

    Raises
    ------
    ValueError
        If two arguments conflict, a key is absent, or X is not finite.

    See Also
    --------
    rowspan.PCA : The estimator that it uses.

    Examples
    --------
    >>> import anndata, numpy as np, rowspan
    >>> cells = anndata.AnnData(np.random.default_rng(0).random((50, 8)))
    >>> rowspan.pp.pca(cells, 3)
    >>> cells.obsm["X_pca"].shape
    (50, 3)
    """
    adata: Any = data  # or a plain matrix
    if max_value is not None and not (scale and check.real("max_value", max_value) > 0):
        raise ValueError("max_value must be positive, and needs scale=True")
    annotated, centers = is_a(adata, "anndata", "AnnData"), bool(zero_center or chunked)
    place, mask_var = _place_of_input(use, layer, obsm), _mask_argument(mask, mask_var)
    has_genes, masks = place.attribute != "obsm", mask_var is not _UNSET and mask_var is not None
    if not annotated and out is not False:
        raise TypeError("out needs an AnnData")
    if masks and not has_genes:
        raise ValueError("a mask of genes does not apply to an array of obsm")
    outputs = None if out is True else pca_outputs(out, key_added, has_genes)
    X, recorded, genes = adata, None, None
    if annotated:
        if adata.isbacked and adata.is_view and outputs and not copy:
            raise ValueError("a view of a backed AnnData cannot take the results; give copy=True")
        adata = (adata.to_memory(copy=True) if adata.isbacked else adata.copy()) if copy else adata
        recorded, genes = (
            _gene_mask(adata, mask_var, use_highly_variable) if has_genes else (None, None)
        )
        X = place.read(adata)

    with opened(X) as given:
        rows = with_known_shape(given)
        if masks and not annotated:
            genes = _checked_mask(mask_var, rows.shape[1])
        if genes is not None and not genes.all():
            kept = np.flatnonzero(genes).tolist()
            rows = select_and_cast(rows, kept, None) if isinstance(rows, Source) else rows[:, kept]
        count: Any = min(_DEFAULT_COMPONENTS, min(rows.shape) - 1) if n_comps is None else n_comps
        seed = random_state if rng is _UNSET else check.any_seed(rng)
        model = (PCA if centers else TruncatedSVD)(
            count, rtol=_RTOL, random_state=seed, n_threads=n_threads
        )
        with _genes_in_errors(genes, adata.var_names if annotated and has_genes else None):
            if check.flag("scale", scale):
                rows = _scaled(rows, centers, max_value, n_threads)
            found = computed(model.set_output(transform="default").fit_transform(rows))
            scores = found.astype(dtype, copy=False)

    components, variances, ratios = (
        model.components_,
        model.explained_variance_,
        model.explained_variance_ratio_,
    )
    if not annotated:
        return (scores, components, ratios, variances) if return_info else scores
    loadings = np.zeros((X.shape[1], len(components)), components.dtype)
    loadings[slice(None) if genes is None else genes] = components.T
    if outputs is None:
        return PcaResult(scores, loadings)
    params = {
        "zero_center": zero_center,
        "use_highly_variable": isinstance(recorded, str) and recorded == "highly_variable",
        "mask_var": recorded,
    }
    params |= {} if place.key is None else {"layer" if has_genes else "obsm": place.key}
    params |= {"scale": True, "max_value": max_value} if scale else {}
    summary = {"params": params, "variance": variances, "variance_ratio": ratios}
    if outputs.loadings is not None:
        adata.varm[outputs.loadings] = loadings
    adata.obsm[outputs.embedding] = scores
    adata.uns[outputs.summary] = summary | ({} if has_genes else {"components": loadings})
    return adata if copy else None
