"""The options `scale` and `missing`, and the conversion of the core's results."""

from typing import Any

import numpy as np

from .._runtime.warnings import warn
from . import check
from .arrays import SMALL_TYPES, is_dask, is_sparse, working_dtype
from .check import Array

_MISSING = ("error", "mean", "fit")


def column_options(scale: bool, missing: str | None) -> dict[str, Any]:
    rule = check.choice("missing", "error" if missing is None else missing, _MISSING)
    return {"scale": check.flag("scale", scale), "missing": rule}


def takes_gaps(model: Any) -> bool:
    """Whether a fitted result accepts NaN in new rows."""
    return getattr(model, "fills", None) is not None or getattr(model, "fits_gaps", False)


def masked_as_nan(X: Any, imputes: bool) -> Any:
    """If missing values are to be imputed, replaces masked values with NaN."""
    if imputes and is_dask(X) and isinstance(X._meta, np.ma.MaskedArray):
        dtype = working_dtype(X.dtype)
        return X.map_blocks(_filled, dtype, meta=np.empty((0, 0), dtype))
    if not (imputes and np.ma.is_masked(X)):
        return X
    return _filled(X, np.float16 if X.dtype in SMALL_TYPES else working_dtype(X.dtype))


def _filled(X: Any, dtype: Any) -> Any:
    values = np.ma.getdata(X).astype(dtype)
    np.putmask(values, np.ma.getmaskarray(X), np.nan)
    return values


def fill_missing(block: Any, fills: Array | None) -> Any:
    """Replaces each NaN with its column's value in `fills`."""
    if fills is None:
        return block
    if not is_sparse(block):
        return np.where(np.isnan(block), fills, block)
    block = block.copy()
    block.data = np.where(np.isnan(block.data), fills[block.indices], block.data)
    return block


def warn_of_empty_columns(columns: Any, fits_gaps: bool = False) -> None:
    if len(columns) > 0:
        listed = ", ".join(map(str, columns[:10])) + (", ..." if len(columns) > 10 else "")
        fate = "is left out, and stays NaN" if fits_gaps else "is read as a constant 0"
        warn(f"X has only NaN in column {listed}, which {fate}")


def cast_results(found: dict[str, Any], dtype: Any) -> dict[str, Any]:
    """Casts the core's float32 arrays to `dtype`: small types may be computed in float32."""
    warn_of_empty_columns(found.get("empty_columns", ()), found.get("fits_gaps", False))
    return {
        name: value.astype(dtype, copy=False) if getattr(value, "dtype", "") == "f4" else value
        for name, value in found.items()
        if name != "empty_columns"
    }
