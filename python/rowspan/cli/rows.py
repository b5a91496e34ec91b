"""Writes a line for each input row, with its name first, a block at a time."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TextIO

import numpy as np

import rowspan

from .._arguments.arrays import is_sparse
from .._arguments.check import Array
from .._runtime.atomic import replacing
from ..io.sources.mapped import GrowingNpy
from ..io.sources.request import import_extra

SUFFIXES = (".csv", ".npy", ".parquet")
_CHUNK_VALUES = 1 << 18
Chunks = Iterator[tuple[list[list[str]], Array]]  # ([row names] or [], values)


def as_text(name: str) -> str:
    """A spreadsheet evaluates a cell that starts like a formula; an apostrophe keeps it text."""
    risky = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return f"'{name}" if risky else name


def names_in(source: rowspan.Source) -> tuple[Iterable[str] | None, str]:
    return source._description.row_names, source._description.row_names_column


def _chunks(blocks: Iterable[Any], row_names: Iterable[str] | None, width: int) -> Chunks:
    names = None if row_names is None else iter(row_names)
    step = max(_CHUNK_VALUES // width, 1)
    for block in blocks:
        for first in range(0, block.shape[0], step):
            chunk = block[first : first + step]
            named = [] if names is None else [list(islice(names, chunk.shape[0]))]
            yield named, chunk.toarray() if is_sparse(chunk) else chunk


def _columns(values: Array) -> list[Array]:
    if values.dtype.names:
        return [np.ascontiguousarray(values[name]) for name in values.dtype.names]
    return list(values.reshape(len(values), -1).T)


def _write_csv(file: TextIO, header: list[str], chunks: Chunks) -> None:
    # `csv` quotes a "\r" in a name only if it is in the line terminator, so convert afterwards.
    lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    writer = csv.writer(lines, lineterminator="\r\n")
    writer.writerow(map(as_text, header))
    for named, values in chunks:
        columns = [column.tolist() for column in _columns(values)]
        writer.writerows(zip(*(map(as_text, names) for names in named), *columns, strict=True))


def _write_npy(path: Path, chunks: Chunks) -> None:
    chunks = ((n, np.column_stack(_columns(v)) if v.dtype.names else v) for n, v in chunks)
    first = next(chunks)
    with ExitStack() as stack:
        file = GrowingNpy(path, first[1].dtype, first[1].shape[1:], stack)
        for _, values in chain([first], chunks):
            file.append(values)
        file.write_header()


def _write_parquet(path: Path, header: list[str], chunks: Chunks) -> None:
    arrow, parquet = import_extra("pyarrow", "io"), import_extra("pyarrow.parquet", "io")
    tables = (arrow.table([*named, *_columns(v)], header) for named, v in chunks)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def write_rows(
    path: str | Path | None,
    header: list[str],
    blocks: Iterable[Any],
    names: Iterable[str] | None,
    title: str,
) -> None:
    """Writes to standard output if `path` is None. A .npy file gets no header or row names."""
    chunks = _chunks(blocks, names, len(header))
    if names is not None:
        header = [title if title not in ("", *header) else "name", *header]
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        _write_csv(sys.stdout, header, chunks)
        return
    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".npy":
            _write_npy(temporary, chunks)
        elif Path(path).suffix.lower() == ".parquet":
            _write_parquet(temporary, header, chunks)
        else:
            with temporary.open("w", newline="", encoding="utf-8") as file:
                _write_csv(file, header, chunks)
