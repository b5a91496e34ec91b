"""The base class of matrices that are read in blocks of rows, and need not fit in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

BLOCK_VALUES = 1 << 22  # about how many values a reader holds at a time


def block_rows(cols: int) -> int:
    return max(BLOCK_VALUES // max(cols, 1), 1)


@dataclass(frozen=True)
class Description:
    """What a reader found, apart from the values."""

    column_names: Sequence[str] | None = None
    column_keys: Sequence[str] | None = None  # for matching columns that have no names
    row_names: Iterable[str] | None = None  # lazy, since they may not fit in memory
    row_names_column: str = ""
    left_out: Sequence[str] = ()
    reasons: Mapping[str, str] = field(default_factory=dict)  # for those left out by default
    unselected: Sequence[str] = ()  # those that hold numbers
    table_positions: tuple[Sequence[int], int] = ((), 0)  # in a text table, and its width
    matrices: Sequence[str] = ()  # all those in the file, if there are several
    notes: Sequence[str] = ()  # warnings for `open` to give
    options: str | None = None  # those passed to `open`, as JSON

    @property
    def labels(self) -> Sequence[str]:
        return self.column_names or self.column_keys or ()


def _described_as(name: str) -> Any:
    def assign(source: "Source", value: Any) -> None:
        described(source, **{name: value})

    return property(lambda source: getattr(source._description, name), assign)


class Source(ABC):
    """What `rowspan.open` and `rowspan.from_blocks` return. Pass it as ``X``.

    Attributes
    ----------
    shape : (n, d); n is None for a stream that has not been read to its end
    dtype : float32 or float64
    sparse : whether the blocks are CSR
    column_names : from a header, or None
    row_names : from a column of names or ids, or None
    left_out : the columns of a table that were not read, by name or position
    """

    shape: tuple[Any, int]
    dtype: np.dtype[Any]
    sparse: bool
    column_names: Sequence[str] | None = _described_as("column_names")
    left_out: Sequence[str] = _described_as("left_out")
    _description = Description()
    _small: bool = False  # stored in 8 or 16 bits, which the core converts block by block
    _close_callbacks: tuple[Callable[[], object], ...] = ()

    @property
    def row_names(self) -> list[str] | None:
        names = self._description.row_names
        return None if names is None else list(names)

    @abstractmethod
    def blocks(self) -> Iterator[Any]:
        """The rows in order, as arrays or CSR matrices."""

    @abstractmethod
    def _handle(self, dtype: Any) -> Any:
        """The core's matrix for these rows. Only a `_small` source allows another dtype."""

    def on_close(self, release: Callable[[], object]) -> None:
        """Register a function for `close` to call."""
        self._close_callbacks = (*self._close_callbacks, release)

    def close(self) -> None:
        """Release the file, and remove any temporary copy."""
        for callback in self._close_callbacks:
            callback()

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Source(shape={self.shape}, dtype={self.dtype}, sparse={self.sparse})"


def described(source: Source, like: Description | None = None, **changes: Any) -> Source:
    """Gives the source a changed copy of `like`, or of its own description, and returns it."""
    source._description = replace(like or source._description, **changes)
    return source


def noted(source: Source, *notes: str) -> Source:
    return described(source, notes=[*source._description.notes, *notes])
