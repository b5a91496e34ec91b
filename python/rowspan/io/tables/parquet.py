"""Parquet and Arrow IPC: a file, a folder or a list of them, read a batch at a time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ..files.paths import partition_keys
from ..files.recognise import is_parquet
from ..sources.request import Request, import_extra
from ..sources.source import Source
from .arrow_table import ArrowTable, Shard, arrow

_BUFFER_BYTES = 1 << 16  # for each column; without it a whole row group is read at once


def _parquet_file(path: Any) -> Any:
    parquet = import_extra("pyarrow.parquet", "io")
    return parquet.ParquetFile(path, pre_buffer=False, buffer_size=_BUFFER_BYTES)


def _parquet_batches(path: Path, rows: int, columns: list[str]) -> Iterator[Any]:
    with _parquet_file(path) as file:
        yield from file.iter_batches(rows, columns=columns)


def _stored_batches(path: Path) -> Iterator[Any]:
    """An IPC file's batches. It is mapped again for each, so that pages do not stay resident."""
    with arrow.OSFile(str(path)) as file:
        streamed = file.read(4) != b"ARRO"
        file.seek(0)
        if streamed:
            yield from arrow.ipc.open_stream(file)
            return
        count = arrow.ipc.open_file(file).num_record_batches
    for number in range(count):
        with arrow.memory_map(str(path)) as file:
            yield arrow.ipc.open_file(file).get_batch(number)


def _ipc_batches(path: Path, rows: int, columns: list[str]) -> Iterator[Any]:
    for batch in _stored_batches(path):
        chosen = batch.select(columns)
        yield from (chosen.slice(first, rows) for first in range(0, len(batch), rows))


def shard_at(path: Path, keys: dict[str, Any] | None = None) -> Shard:
    """Reads the schema and the row count of a Parquet or IPC file."""
    try:
        if is_parquet(path):
            with _parquet_file(path) as file:
                schema, rows, read = file.schema_arrow, file.metadata.num_rows, _parquet_batches
        else:
            schema, rows, read = None, 0, _ipc_batches
            for batch in _stored_batches(path):
                schema, rows = batch.schema, rows + len(batch)
    except (OSError, arrow.ArrowException) as error:
        raise ValueError(f"{path.name} is truncated or damaged: {error}") from error
    return Shard(str(path), schema, rows, partial(read, path), keys or {})


def _table(request: Request) -> ArrowTable:
    shards = [shard_at(path, partition_keys(path, request.path)) for path in request.shards]
    return ArrowTable(shards or [shard_at(request.path)], request)


def read_parquet(request: Request) -> Source:
    return _table(request).source()


def _row_group(path: str, group: int, columns: list[str], convert: Any) -> Any:
    with _parquet_file(path) as file:
        return convert(file.read_row_group(group, columns))


def parquet_on_dask(request: Request) -> tuple[Any, Source]:
    """A Dask array with one chunk per row group, and a source that supplies its names."""
    table = _table(request)
    da, chunks = import_extra("dask.array.core", "dask"), []
    read = import_extra("dask", "dask").delayed(_row_group)
    for shard in table.shards:
        metadata = import_extra("pyarrow.parquet", "io").read_metadata(shard.name)
        for group in range(metadata.num_row_groups):
            if rows := metadata.row_group(group).num_rows:
                values = read(shard.name, group, table.columns_in(shard), table.converter(shard))
                chunks.append(da.from_delayed(values, (rows, table.cols), table.dtype))
    return da.concatenate(chunks), table.source()
