"""Splits lines into cells, and detects the delimiter and decimal mark from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile

from ..files.cells import Marked, is_blank, is_text, number, vector
from ..files.errors import LineError

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_WORD = re.compile(r'"(?:[^"]|"")*"(?![^ \t\n])|[^ \t\n]+')
# The start of a line is enough to detect the dialect; more is needed if it is mostly text.
_SCORED_CHARACTERS, _SCORED_TEXT_CHARACTERS = 400, 2000
_MAX_CELL = 1 << 24  # must fit a C long, which has 32 bits on Windows
Row = tuple[int, list[str]]  # a line's number and its cells


class OpenQuoteError(LineError):
    """The lines end inside a quoted cell, whose row starts at `line`."""

    def __init__(self, line: int) -> None:
        super().__init__(line, "a quote is never closed, or the file is truncated inside it")
        self.line = line


class _StrayQuoteError(Exception):
    pass


def unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return word[1:-1].replace('""', '"') if is_quoted else word


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str
    na_values: Sequence[str] = ()

    def rows(self, lines: list[str], first_line: int, final: bool = True) -> Iterator[Row]:
        """Yields (line, cells); an empty line has no cells. `final`: the file ends here."""
        at = 0
        while at < len(lines):
            text, count = lines[at].rstrip("\n"), 1
            if self.delimiter == WHITESPACE:
                cells = [unquoted(word) for word in _WORD.findall(text)]
            elif '"' not in text:
                cells = text.split(self.delimiter) if text.strip(" ") else []
            else:
                cells, count = self._quoted(lines, at, first_line + at, final)
            if self.na_values:
                cells = [Marked(c) if c.strip() in self.na_values else c for c in cells]
            yield first_line + at, cells
            at += count

    def _quoted(self, lines: list[str], at: int, line: int, final: bool) -> tuple[list[str], int]:
        """The cells of a row that contains quotes, and the number of lines that it spans."""
        ended = []

        def next_lines() -> Iterator[str]:
            yield lines[at]
            if self._is_stray_quote(lines, at, final):
                raise _StrayQuoteError
            yield from (lines[later] for later in range(at + 1, len(lines)))
            ended.append(True)

        reader = csv.reader(next_lines(), delimiter=self.delimiter, skipinitialspace=True)
        limit = csv.field_size_limit(_MAX_CELL)
        try:
            cells = next(reader)
        except _StrayQuoteError:
            return lines[at].rstrip("\n").split(self.delimiter), 1
        except csv.Error as error:
            cause = f"a quote is never closed, or a cell is too long ({error})"
            raise LineError(line, cause) from None
        finally:
            csv.field_size_limit(limit)
        if ended:
            raise OpenQuoteError(line)
        return cells, reader.line_num

    def _is_stray_quote(self, lines: list[str], at: int, final: bool) -> bool:
        """Whether an unmatched quote, as in `6" nail`, is text rather than the start of a cell.

        It is if the line, split without quoting, has numbers in the same columns as the next line.
        The file's last line must instead be mostly numbers, and end in one.
        """

        def numbers(line: str) -> list[bool]:
            return [number(cell, self.decimal) is not None for cell in line.split(self.delimiter)]

        is_number = numbers(lines[at])
        if at + 1 < len(lines):
            return any(is_number) and is_number == numbers(lines[at + 1])
        return final and is_number[-1] and sum(is_number) > len(is_number) / 2

    def content(self, lines: list[str]) -> list[Row]:
        """The rows among a file's first lines that are neither blank nor comments."""
        rows = []
        with suppress(OpenQuoteError):  # the sample may end inside a quoted cell
            for row in self.rows(lines, 1):
                if not is_blank(row[1]) and not self._is_comment(row[1]):
                    rows.append(row)
        return rows

    def _is_comment(self, cells: list[str]) -> bool:
        """A line that starts with # is a comment unless numbers follow, as after a row name."""
        if not cells[0].startswith("#") or cells[0].upper().startswith(("#N/A", "#NUM!")):
            return False
        if cells[0].startswith("# of ") and len(cells) > 1:  # a name such as "# of rooms"
            return False
        texts = sum(map(is_text, cells[1:]))
        if self.delimiter == WHITESPACE and cells[0] == "#":
            return texts > 0 or len(cells) == 1
        return texts == len(cells) - 1


def _has_values(cells: list[str]) -> bool:
    return any(not is_text(cell) or vector(cell) for cell in cells)


def modal_width(rows: list[Row]) -> int:
    """The most common cell count among the rows with numbers. A tie goes to the earliest."""
    counted = [cells for _, cells in rows if _has_values(cells[:8] + cells[-8:])]
    widths = Counter(len(cells) for cells in counted or [cells for _, cells in rows])
    return widths.most_common(1)[0][0]


def _score(dialect: Dialect, lines: list[str]) -> float:
    """How well a dialect fits: the number of digits in the cells that it parses as numbers.

    The score doubles if there is a header of the rows' width. A single column loses ties.
    """
    try:
        rows = dialect.content(lines)
    except LineError:
        return -1
    if not rows:
        return -1
    width = modal_width(rows)
    digits = sum(
        sum(map(str.isdigit, cell)) or 1
        for _, cells in rows
        for cell in cells
        if (number(cell, dialect.decimal) is not None or vector(cell))
        and not (dialect.delimiter == WHITESPACE and cell.endswith(","))
    )
    if width == 1:
        return digits - 0.5
    if dialect.delimiter == WHITESPACE:
        return digits
    has_header = any(len(cells) == width and all(map(is_text, cells[1:])) for _, cells in rows[:8])
    # Splitting at spaces also finds numbers inside text cells, so regular tabs get a bonus.
    regular = dialect.delimiter == "\t" and all(len(cells) == width for _, cells in rows)
    return digits * (2 if has_header else 1.5 if regular else 1)


def _widths(dialect: Dialect, lines: list[str], best: Dialect) -> tuple[int, bool]:
    """How many widths the rows below any titles have, and whether a header fits them all."""
    try:
        found = dialect.content(lines)
    except LineError:
        return 0, False
    rows = [cells for _, cells in dropwhile(lambda row: len(row[1]) == 1, found)]
    if len(rows) <= max(len(found) / 2, 1):
        return 0, False
    if len(set(map(len, rows))) > 1:  # titles end at the first row of the usual width
        widths = [len(cells) for _, cells in found]
        return max(len(set(widths[widths.index(modal_width(found)) :])), 2), False
    top = rows[0]
    is_data = _has_values(dialect.delimiter.join(top).split(best.delimiter))
    if is_data and 2 * sum(map(_has_values, rows)) < len(rows):
        return 0, False  # it only cuts a column of text in two
    is_prose = dialect.delimiter == "," and top[1].startswith(" ")
    return 1, not is_prose and all(map(is_text, top[not top[0] :]))


def _shortened(line: str) -> str:
    """Truncates a long line for scoring. More is kept if it is mostly text, and all if quoted."""
    start = line[:_SCORED_CHARACTERS]
    if '"' not in start and 3 * sum(map(str.isdigit, start)) >= len(start):
        return start.rstrip("\n") + "\n"
    return line if '"' in line else line[:_SCORED_TEXT_CHARACTERS].rstrip("\n") + "\n"


def find_dialect(lines: list[str], delimiter: str | None, decimal: str | None) -> Dialect:
    """The best-scoring combination of delimiter and decimal mark, for those that are not given."""
    starts = list(map(_shortened, lines))
    text = "".join(starts)
    marks = [delimiter] if delimiter else [d for d in _DELIMITERS if d in text or d == ","]
    dialects = [Dialect(m, p) for m in marks for p in decimal or (",." if m == ";" else ".,")]
    best, *others = sorted(dialects, key=lambda dialect: -_score(dialect, starts))
    # A wrong delimiter can score higher on cells such as "6,10 kg" or "7;8;9", but fits worse.
    best_count, best_is_headed = _widths(best, lines, best)
    for dialect in () if best_is_headed else others:
        count, is_headed = _widths(dialect, lines, best)
        if (is_headed and dialect.delimiter != WHITESPACE) or (count == 1 and best_count > 2):
            return dialect
    return best
