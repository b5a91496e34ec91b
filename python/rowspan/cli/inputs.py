"""Opens a command's input, locally or on a Dask cluster."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import rowspan

from .._arguments.arrays import converted
from .._arguments.check import Array
from .._arguments.columns import Fitted
from ..io.files.cells import is_na, number
from ..io.files.paths import STANDARD_INPUT, expanded
from ..io.files.recognise import format_of
from ..io.formats import open_for, warn_about_skipped
from ..io.reading import errors_prefixed, shards_in
from ..io.sources.request import Request, import_extra

_MAX_CATEGORIES = 60  # more distinct integers are taken for counts


@dataclass(frozen=True)
class Table:
    rows: Any  # what the functions take: the source, or the same rows on Dask
    source: rowspan.Source
    colours: Any = None  # for --color: a value for each row
    colour_title: str = ""


def _listed(flag: str | None) -> list[str] | None:
    return [name.strip() for name in flag.split(",")] if flag else None


def files_of(arguments: Namespace) -> list[str]:
    return [arguments.file] if isinstance(arguments.file, str) else arguments.file


def open_source(
    arguments: Namespace, fitted: Fitted | None = None, **changes: Any
) -> rowspan.Source:
    files = files_of(arguments)
    same = ("dataset", "dtype", "header", "decimal", "encoding", "missing")
    options = {name: getattr(arguments, name) for name in (*same, "n_features", "zero_based")}
    options |= {
        "transpose": arguments.transpose or None,
        "columns": _listed(arguments.columns),
        "exclude": _listed(",".join(arguments.exclude)),
        "na_values": _listed(arguments.na_values),
        "delimiter": arguments.delimiter and arguments.delimiter.replace(r"\t", "\t"),
    }
    if (options | changes)["missing"] == "fit":
        raise ValueError("--missing fit applies only to svd, and to apply with its model")
    path = files if len(files) > 1 else files[0]
    return open_for(fitted or Fitted(), path, strict=not arguments.columns, **options | changes)


@contextmanager
def _on_cluster(arguments: Namespace, missing: str | None) -> Iterator[Table]:
    from ..io.arrays.hierarchies import zarr_on_dask
    from ..io.tables.parquet import parquet_on_dask

    if arguments.transpose or arguments.na_values or missing in ("mean", "fit"):
        raise ValueError(
            "--scheduler takes no --transpose or --na-values, "
            "and --missing only with svd and kmeans"
        )
    name, paths = files_of(arguments)[0], expanded(files_of(arguments))
    with errors_prefixed(name):
        folder = len(paths) == 1 and format_of(paths[0]) == "shards"
        shards = shards_in(paths[0])[0] if folder else paths
        reader = {"zarr": zarr_on_dask, "parquet": parquet_on_dask}.get(format_of(shards[0]))
        if reader is None or (reader is zarr_on_dask and len(shards) > 1):
            raise ValueError("--scheduler needs a Zarr or Parquet input that the workers can read")
        request = Request(
            Path(paths[0]),
            arguments.dataset,
            arguments.dtype,
            _listed(arguments.columns),
            exclude=_listed(",".join(arguments.exclude)) or (),
            allow_nan=missing is not None,
            shards=shards,
        )
        rows, source = reader(request)
    warn_about_skipped(name, source)
    with source, import_extra("distributed", "dask").Client(arguments.scheduler, timeout=10):
        yield Table(rows.astype(arguments.dtype) if arguments.dtype else rows, source)


def _numbers_or_text(cells: Array) -> Array:
    """Names arrive as text. Those that are measurements, and no categories, become numbers."""
    names, groups = np.unique(cells, return_inverse=True)
    parsed = [np.nan if is_na(name) else number(name, ".") for name in names.tolist()]
    if None in parsed or names[0].lower() == "false":
        return cells
    values = np.array(parsed)
    known = values[~np.isnan(values)]
    distinct = len(np.unique(known)) == len(known)  # unlike the labels 1.1 and 1.10
    return (
        values[groups]
        if distinct and ((known % 1).any() or len(known) > _MAX_CATEGORIES)
        else cells
    )


def _colours(arguments: Namespace) -> tuple[Any, bool]:
    """The values of the --color column, and whether it must be excluded from the analysis."""
    column = arguments.color
    if STANDARD_INPUT in files_of(arguments) or arguments.transpose:
        raise ValueError("--color reads a column on its own, so it takes no pipe or --transpose")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the main read gives the same warnings
        with open_source(arguments, missing="nan", names_from=column) as source:
            if source._description.row_names_column == column or column in source.left_out:
                return _numbers_or_text(np.array(source.row_names)), column in source.left_out
        with open_source(arguments, missing="nan", columns=[column], exclude=None) as source:
            # No block outlives the source: Windows cannot remove a file that is still mapped.
            values = np.concatenate([converted(block, float, False) for block in source.blocks()])
    return values[:, 0], True


@contextmanager
def open_table(arguments: Namespace, model_imputes: bool) -> Iterator[Table]:
    """A model that imputes missing values gets them as NaN, so that it can store the means."""
    missing = "nan" if model_imputes and arguments.missing else arguments.missing
    colours = None
    if arguments.color:
        colours, is_column = _colours(arguments)
        arguments.exclude += [arguments.color] * is_column
    if arguments.scheduler:
        with _on_cluster(arguments, missing) as table:
            yield Table(table.rows, table.source, colours, arguments.color)
    else:
        with open_source(arguments, missing=missing) as source:
            yield Table(source, source, colours, arguments.color)
