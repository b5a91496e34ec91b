"""Turns any ``X`` into a matrix that the core can read, for the duration of one call."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arguments import check
from .._arguments.arrays import (
    SMALL_TYPES,
    as_block,
    as_weights,
    handle_of,
    is_dask,
    is_sparse,
    require_matrix,
    working_dtype,
)
from .._arguments.bfloat16 import Bfloat16Matrix
from .._arguments.column_rules import masked_as_nan
from .._arguments.columns import Fitted, is_numbering
from .._arguments.objects import (
    column_names_of,
    is_stored,
    is_stored_sparse,
    unwrapped,
    without_extra_columns,
)
from ..io.sources.mapped import chunked_source
from ..io.sources.source import Source
from ..io.sources.streams import refuse_iterator
from ..io.sources.views import select_and_cast
from .bfloat16_rows import Bfloat16Rows
from .progress import reporting
from .user_blocks import UserBlockStream

# A small type (`SMALL_TYPES`) with fewer values than this is fast enough in float64.
_MIN_VALUES_FOR_FLOAT32 = 1 << 20
_NOT_FITTED = Fitted()


def is_path(X: Any) -> bool:
    """True for a path, or a list of shards."""
    paths = X if isinstance(X, list | tuple) and len(X) > 0 else [X]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def in_memory(X: Any) -> bool:
    stored = is_path(X) or is_stored(X) or is_stored_sparse(X)
    return not (stored or is_dask(X) or isinstance(X, Source | Iterator | Bfloat16Matrix))


@contextmanager
def _as_rows(X: Any) -> Iterator[Any]:
    if type(X) is np.ndarray or is_sparse(X):
        yield as_block(X)
    elif is_stored_sparse(X):
        from ..io.arrays.hierarchies import sparse_source

        with sparse_source(X.group) as source:
            yield source
    elif is_stored(X):
        with chunked_source(X) as source:
            yield source
    elif isinstance(X, Bfloat16Matrix):
        yield Bfloat16Rows(X)
    elif is_dask(X):
        require_matrix(X.shape)
        yield X
    else:
        yield X if isinstance(X, Source) else as_block(X)


@contextmanager
def opened(
    X: Any, one_pass: bool = False, allow_nan: bool = False, fitted: Fitted = _NOT_FITTED
) -> Iterator[Any]:
    """A block in memory, a `Source` or a Dask array, with the columns that a model was fitted to.

    With `allow_nan`, a missing value is read as NaN. Any file opened here is closed on exit.
    """
    if is_path(X):
        from ..io.formats import open_for

        with open_for(fitted, X, missing="nan" if allow_nan else None) as source:
            yield source
        return
    if isinstance(X, Iterator):
        if not one_pass:
            refuse_iterator()
        X = UserBlockStream(partial(iter, X))
    positions = None
    if fitted.names is not None and not isinstance(X, np.ndarray):
        X = without_extra_columns(X, fitted.columns)
        positions = fitted.columns.match(names_of(X))
    with _as_rows(masked_as_nan(unwrapped(X), allow_nan)) as rows:
        if positions is None:
            yield rows
        else:
            yield (
                select_and_cast(rows, positions, None)
                if isinstance(rows, Source)
                else rows[:, positions]
            )


def with_known_shape(rows: Any) -> Any:
    """Counts the rows of a Dask array that does not know how many it has."""
    if not is_dask(rows):
        return rows
    from .dask_rows import known_chunks

    return known_chunks(rows)


def names_of(X: Any) -> Sequence[str] | None:
    if not isinstance(X, Source):
        return column_names_of(X)
    _ = X.shape  # a stream learns its names from its first block
    return X._description.labels or None


def fitted_to(X: Any, data: Any) -> Fitted:
    """What a model should remember of X, which `opened` gave as `data`."""
    names, cols = names_of(X) or names_of(data), data.shape[1]
    # Ignore the default names of pandas and AnnData: "0", "1", ...
    if (
        names
        and names[0] == "0"
        and is_numbering(names)
        and not (is_path(X) or isinstance(X, Source))
    ):
        names = None
    known = np.array(names, str) if names and len(names) == cols else None
    return Fitted(cols, known, data._description.options if isinstance(data, Source) else None)


@dataclass
class Input:
    """An opened X, as `reading` yields it."""

    handle: Any  # the core's view of the rows, valid only inside the `with` block
    data: Any  # a block, a Source, or rows on Dask
    remote: bool  # whether the rows are on Dask
    dtype: np.dtype[Any]  # the type of the results
    given: Any  # X as it was passed
    rows: Any  # X as `opened` gave it

    @property
    def table_fields(self) -> dict[str, Any]:
        """The fields by which a result matches the columns of new data."""
        fitted = fitted_to(self.given, self.rows)
        return {"column_names": fitted.names, "read_options": fitted.read_options}

    @property
    def sparse(self) -> bool:
        return is_sparse(self.data) or getattr(self.data, "sparse", False)

    @property
    def cols(self) -> int:
        return self.handle.shape[1]

    def map(self, function: Callable[[Any], Any], tail: tuple[int, ...], dtype: Any = None) -> Any:
        """function(handle), of shape (n, *tail). On Dask it is applied lazily to each block."""
        if self.remote:
            return self.data.map_handles(function, tail, dtype or self.dtype)
        return function(self.handle)


def _is_large_and_small_typed(data: Any) -> bool:
    rows, cols = data.shape
    small = data._small if isinstance(data, Source) else data.dtype in SMALL_TYPES
    return small and (rows is None or not rows * cols < _MIN_VALUES_FOR_FLOAT32)


@contextmanager
def reading(
    X: Any,
    n_threads: int | None = None,
    progress: check.Progress = None,
    sample_weight: Any = None,
    one_pass: bool = False,
    allow_float32: bool = False,
    allow_nan: bool = False,
    fitted: Fitted = _NOT_FITTED,
) -> Iterator[Input]:
    """Opens X as `opened` does, and makes a handle with these weights, threads and progress.

    `allow_float32` says that float32 is accurate enough for input of a small type, such as uint8.
    """
    threads = check.threads(n_threads)
    with ExitStack() as stack:
        data = matrix = stack.enter_context(opened(X, one_pass, allow_nan, fitted))
        remote = is_dask(data)
        dtype = computed = working_dtype(data.dtype)
        if allow_float32 and _is_large_and_small_typed(data):
            computed = np.dtype(np.float32)
        if remote:
            from .dask_rows import DaskRows

            data = DaskRows.of(data, sample_weight, threads, computed)
        stored = remote or isinstance(data, Source)
        handle = data._handle(computed) if stored else handle_of(data, computed)
        if fitted.cols not in (None, handle.shape[1]):
            raise ValueError(f"X has {handle.shape[1]} columns, but {fitted.cols} were expected")
        rows = handle.shape[0] if handle.shape[0] >= 0 else None
        if sample_weight is not None and not remote:
            handle.weigh(as_weights(sample_weight, rows))
        handle.n_threads, handle.progress = threads, stack.enter_context(reporting(progress, rows))
        x = Input(handle, data, remote, dtype, X, matrix)
        try:
            yield x
        finally:
            # The handle keeps a file mapped, and Windows cannot remove a mapped temporary copy.
            handle = x.handle = None


def empty_handle(dtype: Any, n_threads: int | None) -> Any:
    """A handle without rows, which carries only a scalar type and a number of threads."""
    handle = handle_of(np.empty((0, 1), dtype))
    handle.n_threads = check.threads(n_threads)
    return handle
