"""Tables in Arrow's types, over one or more shards. Features are numbers or lists of one length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import Array
from .._list_columns import arrow_values, is_arrow_list
from .names import is_date, is_identifier, mostly_distinct
from .request import ByName, Request, import_extra
from .source import Source, block_rows
from .streams import BlockStream, read_ahead

arrow = import_extra("pyarrow", "io")
_HEAD_ROWS = 2048  # these decide what each column is


@dataclass(frozen=True)
class Shard:
    name: str
    schema: Any
    rows: int
    batches: Callable[[int, list[str]], Iterator[Any]]  # of so many rows, with these columns
    keys: dict[str, Any] = field(default_factory=dict)  # from the names of its folders


def _item_type(kind: Any) -> Any:
    kind = getattr(kind, "storage_type", kind)
    return _item_type(kind.value_type) if is_arrow_list(kind) else kind


def _is_number(kind: Any) -> bool:
    types = arrow.types
    tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
    return any(test(_item_type(kind)) for test in tests)


def _width(column: Any) -> int | None:
    """None if its lists differ in length."""
    try:
        return arrow_values(column, "", np.float32).shape[1]
    except ValueError:
        return None


def values_of(batch: Any, names: list[str], dtype: Any, keys: dict[str, Any]) -> Array:
    """Missing values become NaN, which the first pass reports with its row and column."""
    parts, present = [], set(batch.schema.names)
    for name in names:
        if name not in present:
            parts.append(np.full((1, batch.num_rows), keys.get(name, np.nan), dtype))
            continue
        parts.append(arrow_values(batch.column(name), name, dtype).T)
    return np.vstack(parts).T


def _unified(shards: Sequence[Shard]) -> Any:
    keys = [arrow.RecordBatch.from_pylist([shard.keys]).schema for shard in shards if shard.keys]
    try:
        schemas = [shard.schema for shard in shards]
        schema = (
            arrow.unify_schemas(schemas, promote_options="permissive") if shards[1:] else schemas[0]
        )
    except arrow.ArrowException as error:
        raise ValueError(f"its parts disagree on the type of a column: {error}") from error
    for key in keys[0] if keys else ():
        schema = schema if key.name in schema.names else schema.append(key)
    return schema


class ArrowTable:
    def __init__(self, shards: Sequence[Shard], request: Request) -> None:
        self.shards = [shard for shard in shards if shard.rows > 0]
        if not self.shards:
            raise ValueError("it has no rows")
        schema = _unified(self.shards)
        self._index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._head = next(self.shards[0].batches(_HEAD_ROWS, self.shards[0].schema.names))
        reasons = {f.name: why for f in schema if (why := self._reason_against(f, request))}
        usual = [j for j, name in enumerate(schema.names) if name not in reasons]
        # Names were kept for columns of single numbers, so they cannot stand for a list.
        listed = any(_item_type(schema.field(j).type) != schema.field(j).type for j in usual)
        if (
            isinstance(request.columns, ByName)
            and listed
            and request.columns[0] not in schema.names
        ):
            request = Request(request.path, dtype=request.dtype)
        fields = [schema.field(j) for j in request.choose_columns(schema.names, len(schema), usual)]
        if not fields or not all(_is_number(f.type) for f in fields):
            found = ", ".join(f"{name} ({why})" for name, why in reasons.items())
            raise ValueError(
                f"the columns to read must hold numbers, or lists of one length; it has {found}"
            )
        self.names = [f.name for f in fields]
        self.left_out = [name for name in schema.names if name not in self.names]
        asked = {schema.names[j] for j in request.excluded(schema.names, len(schema))}
        self.name_column = self._name_column({n: reasons[n] for n in self.left_out if n in reasons})
        self.reasons = (
            {}
            if request.columns is not None
            else {n: why for n, why in reasons.items() if n not in asked}
        )
        if self.name_column in self.reasons:
            self.reasons[self.name_column] = "row names"
        single = all(str(_item_type(f.type)) == "float" for f in fields)
        self.dtype = np.dtype(request.dtype or (np.float32 if single else np.float64))
        self.cols = next(self.blocks(1)).shape[1]

    def _reason_against(self, column: Any, request: Request) -> str | None:
        name, held = column.name, [column.name in shard.schema.names for shard in self.shards]
        if name in self._index:
            return "an index"
        if not any(held):
            return "a partition key"
        if not _is_number(column.type):
            return "text" if "string" in str(column.type) else "not numbers"
        if not all(held) and not request.gaps:
            return "missing from some rows or shards"
        if not held[0]:
            return None
        head = self._head.column(name)
        if _item_type(column.type) != column.type:
            return "lists of unequal length" if _width(head) is None else None
        if head.null_count == len(head) == sum(shard.rows for shard in self.shards):
            return "empty"
        if is_identifier(name) and head.null_count == 0:
            values = head.to_pylist()
            return (
                "an id"
                if len(set(values)) == len(values) and all(v % 1 == 0 for v in values)
                else None
            )
        return "a date" if is_date(name, (v.as_py() for v in head if v.is_valid)) else None

    def _name_column(self, reasons: dict[str, str]) -> str | None:
        found = [
            name
            for name, why in reasons.items()
            if all(name in shard.schema.names for shard in self.shards)
            and (why in ("an index", "an id") or (why == "text" and self._distinct(name)))
        ]
        return min(
            found, key=lambda name: (not is_identifier(name), name not in self._index), default=None
        )

    def _distinct(self, name: str) -> bool:
        return mostly_distinct(list(map(str, self._head.column(name).to_pylist())))

    def columns_in(self, shard: Shard) -> list[str]:
        present = set(shard.schema.names)
        return [
            name for name in dict.fromkeys(self.names) if name in present
        ] or shard.schema.names[:1]

    def blocks(self, rows: int) -> Iterator[Array]:
        for shard in self.shards:
            for batch in shard.batches(rows, self.columns_in(shard)):
                if batch.num_rows > 0:
                    yield values_of(batch, self.names, self.dtype, shard.keys)

    def __iter__(self) -> Iterator[str]:
        """The row names."""
        for shard in self.shards if self.name_column else ():
            for batch in shard.batches(1 << 16, [str(self.name_column)]):
                yield from (
                    "" if name is None else str(name) for name in batch.column(0).to_pylist()
                )

    def describe(self, source: Any) -> None:
        source.column_names = self.names if len(self.names) == self.cols else None
        source.left_out, source._reasons = self.left_out, self.reasons
        if self.name_column:
            source._row_names = self
            source._row_title = "" if self.name_column.startswith("__") else self.name_column

    def source(self) -> Source:
        rows = sum(shard.rows for shard in self.shards)
        source = BlockStream(lambda: read_ahead(self.blocks(block_rows(self.cols))), rows)
        self.describe(source)
        return source
