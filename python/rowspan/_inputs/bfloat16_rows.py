"""A bfloat16 matrix in memory, which the core reads without a copy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments.bfloat16 import Bfloat16Matrix, widened
from .._arguments.check import Array
from .._runtime.native import typed
from ..io.sources.source import Source, block_rows


class Bfloat16Rows(Source):
    dtype, sparse, _small = np.dtype(np.float64), False, True

    def __init__(self, matrix: Bfloat16Matrix) -> None:
        self.bits, self.shape = np.require(matrix.bits, requirements="A"), matrix.bits.shape

    def blocks(self) -> Iterator[Array]:
        step = block_rows(self.shape[1])
        for first in range(0, self.shape[0], step):
            yield widened(self.bits[first : first + step]).astype(self.dtype)

    def _handle(self, dtype: Any) -> Any:
        return typed("dense", dtype)(self.bits)
