"""Turns any ``X`` into a matrix of the core, for the length of one call."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _arguments as check
from ._arguments import Array
from ._arrays import (
    SMALL_TYPES,
    as_block,
    as_weights,
    handle_of,
    is_dask,
    is_sparse,
    require_matrix,
    working_dtype,
)
from ._objects import column_names_of, is_stored, is_stored_sparse, unwrapped
from ._progress import Bar
from .io.source import Source
from .io.streams import BlockStream, refuse_iterator, sliced_source

# With fewer values than this, a small type takes no time to speak of in float64.
_SINGLE_FROM = 1 << 20


def is_path(X: Any) -> bool:
    """True for a path, or a list of shards."""
    paths = X if isinstance(X, list | tuple) and len(X) > 0 else [X]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def in_memory(X: Any) -> bool:
    stored = is_path(X) or is_stored(X) or is_stored_sparse(X)
    return not (stored or is_dask(X) or isinstance(X, Source | Iterator))


@contextmanager
def opened(X: Any, one_pass: bool = False) -> Iterator[Any]:
    """A block in memory, a `Source` or a Dask array. A file that it opened, it closes."""
    X = unwrapped(X)
    if type(X) is np.ndarray or is_sparse(X):
        yield as_block(X)
    elif is_path(X):
        from .io.formats import open

        with open(X) as source:
            yield source
    elif isinstance(X, Iterator):
        if not one_pass:
            refuse_iterator()
        yield BlockStream(lambda: X)
    elif is_stored_sparse(X):
        from .io.hierarchies import sparse_source

        with sparse_source(X.group) as source:
            yield source
    elif is_stored(X):
        yield sliced_source(X)
    elif is_dask(X):
        require_matrix(X.shape)
        yield X
    else:
        yield X if isinstance(X, Source) else as_block(X)


@dataclass
class Input:
    handle: Any
    data: Any  # a block, a Source, or rows on Dask
    remote: bool
    dtype: np.dtype[Any]  # of the results
    column_names: Array | None

    @property
    def sparse(self) -> bool:
        return is_sparse(self.data) or getattr(self.data, "sparse", False)

    @property
    def cols(self) -> int:
        return self.handle.shape[1]

    def require_cols(self, expected: int) -> None:
        if self.cols != expected:
            raise ValueError(f"X has {self.cols} columns, but {expected} were expected")

    def map(self, function: Callable[[Any], Any], tail: tuple[int, ...], dtype: Any = None) -> Any:
        """function(handle), with a row for each row of X: lazily by blocks on Dask."""
        if self.remote:
            return self.data.map_handles(function, tail, dtype or self.dtype)
        return function(self.handle)


def _is_large_and_small_typed(data: Any) -> bool:
    rows, cols = data.shape
    small = data._small if isinstance(data, Source) else data.dtype in SMALL_TYPES
    return small and (rows is None or not rows * cols < _SINGLE_FROM)


@contextmanager
def reading(
    X: Any,
    n_threads: int | None = None,
    progress: check.Progress = None,
    sample_weight: Any = None,
    one_pass: bool = False,
    single: bool = False,
) -> Iterator[Input]:
    """With `single`, float32 is accurate enough to compute a small type in."""
    threads = check.threads(n_threads)
    if not (progress is None or callable(progress)):
        progress = check.flag("progress", progress)
    with ExitStack() as stack:
        data = stack.enter_context(opened(X, one_pass))
        remote = is_dask(data)
        dtype = computed = working_dtype(data.dtype)
        if single and _is_large_and_small_typed(data):
            computed = np.dtype(np.float32)
        if remote:
            from ._dask import DaskRows

            data = DaskRows.of(data, sample_weight, threads, computed)
        stored = remote or isinstance(data, Source)
        handle = data._handle(computed) if stored else handle_of(data, computed)
        rows = handle.shape[0] if handle.shape[0] >= 0 else None
        if sample_weight is not None and not remote:
            handle.weigh(as_weights(sample_weight, rows))
        if progress is True:
            progress = Bar(rows)
            stack.callback(progress.close)
        handle.n_threads, handle.progress = threads, progress or None
        names = data.column_names or data._keys if isinstance(data, Source) else column_names_of(X)
        yield Input(handle, data, remote, dtype, None if names is None else np.array(names, str))


def settings(dtype: Any, n_threads: int | None) -> Any:
    """A handle without rows, which carries only a scalar type and a number of threads."""
    handle = handle_of(np.empty((0, 1), dtype))
    handle.n_threads = check.threads(n_threads)
    return handle
