"""SciPy's linear operators, as the core multiplies by them: a block of columns at a time."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from ..._arguments.check import Array


class _LoopError(Exception):
    """A product has begun to loop over the columns of its block."""


class _WatchedBlock(np.ndarray):
    def __iter__(self) -> NoReturn:
        raise _LoopError


def _takes_blocks(product: Callable[[Array], Any], rows: int, dtype: Any) -> bool:
    """Whether `matmat` or `rmatmat` is more than SciPy's loop over the columns.

    That loop must not run. It passes n x 1 arrays, on which a `matvec` that was written for
    ARPACK's 1-D vectors fails, or broadcasts to n x n.
    """
    try:
        product(np.ones((rows, 2), dtype).view(_WatchedBlock))
    except Exception:  # if the fault is not the block's, the product with a vector reports it
        return False
    return True


def _sides_that_take_blocks(A: Any, dtype: Any) -> tuple[bool, bool]:
    # A sum, a product or a transpose lists its operands in `args`.
    operands = [part for part in getattr(A, "args", ()) if hasattr(part, "rmatvec")]
    if not all(all(_sides_that_take_blocks(part, dtype)) for part in operands):
        return False, False
    return _takes_blocks(A.matmat, A.shape[1], dtype), _takes_blocks(A.rmatmat, A.shape[0], dtype)


def _by_columns(A: Any, name: str) -> Callable[[Array], Array]:
    block_name = f"{name[:-3]}mat"

    def product(block: Array) -> Array:
        with suppress(NotImplementedError):
            return np.array([getattr(A, name)(column) for column in block.T.copy()]).T
        try:  # the loop over the columns may have been the user's own
            return np.asarray(getattr(A, block_name)(block))
        except (NotImplementedError, TypeError) as error:
            raise TypeError(
                f"the operator needs `{name}` or `{block_name}`; a subclass defines `_{name}`"
            ) from error

    return product


class BlockOperator:
    """A `LinearOperator` with both block products. `by_columns` says whether either is a loop."""

    def __init__(self, A: Any, dtype: Any, report: Callable[[int, int], object] | None) -> None:
        forward, backward = _sides_that_take_blocks(A, dtype)
        self.shape, self.by_columns = A.shape, not (forward and backward)
        self._matmat = A.matmat if forward else _by_columns(A, "matvec")
        self.rmatmat = A.rmatmat if backward else _by_columns(A, "rmatvec")
        self._report, self._passes = report, 0

    def matmat(self, block: Array) -> Any:
        """Each of these products counts as a pass."""
        image = self._matmat(block)
        self._passes += 1
        if self._report:
            self._report(self._passes, self.shape[0])
        return image
