"""Heuristics that find a table's header and first data row.

Above the data there may be titles, a header of one or more rows, and a row of units.
"""

import re
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, takewhile
from math import prod

from ..files.cells import (
    MARK_ADVICE,
    integers,
    is_blank,
    is_consecutive,
    is_na_or_inf,
    is_text,
    number,
    vector,
)
from ..files.errors import LineError, NoRowsError
from ..sources.request import Request
from .dialect import WHITESPACE, Dialect, Row
from .first_row import SAMPLE_ROWS, judge

_UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°/^²³µμ$€£‰].*|[-1]?"
    r"|[numcdhkMG]?(m[23]?|g|s|[lL]|Pa|N|J|Wh?|V|A|Hz|K|mol|M|bar|B|T|S|rad|eV|cal)"
    r"|(?i:units?|min|h|hr|hours?|d|days?|y|yr|years?|sec|deg\w*|[cf]|pp[mb]|in|ft|lbs?|oz|psi|rpm"
    r"|mph|db|count|usd|eur|gbp|pct|percent|mmhg|bpm|a\.?u\.?|ha|t)"
)


@dataclass
class Header:
    names: list[str] | None
    data: list[Row]
    last_line: int = 0  # the last line above the data
    declared_rows: int | None = None  # from word2vec's first line
    notes: list[str] = field(default_factory=list)


def holds_numbers(cells: list[str], first: bool) -> bool:
    """Whether a column is numeric, apart from some bad cells.

    At least a fifth of its values must be numbers; or half in the first column, which often holds
    row names.
    """
    texts = sum(is_text(cell) and not vector(cell) for cell in cells)
    if texts == 0:
        return True
    numbers = len(cells) - texts - sum(map(is_na_or_inf, cells))
    return numbers >= texts if first else 4 * numbers >= texts


def _first_data_row(rows: list[Row], width: int, numeric: list[int], dialect: Dialect) -> int:
    """The index of the first row that is mostly numbers in the numeric columns."""
    for at, (_, cells) in enumerate(rows):
        if len(cells) == width:
            texts = sum(is_text(cells[j]) and not vector(cells[j]) for j in numeric)
            unfilled = ("", "-") if texts else ("",)  # among units, a dash stands for none
            values = sum(cells[j].strip() not in unfilled for j in numeric) - texts
            below = rows[at + 1][1] if at + 1 < len(rows) else [""]
            if texts == values == 1 and is_text(cells[0]) and all(map(is_text, below)):
                continue  # a title such as "Year,2024" above the header
            if values >= max(texts, 1) and not (dialect.delimiter == WHITESPACE and texts):
                return at
        elif number(cells[0], dialect.decimal) is not None and not any(map(is_text, cells)):
            return at
    raise NoRowsError("it has no rows of numbers")


def _could_be_header(cells: list[str], width: int) -> bool:
    """Whether a row could be a header: full width, and mostly filled or with a blank first cell."""
    filled = sum(bool(cell.strip()) for cell in cells)
    return len(cells) == width and (filled > width / 2 or (filled > 0 and not cells[0].strip()))


def _is_units(cells: list[str]) -> bool:
    """Whether at least two thirds of the nonblank cells look like units."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return 3 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= 2 * len(filled)


def _is_r_header(cells: list[str], data: list[Row], lines: list[str], dialect: Dialect) -> bool:
    """Whether a row is one cell short because R wrote no name above the row names."""
    (line, top), first_column = data[0], [row[0] for _, row in data]
    numbered = integers(first_column) is not None and len(set(first_column)) == len(data)
    if len(cells) != len(top) - 1 or not (numbered or is_text(top[0])):
        return False
    if numbered and dialect.delimiter == WHITESPACE:
        return True
    if len(cells) == 1:  # it could be a title, but R quotes the row names alone
        return bool(re.fullmatch(r'".*"[^"]+', lines[line - 1]))
    return not numbered or is_consecutive(first_column) or not is_blank(top[-1:])


def _names_above(
    above: list[Row], data: list[Row], width: int, lines: list[str], dialect: Dialect
) -> list[str] | None:
    """The column names among the rows above the data, or None. The other rows must be titles."""
    free_text = dialect.delimiter == WHITESPACE or width == 1
    for (_, cells), (line, below) in pairwise(above):
        if (
            _could_be_header(cells, width)
            and not (free_text or number(cells[-1], "."))
            and (width > 2 or not _could_be_header(below, width))
        ):
            cause = f"expected numbers below the header, found {below[:3]}"
            raise LineError(line, f"{cause}; give header if this row belongs to it")
    line, cells = above[-1]
    if _could_be_header(cells, width):
        return cells
    if _is_r_header(cells, data, lines, dialect):
        return ["", *cells]
    if len(cells) == 1 and width == 2 and dialect.delimiter == "," and len(above) == 1:
        if all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for _, row in data):
            cause = "ambiguous: two columns, or one with decimal commas; give delimiter"
            raise LineError(data[0][0], cause)
    elif len(cells) > 1 and not free_text and sum(map(bool, cells)) >= max(width - 1, 2):
        if len(cells) == width - 1 and is_blank(data[0][1][-1:]):
            return [*cells, ""]
        raise LineError(line, f"the header has {len(cells)} cells, but the rows have {width}")
    return None


def _require_titles(rows: list[Row], width: int, dialect: Dialect) -> None:
    """Raises if a row above the data is mostly numbers: that is damaged data, not a title."""
    for line, cells in rows:
        numbers = sum(number(cell, dialect.decimal) is not None for cell in cells)
        if numbers >= max(2, width / 2) and 2 * numbers > len(cells):
            cause = f"it is ragged: it has {len(cells)} cells, and others have {width}"
            cause += "; give header if it names the columns"
            if bad := next(filter(is_text, cells), None):
                cause = f"{bad[:40]!r} is not a number{MARK_ADVICE}"
            raise LineError(line, f"this row looks like data, but {cause}")


def _declared_rows(rows: list[Row], dialect: Dialect) -> int | None:
    """The row count from a word2vec first line, `<words> <dimension>`; or None."""
    sizes = integers(rows[0][1]) if dialect.delimiter in " \t" and len(rows) > 1 else None
    if not sizes or len(sizes) != 2 or len(rows[1][1]) != sizes[1] + 1:
        return None
    return sizes[0] if sizes[1] > 1 or is_text(rows[1][1][0]) else None


def _multilevel_header(rows: list[Row], at: int, width: int) -> Header | None:
    """pandas' MultiIndex: a row for each level, and then perhaps one that names the index."""
    corner = max(len(list(takewhile("".__eq__, rows[0][1]))), 1)  # the index's columns
    indexed = [not is_blank(cells[:corner]) for _, cells in rows]
    depth = indexed.index(True) if any(indexed) else 0
    if at == depth == 1 and len(rows) > 3 and is_blank(rows[2][1][corner:]):
        depth = 2  # a pivot table names its second level, and then its index
    # A level of numbers differs from data by its empty corner, and by how its values recur.
    named = any(is_text(cell) for _, cells in rows[: depth + 1] for cell in cells)
    if depth > max(at, 1) and named and all(indexed[depth:]):
        *upper, last, below = (cells[corner:] for _, cells in rows[: depth + 1])
        counts, size = [len(set(level) - {""}) for level in (*upper, last)], width - corner
        is_regular = size <= prod(counts) < 2 * size or is_consecutive(last)
        is_marked = any(map(is_text, last)) or (is_blank(below) and not indexed[depth - 1])
        if counts[0] < size and (is_regular or is_marked):
            at = depth + is_blank(below)
    above = [cells for _, cells in rows[:at]]
    index = above.pop() if at > 2 and is_blank(above[-1][corner:]) else None
    if at == len(rows) or len(above) < 2 or any(len(cells) != width for cells in above):
        return None
    levels = [cells[corner:] for cells in above]
    if not indexed[0]:  # a sheet merges the cells of a repeated name
        levels[:-1] = [[*accumulate(level, lambda a, b: str(b or a))] for level in levels[:-1]]
    repeats = len(set(levels[0])) < width - corner and not _is_units(above[-1])
    if any("" in level for level in levels) or not (index or repeats):
        return None
    corners = [index[:corner]] if index else [cells[:corner] for cells in above]
    names = [" ".join(n).strip() for part in (corners, levels) for n in zip(*part, strict=True)]
    return Header(names, rows[at:], rows[at][0] - 1)


def _doubt(line: int, cells: list[str], is_header: bool) -> str:
    row = f"line {line} ({', '.join(cells[:6])[:60]}) is read as"
    if is_header:
        return f"{row} column names; give header=False (--no-header) if it is data"
    return f"{row} data; give header=True (--header) if it names the columns"


def find_header(
    rows: list[Row], width: int, lines: list[str], dialect: Dialect, request: Request
) -> Header:
    """Splits the first rows, blank lines and comments removed, into the header and the data."""
    header = request.header
    if (declared := _declared_rows(rows, dialect)) is not None and not header:
        return Header(None, rows[1:], rows[0][0], declared)
    if header is False:
        return Header(None, rows)
    (line, top), first_cells = rows[0], [cells[0] for _, cells in rows[1:]]
    # A row with most of a model's column names is a header, even if they are numbers.
    if known := request.known:
        header = header or 2 * len(known.candidates_in(sorted(set(top)))) > max(len(known.names), 2)
    if len(top) == width - 1 > 1 and not any(map(is_text, top)) and len(first_cells) > 1:
        counted = first_cells[0] == "1" and is_consecutive(first_cells)
        if header or counted or all(map(is_text, first_cells)):
            return Header(["", *top], rows[1:], line)  # R's header, one cell short, of numbers
    full = [cells for _, cells in rows if len(cells) == width]
    sample = full[len(full) // 2 :][:SAMPLE_ROWS]  # a sample that is safely below any header
    numeric = [j for j in range(width) if holds_numbers([row[j] for row in sample], j == 0)]
    at = _first_data_row(rows, width, numeric, dialect)
    if levels := _multilevel_header(rows, at, width):
        return levels
    previous = rows[at - 1][1] if at else []
    has_text_header = len(previous) == width and sum(map(bool, previous)) >= min(width, 2)
    numbered, notes = False, []
    if not has_text_header and len(rows[at][1]) == width:
        named = at > 0 and _is_r_header(previous, rows[at:], lines, dialect)
        table = [cells for _, cells in rows[at:] if len(cells) == width]
        numbered, sure = (
            (True, True) if header and not named else judge(table, numeric, dialect.decimal)
        )
        if not (sure or header or (named and not numbered)):
            notes.append(_doubt(*rows[at], numbered))
    at += numbered
    # A row with a name and only missing values is data too.
    while (
        at > 1
        and len(rows[at - 1][1]) == width
        and all(is_na_or_inf(rows[at - 1][1][j]) for j in numeric)
    ):
        at -= 1
    above, data = rows[:at], rows[at:]
    if not data:
        raise NoRowsError("it has no rows below its header")
    last_line = above[-1][0] if above else 0
    top, *below = (cells for _, cells in data)
    is_dashes = {top[j].strip() for j in numeric if j < len(top)} - {""} == {"-"}
    if above and below and is_dashes and "-" not in dialect.na_values:
        like_data = any(map(is_text, top)) or (all(top) and any("-" in cells for cells in below))
        if request.header or not like_data:
            last_line, data = data[0][0], data[1:]
            notes.append(f"left out line {last_line}, as units; give na_values='-' if it is data")
        else:
            notes.append(f"line {data[0][0]} is read as data; give header=True if it is units")
    while len(above) > 1 and _could_be_header(above[-2][1], width) and len(above[-1][1]) == width:
        if not (header or _is_units(above[-1][1])):
            break
        notes.append(f"left out line {above.pop()[0]}, as units or more of the header")
    names = _names_above(above, data, width, lines, dialect) if above else None
    _require_titles(above[:-1] if numbered or (names and header) else above, width, dialect)
    if above and not names and len(above[-1][1]) > 1:
        notes.append(f"left out line {above[-1][0]}, as a title")
    return Header(names and [name.strip() for name in names], data, last_line, notes=notes)
