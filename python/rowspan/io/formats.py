"""`rowspan.open`: checks the arguments, calls a reader, and warns about skipped data."""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from .._arguments import arrays, check
from .._arguments.columns import Fitted, KnownColumns
from .._runtime.warnings import warn
from .files.paths import STANDARD_INPUT, expanded
from .reading import errors_prefixed, read, read_shards, read_standard_input
from .sources.request import Mask, Request
from .sources.source import Source, described
from .sources.views import aligned, imputed, transposed, with_nan_for

OnePath: TypeAlias = str | os.PathLike[str]
Columns: TypeAlias = Sequence[int | str] | None
# A model stores these. The first say what the matrix is, and the rest how one file writes it.
_MATRIX_OPTIONS, _COLUMN_OPTIONS = ("dataset", "transpose", "na_values"), ("columns", "exclude")
_FORMAT_OPTIONS = ("header", "delimiter", "decimal", "encoding", "n_features", "zero_based")
_STORED_OPTIONS = (*_MATRIX_OPTIONS, *_COLUMN_OPTIONS, *_FORMAT_OPTIONS)


def _column_list(name: str, columns: Any) -> Any:
    """Normalises `columns` or `exclude` to a list of names and positions."""
    if columns is None:
        return None
    columns = [columns] if isinstance(columns, str | Integral) else list(columns)
    if columns and all(isinstance(column, bool | np.bool_) for column in columns):
        columns = Mask(map(int, np.flatnonzero(columns)), len(columns))
    elif any(isinstance(column, bool | np.bool_) for column in columns):
        raise TypeError(f"{name} mixes True or False with names or positions")
    else:
        columns = [
            column.item() if isinstance(column, np.generic) else column for column in columns
        ]
    if not columns and name == "columns":
        raise ValueError("columns is empty")
    return columns


def warn_about_skipped(name: object, source: Source) -> None:
    """Warns about the columns that a reader skipped, and emits its other warnings."""
    if reasons := source._description.reasons:
        runs = [(why, len(list(run))) for why, run in groupby(reasons.values())]
        in_turn = "; ".join(why + f", {count} times" * (count > 1) for why, count in runs)
        because = f"in turn: {in_turn}" if runs[1:] else f"as {runs[0][0]}"
        warn(f"{name}: left out: {', '.join(reasons)} ({because})")
    for note in source._description.notes:
        warn(f"{name}: {note}")


def open(
    path: OnePath | Sequence[OnePath],
    *,
    dataset: str | None = None,
    dtype: DTypeLike | None = None,
    columns: Columns = None,
    exclude: Columns = None,
    transpose: bool = False,
    missing: Literal["error", "mean", "nan"] | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    n_features: int | None = None,
    zero_based: bool | None = None,
) -> Source:
    """Open a matrix on disk, to be read in blocks of rows.

    Every function takes a path too. Call this to give options, or to parse a text file only once
    for several calls. It reads NumPy's files, text tables, Excel, Parquet, Arrow, HDF5, Zarr,
    Matrix Market, svmlight, single-cell formats, files of vectors and more.

    Parameters
    ----------
    path : str, path-like or sequence of them
        A file; a folder, glob pattern or list of shards; or "-" for standard input.
    dataset : str, optional
        The matrix or sheet to read, in a file that holds several.
    dtype : {float32, float64}, optional
        By default float32 only for a file that stores it.
    columns : sequence of int, str or bool, optional
        The columns to read: names, positions from 0, ranges such as "2-5" and "first:last", or a
        mask.
    exclude : sequence of int, str or bool, optional
        The columns to leave out, likewise.
    transpose : bool, default=False
        Read the file's columns as rows.
    missing : {"error", "mean", "nan"}, optional
        "nan" reads an empty cell, NA or NaN as NaN, for a function that takes `missing` itself.
        "mean" reads it as its column's mean. By default it is an error.
    na_values : str, float or sequence of them, optional
        Further marks of a missing value, such as "n.d." or -999.
    header : bool, optional
        Whether a text table starts with its columns' names. By default that is detected.
    delimiter : str, optional
        The character between its cells; likewise.
    decimal : {".", ","}, optional
        Its decimal mark; likewise.
    encoding : str, optional
        Its encoding; likewise.
    n_features : int, optional
        The number of columns of an svmlight file. By default, its largest index sets that.
    zero_based : bool, optional
        Whether its indices count from 0. By default they do if one is 0.

    Returns
    -------
    Source
        Close it, or use it in a ``with`` block.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message gives the line, or the option to set.
    OSError
        If it cannot be read.

    Warns
    -----
    UserWarning
        For each column or line that is left out.

    See Also
    --------
    from_blocks : Streams your own blocks.
    load : Reads a saved result.

    Examples
    --------
    >>> import pathlib, rowspan
    >>> _ = pathlib.Path("points.csv").write_text("name,x,y\\nfirst,3,0\\nsecond,0,4\\n")
    >>> with rowspan.open("points.csv", columns=["x", "y"]) as source:
    ...     rowspan.svd(source, 1).singular_values
    array([4.])
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return _open(path, None, **options)


def _checked_request(
    known: KnownColumns | None, dtype: Any = None, missing: str | None = None, **given: Any
) -> Request:
    if dtype is not None and np.dtype(dtype) != arrays.working_dtype(dtype, "dtype"):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
    if (decimal := given.get("decimal")) not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    delimiter = given.get("delimiter")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    if isinstance(marks := given.get("na_values"), Mapping):
        raise TypeError("na_values applies to every column; give a list of marks")
    marks = marks if np.iterable(marks) and not isinstance(marks, str) else [marks]
    given |= {
        "na_values": tuple(str(mark).strip() for mark in marks if mark is not None),
        "dtype": None if dtype is None else np.dtype(dtype).type,
        "columns": _column_list("columns", given.get("columns")),
        "exclude": _column_list("exclude", given.get("exclude")) or (),
        "allow_nan": check.choice("missing", missing or "error", ("error", "mean", "nan")) > 0,
        "n_features": check.optional(check.integer, "n_features", given.get("n_features")),
        "zero_based": check.optional(check.flag, "zero_based", given.get("zero_based")),
    }
    return Request(Path(), known=known, **given)


def _fingerprint(paths: list[Path]) -> int | None:
    """A checksum of the first kilobyte, by which a model recognises its training file."""
    if not (paths and paths[0].is_file()):
        return None
    with paths[0].open("rb") as file:
        return zlib.crc32(file.read(1024))


def _open(path: Any, known: KnownColumns | None, transpose: bool = False, **options: Any) -> Source:
    request = _checked_request(None if transpose else known, **options)
    transpose = check.flag("transpose", transpose)
    piped = isinstance(path, str) and path == STANDARD_INPUT
    paths = [] if piped else expanded(path)
    name = (
        "standard input" if piped else path if isinstance(path, str | os.PathLike) else "the list"
    )
    with errors_prefixed(name):
        if len(paths) > 1:
            source = read_shards(request, paths)
        else:
            source = (
                read(replace(request, path=paths[0])) if paths else read_standard_input(request)
            )
    try:
        with errors_prefixed(name):
            source = with_nan_for(source, request.na_values)
            source = transposed(source) if transpose else source
            source = imputed(source) if options.get("missing") == "mean" else source
        warn_about_skipped(name, source)
    except BaseException:
        source.close()
        raise
    given = vars(request) | {"transpose": transpose or None}
    if given := {name: given[name] for name in _STORED_OPTIONS if given[name] not in (None, ())}:
        described(source, options=json.dumps(given | {"start": _fingerprint(paths)}, default=str))
    return source


def open_for(fitted: Fitted, path: Any, strict: bool = False, **given: Any) -> Source:
    """Opens a file to apply a model to, with its columns in the model's order.

    The model stores the options that its training file was opened with. For that same file, all of
    them are reused. Another file may be formatted differently, so it is first tried with only the
    options that select the matrix, then with no stored options, and last with all of them.
    """
    given = {name: value for name, value in given.items() if value is not None}
    attempts, paths = [given], [] if path == STANDARD_INPUT else expanded(path)
    if fitted.read_options and paths and not paths[0].is_fifo():
        stored = json.loads(fitted.read_options)

        def with_stored(*names: str) -> dict[str, Any]:
            return {name: stored[name] for name in names if name in stored} | given

        all_options = with_stored(*_STORED_OPTIONS)
        selecting = with_stored(*_MATRIX_OPTIONS, *_COLUMN_OPTIONS * (fitted.names is None))
        ordered = [selecting, given, all_options]
        if stored["start"] == _fingerprint(paths):
            ordered.insert(0, all_options)
        attempts = [options for at, options in enumerate(ordered) if options not in ordered[:at]]
    errors = []
    for options in attempts:
        try:
            with ExitStack() as on_error:
                known = fitted.columns if fitted.names is not None else None
                source = on_error.enter_context(_open(path, known, **options))
                source = aligned(source, fitted.columns, strict)
                if len(attempts) > 1 and fitted.cols not in (None, source.shape[1]):
                    raise ValueError(
                        f"X has {source.shape[1]} columns, but {fitted.cols} were expected"
                    )
                on_error.pop_all()
                return source
        except ValueError as error:
            errors.append(error)
    raise errors[0]
