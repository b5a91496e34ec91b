"""Turns any ``X`` into a matrix of the core, for the length of one call."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _arguments as check
from ._arrays import as_block, as_weights, handle_of, is_dask, is_sparse, working_dtype
from ._progress import Bar
from .io.source import Source
from .io.streams import BlockStream, refuse_iterator, sliced_source


def is_path(X: Any) -> bool:
    return isinstance(X, str | os.PathLike)


def is_stored(X: Any) -> bool:
    """True for an array that is read a slice at a time, such as h5py's and Zarr's."""
    if isinstance(X, np.memmap):
        return X.dtype not in (np.float32, np.float64)
    return hasattr(X, "chunks") and hasattr(X, "attrs") and not hasattr(X, "dims")


def in_memory(X: Any) -> bool:
    return not (is_path(X) or is_stored(X) or is_dask(X) or isinstance(X, Source | Iterator))


@contextmanager
def opened(X: Any, one_pass: bool = False) -> Iterator[Any]:
    """A block in memory, a `Source` or a Dask array. A file that it opened, it closes."""
    if is_path(X):
        from .io.formats import open

        with open(X) as source:
            yield source
    elif isinstance(X, Iterator):
        if not one_pass:
            refuse_iterator()
        yield BlockStream(lambda: X)
    elif is_stored(X):
        yield sliced_source(X)
    else:
        yield X if isinstance(X, Source) or is_dask(X) else as_block(X)


@dataclass
class Input:
    handle: Any
    data: Any  # a block, a Source, or rows on Dask
    remote: bool

    @property
    def dtype(self) -> np.dtype[Any]:
        return working_dtype(self.data.dtype)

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


@contextmanager
def reading(
    X: Any,
    n_threads: int | None = None,
    progress: check.Progress = None,
    sample_weight: Any = None,
    one_pass: bool = False,
) -> Iterator[Input]:
    threads = check.threads(n_threads)
    if not (progress is None or callable(progress)):
        progress = check.flag("progress", progress)
    with ExitStack() as stack:
        data = stack.enter_context(opened(X, one_pass))
        remote = is_dask(data)
        if remote:
            from ._dask import DaskRows

            data = DaskRows.of(data, sample_weight, threads)
        handle = data._handle() if remote or isinstance(data, Source) else handle_of(data)
        rows = handle.shape[0] if handle.shape[0] >= 0 else None
        if sample_weight is not None and not remote:
            handle.weigh(as_weights(sample_weight, rows))
        if progress is True:
            progress = Bar(rows)
            stack.callback(progress.close)
        handle.n_threads, handle.progress = threads, progress or None
        yield Input(handle, data, remote)


def settings(dtype: Any, n_threads: int | None) -> Any:
    """A handle without rows, which carries only a scalar type and a number of threads."""
    handle = handle_of(np.empty((0, 1), dtype))
    handle.n_threads = check.threads(n_threads)
    return handle
