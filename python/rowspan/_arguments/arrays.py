"""Converts a matrix in memory to a form that the core reads: a float array, or float CSR."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._runtime.native import typed
from .bfloat16 import Bfloat16Matrix, widened
from .check import Array
from .objects import frame_dtype, is_frame, unwrapped

# The "small types": the core converts these to floats itself, a block at a time.
SMALL_TYPES = tuple(map(np.dtype, (np.float16, np.int8, np.uint8, np.bool_)))


def is_sparse(X: Any) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and module.issparse(X)


def is_dask(X: Any) -> bool:
    return hasattr(type(X), "__dask_graph__")


def computed(values: Any) -> Array:
    """A NumPy array. `numpy.asarray` alone does not compute one of Dask's planned arrays."""
    return np.asarray(values.compute() if is_dask(values) else values)


def working_dtype(dtype: Any, name: str = "X") -> np.dtype[Any]:
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf":
        kind = "complex" if dtype.kind == "c" else "text" if dtype.kind in "UST" else "of type"
        raise TypeError(f"{name} must hold real numbers, but its values are {kind} ({dtype})")
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64)


def require_matrix(shape: tuple[Any, ...], name: str = "X") -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must have 2 dimensions, one point per row, but has shape {shape}")


def _from_objects(cells: Array, name: str) -> Array:
    values = np.empty(cells.shape)
    for position, cell in np.ndenumerate(cells):
        try:
            if isinstance(cell, str | bytes | complex):
                raise TypeError
            values[position] = cell
        except (TypeError, ValueError, OverflowError):
            where = ", column ".join(map(str, position))
            raise TypeError(
                f"{name} must hold real numbers, but has {cell!r} at row {where}"
            ) from None
    return values


def as_floats(values: Any, name: str, small: bool = False) -> Array:
    """An aligned float32 or float64 array of any shape; no copy if it is one already.

    With `small`, an array of a small type stays as it is too.
    """
    values = values if is_frame(values) else unwrapped(values)
    if isinstance(values, Bfloat16Matrix):
        values = widened(values.bits)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        where = ", column ".join(map(str, np.argwhere(np.ma.getmaskarray(values))[0]))
        raise ValueError(f"{name} has a masked value at row {where}")
    if is_frame(values) and (dtype := frame_dtype(values)):
        types = set(values.dtypes)
        if not all(isinstance(kind, np.dtype) for kind in types):
            values = values.to_numpy(dtype, na_value=np.nan)
        elif not (len(types) == 1 and types <= set(SMALL_TYPES)):
            values = values.to_numpy(dtype)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of one length") from error
    if array.dtype == object:
        if array.ndim == 0:
            raise TypeError(f"{name} must be an array of numbers, got {type(values).__name__}")
        return _from_objects(array, name)
    if not (small and array.dtype in SMALL_TYPES):
        array = array.astype(working_dtype(array.dtype, name), copy=False)
    aligned = array.flags.aligned and not any(s % array.itemsize for s in array.strides)
    return array if aligned else array.copy()


def _check_structure(X: Any) -> None:
    """SciPy's converters trust the indices, and write out of bounds if they are wrong."""
    limits = []
    if X.format == "coo":
        limits = [(X.row, X.shape[0]), (X.col, X.shape[1])]
    elif X.format in ("csc", "bsr"):
        block_height, block_width = getattr(X, "blocksize", (1, 1))
        outer, inner = X.shape[::-1] if X.format == "csc" else X.shape
        # In 64 bits, or the difference of two bad offsets could wrap around and look valid.
        stored = min(len(X.indices), len(X.data))
        steps = np.diff(X.indptr, prepend=np.int64(0), append=np.int64(stored))
        if len(X.indptr) != outer // block_height + 1 or steps.min() < 0:
            raise ValueError("X has a broken indptr")
        limits = [(X.indices[: X.indptr[-1]], inner // block_width)]
    for index, limit in limits:
        if index.size > 0 and (index.min() < 0 or index.max() >= limit):
            raise ValueError(f"X has an index out of range for its shape {X.shape}")


def as_block(X: Any, name: str = "X") -> Any:
    """A 2-D array of floats or of a small type, or a CSR matrix of any real type."""
    X = unwrapped(X)
    if not is_sparse(X):
        array = as_floats(X, name, small=True)
        require_matrix(array.shape, name)
        return array
    require_matrix(X.shape, name)
    working_dtype(X.dtype, name)
    _check_structure(X)
    return X.tocsr()


def converted(block: Any, dtype: Any, sparse: bool) -> Any:
    """The block as a dense array of `dtype`, or as CSR. A CSR block keeps its own type."""
    if is_sparse(block):
        if sparse:
            return block
        block = checked_csr(block).toarray()
    with np.errstate(over="ignore"):
        block = block.astype(dtype, copy=False)
    if not sparse:
        return block
    from scipy.sparse import csr_array

    return csr_array(block)


def converted_for_core(block: Any, dtype: Any, sparse: bool) -> Any:
    """As `converted`, except that a small type is left for the core to convert."""
    unchanged = block.dtype in SMALL_TYPES and is_sparse(block) == sparse
    return block if unchanged else converted(block, dtype, sparse)


def checked_csr(block: Any) -> Any:
    """A float CSR matrix that shares the block's indices, checked so that SciPy can use them."""
    data = block.data.astype(working_dtype(block.dtype), copy=False)
    result = type(block)((data, block.indices, block.indptr), shape=block.shape)
    result.check_format(full_check=True)
    return result


def handle_of(block: Any, dtype: Any = None) -> Any:
    """The core's view of what `as_block` returned."""
    dtype = dtype or working_dtype(block.dtype)
    if not is_sparse(block):
        return typed("dense", dtype)(block)
    indices, indptr = (
        np.require(index, np.int32 if index.dtype == np.int32 else np.int64, ["C", "A"])
        for index in (block.indices, block.indptr)
    )
    data = np.require(block.data, None if block.dtype in SMALL_TYPES else dtype, ["C", "A"])
    return typed("csr", dtype)(data, indices, indptr, *block.shape)


@contextmanager
def rows_from(first: int) -> Iterator[None]:
    """Adds `first` to row numbers in error messages, so that they refer to the whole matrix."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"\brow (\d+)", lambda row: f"row {first + int(row[1])}", str(error))
        raise ValueError(message) from None


def as_weights(sample_weight: Any, rows: int | None) -> Array:
    weights = as_floats(sample_weight, "sample_weight").astype(np.float64, copy=False)
    if weights.ndim == 0 and rows is not None:
        return np.full(rows, weights)
    if weights.ndim != 1:
        raise ValueError(
            f"sample_weight must have one value per row, but has shape {weights.shape}"
        )
    return weights


def compares_in_float32(X: Any, centers: Array) -> bool:
    """Whether X, if it is of a small type, may be read as float32: that rounds no centre."""
    if (isinstance(X, np.ndarray) and X.dtype in ("f4", "f8")) or is_sparse(X):
        return False
    with np.errstate(over="ignore"):
        return bool((centers.astype(np.float32) == centers).all())


def rows_from_core(rows: Any) -> Any:
    """The core gives sparse rows as the arguments of `csr_array`."""
    if not isinstance(rows, tuple):
        return rows
    from scipy.sparse import csr_array

    return csr_array(*rows)
