"""Excel's .xlsx. A sheet is converted to CSV, one line per row, and read by the CSV reader."""

import csv
import pickle
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from ..files.cells import decimal_mark, number
from ..files.limits import check_zip_expansion
from ..files.spool import Spool
from ..sources.request import Request, import_extra
from ..sources.source import Source
from ..sources.variables import AmbiguousDatasetError, Variable
from .table import read_table

_MAX_EXPANSION = 100  # real sheets expand about tenfold, and are slow to parse
_CELLS_ALWAYS_ALLOWED = 1 << 20  # a sheet may span this many cells, however few are filled


def _choose_sheet(book: Any, dataset: str | None) -> Any:
    if dataset in [sheet.title for sheet in book.worksheets]:
        return book[dataset]
    if dataset is not None:
        sheets = ", ".join(book.sheetnames)
        raise ValueError(f"it has no sheet {dataset!r}; its sheets are: {sheets}")
    sizes = {sheet.title: (sheet.max_row or 0, sheet.max_column or 0) for sheet in book.worksheets}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # writers often declare them wrongly

    def has_numbers(sheet: Any) -> bool:
        return any(isinstance(value, int | float) for row in sheet.values for value in row)

    filled = [sheet for sheet in book.worksheets if len(sizes) == 1 or has_numbers(sheet)]
    if len(filled) != 1:
        message = f"it holds several sheets; choose one with dataset: {', '.join(sizes)}"
        raise AmbiguousDatasetError(message, [Variable(*sheet) for sheet in sizes.items()])
    return filled[0]


def _as_cell(value: Any, line: int, decimal: str | None) -> str:
    """A cell as CSV text. A number stored as text with a decimal comma gets a decimal point."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    mark = decimal or decimal_mark([(line, value)], ".") or "."
    parsed = number(value, mark) if mark == "," else None
    return " ".join(value.splitlines()) if parsed is None or value.isdecimal() else repr(parsed)


def _write_table(sheet: Any, path: Path, decimal: str | None) -> None:
    """Writes a sheet as CSV. Its rows are ragged, so they are buffered until the width is known."""
    sheet.reset_dimensions()
    width = height = filled = 0
    with path.with_suffix(".rows").open("w+b") as buffer:
        for line, row in enumerate(sheet.values, 1):
            cells = [_as_cell(value, line, decimal) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            width, height = max(width, len(cells)), line if cells else height
            filled += sum(map(bool, cells))
            pickle.dump(cells, buffer)
        if width * height > _MAX_EXPANSION * filled + _CELLS_ALWAYS_ALLOWED:
            raise ValueError(
                f"its {filled} cells reach row {height} and column {width}, past the limit of "
                f"{_MAX_EXPANSION} empty ones for each; delete the cells outside the table"
            )
        buffer.seek(0)
        with path.open("w", newline="", encoding="utf-8") as file:
            rows = (pickle.load(buffer) for _ in range(height))
            csv.writer(file).writerows(cells + [""] * (width - len(cells)) for cells in rows)


def read_excel(request: Request) -> Source:
    openpyxl = import_extra("openpyxl", "io")
    with zipfile.ZipFile(request.path) as archive:
        check_zip_expansion(archive, _MAX_EXPANSION)
    with Spool() as spool, request.path.open("rb") as file:
        table = spool.path / "sheet.csv"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                _write_table(_choose_sheet(book, request.dataset), table, request.decimal)
                book.close()
        except (ParseError, SyntaxError, OSError) as error:
            raise ValueError(f"the workbook is damaged: {error}") from error
        return read_table(replace(request, path=table, delimiter=",", decimal=".", encoding=None))
