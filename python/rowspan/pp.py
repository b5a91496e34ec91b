"""A drop-in replacement for `scanpy.pp.pca`. scanpy itself is not needed."""

from functools import partial
from typing import Any

import numpy as np

from ._arguments import check
from ._arguments.arrays import checked_csr, is_dask, is_sparse, working_dtype
from ._arguments.check import Array, Seed
from ._arguments.objects import is_a
from ._inputs.opening import opened, reading
from ._runtime.native import core
from .estimators.pca import PCA
from .estimators.truncated_svd import TruncatedSVD
from .io.sources.source import BLOCK_VALUES, Source
from .io.sources.views import map_blocks, select_and_cast

_DEFAULT_COMPONENTS = 50
_RTOL = 1e-3
_UNSET: Any = object()


def _checked_mask(given: Any, genes: int) -> Array:
    mask = np.asarray(given)
    if mask.dtype != bool or mask.shape != (genes,):
        raise ValueError(f"mask_var must be True or False for each of the {genes} genes")
    return mask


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


def pca(
    data: Any,
    n_comps: int | None = None,
    *,
    layer: str | None = None,
    zero_center: bool | None = True,
    svd_solver: str | None = None,
    chunked: bool = False,
    chunk_size: int | None = None,
    random_state: Seed = 0,
    return_info: bool = False,
    mask_var: Any = _UNSET,
    use_highly_variable: bool | None = None,
    dtype: Any = "float32",
    key_added: str | None = None,
    copy: bool = False,
    scale: bool = False,
    max_value: float | None = None,
    n_threads: int | None = None,
) -> Any:
    """`scanpy.pp.pca`, with each variance within 0.1%. X is never changed, nor made dense.

    It fills ``obsm["X_pca"]``, ``varm["PCs"]`` and ``uns["pca"]``, or `key_added` in all three.
    For a matrix in place of an AnnData it returns the coordinates.

    Parameters
    ----------
    mask_var : a mask of genes, or its name in `var`; by default "highly_variable" if that is there
    scale, max_value : give the result of `scanpy.pp.scale` with this `max_value` and the same
        `zero_center`, followed by the PCA
    svd_solver, chunked, chunk_size : accepted and ignored
    """
    if max_value is not None and not (scale and check.real("max_value", max_value) > 0):
        raise ValueError("max_value must be positive, and needs scale=True")
    annotated, centers = is_a(data, "anndata", "AnnData"), bool(zero_center)
    X, recorded, mask = data, None, None
    if annotated:
        if data.isbacked and data.is_view and not copy:
            raise ValueError("a view of a backed AnnData cannot take the results; give copy=True")
        data = (data.to_memory(copy=True) if data.isbacked else data.copy()) if copy else data
        recorded, mask = _gene_mask(data, mask_var, use_highly_variable)
        X = data if layer is None else data.layers[layer]

    with opened(X) as rows:
        if not annotated and mask_var is not _UNSET and mask_var is not None:
            mask = _checked_mask(mask_var, rows.shape[1])
        if mask is not None and not mask.all():
            genes = np.flatnonzero(mask).tolist()
            rows = (
                select_and_cast(rows, genes, None) if isinstance(rows, Source) else rows[:, genes]
            )
        if check.flag("scale", scale):
            rows = _scaled(rows, centers, max_value, n_threads)
        count = min(_DEFAULT_COMPONENTS, min(rows.shape) - 1) if n_comps is None else n_comps
        model = (PCA if centers else TruncatedSVD)(
            count, rtol=_RTOL, random_state=random_state, n_threads=n_threads
        )
        scores = np.asarray(model.set_output(transform="default").fit_transform(rows), dtype)

    variances, ratios = model.explained_variance_, model.explained_variance_ratio_
    if not annotated:
        return (scores, model.components_, ratios, variances) if return_info else scores
    loadings = np.zeros((data.n_vars, count), model.components_.dtype)
    loadings[slice(None) if mask is None else mask] = model.components_.T
    params = {
        "zero_center": zero_center,
        "use_highly_variable": isinstance(recorded, str) and recorded == "highly_variable",
        "mask_var": recorded,
    }
    params |= {} if layer is None else {"layer": layer}
    params |= {"scale": True, "max_value": max_value} if scale else {}
    data.obsm[key_added or "X_pca"], data.varm[key_added or "PCs"] = scores, loadings
    data.uns[key_added or "pca"] = {
        "params": params,
        "variance": variances,
        "variance_ratio": ratios,
    }
    return data if copy else None
