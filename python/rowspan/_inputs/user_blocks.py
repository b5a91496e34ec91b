"""`rowspan.from_blocks`: a matrix whose rows come from the caller's own iterator."""

from collections.abc import Iterator
from typing import Any

from .._arguments.columns import KnownColumns, is_numbering
from .._arguments.objects import column_names_of, without_extra_columns
from ..io.sources.source import Source, described
from ..io.sources.streams import BlockStream, Factory, refuse_iterator


class UserBlockStream(BlockStream):
    """A user's blocks, which may be frames. The first with column names sets the column order."""

    _known: KnownColumns | None = None

    def _as_block(self, block: Any) -> Any:
        if self._known is None:
            names = column_names_of(block)
            self._known = KnownColumns(names) if names else None
            if names and not is_numbering(names):
                described(self, column_keys=names)
            return super()._as_block(block)
        block = without_extra_columns(block, self._known)
        positions, rows = self._known.match(column_names_of(block)), super()._as_block(block)
        return rows if positions is None else rows[:, positions]


def from_blocks(factory: Factory) -> Source:
    """Make a matrix of blocks of rows that a function yields again for each pass.

    Parameters
    ----------
    factory : callable
        It takes no argument, and returns an iterable of arrays, sparse matrices or frames. The
        first block sets the width, the dtype and whether the source is sparse.

    Returns
    -------
    Source
        Pass it as X.

    Raises
    ------
    TypeError
        If `factory` is an iterator, which could be read only once.

    See Also
    --------
    open : Reads a file.
    StreamingSVD : For rows that can be read only once.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> source = rowspan.from_blocks(lambda: (np.eye(3) for _ in range(4)))
    >>> rowspan.svd(source, 1).singular_values
    array([2.])
    """
    if isinstance(factory, Iterator):
        refuse_iterator()
    if not callable(factory):
        raise TypeError(f"factory must be a function that returns blocks, got {factory!r}")
    return UserBlockStream(factory)
