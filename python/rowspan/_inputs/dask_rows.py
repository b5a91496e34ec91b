"""Runs the core's passes on a Dask array.

This module only moves serialised requests and results. Every kernel and merge is C++, in
cpp/bindings/remote.cpp.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array.core as da  # the classic arrays, also under `array.query-planning`
import numpy as np

import rowspan

from .._arguments import arrays
from .._arguments.objects import unwrapped
from .._runtime.native import typed

_FAN_IN = 8  # results that one task of the merge tree combines


def _hstack(parts: list[Any]) -> Any:
    """One block of rows, from its column chunks."""
    blocks = [arrays.as_block(part) for part in parts]
    if len(blocks) == 1:
        return blocks[0]
    if not any(map(arrays.is_sparse, blocks)):
        return np.hstack(blocks)
    from scipy.sparse import hstack

    return hstack([arrays.converted(b, arrays.working_dtype(b.dtype), True) for b in blocks], "csr")


@dataclass(frozen=True)
class _Layout:
    """What a worker needs to know of the whole matrix."""

    cols: int
    dtype: Any
    sparse: bool
    n_threads: int

    def block(self, parts: list[Any], first: int, rows: int) -> Any:
        block = _hstack(parts)
        if block.shape != (rows, self.cols):
            raise ValueError(
                f"the chunk of X at row {first} has shape {block.shape}, "
                f"but the Dask array declares {(rows, self.cols)}"
            )
        return arrays.converted_for_core(block, self.dtype, self.sparse)

    def handle(self, block: Any) -> Any:
        handle = arrays.handle_of(block, self.dtype)
        handle.n_threads = self.n_threads
        return handle


def _run_pass(
    layout: _Layout, name: str, request: bytes, parts: Any, first: int, rows: int, weights: Any
) -> tuple[bytes, Any]:
    handle = layout.handle(layout.block(parts, first, rows))
    return typed("run_block", layout.dtype)(handle, name, request, first, weights)


def _result_only(*arguments: Any) -> bytes:
    return _run_pass(*arguments)[0]


def _merge(dtype: Any, name: str, request: bytes, results: list[bytes]) -> bytes:
    return typed("merge_results", dtype)(name, request, results)


def _times_column(weights: Any, factors: Any) -> Any:
    return factors[:, 0] * (1.0 if weights is None else np.asarray(weights, np.float64))


def _call_on_handle(layout: _Layout, function: Callable[[Any], Any], block: Any) -> Any:
    return function(layout.handle(block))


def _apply(layout: _Layout, function: Any, parts: Any, first: int, rows: int) -> Any:
    block = layout.block(parts, first, rows)
    with arrays.rows_from(first):
        return function(block)


def known_chunks(X: Any) -> Any:
    """X with its chunk sizes computed. Unlike `compute_chunk_sizes`, this leaves X unchanged."""
    if not np.isnan(X.shape).any():
        return X
    grid = X.to_delayed()
    edges = [grid[:, 0], grid[0]] if X.ndim == 2 else [grid]
    lengths = [
        [dask.delayed(np.shape)(chunk)[axis] for chunk in edge] for axis, edge in enumerate(edges)
    ]
    chunks = tuple(map(tuple, dask.compute(*lengths)))
    return da.Array(X.dask, X.name, chunks, meta=X._meta)


def _stacked(parts: list[Any]) -> Any:
    """The arrays one below the other, as the kind of Dask array that the user's code makes."""
    whole = da.concatenate(parts)
    if dask.array.Array is da.Array:
        return whole
    # Under `array.query-planning`, Dask has no public way yet to make an array from tasks.
    planned = import_module("dask.array._array_expr._collection")
    keys = list(dask.core.flatten(whole.__dask_keys__()))
    return planned.from_graph(dict(whole.dask), whole._meta, whole.chunks, keys, "rowspan")


def _require_same_version() -> None:
    """Serialised passes are not compatible between versions."""
    try:
        client = sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return
    # A lambda is pickled by value, so it runs even on a worker without this module.
    found = client.run(lambda: __import__("rowspan").__version__, on_error="return")
    for worker, version in found.items():
        if isinstance(version, str | ImportError) and version != rowspan.__version__:
            has = f"rowspan {version}" if isinstance(version, str) else "no rowspan"
            raise ImportError(
                f"the Dask worker {worker} has {has}, and this process has {rowspan.__version__}; "
                "install the same version on both"
            )


def _row_offsets(heights: tuple[int, ...]) -> list[int]:
    # Not np.cumsum, which sums in 32 bits on Windows before NumPy 2.
    return list(accumulate(map(int, heights), initial=0))


def _split_weights(weights: Any, heights: tuple[int, ...]) -> list[Any]:
    if weights is None:
        return [None] * len(heights)
    rows = sum(heights)
    lazy = arrays.is_dask(weights)
    if lazy and hasattr(type(weights), "to_dask_array"):
        weights = weights.to_dask_array()
    weights = known_chunks(unwrapped(weights)) if lazy else arrays.as_weights(weights, rows)
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {rows} rows")
    if lazy:
        return list(weights.rechunk((heights,)).to_delayed())
    return [dask.delayed(weights[a:b]) for a, b in pairwise(_row_offsets(heights))]


@dataclass(frozen=True)
class _Chunk:
    parts: list[Any]  # its column chunks, delayed
    first: int  # the index of its first row in the whole matrix
    rows: int
    weights: Any


@dataclass(frozen=True)
class DaskRows:
    """A Dask array as chunks of whole rows, on which the C++ RemoteBackend calls `run`."""

    chunks: list[_Chunk]
    layout: _Layout

    @classmethod
    def of(cls, X: Any, weights: Any, n_threads: int, dtype: Any) -> "DaskRows":
        _require_same_version()
        X = known_chunks(X)
        heights, grid = X.chunks[0], X.to_delayed()
        starts = _row_offsets(heights)
        chunks = [
            _Chunk(list(grid[i]), starts[i], int(heights[i]), part)
            for i, part in enumerate(_split_weights(weights, heights))
            if heights[i] > 0
        ]
        if not chunks:
            raise ValueError("X has no rows")
        # An array's declared chunk type is often a guess, so a dense one is checked.
        sparse = arrays.is_sparse(X._meta)
        sparse = sparse or dask.delayed(arrays.is_sparse)(chunks[0].parts[0]).compute()
        # Dask runs a task on each core, so a task takes one thread unless told otherwise.
        return cls(chunks, _Layout(int(X.shape[1]), dtype, sparse, n_threads or 1))

    @property
    def shape(self) -> tuple[int, int]:
        return self.chunks[-1].first + self.chunks[-1].rows, self.layout.cols

    @property
    def dtype(self) -> Any:
        return self.layout.dtype

    @property
    def sparse(self) -> bool:
        return self.layout.sparse

    def _handle(self, dtype: Any) -> Any:
        return typed("remote", dtype)(self)

    def run(self, name: str, request: bytes, outputs: int) -> tuple[bytes, "DaskRows | None"]:
        """One pass: its merged result, and any per-row outputs, which stay on the workers."""
        shared = dask.delayed(request, traverse=False)
        task = dask.delayed(partial(_run_pass if outputs else _result_only, self.layout, name))
        answers = [task(shared, c.parts, c.first, c.rows, c.weights) for c in self.chunks]
        results = [answer[0] for answer in answers] if outputs else answers
        merge = dask.delayed(partial(_merge, self.dtype, name))
        while len(results) > 1:
            groups = range(0, len(results), _FAN_IN)
            results = [merge(shared, results[at : at + _FAN_IN]) for at in groups]
        if not outputs:
            return results[0].compute(), None
        result, *kept = dask.persist(results[0], *(answer[1] for answer in answers))
        chunks = [replace(c, parts=[rows]) for c, rows in zip(self.chunks, kept, strict=True)]
        return result.compute(), DaskRows(chunks, replace(self.layout, cols=outputs, sparse=False))

    def reweighted(self, factors: "DaskRows") -> "DaskRows":
        """The same rows, with their weights times the one column of a pass's outputs."""
        times = dask.delayed(_times_column)
        chunks = [
            replace(chunk, weights=times(chunk.weights, other.parts[0]))
            for chunk, other in zip(self.chunks, factors.chunks, strict=True)
        ]
        return replace(self, chunks=chunks)

    def map_blocks(self, function: Callable[[Any], Any], tail: tuple[int, ...], meta: Any) -> Any:
        task, shared = dask.delayed(_apply), dask.delayed(function)
        layout = dask.delayed(self.layout, traverse=False)
        return _stacked(
            [
                da.from_delayed(
                    task(layout, shared, c.parts, c.first, c.rows), (c.rows, *tail), meta=meta
                )
                for c in self.chunks
            ]
        )

    def map_handles(self, function: Callable[[Any], Any], tail: tuple[int, ...], dtype: Any) -> Any:
        meta = np.empty((0,) * (1 + len(tail)), dtype)
        return self.map_blocks(partial(_call_on_handle, self.layout, function), tail, meta)

    @property
    def has_weights(self) -> bool:
        return any(chunk.weights is not None for chunk in self.chunks)

    def weights(self) -> Any:
        ones = dask.delayed(np.ones)
        parts = [(ones(c.rows) if c.weights is None else c.weights, c.rows) for c in self.chunks]
        return _stacked([da.from_delayed(part, (rows,), np.float64) for part, rows in parts])
