"""The files that a command writes."""

import csv
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import is_dask, is_sparse
from ..io.atomic import replacing
from ..io.request import import_extra
from .report import chosen_columns


def require_apart(source: str, target: Path) -> None:
    given, wanted = Path(source).resolve(), target.resolve()
    same = given.exists() and wanted.exists() and given.samefile(wanted)
    if same or given == wanted or given in wanted.parents or wanted in given.parents:
        raise ValueError(f"{target}: the output would replace the input, or part of it")
    if not wanted.parent.is_dir():
        raise ValueError(f"{target}: there is no folder {target.parent}")


def check_targets(source: str, output: str | None, plot: str | None) -> None:
    """Before the work, so that none of it is lost to a typing mistake."""
    for name, suffixes in ((output, (".npz", ".npy", ".csv")), (plot, (".png", ".svg", ".pdf"))):
        if name is not None:
            require_apart(source, Path(name))
            if Path(name).suffix.lower() not in suffixes:
                raise ValueError(f"{name}: the name must end in {', '.join(suffixes)}")
    if plot:
        import_extra("matplotlib", "plot")


def as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe keeps it text."""
    risky = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return f"'{name}" if risky else name


def _main_array(result: Any, names: Any, arguments: Namespace) -> tuple[Any, list[str] | None]:
    """The array that .npy and .csv hold, and its header."""
    command = arguments.command
    if command in ("svd", "subspace"):
        return (result.components if command == "svd" else result.bases[0]), names
    if command == "select":
        return result.indices, ["index"]
    if command == "sketch":
        columns = result.columns
        return result.data, [names[j] for j in columns] if names and columns is not None else None
    if command == "coreset":
        header = ["weight", *(f"x{j}" for j in range(len(result.basis)))]
        return np.hstack([result.weights[:, None], result.points]), header
    return result.labels, ["label"]


def write(result: Any, path: Path, X: Any, arguments: Namespace) -> None:
    if path.suffix.lower() == ".npz":
        result.save(path)
        return
    names = getattr(X, "column_names", None)
    array, header = _main_array(result, names, arguments)
    array = array.compute() if is_dask(array) else array
    array = array.toarray() if is_sparse(array) else array
    with replacing(path) as temporary:
        if path.suffix.lower() == ".npy":
            with temporary.open("wb") as binary:
                np.save(binary, array)
            return
        rows: Any = (row.tolist() for row in array.reshape(len(array), -1))
        if (
            arguments.command == "select"
            and names
            and chosen_columns(result, arguments) is not None
        ):
            header, rows = ["index", "name"], ([j, as_text(names[j])] for j in array)
        with temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            if header:
                writer.writerow(map(as_text, header))
            writer.writerows(rows)
