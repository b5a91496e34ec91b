"""Finds a table's delimiter and decimal mark from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .cells import is_text, number
from .text import LineError

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str

    def rows(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        """The rows that are not blank."""
        if self.delimiter == WHITESPACE:
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells) and not self._is_comment(cells):
                    yield line, cells
                line = first_line + reader.line_num
        except csv.Error as error:
            raise LineError(
                line, f"a quote is never closed, or a cell is too long ({error})"
            ) from None

    @staticmethod
    def _is_comment(cells: list[str]) -> bool:
        """A row name may start with # too, but numbers follow it."""
        if not cells[0].startswith("#") or cells[0].upper().startswith("#N"):
            return False
        return len(cells) == 1 or any(map(is_text, cells[1:]))


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells among the rows with numbers; the earliest, in a tie."""
    counted = [cells for _, cells in rows if not all(map(is_text, cells[:8] + cells[-8:]))]
    widths = Counter(len(cells) for cells in counted or [cells for _, cells in rows])
    return widths.most_common(1)[0][0]


def _score(dialect: Dialect, lines: list[str]) -> float:
    """The digits that end up in numbers; twice as many if a header has the rows' width."""
    try:
        rows = list(dialect.rows(lines, 1))
    except LineError:
        return -1
    if not rows:
        return -1
    width = usual_width(rows)
    digits = sum(
        sum(map(str.isdigit, cell)) or 1
        for _, cells in rows
        for cell in cells
        if number(cell, dialect.decimal) is not None
        and not (dialect.delimiter == WHITESPACE and cell.endswith(","))
    )
    headed = any(len(cells) == width and all(map(is_text, cells[1:])) for _, cells in rows[:8])
    if width == 1:
        return digits - 0.5
    return digits * (2 if headed and dialect.delimiter != WHITESPACE else 1)


def _require_clear_decimal(dialect: Dialect, lines: list[str]) -> None:
    """1,234 may be a thousand or one. A point after a comma or a tab is taken as decimal."""
    doubtful = "." if dialect.delimiter == ";" else ","
    for line, cells in dialect.rows(lines, 1):
        for cell in cells:
            if doubtful in cell and number(cell, ".") != number(cell, ",") and not is_text(cell):
                raise LineError(
                    line,
                    f"{cell!r} is ambiguous: {doubtful!r} may mark decimals or thousands; "
                    "give decimal",
                )


def find_dialect(lines: list[str], delimiter: str | None, decimal: str | None) -> Dialect:
    # Long lines are cut: their first cells show the dialect as well as all would.
    lines = [line if len(line) < 2000 else line[:2000] + "\n" for line in lines]
    text = "".join(lines)
    present = [d for d in _DELIMITERS if d in text or d == ","]
    scores = {}
    for mark in [delimiter] if delimiter else present:
        for point in [decimal] if decimal else ",." if mark == ";" else ".,":
            scores[Dialect(mark, point)] = _score(Dialect(mark, point), lines)
    best = max(scores, key=lambda dialect: scores[dialect])
    other = Dialect(best.delimiter, "." if best.decimal == "," else ",")
    if scores.get(other) == scores[best] and re.search(r"\d[.,]\d", text):
        _require_clear_decimal(best, lines)
    return best
