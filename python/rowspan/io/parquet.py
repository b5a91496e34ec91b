"""Parquet: a file, or a folder of them. Columns are numbers, or equally long lists of numbers."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .request import Request, import_extra
from .source import Source, block_rows
from .streams import BlockStream, read_ahead


def _files(path: Path) -> list[Path]:
    """In natural order, so that part.10 follows part.9."""
    found = [p for p in path.rglob("*") if p.suffix in (".parquet", ".pq") and p.is_file()]
    return sorted(found, key=lambda p: (p.parent, len(p.name), p.name)) if path.is_dir() else [path]


def _item_type(kind: Any) -> Any:
    types = import_extra("pyarrow", "io").types
    listed = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    return kind.value_type if listed else kind


def _is_number(kind: Any) -> bool:
    types = import_extra("pyarrow", "io").types
    tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
    return any(test(_item_type(kind)) for test in tests)


def _values(table: Any, names: list[str], dtype: Any) -> Array:
    """Missing values become NaN, which the first pass reports with its row and column."""
    arrow, compute = import_extra("pyarrow", "io"), import_extra("pyarrow.compute", "io")
    parts = []
    for name in names:
        column = table.column(name)
        if _item_type(column.type) != column.type:
            if column.null_count or len(compute.list_value_length(column).unique()) > 1:
                raise ValueError(f"the lists in column {name!r} differ in length")
            column = compute.list_flatten(column)
        values = column.cast(arrow.from_numpy_dtype(dtype), safe=False)
        parts.append(values.to_numpy(zero_copy_only=False).reshape(table.num_rows, -1).T)
    return np.vstack(parts).T


class _Table:
    def __init__(self, request: Request) -> None:
        self.files = _files(request.path.resolve())
        parquet = import_extra("pyarrow.parquet", "io")
        self.metadata = [parquet.read_metadata(file) for file in self.files]
        schema = parquet.read_schema(self.files[0])
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        if request.columns is None:
            fields = [f for f in schema if _is_number(f.type) and f.name not in index]
        else:
            fields = [schema.field(i) for i in request.choose_columns(schema.names, len(schema))]
        if not fields or not all(_is_number(field.type) for field in fields):
            raise ValueError("the columns to read must hold numbers")
        self.names = [field.name for field in fields]
        self.left_out = [name for name in schema.names if name not in self.names]
        single = all(str(_item_type(field.type)) == "float" for field in fields)
        self.dtype = np.dtype(request.dtype or (np.float32 if single else np.float64))
        first = next(self.blocks(1), None)
        if first is None:
            raise ValueError("it has no rows")
        self.cols = first.shape[1]

    def blocks(self, rows: int) -> Iterator[Array]:
        for path in self.files:
            with import_extra("pyarrow.parquet", "io").ParquetFile(path) as file:
                if missing := set(self.names) - set(file.schema_arrow.names):
                    raise ValueError(f"{path} has no column {min(missing)!r}")
                for batch in file.iter_batches(rows, columns=list(dict.fromkeys(self.names))):
                    yield _values(batch, self.names, self.dtype)


def read_parquet(request: Request) -> Source:
    table = _Table(request)
    rows = sum(metadata.num_rows for metadata in table.metadata)
    source = BlockStream(lambda: read_ahead(table.blocks(block_rows(table.cols))), rows)
    source.column_names = table.names if len(table.names) == table.cols else None
    source.left_out = table.left_out
    return source


def _row_group(path: Path, group: int, names: list[str], dtype: Any) -> Array:
    with import_extra("pyarrow.parquet", "io").ParquetFile(path) as file:
        return _values(file.read_row_group(group, list(dict.fromkeys(names))), names, dtype)


def parquet_on_dask(request: Request) -> Any:
    """One chunk for each row group."""
    table = _Table(request)
    da, read = import_extra("dask.array", "dask"), import_extra("dask", "dask").delayed(_row_group)
    return da.concatenate(
        [
            da.from_delayed(
                read(path, group, table.names, table.dtype), (rows, table.cols), table.dtype
            )
            for path, metadata in zip(table.files, table.metadata, strict=True)
            for group in range(metadata.num_row_groups)
            if (rows := metadata.row_group(group).num_rows)
        ]
    )
