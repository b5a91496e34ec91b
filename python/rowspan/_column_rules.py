"""What `scale` and `missing` ask for, and how a result's arrays are typed and named."""

from typing import Any

import numpy as np

from . import _arguments as check


def column_options(scale: bool, missing: str | None) -> dict[str, Any]:
    mean = missing not in (None, "error") and check.choice("missing", missing, ("error", "mean"))
    return {"scale": check.flag("scale", scale), "missing": int(mean)}


def with_gaps(X: Any, fills: bool) -> Any:
    """Where gaps are filled, a masked value is one."""
    if not (fills and np.ma.is_masked(X)):
        return X
    return X.astype(np.float32 if X.dtype == np.float32 else np.float64).filled(np.nan)


def in_type(found: dict[str, Any], dtype: Any) -> dict[str, Any]:
    """The core's fields in the results' type, which is wider than a small input is computed in."""
    return {
        name: value.astype(dtype, copy=False) if getattr(value, "dtype", "") == "f4" else value
        for name, value in found.items()
    }
