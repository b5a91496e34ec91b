"""The options that a reader is called with, and column selection."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

from ..._arguments.columns import KnownColumns
from ..files.errors import NoColumnError


class Mask(list[int]):
    """The positions at which a boolean mask is true, and the mask's length."""

    def __init__(self, positions: Iterable[int], length: int) -> None:
        super().__init__(positions)
        self.length = length


class _Columns:
    """Looks up a file's columns by name, position or range."""

    def __init__(self, names: Sequence[str] | None, count: int) -> None:
        self._names, self._count = names or (), count
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            self._positions.setdefault(name, []).append(position)

    def named(self, name: str) -> int:
        if name not in self._positions:
            known = f": {', '.join(self._names[:20])}" if self._names else ""
            raise NoColumnError(name, f"among its {self._count} columns{known}")
        if len(self._positions[name]) > 1:
            raise ValueError(f"several columns are called {name!r}; give positions")
        return self._positions[name][0]

    def _position_of(self, column: Any) -> int | None:
        if column in self._positions:
            return self.named(column)
        # The command line gives every column as text.
        number = int(column) if isinstance(column, str) and column.isdecimal() else column
        in_range = isinstance(number, Integral) and -self._count <= int(number) < self._count
        return int(number) % self._count if in_range else None

    def find(self, column: Any) -> Sequence[int]:
        """The positions for a name, a position or a range: first-last, name:name or start:stop."""
        if (position := self._position_of(column)) is not None:
            return [position]
        for separator in re.finditer(r"[-:]|\.\.", column if isinstance(column, str) else ""):
            left, right = column[: separator.start()].strip(), column[separator.end() :].strip()
            first = self._position_of(left) if left or separator[0] != ":" else 0
            if separator[0] == ":" and right.isdecimal() and right not in self._positions:
                last = int(right) - 1 if int(right) <= self._count else None
            else:
                last = self._position_of(right) if right else self._count - 1
            if first is not None and last is not None:
                if first > last:
                    raise ValueError(f"the range of columns {column!r} is empty")
                return range(first, last + 1)
        return [self.named(column)]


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
    exclude: Sequence[int | str] = ()
    allow_nan: bool = False  # read a missing value as NaN instead of raising
    na_values: Sequence[str] = ()
    n_features: int | None = None
    zero_based: bool | None = None
    names_from: str | None = None  # the column to take the row names from, if the file has it
    known: KnownColumns | None = None  # the columns of a model or an earlier shard
    shards: Sequence[Path] = ()  # all the files, for a reader that takes several

    def names_columns(self, names: Sequence[str] | None) -> bool:
        """Whether `columns`, or a model's column names, decide which of these columns are read."""
        return self.columns is not None or bool(self.known and self.known.candidates_in(names))

    def excluded(self, names: Sequence[str] | None, count: int) -> set[int]:
        columns = _Columns(names if self.exclude else None, count)
        return {position for column in self.exclude for position in columns.find(column)}

    def choose_columns(
        self, names: Sequence[str] | None, count: int, default: Sequence[int] | None = None
    ) -> list[int]:
        """The positions to read: `columns`, else `known`, else `default`; minus `exclude`."""
        for mask in (self.columns, self.exclude):
            if isinstance(mask, Mask) and mask.length != count:
                raise ValueError(f"it has {count} columns, and the mask has {mask.length} values")
        chosen = range(count) if default is None else default
        if self.columns is not None:
            columns = _Columns(names, count)
            chosen = [position for column in self.columns for position in columns.find(column)]
        elif self.known:
            same_layout = not names and count == self.known.width
            chosen = (
                self.known.positions if same_layout else self.known.candidates_in(names) or chosen
            )
        excluded = self.excluded(names, count)
        if chosen and excluded >= set(chosen):
            raise ValueError("exclude leaves it no columns")
        return [position for position in chosen if position not in excluded]


def import_extra(module: str, extra: str) -> Any:
    """Imports an optional dependency, or names the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"this needs {package}: pip install 'rowspan[{extra}]'") from error
