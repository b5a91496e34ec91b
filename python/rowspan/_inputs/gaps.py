"""Copies of a matrix with values written into its gaps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._arguments.arrays import converted, handle_of, is_sparse
from .._arguments.check import Array
from .._arguments.columns import Fitted
from .._arguments.objects import is_a
from .blocks import map_blocks
from .opening import Input, names_of

GapValues = Callable[[Any], tuple[Array, Array, Array]]  # from a handle to rows, columns and values


def _filled_block(gap_values: GapValues, dtype: Any, n_threads: int, block: Any) -> Any:
    block = block.astype(dtype, copy=True)
    if is_sparse(block):
        block.sum_duplicates()  # the gaps are then stored in the order that the core finds them
    handle = handle_of(block)
    handle.n_threads = n_threads
    rows, columns, values = gap_values(handle)
    if is_sparse(block):
        block.data[np.isnan(block.data)] = values
    else:
        block[rows, columns] = values
    return block


def with_gaps_filled(x: Input, gap_values: GapValues, fitted: Fitted) -> Any:
    """A pandas frame keeps its index and its other columns. On Dask the result is lazy."""
    fill = partial(_filled_block, gap_values, x.dtype, x.handle.n_threads)
    filled = map_blocks(x, fill, converted(np.empty((0, x.cols)), x.dtype, x.sparse))
    if not is_a(x.given, "pandas", "DataFrame") or is_sparse(filled):
        return filled
    positions = fitted.columns.match(names_of(x.given)) or range(x.cols)
    if x.given.shape[1] < x.cols:  # a column of lists stands for several
        return filled
    frame = x.given.copy()
    for column, position in enumerate(positions):
        if frame.iloc[:, position].isna().any():
            frame.isetitem(position, filled[:, column])
    return frame
