"""Embedding files, memory-mapped in place: .fvecs, .fbin and their variants, and .safetensors."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arguments.arrays import working_dtype
from ..._arguments.bfloat16 import widened
from ..._arguments.check import Array
from ..._runtime.native import core, typed
from ..files.spool import track_mapping
from ..sources.mapped import copy_on_windows
from ..sources.request import Request
from ..sources.source import Source, described
from ..sources.streams import sliced_source
from ..sources.variables import Variable, choose_variable, list_matrices

_TENSOR_TYPES = {
    "F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "bfloat16", "BOOL": "|b1", "I8": "|i1",
    "U8": "|u1", "I16": "<i2", "U16": "<u2", "I32": "<i4", "U32": "<u4", "I64": "<i8", "U64": "<u8",
}  # fmt: skip
_SMALL_TYPES = ("<f2", "bfloat16", "|b1", "|i1", "|u1")
_MAX_HEADER = 100_000_000  # bytes, by the format's own limit


class _Layout(NamedTuple):
    type: str
    start: int  # in bytes
    rows: int
    cols: int
    row_stride: int  # in values


def _storage_dtype(name: str) -> np.dtype[Any]:
    return np.dtype("<u2" if name == "bfloat16" else name)


class _Rows:
    """Maps the file again for each slice, so that its pages do not stay resident."""

    def __init__(self, path: Path, layout: _Layout) -> None:
        self.path, self.layout, self.shape = path, layout, (layout.rows, layout.cols)
        self.dtype = working_dtype(_storage_dtype(layout.type))

    def __getitem__(self, rows: slice) -> Array:
        kind = _storage_dtype(self.layout.type)
        strides = self.layout.row_stride * kind.itemsize, kind.itemsize
        file = np.memmap(self.path, mode="r")
        values = np.ndarray(self.shape, kind, file, self.layout.start, strides)[rows]
        return widened(values) if self.layout.type == "bfloat16" else copy_on_windows(values)


class _MappedRows(Source):
    sparse = False

    def __init__(self, rows: _Rows) -> None:
        self._rows, self.shape, self.dtype = rows, rows.shape, rows.dtype
        self._small = rows.layout.type in _SMALL_TYPES

    def blocks(self) -> Iterator[Array]:
        return sliced_source(self._rows).blocks()

    def _handle(self, dtype: Any) -> Any:
        path, layout = self._rows.path, self._rows.layout
        return track_mapping(typed("dense_file", dtype)(path, layout, self))


def _source(path: Path, layout: _Layout) -> Source:
    readable = layout.type in ("<f8", "<f4", "<i4", *_SMALL_TYPES)
    aligned = layout.start % _storage_dtype(layout.type).itemsize == 0
    rows = _Rows(path, layout)
    return _MappedRows(rows) if readable and aligned else sliced_source(rows)


def read_vectors(request: Request) -> Source:
    try:
        layout = core.vector_layout(request.path, request.path.suffix.lower())
    except ValueError as error:
        raise ValueError(str(error).removeprefix(f"{request.path}: ")) from None
    return _source(request.path, _Layout(*layout))


def _tensors(path: Path) -> tuple[int, dict[str, tuple[str, tuple[int, ...], int, int]]]:
    """The offset of the data, and each tensor's dtype, shape and byte range relative to it."""
    with path.open("rb") as file:
        length, size = int.from_bytes(file.read(8), "little"), path.stat().st_size
        if length > min(size - 8, _MAX_HEADER):
            raise ValueError(f"the file is truncated in its header, which claims {length} bytes")
        try:
            entries = json.loads(file.read(length))
            entries.pop("__metadata__", None)
            tensors = {
                name: (str(entry["dtype"]), tuple(entry["shape"]), begin, end)
                for name, entry in entries.items()
                for begin, end in [entry["data_offsets"]]
            }
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise ValueError(f"its header is broken: {error!r}") from None
    for name, (kind, shape, begin, end) in tensors.items():
        are_sizes = all(type(number) is int and number >= 0 for number in (*shape, begin, end))
        if not are_sizes or (
            kind in _TENSOR_TYPES
            and math.prod(shape) * _storage_dtype(_TENSOR_TYPES[kind]).itemsize != end - begin
        ):
            raise ValueError(f"its header is broken: the bytes of {name} do not fit its shape")
        if 8 + length + end > size:
            raise ValueError(
                f"the file is truncated at byte {size}, and {name} ends at byte {8 + length + end}"
            )
    return 8 + length, tensors


def read_safetensors(request: Request) -> Source:
    start, tensors = _tensors(request.path)
    variables = [
        Variable(name, shape, "" if kind in _TENSOR_TYPES else f"of the unsupported type {kind}")
        for name, (kind, shape, _, _) in tensors.items()
    ]
    kind, (rows, cols), begin, _ = tensors[choose_variable(variables, request.dataset)]
    source = _source(request.path, _Layout(_TENSOR_TYPES[kind], start + begin, rows, cols, cols))
    return described(source, matrices=list_matrices(variables))
