"""Classifies each column of a text table: a feature, the row names, or skipped."""

import re
from dataclasses import dataclass
from itertools import islice

from ..files.cells import is_blank, is_consecutive, is_na, is_text, number, vector
from ..files.errors import NoRowsError
from ..sources.request import Request
from .dialect import Dialect, modal_width
from .header import Header, find_header, holds_numbers
from .names import is_date, is_identifier, is_index_name, mostly_distinct

_INDEX_NAME = re.compile(r"(Unnamed: \d+)?")
_TEXT, _EMPTY, _INDEX, _IDENTIFIER = "text", "empty", "an index", "an id"


@dataclass(frozen=True)
class Layout:
    """A table's structure, as inferred from its first lines. Columns are positions from 0."""

    header: Header
    first_line: int  # of the data
    width: int  # cells per row
    chosen: list[int]  # the columns to read
    padding: list[int]  # columns created by trailing delimiters; they must stay empty
    empty: list[int]  # columns skipped as empty; a number in one is an error
    name_column: int | None
    reasons: dict[int, str]  # why each automatically skipped column was skipped
    allow_missing: bool
    vectors: dict[int, int]  # the list length of each chosen column whose cells are lists
    unselected: list[int]  # numeric columns that were not chosen

    def label(self, column: int) -> str:
        names = self.header.names
        return names[column] if names and names[column] else f"column {column}"

    @property
    def cols(self) -> int:
        return sum(self.vectors.get(column, 1) for column in self.chosen)

    def left_out(self) -> list[int]:
        known = {*self.chosen, *self.padding}
        return [column for column in range(self.width) if column not in known]


def _is_index(names: list[str], column: int, cells: list[str]) -> bool:
    """Whether a column is an index that pandas wrote."""
    unnamed = all(map(_INDEX_NAME.fullmatch, islice(names, column + 1)))
    if is_index_name(names[column]) or (unnamed and any(names)):
        return True
    return column == 0 and names[0] == "index" and cells[0].strip() == "0" and is_consecutive(cells)


def _skip_reason(column: int, cells: list[str], header: Header, decimal: str) -> str | None:
    """Why the column is skipped by default, or None if it is a feature."""
    if column == 0 and header.declared_rows is not None:
        return _TEXT
    if all(map(is_na, cells)):
        return _EMPTY
    if not holds_numbers(cells, column == 0):
        return _TEXT
    if len({len(values) for values in map(vector, cells) if values}) > 1:
        return "lists of unequal length"
    if not header.names:
        return None
    name, values = header.names[column], (number(cell, decimal) for cell in cells)
    if _is_index(header.names, column, cells):
        return _INDEX
    if is_identifier(name):
        integral = all(value is not None and value.is_integer() for value in values)
        distinct = len({cell.strip() for cell in cells}) == len(cells)
        return _IDENTIFIER if distinct and (integral or any(map(is_text, cells))) else None
    return "a date" if is_date(name, (value for value in values if value is not None)) else None


def _name_column(reasons: dict[int, str], columns: list[list[str]], header: Header) -> int | None:
    """The skipped column that supplies row names: preferably an id, and last a plain counter."""

    def rank(column: int) -> tuple[bool, bool, int]:
        named_as_id = bool(header.names and is_identifier(header.names[column]))
        is_counter = reasons[column] == _INDEX and is_consecutive(columns[column])
        return not named_as_id, is_counter, column

    found = [
        j
        for j, why in reasons.items()
        if why in (_INDEX, _IDENTIFIER)
        or (why == _TEXT and (mostly_distinct(columns[j]) or (j == 0 and header.declared_rows)))
    ]
    return min(found, key=rank, default=None)


def _first_line(lines: list[str], header: Header, dialect: Dialect, width: int) -> int:
    """The line at which the data starts, including rows of empty cells just above the numbers."""
    first = header.data[0][0]
    between = lines[header.last_line : first - 1]
    if any('"' in line.replace('""', "") for line in between):
        return first
    rows = dialect.rows(between, header.last_line + 1)
    return next((line for line, cells in rows if len(cells) == width and is_blank(cells)), first)


def find_layout(lines: list[str], dialect: Dialect, request: Request) -> Layout:
    rows = dialect.content(lines)
    if not rows:
        raise NoRowsError("it has no rows")
    # In a word2vec file of one word, the line of sizes would win the tie for the width.
    width = modal_width(
        rows[1:] if len(rows) == 2 and rows[0][1][0] == "1" and is_text(rows[1][1][0]) else rows
    )
    header = find_header(rows, width, lines, dialect, request)
    names = header.names
    full = [cells for _, cells in header.data if len(cells) == width] or [[""] * width]
    columns = [list(cells) for cells in zip(*full, strict=True)]

    padding: list[int] = []
    for j in range(width - 1, 0, -1):
        if (names and names[j]) or not is_blank(columns[j]):
            break
        padding.append(j)
    unpadded = range(width - len(padding))
    reasons = {
        j: why for j in unpadded if (why := _skip_reason(j, columns[j], header, dialect.decimal))
    }
    requested_name = [j for j, name in enumerate(names or ()) if name == request.names_from][:1]
    reasons |= dict.fromkeys(requested_name, _TEXT)
    default = [j for j in unpadded if j not in reasons]
    vectors = {j: len(values) for j in default for values in map(vector, columns[j]) if values}
    # The features are the list columns or the scalar columns, whichever hold more values.
    use_lists = sum(vectors.values()) > len(default) - len(vectors)
    why = "the features are in lists" if use_lists else "lists, in a table of scalars"
    reasons |= {j: why for j in default if (j in vectors) != use_lists}
    default = [j for j in default if j not in reasons]
    chosen = [j for j in request.choose_columns(names, width, default) if j not in requested_name]
    if not chosen:
        raise ValueError("it has no columns of numbers other than ids; give columns to choose some")
    unread = {j: reasons[j] for j in reasons.keys() - set(chosen)}
    name_column = requested_name[0] if requested_name else _name_column(unread, columns, header)
    explicit = set(unpadded) if request.names_columns(names) else request.excluded(names, width)
    skipped = {j: why for j, why in reasons.items() if j not in explicit}
    if name_column in skipped:
        skipped[name_column] = "row names"
    empty = [j for j, why in skipped.items() if why == _EMPTY]
    first_line = _first_line(lines, header, dialect, width)
    return Layout(
        header,
        first_line,
        width,
        chosen,
        padding,
        empty,
        name_column,
        skipped,
        request.allow_nan,
        {j: vectors[j] for j in vectors.keys() & set(chosen)},
        sorted(set(default) - set(chosen)),
    )
