"""Memory-mapped sources, which the core reads directly: a .npy file, or a folder of CSR arrays."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import arrays
from ..._runtime.native import typed
from ..files.limits import require_space
from ..files.spool import Spool, track_mapping
from .source import Source, block_rows
from .streams import check_column_limit, csr_source, has_tall_chunks, sliced_source

CSR_ARRAYS = ("data", "indices", "indptr", "shape")


class MappedSource(Source):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._closed = False
        self.sparse = path.is_dir()
        stored = np.load(path / "data.npy" if self.sparse else path, mmap_mode="r").dtype
        self.dtype, self._small = arrays.working_dtype(stored), stored in arrays.SMALL_TYPES
        self.shape = self._handle(self.dtype).shape

    def blocks(self) -> Iterator[Any]:
        if self.shape[0] == 0:
            return iter(())
        if not self.sparse:
            return sliced_source(Remapped(self._path)).blocks()
        data, indices, indptr = (Remapped(self._path / f"{name}.npy") for name in CSR_ARRAYS[:3])
        return csr_source(data, indices, indptr, self.shape).blocks()

    def _handle(self, dtype: Any) -> Any:
        if self._closed:
            raise ValueError("the source is closed")
        return track_mapping(typed("file", dtype)(self._path, self))

    def close(self) -> None:
        self._closed = True
        super().close()


def copy_on_windows(view: Any) -> Any:
    """On Windows, a view of a mapped file would keep it from being deleted or replaced."""
    return np.array(view) if os.name == "nt" else view


class Remapped:
    """Maps a .npy file again for each slice, so that its pages do not stay resident."""

    def __init__(self, path: Path) -> None:
        array = np.load(path, mmap_mode="r")
        self.shape, self.dtype, self.path = array.shape, array.dtype, path

    def __getitem__(self, index: slice) -> Any:
        return copy_on_windows(np.load(self.path, mmap_mode="r")[index])


class GrowingNpy:
    """Appends to a .npy file whose row count is known only at the end. Call `write_header` last."""

    def __init__(self, path: Path, dtype: Any, tail: tuple[int, ...], stack: ExitStack) -> None:
        self._file = stack.enter_context(path.open("wb"))
        self._dtype, self._tail = np.dtype(dtype), tail
        self.length = 0
        self.write_header()

    def write_header(self, as_columns: bool = False) -> None:
        # NumPy pads a header so that the first extent can grow without moving the values.
        self._file.seek(0)
        shape = (self.length, *self._tail)
        shape = shape[::-1] if as_columns else shape
        header = {"descr": self._dtype.str, "fortran_order": as_columns, "shape": shape}
        np.lib.format.write_array_header_1_0(self._file, header)

    def append(self, values: Any) -> None:
        with np.errstate(over="ignore"):
            self._file.write(np.ascontiguousarray(values, self._dtype).data)
        self.length += len(values)


def write_blocks(
    path: Path, blocks: Iterable[Any], cols: int, dtype: Any, sparse: bool, as_columns: bool = False
) -> None:
    """Writes a .npy file, or if `sparse` a folder of CSR arrays.

    With `as_columns`, the .npy file holds the transpose: the same bytes, declared in Fortran order.
    """
    with ExitStack() as stack:
        if not sparse:
            values = GrowingNpy(path, dtype, (cols,), stack)
            for block in blocks:
                values.append(arrays.converted(block, dtype, False))
            values.write_header(as_columns)
            return
        path.mkdir()
        types = (dtype, np.int32, np.int64, np.int64)
        files = [
            GrowingNpy(path / f"{name}.npy", kind, (), stack)
            for name, kind in zip(CSR_ARRAYS, types, strict=True)
        ]
        data, indices, indptr, shape = files
        indptr.append([0])
        for block in blocks:
            csr = arrays.checked_csr(arrays.converted(block, dtype, True))
            indptr.append(csr.indptr[1:].astype(np.int64) + data.length)
            indices.append(csr.indices)
            data.append(csr.data)
        shape.append([indptr.length - 1, cols])
        for file in files:
            file.write_header()


def in_spool(make: Callable[[Path], Source]) -> Source:
    """Calls `make` with a temporary folder, which lives as long as the source that it returns."""
    with ExitStack() as on_error:
        source = make(on_error.enter_context(Spool()).path)
        source.on_close(on_error.pop_all().close)
    return source


def spooled(
    blocks: Iterable[Any], cols: int, dtype: Any, sparse: bool, as_columns: bool = False
) -> Source:
    """Writes the blocks to a temporary binary file, which lives as long as the returned source."""

    def write(folder: Path) -> Source:
        path = folder / ("rows.csr" if sparse else "rows.npy")
        write_blocks(path, blocks, cols, dtype, sparse, as_columns)
        return MappedSource(path)

    check_column_limit(cols)
    return in_spool(write)


def chunked_source(array: Any) -> Source:
    """A source for an HDF5 or Zarr array.

    If its chunks span many blocks of rows, each would be decompressed once per block, so the array
    is first copied to a temporary file.
    """
    arrays.require_matrix(array.shape)
    check_column_limit(array.shape[1])
    if not has_tall_chunks(array):
        return sliced_source(array)
    (rows, cols), (height, width) = array.shape, array.chunks
    width *= block_rows(height * width)
    dtype = array.dtype if array.dtype in arrays.SMALL_TYPES else arrays.working_dtype(array.dtype)

    def copy(folder: Path) -> Source:
        path = folder / "columns.npy"
        require_space(folder, float(rows) * cols * dtype.itemsize, "it is chunked by column")
        np.lib.format.open_memmap(path, "w+", dtype, (rows, cols), fortran_order=True)
        for top, left in product(range(0, rows, height), range(0, cols, width)):
            tile = slice(top, top + height), slice(left, left + width)
            np.load(path, mmap_mode="r+")[tile] = array[tile]
        return MappedSource(path)

    return in_spool(copy)
