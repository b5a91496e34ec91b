"""Decides whether a table's first row of numbers is data, or names the columns.

Often no rule can tell. The verdict is then not `sure`, and the reader says which it took.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from ..files.cells import integers, is_blank, is_consecutive, is_text, number
from .names import is_identifier, is_index_name

SAMPLE_ROWS = 32  # the rows that the first is compared with
# A closed list: it only keeps the reading of files that have always been read by it.
_LABEL = re.compile(r"(?i)(sample|name|label|class|gene|word|date|time|wave\w+|country|subject)s?")


class Verdict(NamedTuple):
    is_header: bool
    sure: bool


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*-?\d+\s*", cell))


def _is_monotonic(values: list[float]) -> bool:
    return len({(b > a) - (b < a) for a, b in pairwise(values)}) == 1 and values[0] != values[1]


def _is_serial(values: list[float]) -> bool:
    """Whether the values could number samples: distinct, and increasing or close together."""
    close = max(values) - min(values) <= 1.25 * len(values)
    return len(set(values)) == len(values) > 2 and (close or values == sorted(values))


def _form(text: str) -> str:
    """The text with each run of letters replaced by a, and each run of digits by 0."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text.strip()))


def _is_label(cell: str, below: list[str]) -> bool:
    """Whether a cell above a text column looks like the column's name rather than a value."""
    forms, name = set(map(_form, below)), cell.strip()
    differs = len(below) > 2 and len(forms) == 1 and _form(cell) == "a" and "a" not in forms
    return differs or not name or is_identifier(name) or bool(_LABEL.fullmatch(name))


def _by_corner(top: list[str], below: list[list[str]]) -> Verdict | None:
    """pandas leaves the cell above its index empty. In a sheet, empty columns may come first."""
    j = next((j for j in range(len(top) - 1) if below[0][j].strip()), None)
    if j is None or not is_blank(top[: j + 1]):
        return None
    index, names = [row[j] for row in below], top[j + 1 :]
    sure = len(index) > 1 and (all(map(is_text, index)) or is_consecutive(index))
    numbered = integers(names) and (len(set(index)) == len(index) or is_consecutive(names))
    return Verdict(True, sure) if sure or numbered else None


def _by_numbering(top: list[str], below: list[list[str]], numeric: list[int]) -> Verdict | None:
    """Consecutive integers that are pandas' 0, 1, 2, or years."""
    names = [top[j] for j in numeric if not is_text(top[j])]
    if len(names) < 2 or not is_consecutive(names) or int(names[0]) not in (0, *range(1800, 2201)):
        return None
    if len(names) < len(numeric) or not any(_is_whole(row[j]) for row in below for j in numeric):
        return Verdict(True, sure=True)
    counts_on = is_consecutive(names + [below[0][j] for j in numeric])
    return None if counts_on else Verdict(len(names) > 2, sure=False)


def _by_contrast(rows: list[list[str]], numeric: list[int], decimal: str) -> Verdict:
    """Wavelengths, doses or sample numbers are unlike the rows below them."""
    numeric = [j for j in numeric if re.fullmatch(r"\s*-?[\d.,]+\s*", rows[0][j])]
    table = [[number(row[j], decimal) for j in numeric] for row in rows]
    if not numeric or None in table[0]:
        return Verdict(False, sure=True)
    top, *rest = [[v for v in row if v is not None] for row in table if None not in row]
    whole, *others_whole = (all(_is_whole(row[j]) for j in numeric) for row in rows)
    words = [(c, below) for c, *below in zip(*rows, strict=True) if is_text(c) or not c.strip()]
    labels = [cell for cell, below in words if cell not in below and _is_label(cell, below)]
    # Any word may name a column, unless it recurs or is numbered like the words below it.
    may_name = whole and any(
        cell not in below and not ("0" in _form(cell) and _form(cell) in map(_form, below))
        for cell, below in words
    )
    doubt = may_name or not is_blank(labels)
    if not rest or len(set(top)) < len(top):
        return Verdict(False, not doubt)

    ordered = len(top) > 2 and _is_monotonic(top) and 2 * sum(map(_is_monotonic, rest)) < len(rest)
    even = ordered and len({round(b - a, 9) for a, b in pairwise(top)}) == 1
    ranges = [(min(column), max(column)) for column in zip(*rest, strict=True)]
    outliers = sum(not 2 * a - b <= v <= 2 * b - a for v, (a, b) in zip(top, ranges, strict=True))
    enough = len(rest) > 3
    apart = enough and (2 * outliers > len(top) or (whole and 4 * sum(others_whole) < len(rest)))
    # By chance, one row in 60 has five monotonic values, and one in 20,000 has eight.
    if (
        (labels and len(top) > 1 and (ordered or apart))
        or (even and apart and (words or len(top) > 3))
        or (_is_monotonic(top) and apart and len(top) > 4)
        or (ordered and enough and len(top) > 7)
    ):
        return Verdict(True, sure=False)
    serial = _is_serial(top) and 8 * sum(map(_is_serial, rest)) < len(rest)
    return Verdict(False, not (doubt or (enough and (even or (whole and (apart or serial))))))


def judge(rows: list[list[str]], numeric: list[int], decimal: str) -> Verdict:
    """The verdict on the first of these rows. `numeric` lists the columns that hold numbers."""
    top, *below = rows
    named = any(map(is_index_name, top))
    if named or not below:
        return Verdict(named, sure=True)
    plain = _by_corner(top, below) or _by_numbering(top, below, numeric)
    if plain and plain.is_header:
        return plain
    verdict = _by_contrast(rows[: 1 + SAMPLE_ROWS], numeric, decimal)
    return Verdict(verdict.is_header, verdict.sure and not plain)
