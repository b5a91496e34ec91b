"""Sources whose blocks come from a Python iterator."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any, NoReturn

import numpy as np

from ..._arguments import arrays
from ..._runtime.native import typed
from .source import Source, block_rows

Factory = Callable[[], Iterable[Any]]
_SMALL_BLOCK = 1 << 18  # values; a smaller block cannot keep the threads busy
_BLOCK_OVERHEAD = 64  # a block's fixed cost, in values, so that empty sparse ones cannot pile up
_TALL_CHUNK = 8  # blocks of rows
_MAX_CSR_BLOCK_ROWS = 1 << 18  # bounds the slice of indptr when most rows are empty


def refuse_iterator(error: type[Exception] = TypeError) -> NoReturn:
    raise error(
        "X is a one-shot iterator, and this method needs several passes. Give from_blocks a "
        "function that makes a fresh iterator, or use StreamingSVD, which needs one pass"
    )


def stacked(blocks: list[Any]) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if not arrays.is_sparse(blocks[0]):
        return np.vstack(blocks)
    from scipy.sparse import vstack

    return vstack(blocks, format="csr")


def _coalesced(blocks: Iterator[Any]) -> Iterator[Any]:
    """Concatenates small blocks. They are copied first, since the producer may reuse its buffer."""
    buffered: list[Any] = []
    size = 0
    for block in blocks:
        if block.size >= _SMALL_BLOCK and not buffered:
            yield block
            continue
        buffered.append((arrays.checked_csr(block) if arrays.is_sparse(block) else block).copy())
        size += block.size + _BLOCK_OVERHEAD
        if size >= 4 * _SMALL_BLOCK:
            yield stacked(buffered)
            buffered, size = [], 0
    if buffered:
        yield stacked(buffered)


def read_ahead(blocks: Iterator[Any]) -> Iterator[Any]:
    """Prefetches the next block on another thread while this one is in use."""
    reader = ThreadPoolExecutor(1)
    try:
        pending = reader.submit(next, blocks, None)
        while (block := pending.result()) is not None:
            pending = reader.submit(next, blocks, None)
            yield block
    finally:
        # The garbage collector may close an abandoned pass on any thread, even on one that holds
        # a lock which the reader needs. Waiting for the reader would then hang.
        reader.shutdown(wait=False)


class BlockStream(Source):
    """Calls a factory for each pass. The first nonempty block sets the width and format."""

    def __init__(self, factory: Factory, rows: int | None = None) -> None:
        self._factory = factory
        self._rows = rows
        self._last_iterator: Iterator[Any] | None = None
        self._started_pass: Iterator[Any] | None = None  # the pass that was started to see a block
        self._first: tuple[int, np.dtype[Any], bool] | None = None

    def _new_pass(self) -> Iterator[Any]:
        iterable = self._factory()
        if not isinstance(iterable, Iterable):
            raise TypeError(f"the factory must return an iterator of blocks, got {iterable!r}")
        blocks = iter(iterable)
        if blocks is self._last_iterator:
            refuse_iterator(ValueError)
        self._last_iterator = blocks
        return map(self._as_block, blocks)

    def _as_block(self, block: Any) -> Any:
        return arrays.as_block(block, "a block of X")

    def _block_format(self) -> tuple[int, np.dtype[Any], bool]:
        """The first nonempty block's width, dtype and sparsity. The next pass resumes from it."""
        if self._first is None:
            blocks, block = self._new_pass(), None
            for block in blocks:
                if block.shape[0] > 0:
                    break
            if block is None:
                raise ValueError("X has no rows")
            self._started_pass = chain([block], blocks)
            self._first = block.shape[1], block.dtype, arrays.is_sparse(block)
        return self._first

    shape: Any = property(lambda self: (self._rows, self._block_format()[0]))
    dtype: Any = property(lambda self: arrays.working_dtype(self._block_format()[1]))
    _small: Any = property(lambda self: self._block_format()[1] in arrays.SMALL_TYPES)
    sparse: Any = property(lambda self: self._block_format()[2])

    def _converted_blocks(self, dtype: Any, convert: Callable[..., Any]) -> Iterator[Any]:
        """One pass, with each block checked and converted to match the first."""
        cols, _, sparse = self._block_format()
        blocks, self._started_pass = self._started_pass or self._new_pass(), None
        rows = 0
        for block in blocks:
            if block.shape[0] == 0:
                continue
            if block.shape[1] != cols:
                raise ValueError(
                    f"X changed shape at row {rows}: a block has {block.shape[1]} columns, "
                    f"the first had {cols}"
                )
            rows += block.shape[0]
            yield convert(block, dtype, sparse)

    def blocks(self) -> Iterator[Any]:
        return _coalesced(self._converted_blocks(self.dtype, arrays.converted))

    def _handle(self, dtype: Any) -> Any:
        cols, _, sparse = self._block_format()

        def handles() -> Iterator[Any]:
            for block in _coalesced(self._converted_blocks(dtype, arrays.converted_for_core)):
                yield arrays.handle_of(arrays.converted_for_core(block, dtype, sparse), dtype)

        return typed("stream", dtype)(
            handles, -1 if self._rows is None else self._rows, cols, sparse
        )


def check_column_limit(cols: int) -> None:
    if cols >= 2**31:
        raise ValueError(f"it has {cols} columns; the limit is {2**31 - 1}")


def has_tall_chunks(array: Any) -> bool:
    """Whether one chunk of an HDF5 or Zarr array spans many blocks of rows."""
    height = min((getattr(array, "chunks", None) or (1,))[0], array.shape[0])
    return height > _TALL_CHUNK * block_rows(array.shape[1])


def sliced_source(array: Any) -> BlockStream:
    """A source for an array on disk that can be sliced by rows."""
    arrays.require_matrix(array.shape)
    small = array.dtype in arrays.SMALL_TYPES
    dtype = array.dtype if small else arrays.working_dtype(array.dtype)
    rows, cols = array.shape
    check_column_limit(cols)
    step = block_rows(cols)
    # Read whole chunks, so that none is decompressed twice.
    chunk = (getattr(array, "chunks", None) or (1,))[0]
    if not has_tall_chunks(array):
        step = max(step // chunk, 1) * chunk

    def slices() -> Iterator[Any]:
        return (np.asarray(array[first : first + step], dtype) for first in range(0, rows, step))

    return BlockStream(lambda: read_ahead(slices()), rows)


def csr_source(data: Any, indices: Any, indptr: Any, shape: tuple[int, int]) -> BlockStream:
    """A source for three CSR arrays on disk that can be sliced."""
    from scipy.sparse import csr_array

    rows, cols = shape
    entries, dtype = data.shape[0], arrays.working_dtype(data.dtype)
    if indptr.shape != (rows + 1,) or indices.shape != data.shape:
        raise ValueError(f"the lengths of data, indices and indptr do not fit the shape {shape}")
    step = min(block_rows(entries // max(rows, 1)), _MAX_CSR_BLOCK_ROWS)

    def slices() -> Iterator[Any]:
        for first in range(0, rows, step):
            offsets = np.asarray(indptr[first : first + step + 1], np.int64)
            if np.diff(offsets, prepend=0, append=entries).min() < 0:
                raise ValueError(f"X has a broken indptr at or after row {first}")
            stored = slice(offsets[0], offsets[-1])
            parts = np.array(data[stored], dtype), np.array(indices[stored]), offsets - offsets[0]
            yield arrays.checked_csr(csr_array(parts, shape=(len(offsets) - 1, cols)))

    return BlockStream(lambda: read_ahead(slices()), rows)
