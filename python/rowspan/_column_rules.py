"""What `scale` and `missing` ask for, and how a result's arrays are typed and named."""

from typing import Any

import numpy as np

from . import _arguments as check
from ._arguments import Array
from ._arrays import SMALL_TYPES, is_dask, is_sparse, working_dtype
from ._warnings import warn


def column_options(scale: bool, missing: str | None) -> dict[str, Any]:
    mean = missing not in (None, "error") and check.choice("missing", missing, ("error", "mean"))
    return {"scale": check.flag("scale", scale), "missing": int(mean)}


def with_gaps(X: Any, fills: bool) -> Any:
    """Where gaps are filled, a masked value is one."""
    if fills and is_dask(X) and isinstance(X._meta, np.ma.MaskedArray):
        dtype = working_dtype(X.dtype)
        return X.map_blocks(_filled, dtype, meta=np.empty((0, 0), dtype))
    if not (fills and np.ma.is_masked(X)):
        return X
    return _filled(X, np.float16 if X.dtype in SMALL_TYPES else working_dtype(X.dtype))


def _filled(X: Any, dtype: Any) -> Any:
    values = np.ma.getdata(X).astype(dtype)
    np.putmask(values, np.ma.getmaskarray(X), np.nan)
    return values


def with_fills(block: Any, fills: Array | None) -> Any:
    """With each NaN as its column's fill."""
    if fills is None:
        return block
    if not is_sparse(block):
        return np.where(np.isnan(block), fills, block)
    block = block.copy()
    block.data = np.where(np.isnan(block.data), fills[block.indices], block.data)
    return block


def warn_of_empty_columns(columns: Any) -> None:
    if len(columns) > 0:
        listed = ", ".join(map(str, columns[:10])) + (", ..." if len(columns) > 10 else "")
        warn(f"X has only NaN in column {listed}, which is read as a constant 0")


def in_type(found: dict[str, Any], dtype: Any) -> dict[str, Any]:
    """The core's fields in the results' type, which is wider than a small input is computed in."""
    warn_of_empty_columns(found.get("empty_columns", ()))
    return {
        name: value.astype(dtype, copy=False) if getattr(value, "dtype", "") == "f4" else value
        for name, value in found.items()
        if name != "empty_columns"
    }
