"""Arrow tables over one or more shards. A feature column holds numbers or equal-length lists."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from ..._arguments.check import Array
from ..._arguments.columns import list_names
from ..._arguments.list_columns import arrow_values, is_arrow_list, is_spark_vector
from ..files.errors import NoRowsError
from ..sources.request import Request, import_extra
from ..sources.source import Source, block_rows, described
from ..sources.streams import BlockStream, read_ahead
from .names import is_date, is_identifier, is_index_name, mostly_distinct

arrow = import_extra("pyarrow", "io")
_HEAD_ROWS = 2048  # the rows sampled to classify the columns, capped at one block


@dataclass(frozen=True)
class Shard:
    """One file of a table."""

    name: str
    schema: Any
    rows: int
    batches: Callable[[int, list[str]], Iterator[Any]]  # called as (batch size, column names)
    keys: dict[str, Any] = field(default_factory=dict)  # Hive partition keys

    @cached_property
    def fields(self) -> dict[str, Any]:
        return {column.name: column for column in self.schema}

    @cached_property
    def index(self) -> list[Any]:
        """pandas' index: the names of columns, or the description of a range."""
        return (self.schema.pandas_metadata or {}).get("index_columns", [])


def _item_type(kind: Any) -> Any:
    """The scalar type inside a list, tensor or Spark vector type."""
    kind = getattr(kind, "storage_type", kind)
    if is_spark_vector(kind):
        return arrow.float64()
    return _item_type(kind.value_type) if is_arrow_list(kind) else kind


def _holds_numbers(column: Any) -> bool:
    types, metadata = arrow.types, column.metadata or {}
    tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
    # A pandas period looks like an integer until pandas has registered its extension type.
    period = "pandas.period" in f"{column.type} {metadata.get(b'ARROW:extension:name')}"
    return any(test(_item_type(column.type)) for test in tests) and not period


def _values(columns: list[tuple[str, int]], dtype: Any, keys: dict[str, Any], batch: Any) -> Array:
    """A record batch as a 2-D array. Nulls become NaN, which the first pass reports by position."""
    stored = dict(zip(batch.schema.names, batch.columns, strict=True))
    parts = []
    for name, width in columns:
        if name not in stored:
            parts.append(np.full((width, len(batch)), keys.get(name, np.nan), dtype))
            continue
        parts.append(arrow_values(stored[name], name, dtype, width).T)
        if len(parts[-1]) != width:
            raise ValueError(
                f"the lists in column {name!r} differ in length: some have {len(parts[-1])} "
                f"values, and the first has {width}; exclude leaves it out"
            )
    return parts[0].T if len(parts) == 1 else np.vstack(parts).T


class ArrowTable:
    """Selects the feature columns and the row names, from the schemas and the first rows."""

    def __init__(self, shards: Sequence[Shard], request: Request) -> None:
        self.shards = [shard for shard in shards if shard.rows > 0]
        if not self.shards:
            raise NoRowsError("it has no rows")
        first = self.shards[0]
        if len(first.fields) < len(first.schema):
            raise ValueError("several of its columns have the same name")
        self._fields: dict[str, list[Any]] = {}  # each column's field in the shards that have it
        for name, column in chain.from_iterable(shard.fields.items() for shard in self.shards):
            self._fields.setdefault(name, []).append(column)
        self._fields |= {key: [] for key in first.keys if key not in self._fields}
        self._index = {name for s in self.shards for name in s.index if isinstance(name, str)}
        head = next(
            first.batches(min(_HEAD_ROWS, block_rows(len(first.fields))), list(first.fields))
        )
        self._head = dict(zip(head.schema.names, head.columns, strict=True))

        names = list(self._fields)
        reasons = {name: why for name in names if (why := self._skip_reason(name, request))}
        if any(is_spark_vector(column.type) for column in first.fields.values()):
            scalars = (name for name in names if name not in reasons and not self._is_list(name))
            reasons |= dict.fromkeys(scalars, "the features are in a Spark vector")
        default = [j for j, name in enumerate(names) if name not in reasons]
        self.names = [names[j] for j in request.choose_columns(names, len(names), default)]
        chosen = [column for name in self.names for column in self._fields[name]]
        text_keys = any(isinstance(first.keys.get(name), str) for name in self.names)
        if not self.names or text_keys or not all(map(_holds_numbers, chosen)):
            found = ", ".join(f"{name} ({why})" for name, why in reasons.items())
            raise ValueError(
                f"the columns to read must hold numbers, or lists of one length; it has {found}"
            )
        read = set(self.names)
        self.left_out = [name for name in names if name not in read or name == request.names_from]
        self.name_column = self._name_column({n: reasons[n] for n in self.left_out if n in reasons})
        self.name_column = request.names_from if request.names_from in names else self.name_column
        excluded = {names[j] for j in request.excluded(names, len(names))}
        explicit = set(names) if request.names_columns(names) else excluded
        self.reasons = {name: why for name, why in reasons.items() if name not in explicit}
        if self.name_column in self.reasons:
            self.reasons[self.name_column] = "row names"
        all_float32 = {str(_item_type(column.type)) for column in chosen} == {"float"}
        self.dtype = np.dtype(request.dtype or (np.float32 if all_float32 else np.float64))
        self._columns = [(name, self._width(name)) for name in self.names]
        self.cols = sum(width for _, width in self._columns)
        self._head.clear()  # it may keep the file mapped, and so locked on Windows

    def _is_list(self, name: str) -> bool:
        return any(_item_type(column.type) != column.type for column in self._fields[name])

    def _width(self, name: str) -> int:
        """The length of the column's first non-null list, or 1 for a column of scalars."""
        with_column = (
            shard for shard in self.shards if name in shard.fields and self._is_list(name)
        )
        for batch in chain.from_iterable(shard.batches(256, [name]) for shard in with_column):
            if len(lists := batch.column(0).drop_null()) > 0:
                return arrow_values(lists[:1], name).shape[1]
        return 1

    def _skip_reason(self, name: str, request: Request) -> str | None:
        """Why the column is skipped by default, or None if it is a feature."""
        fields = self._fields[name]
        if name in self._index or is_index_name(name):
            return "an index"
        if not fields:
            return "a partition key"
        if non_numeric := [str(column.type) for column in fields if not _holds_numbers(column)]:
            what = "text" if "string" in non_numeric[0] else "not numbers"
            return what if len(non_numeric) == len(fields) else f"{what} in some shards"
        if len(fields) < len(self.shards) and not request.allow_nan:
            return "missing from some rows or shards"
        if all(arrow.types.is_null(column.type) for column in fields):
            return "empty"
        if (head := self._head.get(name)) is None:
            return None
        if self._is_list(name):
            try:
                arrow_values(head[: block_rows(self._width(name))], name)
            except ValueError:
                return "lists of unequal length"
            return None
        if head.null_count == len(head) == sum(shard.rows for shard in self.shards):
            return "empty"
        if is_identifier(name) and head.null_count == 0:
            values = head.to_pylist()
            if isinstance(values[0], float) and max(map(abs, values)) >= 2**53:
                return "an id too large for a float"
            return (
                "an id"
                if len(set(values)) == len(values) and all(v % 1 == 0 for v in values)
                else None
            )
        return "a date" if is_date(name, (v.as_py() for v in head if v.is_valid)) else None

    def _name_column(self, reasons: dict[str, str]) -> str | None:
        """The skipped column that supplies row names: preferably an id, then pandas' index."""
        found = [
            name
            for name, why in reasons.items()
            if len(self._fields[name]) == len(self.shards)
            and (why in ("an index", "an id") or (why == "text" and self._distinct(name)))
        ]
        return min(
            found, key=lambda name: (not is_identifier(name), name not in self._index), default=None
        )

    def _distinct(self, name: str) -> bool:
        return mostly_distinct(list(map(str, self._head[name].to_pylist())))

    def _ranges(self) -> list[range]:
        """Each shard's pandas RangeIndex, from its metadata. Empty if it is just 0, 1, 2, ..."""
        found = [i for shard in self.shards for i in shard.index if isinstance(i, dict)]
        ranges = [range(index["start"], index["stop"], index["step"]) for index in found]
        if list(map(len, ranges)) != [shard.rows for shard in self.shards]:
            return []
        is_default = all(
            b.step == 1 and b.start in (0, a.stop) for a, b in pairwise([range(0), *ranges])
        )
        return [] if is_default else ranges

    def columns_in(self, shard: Shard) -> list[str]:
        """The columns to read from a shard: at least one, so that its batches have a length."""
        names = [name for name in dict.fromkeys(self.names) if name in shard.fields]
        return names or list(shard.fields)[:1]

    def converter(self, shard: Shard) -> Callable[[Any], Array]:
        return partial(_values, self._columns, self.dtype, shard.keys)

    def blocks(self) -> Iterator[Array]:
        for shard in self.shards:
            batches = shard.batches(block_rows(self.cols), self.columns_in(shard))
            yield from map(self.converter(shard), filter(len, batches))

    def __iter__(self) -> Iterator[str]:
        """The row names."""
        if not self.name_column:
            yield from map(str, chain.from_iterable(self._ranges()))
        for shard in self.shards if self.name_column else ():
            if self.name_column not in shard.fields:
                yield from repeat(str(shard.keys.get(str(self.name_column), "")), shard.rows)
                continue
            for batch in shard.batches(1 << 16, [str(self.name_column)]):
                yield from (
                    "" if name is None else str(name) for name in batch.column(0).to_pylist()
                )

    def source(self) -> Source:
        rows = sum(shard.rows for shard in self.shards)
        keys = [
            key
            for name, width in self._columns
            for key in (list_names(name, width) if self._is_list(name) else [name])
        ]
        named = self.name_column or self._ranges()
        title = str(self.name_column or self.shards[0].index[0]["name"] or "") if named else ""
        return described(
            BlockStream(lambda: read_ahead(self.blocks()), rows),
            column_names=self.names if len(self.names) == self.cols else None,
            column_keys=keys,
            row_names=self if named else None,
            row_names_column="" if is_index_name(title) else title,
            left_out=self.left_out,
            reasons=self.reasons,
        )
