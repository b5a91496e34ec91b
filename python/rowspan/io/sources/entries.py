"""Converts unordered COO entries to CSR in bounded memory, by an external bucket sort."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from ..._arguments.check import Array
from ..files.limits import require_space
from ..files.spool import Spool
from .mapped import spooled
from .source import Source

_ENTRY = np.dtype([("row", np.int64), ("col", np.int64), ("value", np.float64)])
MAX_ENTRIES = 1 << 20  # in memory at once
_BUCKETS = 32
# Each row costs disk space even if empty, so a tiny file must not declare a huge number of them.
_ROWS_ALWAYS_ALLOWED, _MAX_ROWS_PER_ENTRY = 2**28, 1024


def _read_batches(path: Path) -> Iterator[Array]:
    with path.open("rb") as file:
        while len(entries := np.fromfile(file, _ENTRY, MAX_ENTRIES)):
            yield entries


def _row_blocks(path: Path, begin: int, end: int, cols: int, first_col: int) -> Iterator[Any]:
    """Yields rows [begin, end) as CSR blocks from a file of their entries, and deletes the file.

    A file that is too large for memory is split into buckets by row, recursively.
    """
    fits = path.stat().st_size <= MAX_ENTRIES * _ENTRY.itemsize and end - begin <= MAX_ENTRIES
    if fits or end - begin == 1:
        block = coo_array((end - begin, cols)).tocsr()
        for entries in _read_batches(path):
            where = entries["row"] - begin, entries["col"] - first_col
            block = block + coo_array((entries["value"], where), shape=block.shape).tocsr()
        path.unlink()
        yield block
        return
    step = -((begin - end) // _BUCKETS)  # rounded up
    starts = range(begin, end, step)
    buckets = [path.with_name(f"{path.name}-{number}") for number in range(len(starts))]
    with ExitStack() as stack:
        files = [stack.enter_context(bucket.open("wb")) for bucket in buckets]
        for entries in _read_batches(path):
            keys = ((entries["row"] - begin) // step).astype(np.uint8)
            edges = np.cumsum(np.bincount(keys, minlength=len(files)))[:-1]
            parts = np.split(entries[np.argsort(keys, kind="stable")], edges)
            for file, part in zip(files, parts, strict=True):
                file.write(part.tobytes())
    path.unlink()
    for start, bucket in zip(starts, buckets, strict=True):
        yield from _row_blocks(bucket, start, min(start + step, end), cols, first_col)


class Entries(Spool):
    """COO entries in a temporary file. Duplicates are summed."""

    def __init__(self) -> None:
        super().__init__()
        self._file = self.path / "entries"
        self._file.touch()

    def __enter__(self) -> "Entries":
        return self

    def check_size(self, shape: tuple[int, int], count: int) -> None:
        """Checks a declared shape and entry count against the limits and the free disk space."""
        if min(shape) < 0 or shape[1] >= 2**31:
            raise ValueError(f"it claims the shape {shape}; the limit is {2**31 - 1} columns")
        if shape[0] > max(_ROWS_ALWAYS_ALLOWED, _MAX_ROWS_PER_ENTRY * count):
            raise ValueError(
                f"it claims {shape[0]} rows with only {count} entries; past "
                f"{_ROWS_ALWAYS_ALLOWED} rows, the limit is {_MAX_ROWS_PER_ENTRY} rows per entry"
            )
        size = 8.0 * shape[0] + 2.0 * count * _ENTRY.itemsize
        require_space(self.path, size, f"it claims {shape[0]} rows and {count} entries")

    def add(self, rows: Any, cols: Any, values: Any) -> None:
        entries = np.empty(len(values), _ENTRY)
        entries["row"], entries["col"], entries["value"] = rows, cols, values
        with self._file.open("ab") as file:
            file.write(entries.data)

    def add_checked(self, rows: Array, cols: Array, values: Any, shape: tuple[int, int]) -> None:
        for index, extent in zip((rows, cols), shape, strict=True):
            if index.size > 0 and not 0 <= index.min() <= index.max() < extent:
                raise ValueError(f"it has an index out of range for its shape {shape}")
        self.add(rows, cols, values)

    def to_source(self, shape: tuple[int, int], dtype: Any, first_col: int = 0) -> Source:
        return spooled(_row_blocks(self._file, 0, *shape, first_col), shape[1], dtype, True)


def from_csc(columns: Any) -> Source:
    """Transposes a CSR source whose rows are the columns of a CSC matrix."""
    shape = columns.shape[::-1]
    with Entries() as entries:
        first = count = 0
        for block in columns.blocks():
            coo = block.tocoo()
            entries.add(coo.col, coo.row.astype(np.int64) + first, coo.data)
            first, count = first + block.shape[0], count + coo.nnz
        entries.check_size(shape, count)
        return entries.to_source(shape, columns.dtype)
