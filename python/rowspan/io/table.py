"""CSV, TSV and other delimited tables; also word2vec's and GloVe's text."""

import math
import re
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from .._arguments import Array
from .cells import is_gap, is_missing, is_text, number
from .mapped import spooled
from .names import KeptNames
from .request import Request
from .source import Source
from .table_dialect import Dialect, OpenQuoteError, find_dialect, is_blank
from .table_fast import Parsed, with_arrow, with_numpy
from .table_layout import Layout, find_layout
from .text import LineError, byte_chunks, lines_of, open_text

_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 17
_MOST_BLANK_LINES = 100_000  # above the first 200 rows
_NAMED_LINES = 10  # in a warning


def _head(file: Any) -> list[str]:
    lines: list[str] = []
    size = filled = 0
    for line in file:
        lines.append(line.removesuffix("\x1a"))
        size, filled = size + len(line), filled + bool(line.strip(" \t\n,;"))
        if filled >= _HEAD_LINES or (size > _HEAD_CHARACTERS and filled >= 8):
            break
        if len(lines) - filled > _MOST_BLANK_LINES:
            raise ValueError(
                f"it starts with more than the limit of {_MOST_BLANK_LINES} blank lines"
            )
    return lines


def _parse_quickly(chunk: bytes, dialect: Dialect, layout: Layout) -> Parsed | None:
    return with_arrow(chunk, dialect, layout) or with_numpy(chunk, dialect, layout)


class _Body:
    """The rows of a table. `_values_of` holds the rules; the quick parsers only agree with it."""

    def __init__(self, request: Request, dialect: Dialect, layout: Layout, dtype: Any) -> None:
        self._request, self._dialect, self._layout = request, dialect, layout
        self._most = float(np.finfo(dtype).max)
        self.names = KeptNames()
        self.skipped: list[int] = []  # lines that could have been rows

    def blocks(self) -> Iterator[Array]:
        first, waiting = self._layout.first_line, list[str]()
        for chunk in byte_chunks(self._request.path, self._request.encoding, first):
            parsed = None if waiting else _parse_quickly(chunk, self._dialect, self._layout)
            if parsed is None or not self._in_range(parsed[0]):
                lines = waiting + lines_of(chunk)
                parsed = self._parse_carefully(lines, first, final=False)
                waiting = lines[parsed[2] :]
            first += parsed[2]
            self.names.extend(parsed[1])
            yield parsed[0]
        if waiting:
            values, names, _ = self._parse_carefully(waiting, first, final=True)
            self.names.extend(names)
            yield values

    def _in_range(self, values: Array) -> bool:
        low, high = (np.fmin, np.fmax) if self._layout.gaps else (np.minimum, np.maximum)
        return bool(
            -self._most <= low.reduce(values, None) and high.reduce(values, None) <= self._most
        )

    def _parse_carefully(self, lines: list[str], first: int, final: bool) -> Parsed:
        rows, names, used, column = [], [], len(lines), self._layout.name_column
        try:
            for line, cells in self._dialect.rows(lines, first, final):
                if self._is_row(line, cells):
                    rows.append(self._values_of(line, cells))
                    names += [] if column is None else [cells[column].strip()]
        except OpenQuoteError as error:
            if final:
                raise
            used = error.line - first
        return np.array(rows).reshape(-1, len(self._layout.chosen)), names, used

    def _is_row(self, line: int, cells: list[str]) -> bool:
        layout = self._layout
        whole = layout.width - len(layout.padding) <= len(cells) <= layout.width
        if is_blank(cells):
            keeps = whole and layout.gaps
        elif not cells[0].startswith("#") or is_missing(cells[0]) or cells[0].endswith("!"):
            return True
        else:
            keeps = whole and not all(is_text(cells[j]) for j in layout.chosen if j < len(cells))
        if not keeps and (whole or (layout.width == 1 and not cells)):
            self.skipped.append(line)
        return keeps

    def _values_of(self, line: int, cells: list[str]) -> list[float]:
        layout, decimal = self._layout, self._dialect.decimal
        needed = layout.width - len(layout.padding)
        if len(cells) < needed or not is_blank(cells[needed:]):
            cause = "is ragged, or the file is truncated" if len(cells) < needed else "is ragged"
            raise LineError(
                line, f"the row {cause}: it has {len(cells)} cells, and others have {needed}"
            )
        for column in layout.empty:
            if number(cells[column], decimal) is not None:
                cause = f"{layout.label(column)} has a number, but was empty until here"
                raise LineError(
                    line, f"{cause}; give exclude, or name it in columns and give missing"
                )
        values = []
        for column in layout.chosen:
            cell = cells[column] if column < len(cells) else ""
            value = number(cell, decimal)
            if value is None or abs(value) > self._most:
                if not (layout.gaps and is_gap(cell)):
                    raise LineError(line, self._fault(cell, column, value))
                value = math.nan
            values.append(value)
        return values

    def _fault(self, cell: str, column: int, value: float | None) -> str:
        where = self._layout.label(column)
        where = where if where == f"column {column}" else f"column {column} ({where})"
        advice = '; missing="mean" (--missing mean) fills such gaps' if is_gap(cell) else ""
        if not cell.strip():
            return f"the cell in {where} is empty{advice}"
        finite = "finite " if value is not None or is_missing(cell) else ""
        return f"{cell[:40]!r} in {where} is not a {finite}number{advice}"


def _noting_totals(blocks: Iterator[Array], notes: list[str]) -> Iterator[Array]:
    """Notes a last row that adds up the others, as a spreadsheet's row of totals does."""
    sums, last, rows = np.zeros(1), np.zeros(1), 0
    for block in blocks:
        if len(block) > 0:
            with np.errstate(over="ignore", invalid="ignore"):
                sums, last, rows = sums + block.sum(axis=0), block[-1], rows + len(block)
        yield block
    if rows > 3 and np.count_nonzero(last) > 1 and np.allclose(sums / 2, last, 1e-4, 0):
        notes.append("the last row is the sum of the others, and is read as data")


def _uncommented_header(head: list[str], dialect: Dialect) -> list[str]:
    """np.savetxt writes a header as the last comment above the data."""
    comments = takewhile(lambda line: line.startswith("#") and not dialect.content([line]), head)
    at = sum(1 for _ in comments) - 1
    if not 0 <= at < len(head) - 1:
        return head
    bare = head[at].removeprefix("#").lstrip(" ")
    rows = [cells for _, cells in dialect.content([bare, head[at + 1]])]
    if len(rows) < 2 or len(rows[0]) != len(rows[1]):
        return head
    numbers = [any(number(cell, dialect.decimal) is not None for cell in row) for row in rows]
    return [*head[:at], bare, *head[at + 1 :]] if numbers == [False, True] else head


def _describe(source: Source, layout: Layout, body: _Body, notes: list[str]) -> None:
    names, skipped = layout.header.names, body.skipped
    source.column_names = names and [names[column] for column in layout.chosen]
    source.left_out = [layout.label(column) for column in layout.left_out()]
    source._reasons = {layout.label(column): why for column, why in layout.reasons.items()}
    if layout.name_column is not None:
        source._row_names = body.names
        source._row_title = names[layout.name_column] if names else ""
    notes += [f"left out {note}" for note in layout.header.notes]
    if skipped:
        lines = ", ".join(f"line {line}" for line in skipped[:_NAMED_LINES])
        more = f" and {len(skipped) - _NAMED_LINES} more" if len(skipped) > _NAMED_LINES else ""
        notes.append(f"left out {lines}{more}, as empty or a comment; later rows move up")
    source._notes = notes


def read_table(request: Request) -> Source:
    with open_text(request.path, request.encoding) as file:
        head = _head(file)
    delimiter = request.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    dialect = find_dialect(head, delimiter, request.decimal)
    layout = find_layout(_uncommented_header(head, dialect), dialect, request)
    dtype, notes = request.dtype or np.float64, list[str]()
    body = _Body(request, dialect, layout, dtype)
    source = spooled(_noting_totals(body.blocks(), notes), len(layout.chosen), dtype, False)
    if layout.header.declared_rows not in (None, source.shape[0]):
        source.close()
        cause = f"it declares {layout.header.declared_rows} rows, and has {source.shape[0]}"
        raise LineError(layout.header.last_line, f"{cause}; it may be truncated")
    _describe(source, layout, body, notes)
    return source
