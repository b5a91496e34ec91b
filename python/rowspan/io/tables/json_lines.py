"""JSON Lines: an object or a list of numbers on each line. pyarrow parses it in chunks."""

import json
import re
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ..files.errors import LineError
from ..files.paths import partition_keys
from ..files.recognise import suffix_of
from ..files.spool import Spool
from ..files.text import byte_chunks, lines_of
from ..sources.mapped import spooled
from ..sources.request import Request, import_extra
from ..sources.source import Source, described
from .arrow_table import ArrowTable, arrow
from .names import RowNames
from .parquet import shard_at


def _column(name: str, values: list[Any], request: Request) -> Any:
    """A field of several types becomes text, so that it is an error only if it is read."""
    try:
        return arrow.array(values)
    except (arrow.ArrowException, OverflowError):
        if request.columns or request.known or name in request.exclude:
            return arrow.array(list(map(str, values)))
        raise ValueError(f"the field {name!r} has several types; name it in exclude") from None


def _record(line: int, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as cause:
        raise LineError(line, f"it is not one JSON value, or is truncated: {cause}") from None


def _parse(chunk: bytes, first_line: int, request: Request) -> Any:
    """A chunk as an Arrow table. A bare list becomes a column called `values`."""
    reader = import_extra("pyarrow.json", "io")
    # Python writes NaN, which JSON lacks.
    objects = re.sub(rb"(?<=[\[:, ])NaN(?= *[,\]}])", b"null", chunk) if b"NaN" in chunk else chunk
    if chunk.lstrip().startswith((b"[", b"null")):
        objects = re.sub(rb"(?m)^[ \t]*(\[.*\]|null)", rb'{"values":\g<0>}', objects)
    try:
        options = reader.ReadOptions(block_size=len(objects) + 1)
        return reader.read_json(arrow.BufferReader(objects), options)
    except arrow.ArrowException as error:
        cause, _, row = str(error).partition(" in row ")
    records = {n: _record(n, t) for n, t in enumerate(lines_of(chunk), first_line) if t.strip()}
    if all(isinstance(record, dict) for record in records.values()):
        if request.columns or request.exclude or request.known:
            names = dict.fromkeys(chain.from_iterable(records.values()))
            fields = {n: [record.get(n) for record in records.values()] for n in names}
            return arrow.table({n: _column(n, fields[n], request) for n in fields})
        cause += "; columns or exclude can leave that field out"
    raise LineError(list(records)[min(int(row) if row.isdecimal() else 0, len(records) - 1)], cause)


def _write_ipc(path: Path, table: Any) -> None:
    # Closing a writer does not close a file that it opened itself.
    with arrow.OSFile(str(path), "wb") as file, arrow.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)


def read_json_lines(request: Request) -> Source:
    with Spool() as spool:
        shards: list[Any] = []
        for path in request.shards or [request.path]:
            line = 1
            for chunk in byte_chunks(path, request.encoding):
                if chunk.strip():
                    part, table = spool.path / f"{len(shards)}.arrow", _parse(chunk, line, request)
                    _write_ipc(part, table)
                    shards.append(shard_at(part, partition_keys(path, request.path)))
                line += chunk.count(b"\n")
        named_as_lines = suffix_of(request.path) in (".jsonl", ".ndjson")
        single = [shard.rows for shard in shards] == [1] and not named_as_lines
        if single and any(column.type.num_fields for column in shards[0].schema):
            raise ValueError("it is one JSON document; write it as JSON Lines, a row on each line")
        combined = ArrowTable(shards, request)
        row_names, names = RowNames(), iter(combined)
        while batch := list(islice(names, 1 << 16)):
            row_names.extend(batch)
        rows = combined.source()
        source = spooled(rows.blocks(), combined.cols, combined.dtype, False)
    return described(
        source, rows._description, row_names=row_names if combined.name_column else None
    )
