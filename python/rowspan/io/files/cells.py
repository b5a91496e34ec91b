"""Parses one cell of a text table: a number in any common format, a list, or a missing value."""

import re
from functools import lru_cache
from itertools import pairwise

from .errors import LineError

MARK_ADVICE = "; if it marks a missing value, name it in na_values (--na-values)"
_SEPARATORS = " \u00a0\u202f'\u2019"  # thousands separators
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "+nan", "-nan", "null", "none", "?", "-", "."}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
_BOOLEANS = {"true": 1.0, "false": 0.0}


class Marked(str):
    """A cell that `na_values` declares missing. In a header it is still a name."""


def _pattern(decimal: str, separators: str) -> re.Pattern[str]:
    integer = rf"(?:[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|\d+)"
    return re.compile(
        rf"[+-]?(?:{integer}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][+-]?\d+)?", re.I | re.A
    )


_NUMBER = {".": _pattern(".", "," + _SEPARATORS), ",": _pattern(",", "." + _SEPARATORS)}
# For each decimal mark, the translation of a matching number to what `float` accepts.
_TO_PYTHON = {
    decimal: str.maketrans({decimal: ".", "d": "e", "D": "e"} | dict.fromkeys(other + _SEPARATORS))
    for decimal, other in (".,", ",.")
}


@lru_cache(1 << 16)  # layout detection parses the same cells many times
def number(cell: str, decimal: str) -> float | None:
    """The cell's value, or None if it is not a number with this decimal mark."""
    cell = cell.strip().replace("\u2212", "-")
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if (bare := _CURRENCY.sub(r"\1", cell, count=1)) != cell:
        return number(bare, decimal) if _NUMBER[decimal].fullmatch(bare) else None
    # Accounting notation: (5) is -5.
    if (
        cell[:1] + cell[-1:] == "()"
        and cell[1] not in "(+-"
        and (inner := number(cell[1:-1], decimal)) is not None
    ):
        return -inner
    # A percentage shifts the exponent, which avoids the rounding error of dividing by 100.
    if cell[-1:] == "%" and _NUMBER[decimal].fullmatch(percent := cell[:-1].rstrip()):
        digits, _, exponent = percent.translate(_TO_PYTHON[decimal]).lower().partition("e")
        return float(f"{digits}e{int(exponent[:9] or 0) - 2}")
    return _BOOLEANS.get(cell.lower())


def is_na(cell: str) -> bool:
    """True for an empty cell or a marker of a missing value, such as NA; not for an infinity."""
    return type(cell) is Marked or cell.strip().lower() in _MISSING


def is_na_or_inf(cell: str) -> bool:
    return is_na(cell) or bool(_INFINITE.fullmatch(cell.strip()))


def is_text(cell: str) -> bool:
    return number(cell, ".") is None and not is_na_or_inf(cell) and number(cell, ",") is None


def is_blank(cells: list[str]) -> bool:
    return not any(cell.strip() for cell in cells)


def integers(cells: list[str]) -> list[int] | None:
    all_integers = all(re.fullmatch(r"\s*\d{1,18}\s*", cell, re.ASCII) for cell in cells)
    return [int(cell) for cell in cells] if all_integers else None


def is_consecutive(cells: list[str]) -> bool:
    values = integers(cells)
    return values is not None and all(b == a + 1 for a, b in pairwise(values))


def vector(cell: str) -> list[float] | None:
    """The numbers of a cell such as [1, 2.5], as Python, NumPy and pgvector write one."""
    cell = cell.strip()
    try:
        bracketed = cell[:1] + cell[-1:] == "[]"
        return list(map(float, cell[1:-1].replace(",", " ").split())) if bracketed else None
    except ValueError:
        return None


def decimal_mark(cells: list[tuple[int, str]], usual: str) -> str | None:
    """Infers the decimal mark from (line, cell) pairs, or returns None if they do not show it.

    A mark is inferred from a cell that parses with it and not with the other one. Failing that, a
    cell such as 1,234, which the `usual` mark would read as thousands, is an error.
    """
    marked = [(line, cell) for line, cell in cells if "." in cell or "," in cell]
    for mark in (usual, other := ",."[usual == ","]):
        alternative = ",."[mark == ","]
        if any(number(c, alternative) is None and number(c, mark) is not None for _, c in marked):
            return mark
    for line, cell in marked:
        if other in cell and number(cell, usual) is not None:
            cause = f"{other!r} may mark decimals or thousands; give decimal"
            raise LineError(line, f"{cell!r} is ambiguous: {cause}")
    return None
