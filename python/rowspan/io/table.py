"""CSV, TSV and other delimited tables."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments import Array
from .._warnings import warn
from .cells import is_missing, number
from .mapped import spooled
from .request import Request
from .source import Source
from .table_dialect import WHITESPACE, Dialect, find_dialect
from .table_layout import Layout, find_layout
from .text import LineError, chunks, open_text

_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 18


def _head(file: Any) -> list[str]:
    lines: list[str] = []
    size = filled = 0
    for line in file:
        lines.append(line.removesuffix("\x1a"))
        size, filled = size + len(line), filled + bool(line.strip(" \t\n,;"))
        if filled >= _HEAD_LINES or (size > _HEAD_CHARACTERS and filled >= 8):
            break
    return lines


def _parse_quickly(lines: list[str], dialect: Dialect, layout: Layout) -> Array | None:
    """NumPy's C parser. None for anything unusual, which the careful parser then explains."""
    if dialect.decimal == ",":
        if dialect.delimiter == ",":
            return None
        # A point becomes something that no number has, since it would mark thousands.
        lines = [line.replace(".", "_").replace(",", ".") for line in lines]
    chosen = set(layout.chosen)
    plain = len(chosen) == layout.width
    kinds = [(f"f{j}", "f8" if j in chosen else "U1") for j in range(0 if plain else layout.width)]
    delimiter = None if dialect.delimiter == WHITESPACE else dialect.delimiter
    try:
        cells = np.loadtxt(
            lines, kinds or float, None, delimiter, ndmin=2 if plain else 1, quotechar='"'
        )
    except ValueError:
        return None
    if plain:
        values = cells[:, layout.chosen] if cells.shape[1] == layout.width else None
    elif not any((cells[f"f{j}"] != "").any() for j in layout.padding):
        values = np.column_stack([cells[f"f{j}"] for j in layout.chosen])
    else:
        values = None
    return values


def _parse_row(
    line: int, cells: list[str], dialect: Dialect, layout: Layout, most: float
) -> list[float]:
    needed = layout.width - len(layout.padding)
    if len(cells) < needed or any(cell.strip() for cell in cells[needed:]):
        cause = "is ragged, or the file is truncated" if len(cells) < needed else "is ragged"
        raise LineError(
            line, f"the row {cause}: it has {len(cells)} cells, and others have {needed}"
        )
    values = []
    for column in layout.chosen:
        cell = cells[column] if column < len(cells) else ""
        value = number(cell, dialect.decimal)
        if value is None or abs(value) > most:
            where = layout.label(column)
            where = where if where == f"column {column}" else f"column {column} ({where})"
            if not cell.strip():
                raise LineError(line, f"the cell in {where} is empty")
            finite = "finite " if value is not None or is_missing(cell) else ""
            raise LineError(line, f"{cell[:40]!r} in {where} is not a {finite}number")
        values.append(value)
    return values


def _blocks(file: Any, dialect: Dialect, layout: Layout, dtype: Any) -> Iterator[Array]:
    most = float(np.finfo(dtype).max)
    for _ in range(layout.first_line - 1):
        file.readline()
    runs = chunks(file, layout.first_line)
    for first, lines in runs:
        quotes = "".join(lines).count('"')
        while quotes and _ends_in_quotes(lines, first, dialect, quotes):
            _, more = next(runs, (0, []))
            if not more:
                raise LineError(
                    first + len(lines) - 1, "the file is truncated inside a quoted cell"
                )
            lines += more
            quotes += "".join(more).count('"')
        if not any(line.strip() for line in lines):
            continue
        values = _parse_quickly(lines, dialect, layout) if quotes % 2 == 0 else None
        if values is None or not (np.abs(values) <= most).all():
            rows = [_parse_row(*row, dialect, layout, most) for row in dialect.rows(lines, first)]
            values = np.array(rows).reshape(-1, len(layout.chosen))
        yield values


def _noting_totals(blocks: Iterator[Array], request: Request) -> Iterator[Array]:
    """Warns of a last row that adds up the others, as a spreadsheet's row of totals does."""
    sums, last, rows = np.zeros(1), np.zeros(1), 0
    for block in blocks:
        if len(block) > 0:
            with np.errstate(over="ignore", invalid="ignore"):
                sums, last, rows = sums + block.sum(axis=0), block[-1], rows + len(block)
        yield block
    if rows > 3 and np.count_nonzero(last) > 1 and np.allclose(sums / 2, last, 1e-4, 0):
        warn(f"{request.path}: the last row is the sum of the others, and is read as data")


def _ends_in_quotes(lines: list[str], first: int, dialect: Dialect, quotes: int) -> bool:
    """An odd count may also be a stray quote, so a marker row is put after the lines to see."""
    if quotes % 2 == 0:
        return False
    *_, (_, last) = dialect.rows([*lines, "\n", "end\n"], first)
    return last != ["end"]


def read_table(request: Request) -> Source:
    with open_text(request.path, request.encoding) as file:
        head = _head(file)
    delimiter = request.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    dialect = find_dialect(head, delimiter, request.decimal)
    rows = list(dialect.rows(_uncommented_header(head, dialect), 1))
    layout = find_layout(rows, dialect, request)
    dtype = request.dtype or np.float64
    with open_text(request.path, request.encoding) as file:
        blocks = _noting_totals(_blocks(file, dialect, layout, dtype), request)
        source = spooled(blocks, len(layout.chosen), dtype, False)
    source.column_names = layout.names and [layout.names[column] for column in layout.chosen]
    source.left_out = layout.left_out()
    return source


def _uncommented_header(head: list[str], dialect: Dialect) -> list[str]:
    """np.savetxt writes a header as the last comment above the data."""
    at = next((at for at, line in enumerate(head) if not line.startswith("#")), 0) - 1
    if at < 0:
        return head
    bare = head[at].removeprefix("#").lstrip(" ")
    rows = [cells for _, cells in dialect.rows([bare, head[at + 1]], 1)]
    if len(rows) < 2 or len(rows[0]) != len(rows[1]):
        return head
    numbers = [any(number(cell, dialect.decimal) is not None for cell in row) for row in rows]
    return [*head[:at], bare, *head[at + 1 :]] if numbers == [False, True] else head
