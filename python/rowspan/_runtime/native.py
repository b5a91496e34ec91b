"""Loads the compiled core for the best instruction set that this processor has."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

_LEVELS = ("baseline", "avx2", "avx512")
BUILT = [name for name in _LEVELS if find_spec(f"rowspan._core_{name}")]
USABLE = [name for name in _LEVELS[: import_module("rowspan._cpu").level + 1] if name in BUILT]


def _choose() -> str:
    wanted = os.environ.get("ROWSPAN_ISA", "").lower()
    if not USABLE:
        raise ImportError(f"rowspan was built for {BUILT}, and this processor has none of them")
    if wanted and wanted not in USABLE:
        raise ImportError(
            f"ROWSPAN_ISA is {wanted!r}, but this build and processor allow {', '.join(USABLE)}"
        )
    return wanted or USABLE[-1]


ISA = _choose()
core: Any = import_module(f"rowspan._core_{ISA}")


def typed(name: str, dtype: Any) -> Any:
    """The float32 or float64 version of a function of the core."""
    return getattr(core, f"{name}{8 * np.dtype(dtype).itemsize}")
