"""`rowspan.open`: checks its arguments, and says what was left out."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .. import _arguments as check
from .. import _arrays as arrays
from .._warnings import warn
from .paths import STANDARD_INPUT, expanded
from .reading import errors_named, read, read_pipe, read_shards
from .request import ByName, Request
from .source import Source
from .views import filled, transposed

OnePath: TypeAlias = str | os.PathLike[str]
Columns: TypeAlias = Sequence[int | str] | None


def _listed(name: str, columns: Any) -> Any:
    if columns is None or isinstance(columns, ByName):
        return columns
    columns = [columns] if isinstance(columns, str | int) else list(columns)
    if not columns and name == "columns":
        raise ValueError("columns is empty")
    return columns


def say_what_was_left_out(name: object, source: Source) -> None:
    if reasons := source._reasons:
        why = set(reasons.values())
        because = f"as {min(why)}" if len(why) == 1 else f"in turn: {'; '.join(reasons.values())}"
        warn(f"{name}: left out: {', '.join(reasons)} ({because})")
    for note in source._notes:
        warn(f"{name}: {note}")


def open(
    path: OnePath | Sequence[OnePath],
    *,
    dataset: str | None = None,
    dtype: Any = None,
    columns: Columns = None,
    exclude: Columns = None,
    transpose: bool = False,
    missing: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    n_features: int | None = None,
    zero_based: bool | None = None,
) -> Source:
    """A matrix on disk, to be read in passes. docs/formats.md lists the formats.

    Parameters
    ----------
    path : a file; a folder, a pattern or a list of shards; or "-" for standard input
    dataset : which matrix or sheet, in a file that holds several
    dtype : float32 or float64; by default float32 only for a file that stores it
    columns, exclude : the file's columns to read, and to leave out: names, positions from 0, or
        ranges such as "2-5" and "first:last"
    transpose : the file has a point in each column
    missing : "mean" reads an empty cell, NA or NaN as its column's mean; "nan" reads it as NaN
    header, delimiter, decimal, encoding : for a text table, in place of what is detected
    n_features, zero_based : for svmlight, which records neither
    """
    if dtype is not None and np.dtype(dtype) != arrays.working_dtype(dtype, "dtype"):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    request = Request(
        Path(),
        dataset,
        None if dtype is None else np.dtype(dtype).type,
        _listed("columns", columns),
        header,
        delimiter,
        decimal,
        encoding,
        _listed("exclude", exclude) or (),
        check.choice("missing", missing or "error", ("error", "mean", "nan")) > 0,
        check.optional(check.integer, "n_features", n_features),
        check.optional(check.flag, "zero_based", zero_based),
    )
    transpose, piped = (
        check.flag("transpose", transpose),
        isinstance(path, str) and path == STANDARD_INPUT,
    )
    paths = [] if piped else expanded(path)
    name = (
        "standard input" if piped else path if isinstance(path, str | os.PathLike) else "the list"
    )
    with errors_named(name):
        if len(paths) > 1:
            source = read_shards(request, paths)
        else:
            source = read_pipe(request, True) if piped else read(replace(request, path=paths[0]))
    try:
        with errors_named(name):
            source = transposed(source) if transpose else source
            source = filled(source) if missing == "mean" else source
        say_what_was_left_out(name, source)
    except BaseException:
        source.close()
        raise
    return source
