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
from .report import chosen_columns, code_names
from .rows import as_text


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
    result: Any, X: Any, names: Any, arguments: Namespace
) -> tuple[Any, list[str] | None]:
    """The array that .npy and .csv hold, and its header."""
    command = arguments.command
    if command in ("svd", "subspace"):
        return (result.components if command == "svd" else result.bases[0]), names
    if command == "select":
        return result.indices, ["index"]
    if command == "sketch":
        columns = result.columns
        return result.data, [names[j] for j in columns] if names and columns is not None else None
    if command == "codebooks":
        return result.encode(X, n_threads=arguments.threads), code_names(result)
    if command == "coreset":
        header = ["weight", *(f"x{j}" for j in range(len(result.basis)))]
        return np.hstack([result.weights[:, None], result.points]), header
    return result.labels, ["label"]


def write(result: Any, path: Path, X: Any, arguments: Namespace) -> None:
    if path.suffix.lower() == ".npz":
        result.save(path)
        return
    names = getattr(X, "column_names", None)
    array, header = _main_array(result, X, names, arguments)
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
