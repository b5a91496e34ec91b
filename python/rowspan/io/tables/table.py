"""CSV, TSV and other delimited tables; also word2vec's and GloVe's text.

The first lines determine the dialect (dialect.py), the header (header.py) and the columns
(layout.py). The rest is parsed in chunks, checked against them, and written to a temporary file.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from ..._arguments.check import Array
from ..._arguments.columns import list_names
from ..._runtime.warnings import warn
from ..files.cells import (
    MARK_ADVICE,
    decimal_mark,
    integers,
    is_blank,
    is_na,
    is_na_or_inf,
    is_text,
    number,
    vector,
)
from ..files.errors import LineError
from ..files.text import byte_chunks, lines_of, open_text
from ..sources.mapped import spooled
from ..sources.request import Request
from ..sources.source import Description, Source, described
from .dialect import WHITESPACE, Dialect, OpenQuoteError, Row, find_dialect
from .fast import Parsed, with_arrow, with_numpy
from .layout import Layout, find_layout
from .names import RowNames

_GAP_ADVICE = (
    '; with missing="fit" (--missing fit), svd fits the other cells, and missing="mean" '
    "(--missing mean) fills each gap with its column's mean"
)

_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 17
_MAX_BLANK_LINES = 100_000  # above the first 200 rows
_MAX_LISTED_LINES = 10  # in a warning
_MIN_COUNTER_ROWS = 8  # fewer values may be consecutive by chance
_MIN_HEAD_LINES = 8  # however long they are
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|avg|median|std|all)\W*")


def _head(file: Any) -> list[str]:
    """The first lines, from which the layout is inferred."""
    lines: list[str] = []
    size = nonblank = 0
    for line in file:
        lines.append(line.removesuffix("\x1a"))
        size, nonblank = size + len(line), nonblank + bool(line.strip(" \t\n,;"))
        if nonblank >= _HEAD_LINES or (size > _HEAD_CHARACTERS and nonblank >= _MIN_HEAD_LINES):
            break
        if len(lines) - nonblank > _MAX_BLANK_LINES:
            raise ValueError(
                f"it starts with more than the limit of {_MAX_BLANK_LINES} blank lines"
            )
    return lines


def _parse_fast(chunk: bytes, dialect: Dialect, layout: Layout) -> Parsed | None:
    if layout.vectors:
        return None
    return with_arrow(chunk, dialect, layout) or with_numpy(chunk, dialect, layout)


class _Body:
    """Parses the data rows. `_values_of` defines the result, and the fast paths must match it."""

    def __init__(self, request: Request, dialect: Dialect, layout: Layout, dtype: Any) -> None:
        self._request, self._dialect, self._layout = request, dialect, layout
        self._max_value = float(np.finfo(dtype).max)
        self.names = RowNames()
        self.skipped: dict[str, list[int]] = defaultdict(list)  # line numbers, by reason
        self._decimal_is_known = request.decimal is not None
        self._footnote_error: LineError | None = None  # raised if data follows a supposed footnote
        names = layout.header.names or [""] * layout.width
        self._header_values = [number(names[j], dialect.decimal) for j in layout.chosen]

    def blocks(self) -> Iterator[Array]:
        first, unparsed = self._layout.first_line, list[str]()
        for chunk in byte_chunks(self._request.path, self._request.encoding, first):
            parsed = None if unparsed else _parse_fast(chunk, self._dialect, self._layout)
            if parsed is None or not self._accepts(parsed[0]):
                lines = unparsed + lines_of(chunk)
                parsed = self._parse_by_line(lines, first, final=False)
                unparsed = lines[parsed[2] :]
            with np.errstate(invalid="ignore"):  # some C libraries flag NaN % 1
                self._decimal_is_known = self._decimal_is_known or bool((parsed[0] % 1 > 0).any())
            first += parsed[2]
            self.names.extend(parsed[1])
            yield parsed[0]
        if unparsed:
            values, names, _ = self._parse_by_line(unparsed, first, final=True)
            self.names.extend(names)
            yield values

    def _chosen(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self._layout.chosen if j < len(cells)]

    def _accepts(self, values: Array) -> bool:
        """Whether a fast path's values can be accepted: in range, and with no repeated header."""
        header = self._header_values
        if self._footnote_error or (None not in header and (values == header).all(axis=1).any()):
            return False
        extremes = (np.fmin, np.fmax) if self._layout.allow_missing else (np.minimum, np.maximum)
        return all(abs(extreme.reduce(values, None)) <= self._max_value for extreme in extremes)

    def _parse_by_line(self, lines: list[str], first: int, final: bool) -> Parsed:
        """The reference parser. Unless `final`, it stops before a row whose quote is still open."""
        found, used = list[Row](), len(lines)
        try:
            found.extend(
                row for row in self._dialect.rows(lines, first, final) if self._is_row(*row)
            )
        except OpenQuoteError as error:
            if final:
                raise
            used = error.line - first
        if not self._decimal_is_known:
            chosen = [(line, cell) for line, cells in found for cell in self._chosen(cells)]
            if mark := decimal_mark(chosen, self._dialect.decimal):
                self._dialect, self._decimal_is_known = replace(self._dialect, decimal=mark), True
        rows, names, column = [], [], self._layout.name_column
        for line, cells in found:
            if self._repeats_header(line, cells):
                continue
            try:
                rows.append(self._values_of(line, cells))
            except LineError as error:
                if not self._may_be_footnote(cells):
                    raise self._footnote_error or error from None
                self._footnote_error = self._footnote_error or error
                self.skipped["a note under the table"].append(line)
                continue
            if self._footnote_error:
                raise self._footnote_error
            names += [] if column is None else [cells[column].strip()]
        return np.array(rows).reshape(-1, self._layout.cols), names, used

    def _repeats_header(self, line: int, cells: list[str]) -> bool:
        """Whether to skip a row as a copy of the header, as in concatenated files."""
        header = self._layout.header
        if not header.names or list(map(str.strip, cells)) != header.names:
            return False
        others = (row for _, row in header.data if row != cells and len(row) == len(cells))
        integer_data = any(integers([c.lstrip("-") for c in self._chosen(row)]) for row in others)
        if None not in self._header_values and (integer_data or len(self._header_values) < 3):
            warn(f"line {line} is read as data, though it is the same as the header")
            return False
        self.skipped["the header again"].append(line)
        return True

    def _may_be_footnote(self, cells: list[str]) -> bool:
        """Whether an unparsable row is prose under the table, rather than a truncated data row."""
        layout, nonblank = self._layout, [cell for cell in cells if cell.strip()]
        if layout.width == 1 or not nonblank or not is_text(cells[0]):
            return False
        numbers = sum(not is_text(cell) for cell in nonblank)
        mostly_text = 2 * numbers < len(nonblank) or (numbers == 1 and cells[0].endswith(":"))
        return (
            mostly_text
            and (0 in layout.chosen or " " in " ".join(nonblank).strip())
            and (len(nonblank) != layout.width or self._dialect.delimiter == WHITESPACE)
        )

    def _is_row(self, line: int, cells: list[str]) -> bool:
        """False for a blank line or a comment. Records those that resemble a row."""
        layout = self._layout
        full_width = layout.width - len(layout.padding) <= len(cells) <= layout.width
        if is_blank(cells):
            keep = full_width and layout.allow_missing
        elif not cells[0].startswith("#") or is_na_or_inf(cells[0]) or cells[0].endswith("!"):
            return True
        else:
            keep = full_width and not all(map(is_text, self._chosen(cells)))
        if not keep and (full_width or (layout.width == 1 and not cells)):
            self.skipped["empty or a comment"].append(line)
        return keep

    def _values_of(self, line: int, cells: list[str]) -> list[float]:
        layout, decimal = self._layout, self._dialect.decimal
        needed = layout.width - len(layout.padding)
        if len(cells) < needed or not is_blank(cells[needed:]):
            cause = "is ragged, or the file is truncated" if len(cells) < needed else "is ragged"
            cause += f": it has {len(cells)} cells, and others have {needed}"
            if line == layout.first_line:
                cause += "; if the file is correct, give delimiter or header"
            raise LineError(line, f"the row {cause}")
        for column in layout.empty:
            if number(cells[column], decimal) is not None and not is_na(cells[column]):
                cause = f"{layout.label(column)} has a number, but was empty until here"
                raise LineError(
                    line, f"{cause}; give exclude, or name it in columns and give missing"
                )
        values = []
        for column in layout.chosen:
            cell = cells[column] if column < len(cells) else ""
            if width := layout.vectors.get(column):
                is_missing = layout.allow_missing and is_na(cell)
                listed = [math.nan] * width if is_missing else vector(cell) or []
                if len(listed) != width:
                    cause = f"is not a list of {width} numbers"
                    raise LineError(line, f"{cell[:40]!r} in {layout.label(column)} {cause}")
                values += listed
                continue
            value = number(cell, decimal)
            if value is None or abs(value) > self._max_value:
                if not (layout.allow_missing and is_na(cell)):
                    raise LineError(line, self._cell_error(cell, column, value))
                value = math.nan
            values.append(value)
        return values

    def _cell_error(self, cell: str, column: int, value: float | None) -> str:
        """The error message for a cell that is not a finite number."""
        where = self._layout.label(column)
        where = where if where == f"column {column}" else f"column {column} ({where})"
        advice = _GAP_ADVICE if is_na(cell) else ""
        advice = MARK_ADVICE if is_text(cell) else advice
        if not cell.strip():
            return f"the cell in {where} is empty{advice}"
        finite = "finite " if value is not None or is_na_or_inf(cell) else ""
        return f"{cell[:40]!r} in {where} is not a {finite}number{advice}"


def _check_summaries(blocks: Iterator[Array], layout: Layout, notes: list[str]) -> Iterator[Array]:
    """Passes blocks through, and adds warnings for a totals row or a row-number column."""
    sums, last, rows = np.zeros(1), np.zeros(1), 0
    is_counter = layout.chosen[0] == 0 and not layout.header.names
    for block in blocks:
        if len(block) > 0:
            is_counter = (
                is_counter and (np.diff(block[:, 0], prepend=last[: min(rows, 1)]) == 1).all()
            )
            with np.errstate(over="ignore", invalid="ignore"):
                sums, last, rows = sums + block.sum(axis=0), block[-1], rows + len(block)
            varies = block[0] != last
        yield block
    if rows > 3 and np.count_nonzero(last) > 1 and np.allclose(sums / 2, last, 1e-4, 0):
        notes.append("the last row is the sum of the others, and is read as data")
    elif (
        rows > 3 and np.count_nonzero(varies) > 1 and np.allclose(sums / rows, last, 1e-3 / rows, 0)
    ):
        notes.append("the last row is the mean of the others, and is read as data")
    if is_counter and rows >= _MIN_COUNTER_ROWS and layout.cols > 1:
        notes.append("column 0 counts the rows, and is read as data; exclude leaves it out")


def _commented_header(head: list[str], dialect: Dialect) -> int | None:
    """The index of a header written as the last comment line, as by np.savetxt; or None."""
    at = sum(1 for _ in takewhile(lambda line: line.startswith("#"), head)) - 1
    if not 0 <= at < len(head) - 1 or not (
        head[at].startswith("# ") or not dialect.content([head[at]])
    ):
        return None
    if head[at].startswith("# of ") and dialect.content([head[at]]):
        return None
    rows = [cells for _, cells in dialect.content([head[at][1:].lstrip(" "), head[at + 1]])]
    if len(rows) < 2 or len(rows[0]) != len(rows[1]):
        return None
    names, data = ([number(cell, dialect.decimal) is not None for cell in row] for row in rows)
    return at if any(data) and (not any(names) or (all(names) and all(data))) else None


def _layout_of(head: list[str], dialect: Dialect, request: Request) -> Layout:
    if (at := _commented_header(head, dialect)) is None:
        return find_layout(head, dialect, request)
    head = [*["\n"] * at, head[at][1:].lstrip(" "), *head[at + 1 :]]
    return find_layout(head, dialect, replace(request, header=request.header is not False))


def _describe(layout: Layout, body: _Body, notes: list[str]) -> Description:
    names, keys = layout.header.names or [], list[str]()
    for j in layout.chosen if names else ():
        width = layout.vectors.get(j)
        keys += list_names(layout.label(j), width) if width else [names[j]]
    if _SUMMARY.fullmatch(body.names.last) and not any("last row" in note for note in notes):
        notes.append(f"the last row is called {body.names.last!r}, and is read as data")
    notes += layout.header.notes
    for why, skipped in body.skipped.items():
        lines = ", ".join(f"line {line}" for line in skipped[:_MAX_LISTED_LINES])
        more = len(skipped) - _MAX_LISTED_LINES
        lines += f" and {more} more" if more > 0 else ""
        notes.append(f"left out {lines}, as {why}; later rows move up")
    column = layout.name_column
    return Description(
        column_names=keys or None,
        row_names=None if column is None else body.names,
        row_names_column=names[column] if names and column is not None else "",
        left_out=list(map(layout.label, layout.left_out())),
        reasons={layout.label(j): why for j, why in layout.reasons.items()},
        unselected=list(map(layout.label, layout.unselected)),
        table_positions=(layout.chosen, layout.width),
        notes=notes,
    )


def read_table(request: Request) -> Source:
    with open_text(request.path, request.encoding) as file:
        head = _head(file)
    delimiter = request.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):  # Excel's hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    dialect = replace(find_dialect(head, delimiter, request.decimal), na_values=request.na_values)
    layout = _layout_of(head, dialect, request)
    dtype, notes = request.dtype or np.float64, list[str]()
    body = _Body(request, dialect, layout, dtype)
    source = spooled(_check_summaries(body.blocks(), layout, notes), layout.cols, dtype, False)
    if layout.header.declared_rows not in (None, source.shape[0]):
        source.close()
        cause = f"it declares {layout.header.declared_rows} rows, and has {source.shape[0]}"
        raise LineError(layout.header.last_line, f"{cause}; it may be truncated")
    return described(source, _describe(layout, body, notes))
