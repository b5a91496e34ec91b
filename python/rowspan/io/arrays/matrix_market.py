"""Matrix Market files, with entries in any order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arguments.check import Array
from ..files.cells import is_na, number
from ..files.errors import LineError
from ..files.limits import require_space
from ..files.text import chunks, max_characters, open_text
from ..sources.entries import Entries
from ..sources.mapped import spooled
from ..sources.request import Request
from ..sources.source import Source

_SYMMETRY_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    count: int
    indices: int  # on each line: 2, or 0 for an array
    values: int  # on each line: 1, or 0 for a pattern
    sign: int  # A[j, i] = sign * A[i, j], or 0 for a general matrix
    line: int  # the header's last
    allow_missing: bool = False  # read a missing value as NaN instead of raising


def _read_header(file: Any) -> _Header:
    lines = (
        (at, line.strip()) for at, line in enumerate(iter(file.readline, ""), 1) if line.strip()
    )
    at, banner = next(lines, (1, ""))
    words = banner.lower().lstrip("%").split()
    if len(words) != 5 or words[:2] != ["matrixmarket", "matrix"]:
        raise LineError(
            at, "expected '%%MatrixMarket matrix' with a format, a field and a symmetry"
        )
    layout, field, symmetry = words[2:]
    if field == "complex":
        raise LineError(at, "the entries are complex, and only real ones are read")
    fields = ("real", "double", "integer", "unsigned-integer", "pattern")
    known = layout in ("coordinate", "array") and field in fields and symmetry in _SYMMETRY_SIGNS
    if not known or (layout, field) == ("array", "pattern"):
        raise LineError(at, f"unknown kind of matrix: {layout} {field} {symmetry}")
    at, sizes = next(((n, line.split()) for n, line in lines if line[0] != "%"), (at + 1, []))
    sparse, sign = layout == "coordinate", _SYMMETRY_SIGNS[symmetry]
    if len(sizes) != 2 + sparse or not all(size.isdecimal() and len(size) < 30 for size in sizes):
        raise LineError(at, f"expected {2 + sparse} whole numbers for the size, found {sizes[:4]}")
    rows, cols, *stored = map(int, sizes)
    if sign and rows != cols:
        raise LineError(at, f"a {symmetry} matrix must be square, but this is {rows} x {cols}")
    count = stored[0] if sparse else rows * (rows + sign) // 2 if sign else rows * cols
    return _Header((rows, cols), count, 2 * sparse, field != "pattern", sign, at)


def _invalid(table: Array, header: _Header) -> Array:
    """A mask of the entries with an invalid index or a non-finite value."""
    index = table[:, : header.indices]
    inside = (index >= 1) & (index <= header.shape[: header.indices]) & (index == np.floor(index))
    allowed = ~np.isinf(table) if header.allow_missing else np.isfinite(table)
    return ~(inside.all(axis=1) & allowed.all(axis=1))


def _parse(lines: list[str], first: int, header: _Header) -> Array:
    """One row per entry. Tries np.loadtxt, then parses line by line, which can name a bad line."""
    width = header.indices + header.values
    try:
        # The extra line enforces the width, and avoids a warning if there are only comments.
        table = np.loadtxt([*lines, "1 " * width], comments="%", ndmin=2)[:-1]
        if not _invalid(table, header).any():
            return table
    except ValueError:
        pass
    rows = []
    for line, text in enumerate(lines, first):
        if not (cells := text.partition("%")[0].split()):
            continue
        if len(cells) != width:
            raise LineError(line, f"expected {width} numbers, found {len(cells)}")
        row = [number(cell, ".") if "," not in cell else None for cell in cells]
        row[-1] = np.nan if header.allow_missing and is_na(cells[-1]) else row[-1]
        if None in row or np.isinf(np.array(row, float)).any():
            raise LineError(line, f"{text.strip()[:60]!r} has a value that is not a finite number")
        if _invalid(np.array([row]), header)[0]:
            raise LineError(
                line, f"the index {cells[:2]} is out of range for the shape {header.shape}"
            )
        rows.append(row)
    return np.array(rows).reshape(-1, width)


def _entry_chunks(file: Any, header: _Header) -> Iterator[tuple[int, Array]]:
    """Chunks of entries, each with the number of entries before it. Checks the total."""
    seen, last = 0, header.line
    for first, lines in chunks(file, header.line + 1):
        table, last = _parse(lines, first, header), first + len(lines) - 1
        if seen + len(table) > header.count:
            used = [n for n, text in enumerate(lines, first) if text.partition("%")[0].strip()]
            cause = f"there are more entries than the {header.count} that the header claims"
            raise LineError(used[header.count - seen], cause)
        yield seen, table
        seen += len(table)
    if seen < header.count:
        raise LineError(last, f"the file is truncated: it has {seen} of {header.count} entries")


def _positions(seen: int, count: int, header: _Header) -> tuple[Array, Array]:
    """The (row, column) indices of `count` values in the array format, after the first `seen`.

    The format is column-major. A symmetric matrix stores only its lower triangle, and a
    skew-symmetric one omits the diagonal too.
    """
    order, rows = np.arange(seen, seen + count, dtype=np.int64), header.shape[0]
    if not header.sign:
        return order % rows, order // rows
    below = int(header.sign < 0)
    starts = np.concatenate([[0], np.cumsum(rows - below - np.arange(rows - 1), dtype=np.int64)])
    cols = np.searchsorted(starts, order, side="right") - 1
    return cols + below + order - starts[cols], cols


def read_matrix_market(request: Request) -> Source:
    dtype = request.dtype or np.float64
    with open_text(request.path, request.encoding) as file, Entries() as entries:
        header = replace(_read_header(file), allow_missing=request.allow_nan)
        try:
            if header.count > max_characters(request.path):
                raise ValueError(f"the file is truncated: it cannot hold {header.count} entries")
            entries.check_size(header.shape, header.count * (1 + abs(header.sign)))
            if not header.indices:
                require_space(entries.path, 8.0 * np.prod(header.shape, dtype=float), "it is dense")
        except ValueError as error:
            raise LineError(header.line, str(error)) from None
        for seen, table in _entry_chunks(file, header):
            if header.indices:
                rows, cols = table[:, :2].T.astype(np.int64) - 1
            else:
                rows, cols = _positions(seen, len(table), header)
            values = table[:, -1] if header.values else np.ones(len(table))
            entries.add(rows, cols, values)
            if header.sign:
                off = rows != cols
                entries.add(cols[off], rows[off], header.sign * values[off])
        source = entries.to_source(header.shape, dtype)
    if header.indices:
        return source
    with source:
        return spooled(source.blocks(), header.shape[1], dtype, False)
