"""Converts columns of equal-length lists (pandas, Polars or Arrow) to 2-D arrays.

A null list becomes a row of NaN.
"""

import math
from collections.abc import Sized
from importlib import import_module
from typing import Any

import numpy as np

from .check import Array


def is_arrow_list(kind: Any) -> bool:
    return "List" in type(getattr(kind, "storage_type", kind)).__name__


def is_spark_vector(kind: Any) -> bool:
    """Spark ML's VectorUDT. Its fields may be in any order: pyarrow 17 sorts those of a dict."""
    is_struct = type(kind).__name__ == "StructType"
    return is_struct and sorted(part.name for part in kind) == ["indices", "size", "type", "values"]


def _spark_rows(vectors: Any, name: object, dtype: Any) -> Array:
    """Spark vectors as dense rows. Type 0 is sparse, with a size and indices; type 1 is dense."""
    rows = []
    for vector in vectors.to_pylist():
        sparse = vector["type"] == 0
        rows.append(np.zeros(vector["size"] if sparse else len(vector["values"]), dtype))
        rows[-1][vector["indices"] if sparse else slice(None)] = vector["values"]
    _require_one_length(np.array(list(map(len, rows))), np.ones(len(rows)), name)
    return np.array(rows)


def _require_one_length(lengths: Array, present: Array, name: object) -> None:
    if (unequal := np.flatnonzero(lengths != lengths[:1])).size:
        row = np.flatnonzero(present)[unequal[0]]
        raise ValueError(
            f"the lists in column {name!r} differ in length: row {row} "
            f"has {lengths[unequal[0]]} values, and the first has {lengths[0]}"
        )


def _with_nulls(values: Array, present: Array) -> Array:
    """Inserts a row of NaN wherever `present` is false."""
    if present.all():
        return values
    rows = np.full((len(present), values.shape[1]), np.nan, np.result_type(values, np.float16))
    rows[present] = values
    return rows


def arrow_values(column: Any, name: object, dtype: Any = None, width: int = 1) -> Array:
    """An Arrow column as a 2-D array, one row per cell. `width` is used if every list is null."""
    arrow, compute = import_module("pyarrow"), import_module("pyarrow.compute")
    if hasattr(column.type, "storage_type"):
        column = column.cast(column.type.storage_type)
    if not (
        is_arrow_list(column.type) or is_spark_vector(column.type) or column.type == arrow.null()
    ):
        if (column.null_count and column.type == arrow.bool_()) or arrow.types.is_decimal(
            column.type
        ):
            column = column.cast(arrow.float64(), safe=False)
        with np.errstate(over="ignore"):
            return np.asarray(column.to_numpy(zero_copy_only=False), dtype)[:, None]
    present = column.is_valid().to_numpy(zero_copy_only=False)
    if not present.any():
        return np.full((len(column), width), np.nan, dtype)
    lists = column.drop_null() if column.null_count else column
    if is_spark_vector(column.type):
        return _with_nulls(_spark_rows(lists, name, dtype), present)
    _require_one_length(np.asarray(compute.list_value_length(lists)), present, name)
    values = arrow_values(compute.list_flatten(lists), name, dtype)
    return _with_nulls(values.reshape(len(lists), values.size // len(lists)), present)


def _is_list(cell: Any) -> bool:
    return isinstance(cell, Sized) and not isinstance(cell, str | bytes | dict)


def holds_lists(column: Any) -> bool:
    kind = column.type if hasattr(type(column), "type") else column.dtype
    if isinstance(kind, np.dtype):
        return kind.kind == "O" and _is_list(next(iter(column.dropna()), None))
    return is_arrow_list(getattr(kind, "pyarrow_dtype", kind)) or type(kind).__name__ == "Array"


def column_values(column: Any, name: object) -> Array:
    """A column of lists or of scalars as a 2-D array, one row per cell."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        column = import_module("pyarrow").array(column)
    if hasattr(type(column), "type"):
        return arrow_values(column, name)
    nullable = getattr(column.dtype, "kind", "O") in "biuf" and not isinstance(
        column.dtype, np.dtype
    )
    cells = column.to_numpy(float, na_value=np.nan) if nullable else column.to_numpy()
    if cells.dtype != object or not holds_lists(column) or len(cells) == 0:
        return cells.reshape(len(cells), math.prod(cells.shape[1:]))
    present = np.fromiter(map(_is_list, cells), bool, len(cells))
    _require_one_length(np.fromiter(map(len, cells[present]), int), present, name)
    return _with_nulls(np.array(list(cells[present])).reshape(present.sum(), -1), present)
