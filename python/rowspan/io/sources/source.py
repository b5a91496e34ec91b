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
    """A matrix that is read in blocks of rows, and need not fit in memory. Pass it as X.

    Attributes
    ----------
    shape : pair of int
        (n, d). For a stream that has not been read to its end, n is None.
    dtype : numpy.dtype
        float32 or float64.
    sparse : bool
        Whether the blocks are CSR.
    column_names : sequence of str or None
        From a header.
    left_out : sequence of str
        The columns of a table that were not read, by name or position.

    See Also
    --------
    open : Returns one for a file.
    from_blocks : Returns one for your own blocks.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> source = rowspan.from_blocks(lambda: (np.eye(3) for _ in range(4)))
    >>> source.shape[1], source.sparse
    (3, False)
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
        """The names of the rows, from a column of names or ids, as a list; or None.

        See Also
        --------
        open : Finds that column.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> source = rowspan.from_blocks(lambda: (np.eye(3) for _ in range(4)))
        >>> source.row_names is None
        True
        """
        names = self._description.row_names
        return None if names is None else list(names)

    @abstractmethod
    def blocks(self) -> Iterator[Any]:
        """Read the rows in order, a block at a time.

        Yields
        ------
        ndarray or CSR matrix
            Consecutive rows. A block may be a view that is valid only until the next.

        See Also
        --------
        from_blocks : Makes a source of such blocks.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> source = rowspan.from_blocks(lambda: (np.eye(3) for _ in range(4)))
        >>> sum(len(block) for block in source.blocks())
        12
        """

    @abstractmethod
    def _handle(self, dtype: Any) -> Any:
        """The core's matrix for these rows. Only a `_small` source allows another dtype."""

    def on_close(self, release: Callable[[], object]) -> None:
        """Register a function for `close` to call.

        Parameters
        ----------
        release : callable
            It takes no argument.

        See Also
        --------
        Source.close : Calls it.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> source = rowspan.from_blocks(lambda: (np.eye(3) for _ in range(4)))
        >>> source.on_close(lambda: print("closed"))
        >>> source.close()
        closed
        """
        self._close_callbacks = (*self._close_callbacks, release)

    def close(self) -> None:
        """Release the file, and remove any temporary copy. A ``with`` block does so at its end.

        See Also
        --------
        Source.on_close : Adds to what it does.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> source = rowspan.from_blocks(lambda: (np.eye(3) for _ in range(4)))
        >>> source.close()
        """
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
