"""bfloat16 rows. NumPy has no such type, so they are kept as their 16 bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .check import Array


def is_bfloat16(dtype: Any) -> bool:
    """For the type of `ml_dtypes`, which JAX uses too."""
    return getattr(dtype, "kind", "") == "V" and dtype.name == "bfloat16"


def widened(bits: Array) -> Array:
    return np.left_shift(bits, 16, dtype=np.uint32).view(np.float32)


@dataclass(frozen=True)
class Bfloat16Matrix:
    bits: Array


def from_bits(bits: Array) -> Any:
    """A matrix is wrapped without a copy; anything else, such as weights, becomes float32."""
    bits = bits.view(np.uint16)
    return Bfloat16Matrix(bits) if bits.ndim == 2 else widened(bits)
