"""Parquet and Arrow IPC: a file, a folder or a list of them. pyarrow.dataset finds the shards."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from .._arguments import Array
from .arrow_table import ArrowTable, Shard, arrow, values_of
from .paths import in_natural_order
from .request import Request, import_extra
from .source import Source


def _parquet_batches(path: Path, rows: int, columns: list[str]) -> Iterator[Any]:
    with import_extra("pyarrow.parquet", "io").ParquetFile(path) as file:
        yield from file.iter_batches(rows, columns=columns)


def _ipc_table(path: Path) -> Any:
    """Mapped, so that it takes no memory unless it is compressed."""
    with arrow.memory_map(str(path)) as file:
        streamed = file.read(4) != b"ARRO"
        file.seek(0)
        return (arrow.ipc.open_stream if streamed else arrow.ipc.open_file)(file).read_all()


def _ipc_batches(path: Path, rows: int, columns: list[str]) -> Iterator[Any]:
    yield from (batch for batch in _ipc_table(path).select(columns).to_batches(rows) if len(batch))


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() in (".parquet", ".pq")


def shard_at(path: Path, keys: dict[str, Any] | None = None) -> Shard:
    try:
        if not _is_parquet(path):
            table = _ipc_table(path)
            return Shard(str(path), table.schema, len(table), partial(_ipc_batches, path))
        with import_extra("pyarrow.parquet", "io").ParquetFile(path) as file:
            schema, rows = file.schema_arrow, file.metadata.num_rows
    except (OSError, arrow.ArrowException) as error:
        raise ValueError(f"{path.name} is truncated or damaged: {error}") from error
    return Shard(str(path), schema, rows, partial(_parquet_batches, path), keys or {})


def _shards(request: Request) -> list[Shard]:
    files = [path.resolve() for path in request.shards] or [request.path.resolve()]
    if not any("=" in part for path in files for part in path.parent.parts) or not request.shards:
        return [shard_at(path) for path in files]
    datasets = import_extra("pyarrow.dataset", "io")
    root = str(request.path.resolve()) if request.path.is_dir() else None
    found = datasets.dataset(list(map(str, files)), partitioning="hive", partition_base_dir=root)
    keys = {
        Path(f.path): datasets.get_partition_keys(f.partition_expression)
        for f in found.get_fragments()
    }
    return [shard_at(path, keys[path]) for path in files]


def files_in(folder: Path) -> list[Path]:
    """A folder's Parquet files, less those that a writer hid or left behind."""
    datasets = import_extra("pyarrow.dataset", "io")
    found = datasets.dataset(folder, schema=arrow.schema([])).files
    return in_natural_order(path for path in map(Path, found) if _is_parquet(path))


def read_parquet(request: Request) -> Source:
    return ArrowTable(_shards(request), request).source()


def _row_group(path: str, group: int, columns: list[str], *layout: Any) -> Array:
    with import_extra("pyarrow.parquet", "io").ParquetFile(path) as file:
        return values_of(file.read_row_group(group, columns), *layout)


def parquet_on_dask(request: Request) -> tuple[Any, Source]:
    """One chunk for each row group; and the same table as a source, for its names."""
    table = ArrowTable(_shards(request), request)
    da, read = import_extra("dask.array", "dask"), import_extra("dask", "dask").delayed(_row_group)
    chunks = []
    for shard in table.shards:
        metadata = import_extra("pyarrow.parquet", "io").read_metadata(shard.name)
        for group in range(metadata.num_row_groups):
            if rows := metadata.row_group(group).num_rows:
                layout = table.columns_in(shard), table.names, table.dtype, shard.keys
                chunks.append(
                    da.from_delayed(
                        read(shard.name, group, *layout), (rows, table.cols), table.dtype
                    )
                )
    return da.concatenate(chunks), table.source()
