"""The rows of any opened matrix, a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arguments.arrays import as_block, converted, is_dask, is_sparse, rows_from, working_dtype
from .._arguments.check import Array
from .._arguments.column_rules import fill_missing
from ..io.sources.source import Source, block_rows
from ..io.sources.streams import stacked


def blocks_of(data: Any) -> Iterator[Any]:
    if isinstance(data, Source):
        return data.blocks()
    if is_dask(data):
        return (as_block(part.compute()) for part in data.rechunk({1: -1}).to_delayed().ravel())
    rows, cols = data.shape
    step = block_rows(data.nnz // max(rows, 1) if is_sparse(data) else cols)
    return (data[first : first + step] for first in range(0, rows, step))


def map_blocks(x: Any, function: Callable[[Any], Any], empty: Any) -> Any:
    """function(block) for the blocks of an `Input`, stacked; or on Dask, lazily.

    `empty` is a result with no rows.
    """
    if x.remote:
        return x.data.map_blocks(function, empty.shape[1:], empty)
    parts, first = [], 0
    for block in [x.rows] if hasattr(x.rows, "astype") else blocks_of(x.rows):
        with rows_from(first):
            parts.append(function(block))
        first += block.shape[0]
    return parts[0] if len(parts) == 1 else stacked(parts or [empty])


def count_rows(data: Any) -> int:
    """It takes a pass if the shape does not say."""
    count = data.shape[0]
    known = isinstance(count, int | np.integer)
    return int(count) if known else sum(block.shape[0] for block in blocks_of(data))


def sample_of(data: Any, max_rows: int) -> tuple[Array, Any, int]:
    """A uniform sample with a fixed seed: its row indices, its rows, and the number of all rows."""
    count = count_rows(data)
    chosen = np.sort(np.random.default_rng(0).choice(count, min(max_rows, count), replace=False))
    return chosen, rows_at(data, chosen), count


def rows_at(data: Any, chosen: Array) -> Any:
    """The rows at these sorted positions, as floats."""
    parts, first = [], 0
    for block in blocks_of(data):
        begin, end = np.searchsorted(chosen, [first, first + block.shape[0]])
        part = block[chosen[begin:end] - first]
        parts.append(converted(part, working_dtype(block.dtype), is_sparse(part)))
        first += block.shape[0]
    return stacked(parts)


def as_clustered(rows: Any, flats: Any) -> Any:
    """Applies the imputation, scaling and normalisation, if any, of the fit of `flats`."""
    from scipy.sparse import diags_array
    from sklearn.preprocessing import normalize

    rows = fill_missing(rows, flats.fills).astype(float)
    if flats.scales is not None:
        rows = rows @ diags_array(1 / flats.scales.astype(float))
    return normalize(rows) if flats.metric == "cosine" else rows
