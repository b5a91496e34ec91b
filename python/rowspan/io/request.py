"""What the caller asked of a file, and the choices that every reader makes from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Request:
    path: Path
    dataset: str | None = None
    dtype: Any = None
    columns: Sequence[int | str] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def choose_dataset(self, matrices: Sequence[str]) -> str:
        listed = ", ".join(matrices) or "none"
        if self.dataset is not None:
            if self.dataset.strip("/") not in matrices:
                raise ValueError(f"it has no matrix {self.dataset!r}; its matrices are: {listed}")
            return self.dataset.strip("/")
        if len(matrices) == 1 or "X" in matrices:
            return matrices[0] if len(matrices) == 1 else "X"
        if not matrices:
            raise ValueError("it holds no matrix of numbers")
        raise ValueError(f"it holds several matrices; choose one with dataset: {listed}")

    def choose_columns(self, names: Sequence[str] | None, count: int) -> list[int]:
        def position(column: int | str) -> int:
            if isinstance(column, str) and names is not None and column in names:
                if names.count(column) > 1:
                    raise ValueError(f"several columns are called {column!r}; give positions")
                return names.index(column)
            if isinstance(column, Integral) and -count <= int(column) < count:
                return int(column) % count
            # The command line gives every column as text.
            if isinstance(column, str) and column.isdecimal() and int(column) < count:
                return int(column)
            known = f": {', '.join(names[:20])}" if names is not None else ""
            raise ValueError(f"it has no column {column!r} among its {count} columns{known}")

        return [position(column) for column in self.columns or ()]


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"this needs {package}: pip install 'rowspan[{extra}]'") from error
