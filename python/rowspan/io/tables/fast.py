"""Fast paths that parse a chunk of regular lines with pyarrow or NumPy.

They return None on anything unusual. The reference parser in table.py then reads the same lines, or
reports the error.
"""

import io
from importlib import import_module
from typing import Any

import numpy as np

from ..._arguments.check import Array
from ..files.cells import is_na
from ..files.text import lines_of
from .dialect import WHITESPACE, Dialect, unquoted
from .layout import Layout

Parsed = tuple[Array, list[str], int]  # values, row names, and the number of lines consumed
_MAX_ARROW_COLUMNS = 20_000  # pyarrow allocates kilobytes per column
_MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "None"]


def _text_columns(layout: Layout) -> list[int]:
    """The columns to read as strings: the row names, and those that must stay empty."""
    named = [] if layout.name_column is None else [layout.name_column]
    return [*named, *layout.padding, *layout.empty]


def _has_irregular_quotes(chunk: bytes) -> bool:
    """Whether there is an unmatched quote, or one after a space, on which parsers disagree."""
    return b'"' in chunk and (b' "' in chunk or chunk.count(b'"') % 2 == 1)


def _row_names(cells: dict[int, list[str]], dialect: Dialect, layout: Layout) -> list[str] | None:
    """The row names, or None if a column that must stay empty has a value."""
    if any(any(cells[j]) for j in layout.padding):
        return None
    if not all(is_na(cell) for j in layout.empty for cell in set(cells[j])):
        return None
    names = [] if layout.name_column is None else cells[layout.name_column]
    return list(map(unquoted if dialect.delimiter == WHITESPACE else str.strip, names))


def with_arrow(chunk: bytes, dialect: Dialect, layout: Layout) -> Parsed | None:
    try:
        arrow, csv = import_module("pyarrow"), import_module("pyarrow.csv")
    except ImportError:
        return None
    if not hasattr(arrow.RecordBatch, "to_tensor") or layout.width > _MAX_ARROW_COLUMNS:
        return None
    spaced, quoted = dialect.delimiter == WHITESPACE, b'"' in chunk
    if (
        b"\t" in chunk if spaced else _has_irregular_quotes(chunk)
    ) or not dialect.delimiter.isascii():
        return None
    # word2vec ends each line with a space.
    trailing = [layout.width] * (spaced and chunk[: chunk.find(b"\n")].rstrip(b"\r").endswith(b" "))
    numbers, texts = list(dict.fromkeys(layout.chosen)), _text_columns(layout) + trailing
    types = {str(j): arrow.string() for j in texts} | {str(j): arrow.float64() for j in numbers}
    columns = list(map(str, range(layout.width + len(trailing))))
    missing = [*_MISSING, *dialect.na_values] if layout.allow_missing and not spaced else []
    try:
        table = csv.read_csv(
            arrow.BufferReader(chunk),
            csv.ReadOptions(column_names=columns, block_size=max(1 << 20, 1024 * layout.width)),
            csv.ParseOptions(
                delimiter=dialect.delimiter, quote_char=not spaced and '"', ignore_empty_lines=False
            ),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=missing,
                decimal_point=dialect.decimal,
            ),
        )
        batches = table.select([str(j) for j in layout.chosen]).to_batches()
        values = np.concatenate(
            [b.to_tensor(null_to_nan=True, row_major=True) for b in batches if len(b)]
        )
    except (ValueError, arrow.ArrowException):
        return None
    # An empty line may have become a row of NaN, and a stray quote may have joined two rows.
    if layout.allow_missing and np.isnan(values).all(axis=1).any():
        return None
    if quoted and len(values) != chunk.count(b"\n") + (not chunk.endswith(b"\n")):
        return None
    cells = {j: table.column(str(j)).to_pylist() for j in texts if j not in numbers}
    if spaced and (
        any(any(cells[j]) for j in trailing) or "" in cells.get(layout.name_column or 0, ())
    ):
        return None
    names = _row_names(cells, dialect, layout) if len(cells) == len(texts) else None
    return None if names is None else (values, names, len(values))


def with_numpy(chunk: bytes, dialect: Dialect, layout: Layout) -> Parsed | None:
    spaced, lines = dialect.delimiter == WHITESPACE, lines_of(chunk)
    nonblank = sum(bool(line.strip()) for line in lines)
    if (
        nonblank == 0
        or (not spaced and _has_irregular_quotes(chunk))
        or (layout.width == 1 and nonblank < len(lines))
    ):
        return None
    chosen, texts = set(layout.chosen), _text_columns(layout)
    all_numeric = len(chosen) == layout.width
    kinds: Any = [
        (str(j), "f8" if j in chosen else "O") for j in range(0 if all_numeric else layout.width)
    ]

    def load(text: str, kinds: Any, columns: list[int] | None = None) -> Any:
        return np.loadtxt(
            io.StringIO(text),
            kinds or float,
            None,
            None if spaced else dialect.delimiter,
            usecols=columns,
            ndmin=1 if kinds and columns is None else 2,
            quotechar=None if spaced else '"',
        )

    text = "".join(lines)
    if chosen & set(texts) or dialect.decimal == dialect.delimiter:
        return None
    try:
        # With a decimal comma, a point separates thousands: make such a cell fail to parse here.
        cells = load(
            text if dialect.decimal == "." else text.replace(".", "_").replace(",", "."), kinds
        )
        words = load(text, object, texts).T.tolist() if texts else []
    except ValueError:
        return None
    if len(cells) != nonblank or (all_numeric and cells.shape[1] != layout.width):
        return None
    values = (
        cells[:, layout.chosen]
        if all_numeric
        else np.column_stack([cells[str(j)] for j in layout.chosen])
    )
    names = _row_names(dict(zip(texts, words, strict=True)), dialect, layout)
    return None if names is None else (values, names, len(lines))
