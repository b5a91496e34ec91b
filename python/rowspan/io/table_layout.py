"""Finds a table's header, its first row of data and its columns of numbers."""

import re
from dataclasses import dataclass
from itertools import pairwise

from .._warnings import warn
from .cells import is_missing, is_text, number
from .request import Request
from .table_dialect import WHITESPACE, Dialect, Row, usual_width
from .text import LineError

_INDEX_NAME = re.compile(r"(Unnamed: \d+)?")


@dataclass(frozen=True)
class Layout:
    first_line: int
    width: int
    names: list[str] | None
    chosen: list[int]
    padding: list[int]  # columns that trailing delimiters make, which must stay empty

    def label(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column {column}"

    def left_out(self) -> list[str]:
        known = {*self.chosen, *self.padding}
        return [self.label(column) for column in range(self.width) if column not in known]


def _integers(cells: list[str]) -> list[int] | None:
    plain = all(re.fullmatch(r"\s*\d{1,18}\s*", cell, re.ASCII) for cell in cells)
    return [int(cell) for cell in cells] if plain else None


def _counts_up(cells: list[str]) -> bool:
    values = _integers(cells)
    return values is not None and all(b == a + 1 for a, b in pairwise(values))


def _holds_numbers(cells: list[str], first: bool) -> bool:
    """A first column is taken for row names on less evidence than any other."""
    texts = sum(map(is_text, cells))
    numbers = len(cells) - texts - sum(map(is_missing, cells))
    return texts == 0 or (numbers >= texts if first else 4 * numbers >= texts)


def _is_numbered_header(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is pandas' default names 0, 1, 2, or a run of years."""
    line, cells = rows[0]
    if len(numeric) > 1 and numeric[0] == 0 and not cells[0].strip():
        return _integers(cells[1:]) is not None  # above an index column
    names = [cells[j] for j in numeric if not is_text(cells[j])]
    if len(names) < 2 or len(rows) < 2 or not _counts_up(names):
        return False
    if int(names[0]) != 0 and not 1800 <= int(names[0]) <= 2200:
        return False
    below = [[row[j] for j in numeric] for _, row in rows[1:] if len(row) == len(cells)]
    whole = [cell for row in below for cell in row if re.fullmatch(r"\s*-?\d+\s*", cell)]
    if len(names) < len(numeric) or not whole:
        return True
    if _counts_up(names + below[0]):
        return False
    if len(names) == 2:  # too common as data to refuse
        warn(f"line {line} is read as data; give header if {', '.join(names)} are column names")
        return False
    raise LineError(line, "this row is ambiguous: it may be column names or data; give header")


def _first_data_row(rows: list[Row], width: int, numeric: list[int], dialect: Dialect) -> int:
    for at, (_, cells) in enumerate(rows):
        if len(cells) == width:
            texts = sum(is_text(cells[j]) for j in numeric)
            values = sum(bool(cells[j].strip()) for j in numeric) - texts
            if values >= max(texts, 1) and not (dialect.delimiter == WHITESPACE and texts):
                return at
        elif number(cells[0], dialect.decimal) is not None and not any(map(is_text, cells)):
            return at
    raise ValueError("it has no rows of numbers")


def _header_above(
    above: list[Row], data: list[Row], width: int, dialect: Dialect
) -> list[str] | None:
    """The header among the rows above the data. What else is there must be a title."""

    def spans(cells: list[str]) -> bool:
        filled = sum(bool(cell.strip()) for cell in cells)
        return len(cells) == width and (filled > width / 2 or (filled > 0 and not cells[0].strip()))

    free_text = dialect.delimiter == WHITESPACE or width == 1
    for (_, cells), (line, below) in pairwise(above):
        if spans(cells) and not free_text and (width > 2 or not spans(below)):
            raise LineError(line, f"expected numbers below the header, found {below[:3]}")
    if not above:
        return None
    line, cells = above[-1]
    if spans(cells):
        return cells
    first_column = [row[0] for _, row in data]
    if len(cells) == width - 1 > 1 and (is_text(first_column[0]) or _counts_up(first_column)):
        return ["", *cells]  # R writes no name above the row names
    if len(cells) == 1 and width == 2 and dialect.delimiter == "," and len(above) == 1:
        if all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for _, row in data):
            raise LineError(
                data[0][0], "ambiguous: two columns, or one with decimal commas; give delimiter"
            )
    elif len(cells) > 1 and not free_text and sum(map(bool, cells)) >= max(width - 1, 2):
        if any(row and not row[-1].strip() for _, row in data[:1]) and len(cells) == width - 1:
            return [*cells, ""]
        raise LineError(line, f"the header has {len(cells)} cells, but the rows have {width}")
    return None


def find_layout(rows: list[Row], dialect: Dialect, request: Request) -> Layout:
    if not rows:
        raise ValueError("it has no rows")
    width = usual_width(rows)
    full = [cells for _, cells in rows if len(cells) == width]

    def number_columns(sample: list[list[str]]) -> list[int]:
        return [j for j in range(width) if _holds_numbers([row[j] for row in sample], j == 0)]

    # The later half is clear of titles and headers.
    numeric = number_columns(full[len(full) // 2 :])
    at = _first_data_row(rows, width, numeric, dialect) if request.header is not False else 0
    if request.header is not False and len(rows[at][1]) == width:
        headed = at > 0 and len(rows[at - 1][1]) == width and sum(map(bool, rows[at - 1][1])) > 1
        at += not headed and (request.header or _is_numbered_header(rows[at:], numeric))
    data = rows[at:]
    if not data:
        raise ValueError("it has no rows below its header")
    names = _header_above(rows[:at], data, width, dialect)
    names = names and [name.strip() for name in names]
    full = [cells for _, cells in data if len(cells) == width]

    padding: list[int] = []
    for j in range(width - 1, 0, -1):
        if (names and names[j]) or any(row[j].strip() for row in full):
            break
        padding.append(j)
    if request.columns is not None:
        chosen = request.choose_columns(names, width)
    else:
        chosen = [j for j in number_columns(full) if j not in padding]
        while names and any(names) and chosen and _is_index(names, chosen[0], full):
            del chosen[0]
    if not chosen:
        raise ValueError("it has no columns of numbers")
    return Layout(data[0][0], width, names, chosen, padding)


def _is_index(names: list[str], column: int, rows: list[list[str]]) -> bool:
    if all(_INDEX_NAME.fullmatch(name) for name in names[: column + 1]):
        return True
    counts = rows[0][0].strip() == "0" and _counts_up([row[0] for row in rows])
    return column == 0 and names[0] == "index" and counts
