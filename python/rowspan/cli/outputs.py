"""The files that a command writes."""

import csv
import os
import stat
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments.arrays import is_dask, is_sparse
from .._runtime.atomic import replacing
from ..io.files.paths import STANDARD_INPUT, expanded
from ..io.sources.request import import_extra
from .inputs import Table
from .report import chosen_columns, code_names
from .rows import as_text, names_in, write_rows


def _comparable(path: Path) -> Path:
    """macOS ignores case by default, but only Windows' `Path` compares that way."""
    return Path(str(path.resolve()).casefold()) if sys.platform == "darwin" else path.resolve()


def _overlap(first: Path, second: Path) -> bool:
    """Whether the two are one file, or one is inside the other."""
    same = first.exists() and second.exists() and first.samefile(second)
    first, second = _comparable(first), _comparable(second)
    return same or first.is_relative_to(second) or second.is_relative_to(first)


def _is_standard_input(path: Path) -> bool:
    """Whether standard input is redirected from this file."""
    try:
        status = os.fstat(0)
        return stat.S_ISREG(status.st_mode) and os.path.samestat(status, path.stat())
    except OSError:
        return False


def require_safe_target(sources: list[str], target: Path) -> None:
    files = [path for name in sources if name != STANDARD_INPUT for path in expanded(name)]
    redirected = STANDARD_INPUT in sources and _is_standard_input(target)
    if redirected or any(_overlap(source, target) for source in files):
        raise ValueError(f"{target}: the output would replace the input, or part of it")
    if not target.resolve().parent.is_dir():
        raise ValueError(f"{target}: there is no folder {target.parent}")


def check_targets(sources: list[str], targets: Sequence[tuple[str | None, Sequence[str]]]) -> None:
    """Checks each (output, allowed suffixes) first, so that a typo wastes no computation."""
    earlier: list[Path] = []
    for path, suffixes in (
        (Path(name), suffixes) for name, suffixes in targets if name is not None
    ):
        require_safe_target(sources, path)
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"{path}: the name must end in {', '.join(suffixes)}")
        if any(_overlap(other, path) for other in earlier):
            raise ValueError(f"{path}: two outputs have this name")
        earlier.append(path)
        if sys.platform == "win32" and path.is_file():
            path.open("r+b").close()  # fails if a program such as Excel has locked it
        if ".png" in suffixes:
            import_extra("matplotlib", "plot")
        elif path.suffix.lower() == ".parquet":
            import_extra("pyarrow", "io")


def _main_array(
    result: Any, table: Table, arguments: Namespace
) -> tuple[Any, Sequence[str] | None]:
    """The array that .npy and .csv hold, and its header."""
    command, names = arguments.command, table.source.column_names
    if command in ("svd", "subspace"):
        return (result.components if command == "svd" else result.bases[0]), names
    if command in ("select", "farthest", "nystroem"):
        return result.indices, ["index"]
    if command == "sketch":
        columns = result.columns
        return result.data, [names[j] for j in columns] if names and columns is not None else None
    if command == "codebooks":
        return result.encode(table.rows, n_threads=arguments.threads), code_names(result)
    if command == "coreset":
        header = ["weight", *(f"x{j}" for j in range(len(result.basis)))]
        return np.hstack([result.weights[:, None], result.points]), header
    return result.labels, ["label"]


def write(result: Any, path: Path, table: Table, arguments: Namespace) -> None:
    if path.suffix.lower() == ".npz":
        result.save(path)
        return
    names = table.source.column_names
    array, header = _main_array(result, table, arguments)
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


def write_coefficients(selection: Any, path: Path, table: Table, arguments: Namespace) -> None:
    """A line for each row, or each column, with its coefficient on each selected one."""
    values = selection.coefficients(table.rows, n_threads=arguments.threads)
    if arguments.axis == "rows":
        header = [f"row{row}" for row in selection.indices]
        write_rows(path, header, [values], *names_in(table.source))
    else:
        names = table.source.column_names or [f"x{j}" for j in range(values.shape[1])]
        write_rows(path, [names[j] for j in selection.indices], [values.T], names, "column")
